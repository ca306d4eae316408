"""Sales of 100 a day, shut on some days and tripled on others."""

import datetime as dt
import re

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import EASTER_ORTHODOX, easter
from histories import SETTINGS
from problems import edited

import jaxomni as jo
from jaxomni.forecasting.effects import learn_effects
from jaxomni.forecasting.public_holidays import Place, entries_of
from jaxomni.forecasting.series import Series

YEARS, DAY = range(2019, 2029), dt.timedelta(1)
COUNTRIES = sorted(holidays.list_supported_countries(include_aliases=False))
date = dt.date.fromisoformat


def table(country, region=None, **options):
    return holidays.country_holidays(country, region, YEARS, language="en_US", **options)


def yearly(month, day):
    return {dt.date(year, month, day) for year in YEARS}


def sold(first, last, shut=(), tripled=(), seed=0):
    days = pd.date_range(first, last).date
    means = [0 if day in shut else 300 if day in tripled else 100 for day in days]
    return pd.DataFrame({"date": days, "store": np.random.default_rng(seed).poisson(means)})


def fitted(country, sales):
    settings = edited(SETTINGS, calendar={"country": country}, periods=21)
    return jo.fit(sales, settings, today=sales.date.iloc[-1] + DAY)


def check(country, sales, wanted):
    forecast = {row["date"]: row["store"] for row in fitted(country, sales).rows()}
    assert {day: forecast[day] for day in wanted} == pytest.approx(wanted, rel=0.15)


def closed_on(country, sales):
    return {effect: cause for cause, effect in fitted(country, sales).effects}["closed"].split(", ")


def events_of(country, region=None):
    found = jo.Calendar(country, region)._between(np.datetime64("2021"), np.datetime64("2027"))
    return [(event.name, set(event.days.tolist())) for event in found]


def names_on(day, country, region=None):
    return [name for name, days in events_of(country, region) if day in days]


@pytest.mark.parametrize("country", COUNTRIES)
def test_every_holiday_is_an_event_without_a_label(country):
    events = events_of(country)
    label = re.compile(r"observed|estimated|in lieu|substitute|Day off for|Alternative holiday")
    assert not [name for name, _ in events if label.search(name)]
    listed = set(holidays.country_holidays(country, years=range(2021, 2028)))
    assert listed <= set().union(*(days for _, days in events))


@pytest.mark.parametrize("country", ["DE", "MA", "TH", "UA", "CA"])
def test_the_locale_changes_no_name(country, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "en_US")
    english = entries_of(Place(country).table(YEARS))
    for language in "de", "fr", "th", "uk":
        monkeypatch.setenv("LANGUAGE", language)
        assert entries_of(Place(country).table(YEARS)) == english


def first_days(country, name):
    feast = table(country).get_named(name)
    return {day for day in feast if day - DAY not in feast}


def test_an_estimated_feast_keeps_its_eve_and_each_of_its_days():
    first = first_days("MA", "Eid al-Fitr")
    sales = sold("2023-09-01", "2027-03-01", first, {day - DAY for day in first})
    day = next(day for day in first if day.year == 2027)
    check("MA", sales, {str(day - DAY): 300, str(day): 0, str(day + DAY): 100})


def test_a_later_day_of_a_feast_has_its_own_effect():
    first = first_days("TR", "Eid al-Adha")
    sales = sold("2023-09-01", "2027-05-05", first, {day + 2 * DAY for day in first})
    day = next(day for day in first if day.year == 2027)
    check("TR", sales, {str(day + k * DAY): mean for k, mean in enumerate([0, 100, 300, 100])})


def test_days_off_before_a_feast_do_not_shift_its_days():
    # They began two days before it in 2024, and on its first day in 2025.
    for day in date("2024-04-11"), date("2025-03-31"):
        assert names_on(day, "AE") == ["Eid al-Fitr (day 2)"]
    assert names_on(date("2026-02-16"), "TW") == names_on(date("2025-01-28"), "TW")


def test_one_closure_is_enough_in_a_country_with_many_holidays():
    check("TH", sold("2025-01-06", "2026-10-10", table("TH")), {"2026-10-23": 0})


