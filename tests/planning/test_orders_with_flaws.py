"""A clean history with one or two flaws gives nearly the clean order, or a question."""

import os

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.runtime.errors import quietly

# More seeds are a search for faults: JAXOMNI_SEEDS=1000.
SEEDS = int(os.environ.get("JAXOMNI_SEEDS", "48"))
KINDS = ("steady", "weekdays", "seasonal", "lumpy", "slow", "shut on Sundays")
SETTINGS = {
    "periods": 7,
    "lead_times": {"order": 3},
    "costs": {"order": 4, "holding": 0.1, "backlog": 2},
}
DAY, END = pd.Timedelta(days=1), pd.Timestamp("2023-01-01")


def clean(kind, rng):
    """A till's export: a row for each sale, between 9 and 19 o'clock."""
    count = 760 if kind == "seasonal" else int(rng.integers(100, 300))
    days = pd.date_range(end=END + int(rng.integers(365)) * DAY, periods=count)
    rate = np.full(count, rng.uniform(8, 30))
    if kind == "weekdays":
        rate *= rng.uniform(0.5, 1.8, 7)[days.day_of_week]
    elif kind == "seasonal":
        rate *= 1 + 0.7 * np.sin(2 * np.pi * (days.day_of_year.to_numpy() / 365 + rng.random()))
    elif kind == "shut on Sundays":
        rate *= days.day_of_week != 6
    elif kind in ("lumpy", "slow"):
        rate /= 40 if kind == "lumpy" else 15
    sales = rng.poisson(rate)
    # The file ends on a whole day of trade.
    sales[-1] = max(sales[-1], rate[-1] > 0)
    when = days.repeat(sales) + pd.to_timedelta(rng.integers(9 * 3600, 19 * 3600, sales.sum()), "s")
    units = rng.geometric(0.08 if kind == "lumpy" else 0.7, len(when))
    rows = pd.DataFrame({"date": when.sort_values(), "quantity": units, "status": "completed"})
    return rows.assign(order_id=[f"A{n}" for n in range(len(rows))])


def like(rows, rng, count=1, within=60, **changes):
    """New rows, at the times of recent ones."""
    recent = rows[rows.date > rows.date.max() - within * DAY]
    new = recent.sample(count, replace=True, random_state=rng)
    return new.assign(order_id=[f"B{n}" for n in rng.integers(10**9, size=count)], **changes)


def much(rows, rng):
    return int(rows.groupby(rows.date.dt.date).quantity.sum().max() * rng.uniform(10, 100))


def reversal(rows, rng):
    sale = like(rows, rng, within=10, quantity=much(rows, rng))
    undone = sale.assign(quantity=-sale.quantity, date=sale.date + pd.Timedelta(minutes=3))
    return [pd.concat([rows, sale, undone]).sort_values("date")]


def freak(rows, rng):
    quantity = rng.choice([much(rows, rng), 4006381333931 // 1000])
    return [pd.concat([rows, like(rows, rng, quantity=quantity)]).sort_values("date")]


def cancelled(rows, rng):
    status = rng.choice(["cancelled", "Voided", "failed", "refunded", "storniert", "annulée"])
    return [pd.concat([rows, like(rows, rng, len(rows) // 4, status=status)]).sort_values("date")]


def pasted_twice(rows, rng):
    return [pd.concat([rows, rows[rows.date > rows.date.max() - rng.integers(7, 30) * DAY]])]


def overlapping_exports(rows, rng):
    last, days = rows.date.max().normalize(), rows.date.dt.normalize()
    return [rows[days < last - 2 * DAY], rows[days > last - rng.integers(20, 50) * DAY]]


def stray_date(rows, rng):
    far = rows.date.max() + int(rng.choice([45, 365, 3650])) * DAY
    return [pd.concat([rows, like(rows, rng, date=far)])]


def sold_out(rows, rng):
    """For a week, a while ago, and nothing in the file says so."""
    age = (rows.date.max().normalize() - rows.date.dt.normalize()).dt.days - rng.integers(15, 40)
    return [rows[~age.between(0, 6)]]


def part_of_a_day(rows, rng):
    """The clean file ends the evening before."""
    morning = rows.date.max().normalize() + DAY + pd.Timedelta(hours=9, minutes=10)
    return [pd.concat([rows, like(rows, rng, date=morning)])]


# In the order in which they befall a file.
FLAWS = (sold_out, reversal, freak, cancelled, part_of_a_day, stray_date, pasted_twice)
FLAWS += (overlapping_exports,)
# A clean file of these has empty weeks, or days with one early sale, so there they are no flaws.
ORDINARY = {"slow": (sold_out,), "lumpy": (sold_out, part_of_a_day)}


def order_for(files):
    with quietly():
        return jo.plan(files, SETTINGS).first_orders["store"]


@pytest.mark.slow
def test_flaws_move_no_order_far_and_seldom_need_a_question():
    questions, wrong = [], []
    for seed in range(SEEDS):
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        files = [clean(kind, rng)]
        # A question here fails the test.
        right = order_for(files)
        possible = [k for k, flaw in enumerate(FLAWS) if flaw not in ORDINARY.get(kind, ())]
        flaws = [FLAWS[k] for k in sorted(rng.choice(possible, rng.integers(1, 3), replace=False))]
        for flaw in flaws:
            files = flaw(files[0], rng)
        case = seed, kind, *(flaw.__name__ for flaw in flaws)
        try:
            order = order_for(files)
        except jo.InputError as error:
            questions.append((*case, str(error)))
            continue
        wrong += [(*case, right, order)] * (abs(order - right) > 0.15 * right)
    assert not wrong
    assert len(questions) < SEEDS / 5, questions
    assert all("--" in question[-1] for question in questions)
