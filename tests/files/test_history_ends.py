"""Where a history ends: today, stray dates, and a last period that is part done."""

import numpy as np
import pandas as pd
import pytest
from exports import assert_same, notes, plus, steady, till, total

import jaxomni as jo
from jaxomni.files.sales.reader import read_sales
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime import clock

CLEAN = steady()  # to 2025-06-30
HOURS = pd.DataFrame(
    {"date": pd.date_range("2025-04-22 00:30", "2025-07-01", freq="h"), "units": 5}
)
HOURS = HOURS[HOURS.date.dt.hour.between(9, 18)]


@pytest.fixture(autouse=True)
def set_clock(monkeypatch):
    def to(date):
        monkeypatch.setattr(clock, "today", lambda: np.datetime64(date))

    to("2026-01-15")
    return to


def last(source, today=None, **options):
    pinned = today and np.datetime64(today)
    return str(read_sales(source, HistoryTable(**options), pinned).dates[-1])


def test_a_pinned_today_drops_rows_from_that_day_on():
    assert last(CLEAN, "2025-06-10") == "2025-06-09"
    assert last(CLEAN, "2025-07-05") == "2025-06-30"
    late = plus(CLEAN.assign(sku="a"), ("2025-06-20", 3, "new"))
    assert read_sales(late, HistoryTable(), np.datetime64("2025-06-10")).products == ("a",)
    with pytest.raises(jo.InputError, match="later --today"):
        last(CLEAN, "2025-04-22")


def test_the_clock_says_which_days_are_over(set_clock):
    set_clock("2025-06-30")
    assert last(CLEAN) == "2025-06-29"
    set_clock("2025-07-01")
    assert_same(pd.concat([CLEAN, steady(180, start="2025-07-01").assign(units=0)]), CLEAN)
    assert_same(plus(CLEAN, ("2025-06-30", 5000), ("2025-07-01", -5000)), CLEAN)
    ahead = [(date, 50) for date in ("2025-07-03", "2025-07-20", "2025-09-01", "2052-06-30")]
    with pytest.warns(jo.JaxomniWarning, match="from 2025-07-01 on.*rows 71, 72, 73, 74"):
        assert_same(plus(CLEAN, *ahead), CLEAN)


@pytest.mark.parametrize("today", ["2025-06-15", "2025-05-01", "2020-01-01"])
def test_a_history_that_runs_on_past_the_clock_is_read_whole(set_clock, today):
    set_clock(today)
    assert last(CLEAN) == "2025-06-30"
    assert last(steady(30, step="7D")) == "2025-11-11"
    with pytest.warns(jo.JaxomniWarning, match="set aside"):
        assert last(plus(CLEAN, ("2204-01-01", 50))) == "2025-06-30"


@pytest.mark.parametrize(
    "rows",
    [
        [("2025-08-31", 1)],
        [("2025-07-06", 1)],
        [("2025-08-31", 50)],
        [("2025-09-30", 50), ("2025-12-01", 48)],
        [("2015-05-01", 50)],
        [("1970-01-01", 2), ("2025-10-01", 2)],
    ],
)
def test_stray_dates_are_set_aside_and_named(rows):
    with pytest.warns(jo.JaxomniWarning, match=rf"rows? 71 \({rows[0][0]}\).*--stray-dates keep"):
        assert_same(plus(CLEAN, *rows), CLEAN)


def test_a_stray_date_among_weeks_sales_or_rows_left_out():
    weeks, log = steady(40, start="2024-01-01", step="7D"), till(columns=())
    for clean, row in ((weeks, ("2025-02-12", 50)), (log, ("2025-04-25", 2))):
        with pytest.warns(jo.JaxomniWarning, match="set aside"):
            assert_same(plus(clean, row), clean)
    assert_same(plus(CLEAN.assign(status="paid"), ("2025-08-31", 50, "cancelled")), CLEAN)
    assert jo.load_sales(plus(weeks, ("2024-03-06", 1))).frequency == "weekly"


def test_a_closure_is_no_stray():
    assert last(pd.concat([CLEAN, steady(2, start="2025-07-22")])) == "2025-07-23"
    assert last(plus(CLEAN, ("2025-07-05", 50))) == "2025-07-05"
    alone = plus(CLEAN, ("2025-07-15", 50))
    with pytest.raises(jo.InputError, match=r"row 71.*--stray-dates drop.*--stray-dates keep"):
        last(alone)
    assert last(alone, stray_dates="keep") == "2025-07-15"
    with pytest.warns(jo.JaxomniWarning):
        assert last(alone, stray_dates="drop") == "2025-06-30"


def test_a_slow_seller_s_last_sale_is_no_stray():
    for seed in range(100):
        log = till(200, seed, rate=(0.1, 0.3, 1)[seed % 3])
        assert total(log) == log.units.sum(), seed