def test_days_off_between_holidays_are_learnt_apart_from_observed_days():
    shut = {*table("RU", observed=False), date("2025-11-03")}
    check("RU", sold("2021-01-11", "2025-10-25", shut), {"2025-11-03": 0})


def test_two_holidays_of_one_name_are_two_events():
    assert names_on(date("2025-03-15"), "HU") != names_on(date("2025-10-23"), "HU")


def test_a_moved_holiday_is_one_event_on_the_day_it_moved_to():
    assert names_on(date("2025-04-26"), "NL") == names_on(date("2026-04-27"), "NL") != []
    assert names_on(date("2025-04-27"), "NL") == []
    assert names_on(date("2026-01-12"), "CO") == ["Epiphany"]
    assert names_on(date("2026-01-06"), "CO") == []


def test_a_holiday_whose_day_off_moves_keeps_its_date():
    assert names_on(date("2022-12-25"), "ES", "MD") == ["Christmas Day"]


def test_an_observed_day_hides_no_eve():
    eves = yearly(12, 24) | yearly(12, 31)
    sales = sold("2023-09-01", "2027-12-15", set(table("US")) - eves, eves)
    wanted = {"2027-12-23": 100, "2027-12-24": 300, "2027-12-25": 0, "2027-12-31": 300}
    check("US", sales, wanted)


def test_an_eve_that_was_shut_as_an_observed_day_is_shut_only_as_one():
    shut, eves = table("US"), yearly(12, 24)
    check("US", sold("2021-03-01", "2022-12-15", shut), {"2022-12-24": 100, "2022-12-26": 0})
    check("US", sold("2021-03-01", "2027-12-15", shut, eves), {"2027-12-24": 0})


def test_an_observed_day_is_shut_like_its_holiday():
    shut = table("US").get_named("Independence Day", lookup="startswith")
    check("US", sold("2023-09-01", "2026-06-25", shut), {"2026-07-03": 0, "2026-07-04": 0})


def test_a_shop_that_opens_on_observed_days_is_expected_to():
    sales = sold("2023-09-01", "2026-06-25", table("US", observed=False))
    check("US", sales, {"2026-07-03": 100, "2026-07-04": 0})


@pytest.mark.parametrize(("observed", "monday"), [(True, 300), (False, 100)])
def test_an_observed_day_sells_as_it_did_before(observed, monday):
    busy = table("US", observed=observed).get_named("Independence Day", lookup="startswith")
    sales = sold("2023-09-01", "2027-06-25", tripled=busy)
    check("US", sales, {"2027-07-04": 300, "2027-07-05": monday})


def test_a_closure_is_not_blamed_on_another_holiday_of_that_date():
    # In 2008, Ascension Day fell on the first of May.
    shut = {dt.date(year, 5, 1) for year in (2007, 2008, 2009)}
    check("FR", sold("2007-01-02", "2009-05-10", shut), {"2009-05-21": 100})


def test_a_holiday_hides_no_shopping_day():
    assert "Black Friday" in names_on(date("2025-11-28"), "AL")
    assert names_on(date("2025-12-24"), "CZ") == ["Christmas Eve"]


@pytest.mark.parametrize("country", ["GR", "RO", "BG", "RS", "CY", "RU", "UA", "GE", "ET", "MK"])
def test_orthodox_countries_have_their_own_easter(country):
    assert "Easter" in str(names_on(easter(2027, EASTER_ORTHODOX), country))
    assert "Easter" not in str(names_on(easter(2027), country))


def test_other_countries_have_the_western_easter_or_both():
    for country, orthodox in ("DE", False), ("AM", False), ("JP", False), ("AL", True):
        assert "Easter" in str(names_on(easter(2027), country))
        assert ("Easter" in str(names_on(easter(2027, EASTER_ORTHODOX), country))) == orthodox


def test_an_orthodox_easter_is_forecast():
    feasts = {easter(year, EASTER_ORTHODOX) for year in YEARS}
    check("RU", sold("2023-09-01", "2027-04-20", tripled=feasts), {"2027-05-02": 300})


