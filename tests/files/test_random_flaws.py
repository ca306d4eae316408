"""A clean export with one or two flaws at random reads as the clean one, or is a question."""

import numpy as np
import pandas as pd
import pytest
from exports import steady, till

import jaxomni as jo

DAY = pd.Timedelta(days=1)


def cancelled(frame, rng):
    more = frame.sample(frac=0.2, random_state=rng).assign(status=rng.choice(["void", "Annulé"]))
    return pd.concat([frame, more.assign(units=more.units + 7)]).sort_values("date", kind="stable")


def reversed_sale(frame, rng):
    sale = frame[frame.status == "paid"].sample(random_state=rng).assign(units=4000)
    return pd.concat(
        [frame, sale, sale.assign(units=-4000, date=sale.date + rng.integers(4) * DAY)]
    )


def pasted(frame, rng):
    days = frame.date.dt.floor("D")
    return pd.concat([frame, frame[days >= days.unique()[rng.integers(10, 25)]]])


def stray(frame, rng):
    away = rng.choice([-3650, 120, 300, 9000]) * DAY
    return pd.concat([frame, frame[:1].assign(date=frame.date.max() + away, units=1)])


def overlapping(frame, rng):
    days = frame.date.dt.floor("D")
    first, last = np.sort(days.unique())[[rng.integers(10, 20), rng.integers(20, 28)]]
    return [frame[days <= last], frame[days >= first]]


FLAWS = cancelled, reversed_sale, pasted, stray, overlapping


@pytest.mark.filterwarnings("ignore::jaxomni.JaxomniWarning")
def test_the_clean_history_or_a_question():
    wrong, questions, seeds = [], [], range(200)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        source = clean = (
            steady(seed=seed, level=rng.choice([3, 50])),
            steady(60, seed, start="2024-01-01", step="7D"),
            till(seed=seed, rate=20),
            pd.concat([steady(seed=seed + k).assign(sku=f"p{k}") for k in range(3)]),
        )[seed % 4].assign(status="paid")
        for flaw in np.sort(rng.choice(len(FLAWS), rng.integers(1, 3), replace=False)):
            source = FLAWS[flaw](source, rng)
        expected = jo.load_sales(clean).total()
        try:
            found = jo.load_sales(source).total()
        except jo.InputError as error:
            assert "--" in str(error), seed
            questions.append(seed)
            continue
        same_days = np.array_equal(found.dates, expected.dates)
        if not (same_days and np.array_equal(found.sales, expected.sales)):
            wrong.append(seed)
    assert wrong == []
    assert len(questions) <= len(seeds) / 20