def test_impossible_dates_are_set_aside_and_named(saved):
    text = CLEAN.to_csv(index=False)
    with pytest.warns(jo.JaxomniWarning, match=r"rows 72 \('2025-02-29'\), 73 \(''\)"):
        assert_same(saved(text + "2025-02-29,4\n,3\n"), CLEAN)
    many = saved(text + "2025-02-30,4\n31/06,2\n" * 3)
    with pytest.raises(jo.InputError, match="--stray-dates drop"):
        total(many)
    with pytest.warns(jo.JaxomniWarning):
        assert_same(many, CLEAN, stray_dates="drop")


def in_two_columns(frame, name, style):
    return frame.assign(date=frame.date.dt.date, **{name: frame.date.dt.strftime(style)})


@pytest.mark.parametrize("end", ["10:00", "13:00", "16:00"])
def test_a_day_that_is_part_done_is_left_out(end, saved):
    cut, whole = HOURS[HOURS.date < f"2025-06-30 {end}"], HOURS[HOURS.date < "2025-06-30"]
    styles = "%Y-%m-%dT%H:%M:%S+02:00", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M"
    files = [
        saved(cut.to_csv(index=False, date_format=s), f"{i}.csv") for i, s in enumerate(styles)
    ]
    serial = cut.assign(date=(cut.date - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    apart = in_two_columns(cut, "Time", "%H:%M:%S"), in_two_columns(cut, "hour", "%H")
    for source in (cut, *files, serial, *apart):
        assert_same(source, whole)
    assert "The last day, 2025-06-30, ends at" in notes(cut)


def test_a_whole_day_is_kept():
    assert last(HOURS) == "2025-06-30"
    short_mondays = HOURS[(HOURS.date.dt.day_of_week > 0) | (HOURS.date.dt.hour < 13)]
    assert last(short_mondays) == "2025-06-30"
    logs = [till(seed=seed, rate=(2, 5, 12, 60)[seed % 4]) for seed in range(100)]
    assert sum(total(log) != log.units.sum() for log in logs) <= 1


def test_a_week_or_month_that_holds_today_is_left_out(set_clock):
    mondays = steady(20, start="2025-02-17", step="7D")  # to 2025-06-30
    assert (last(mondays, "2025-07-03"), last(mondays, "2025-07-07")) == (
        "2025-06-23",
        "2025-06-30",
    )
    sundays = mondays.assign(date=mondays.date - pd.Timedelta(days=1))
    assert (
        last(sundays, "2025-06-30") == last(sundays, "2025-07-03", week_dates="end") == "2025-06-29"
    )
    assert last(sundays, "2025-07-03", week_dates="start") == "2025-06-22"
    months = steady(18, start="2024-01-01", step="MS")
    set_clock("2025-06-20")
    assert (last(months), last(months, "2025-07-01")) == ("2025-05-01", "2025-06-01")


def test_a_last_row_dated_by_the_export_is_a_part_period():
    for step, date in (("W-SUN", "2024-05-01"), ("ME", "2025-06-12")):
        clean = steady(17, start="2024-01-01", step=step)
        assert_same(plus(clean, (date, 20)), clean)


def test_days_that_are_summed_end_on_a_whole_period():
    assert last(CLEAN, frequency="weekly") == "2025-06-24"
    assert last(CLEAN[:-2], frequency="weekly") == "2025-06-17"
    assert last(CLEAN, frequency="monthly")[:7] == "2025-06"
    assert last(CLEAN[:-9], frequency="monthly")[:7] == "2025-05"
    weekdays = steady(40, start="2025-03-03", step="B")
    assert total(weekdays, frequency="weekly") == weekdays.units.sum()


@pytest.mark.parametrize(
    "columns",
    [
        {"year": "{y}", "week": "{w}"},
        {"Jahr": "{y}", "KW": "{w:02}"},
        {"Year": "{y}", "Month": "{m}", "Week": "W{w}"},
        {"week": "{y}{w:02}"},
        {"period": "{y}-{w:02}"},
        {"YearWeek": "{y} W{w}"},
        {"Woche": "KW {w}/{y}"},
    ],
)
def test_weeks_by_number(columns, saved):
    clean = steady(120, start="2019-12-30", step="7D")
    weeks = [{"y": d.isocalendar()[0], "w": d.isocalendar()[1], "m": d.month} for d in clean.date]
    cells = {name: [style.format(**week) for week in weeks] for name, style in columns.items()}
    assert_same(saved(pd.DataFrame(cells | {"units": clean.units}).to_csv(index=False)), clean)


def test_months_by_number_stay_months():
    months = steady(30, start="2022-01-01", step="MS")
    assert_same(months.assign(date=months.date.dt.strftime("%Y%m")), months)