@pytest.mark.parametrize(
    ("country", "day"),
    [
        ("CR", "2026-08-15"),
        ("PA", "2026-12-08"),
        ("GE", "2026-03-03"),
        ("TH", "2026-08-12"),
        ("AM", "2026-04-07"),
        ("NI", "2021-05-30"),
        ("US", "2026-05-10"),
        ("UK", "2026-03-15"),
        ("POL", "2026-05-26"),
    ],
)
def test_there_is_one_mothers_day(country, day):
    named = [days for name, days in events_of(country) if re.search("Mother('s Day|hood)", name)]
    assert [str(d) for days in named for d in days if d.year == date(day).year] == [day]


@pytest.mark.parametrize("first", ["2023-09-01", "2026-01-05"])
def test_with_no_region_a_regional_closure_is_learnt(first):
    check("GB", sold(first, "2027-03-20", table("GB", "ENG")), {"2027-03-29": 0})


@pytest.mark.parametrize("first", ["2023-09-01", "2025-01-02"])
def test_with_no_region_a_regional_peak_is_learnt(first):
    busy = table("DE", "BW").get_named("Corpus Christi")
    check("DE", sold(first, "2027-05-20", tripled=busy), {"2027-05-27": 300})


def test_regions_that_keep_one_name_on_other_dates_are_told_apart():
    shut = table("AU", "QLD")
    check("AU", sold("2023-09-01", "2027-06-01", shut), {"2027-06-14": 100})
    check("AU", sold("2023-09-01", "2027-09-20", shut), {"2027-09-27": 100, "2027-10-04": 0})


@pytest.mark.parametrize(("region", "monday"), [("NSW", 0), ("QLD", 0), (None, 100)])
def test_a_shop_that_keeps_a_regions_holidays_keeps_its_observed_days(region, monday):
    sales = sold("2023-09-01", "2026-12-15", table("AU", region))
    check("AU", sales, {"2026-12-26": 0, "2026-12-28": monday})


def test_a_regional_closure_on_a_fixed_date_goes_by_its_name():
    closed = closed_on("DE", sold("2024-09-01", "2026-12-28", table("DE", "BW")))
    assert "Epiphany" in closed and "6 January" not in closed


@pytest.mark.parametrize("country", ["DE", "US", "IN", "IT"])
def test_regional_holidays_that_are_not_kept_change_nothing(country, monkeypatch):
    sales = sold("2023-09-01", "2027-03-01", table(country))
    # A spike and a closure by mishap, on days that some region keeps.
    calendar, dates = jo.Calendar(country), np.array(sales.date, "M8[D]")
    for event, units in zip(calendar._regional(dates[0], dates[-1]), (900, 0), strict=False):
        sales.loc[np.isin(dates, event.days).argmax(), "store"] = units
    units = np.outer(sales.store, [1.0, 0, 0])[:-60]
    series = Series(units, units < 0, dates, "daily", calendar, {}, None)
    events = calendar._between(dates[0], dates[-1])
    offered = learn_effects(series, len(units), events, events, ())
    monkeypatch.setattr(jo.Calendar, "_regional", lambda *_: [])
    national = learn_effects(series, len(units), events, events, ())
    np.testing.assert_array_equal(offered.factor, national.factor)
    np.testing.assert_array_equal(offered.doubt, national.doubt)


def test_a_given_region_is_offered_no_others():
    assert not jo.Calendar("DE", "BE")._regional(np.datetime64("2024"), np.datetime64("2026"))


def test_a_holiday_outside_the_history_and_the_horizon_is_not_listed():
    # The year before had a jubilee and a state funeral.
    names = closed_on("GB", sold("2023-09-01", "2026-03-20", table("GB", "ENG")))
    assert "Christmas Day" in names and not re.search("Elizabeth|Charles", str(names))


def test_a_holiday_that_a_region_moves_is_listed_once():
    names = closed_on("ES", sold("2023-09-01", "2027-01-20", table("ES", "AN")))
    assert names.count("National Day") == 1
