import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from histories import SETTINGS, frame, generated
from problems import CASES, edited

import jaxomni as jo

FILES = CASES / "sales"
PLAIN = tomllib.loads((FILES / "settings.toml").read_text())


def spread(demand):
    return demand.std * demand.scale


def test_a_flagged_stock_out_is_only_a_floor_and_an_unflagged_one_is_a_question():
    demand = jo.fit(
        FILES / "stock-out.csv", edited(PLAIN, history__in_stock_column="in_stock")
    ).problem.demand
    np.testing.assert_allclose(demand.mean[:, 0], 20, atol=1.5)
    assert spread(demand).max() < 3
    with pytest.raises(jo.InputError, match=r"near zero for 6 days.*--silence"):
        jo.fit(pd.read_csv(FILES / "stock-out.csv").drop(columns="in_stock"), PLAIN)


def test_frequent_stock_outs_hide_neither_the_level_nor_the_spread():
    rng = np.random.default_rng(0)
    wanted, stock = rng.normal(100, 20, 600), rng.uniform(95, 125, 600)
    sales = frame(np.minimum(wanted, stock)[:, None]).assign(
        out=np.where(wanted > stock, "yes", "no")
    )
    demand = jo.fit(sales, edited(SETTINGS, history__stockout_column="out")).problem.demand
    assert demand.mean[:, 0].mean() == pytest.approx(100, abs=2.5)
    assert spread(demand)[:, 0].mean() == pytest.approx(20, abs=2)


def test_a_yearly_peak_is_learnt_or_warned_of():
    fit = jo.fit(FILES / "yearly-peak.csv", PLAIN)
    np.testing.assert_allclose(fit.problem.demand.mean[:, 0], [10, 100, 10, 10], rtol=0.1)
    assert fit.effects[0][0] == "14 February"
    with pytest.warns(jo.JaxomniWarning, match="On 2024-02-14"):
        once = jo.fit(pd.read_csv(FILES / "yearly-peak.csv")[-400:], PLAIN)
    assert "calendar.events" in once.warnings[-1]


@pytest.mark.parametrize("name", "ab")
def test_a_late_channel_is_fitted_on_the_time_it_traded(name):
    demand = jo.fit(FILES / f"late-channel-{name}.csv", PLAIN).problem.demand
    np.testing.assert_allclose(demand.mean[:, 1], 20, atol=1.5)
    np.testing.assert_allclose(spread(demand)[:, 1], 4.5, atol=0.8)


def test_months_of_closure_are_skipped():
    sales = generated(300, alpha=0)
    sales[200:285] = 0
    demand = jo.fit(frame(sales), SETTINGS).problem.demand
    np.testing.assert_allclose(demand.mean.mean(0), 200, rtol=0.03)
    assert spread(demand).max() < 12


def with_easter():
    """To the Wednesday before Easter 2016: shut on Good Friday, and doubled the day after."""
    sales = frame(generated(1543, alpha=0))
    for year in range(2012, 2016):
        days = (sales.date - pd.Timestamp(easter(year))).dt.days
        sales.loc[days == -2, list(jo.CHANNELS)] = 0
        sales.loc[days == -1, list(jo.CHANNELS)] *= 2
    return sales


def test_a_moving_feast_its_eve_and_its_closure_are_learnt():
    calendar = {"country": "de", "closed": ["2016-03-29"]}
    fit = jo.fit(with_easter(), edited(SETTINGS, calendar=calendar))
    usual = [200, 0, 2 * 240, 190, 180, 0, 190]
    np.testing.assert_allclose(fit.problem.demand.mean[:, 0], usual, rtol=0.06)
    assert fit.effects[-1] == ("Good Friday, 2016-03-29", "closed")
    assert spread(fit.problem.demand)[2, 0] > 1.1 * spread(fit.problem.demand)[6, 0]


def test_the_calendar_works_on_weeks_and_with_your_own_events():
    sales, fairs = generated(160, alpha=0), [20, 70, 115, 161]
    sales[fairs[:3]] *= 3
    dates = [str(np.datetime64("2012-01-04") + np.timedelta64(week, "W")) for week in fairs]
    fit = jo.fit(frame(sales, "7D"), edited(SETTINGS, calendar={"events": {"fair": dates}}))
    np.testing.assert_allclose(fit.problem.demand.mean[:3, 0], [200, 600, 200], rtol=0.15)


def promoted(days, prices=(1.5, 2, 2.5)):
    rng = np.random.default_rng(1)
    promotion = np.repeat(rng.random(days // 4 + 1) < 0.3, 4)[:days]
    price = np.repeat(rng.choice(prices, days // 3 + 1), 3)[:days]
    sales = generated(days, alpha=0) * (np.where(promotion, 1.5, 1) * 2 / price)[:, None]
    return frame(sales).assign(promotion=promotion, price=price)


DRIVEN = edited(SETTINGS, history__drivers=["promotion", "price"])


def test_drivers_are_learnt_and_need_their_future(cli, cli_json, tmp_path):
    table = promoted(407)
    table[:400].to_csv(tmp_path / "sales.csv", index=False)
    table[400:].drop(columns=list(jo.CHANNELS)).to_csv(tmp_path / "next.csv", index=False)
    (tmp_path / "settings.json").write_text(json.dumps(DRIVEN))
    common = tmp_path / "sales.csv", "--settings", tmp_path / "settings.json"
    status, _, err = cli("plan", *common)
    assert status == 2 and "--upcoming" in err and "date,promotion,price\n  2013-02-05," in err
    status, _, err = cli("fit", *common, "--upcoming", tmp_path / "absent.csv")
    assert status == 2 and "absent.csv" in err and f"{common[0]}:" not in err
    fit = cli_json("fit", *common, "--upcoming", tmp_path / "next.csv")
    np.testing.assert_allclose(fit["forecast"]["online"], table.online[400:], rtol=0.15)
    effects = {row["cause"]: float(row["effect"].strip("%")) for row in fit["effects"]}
    assert effects["promotion"] == pytest.approx(50, abs=3)
    assert effects["price 10% higher"] == pytest.approx(-9, abs=1)


def test_upcoming_values_go_by_product():
    table = promoted(127, prices=[2]).drop(columns="price")
    sales = pd.concat([table[:120].assign(sku=sku) for sku in "ab"])
    coming = pd.concat([table[120:][["date"]].assign(sku=s, promotion=s == "a") for s in "ab"])
    settings = edited(SETTINGS, history__drivers="promotion")
    on, off = (
        jo.fit(sales, settings, product=s, upcoming=coming).problem.demand.mean for s in "ab"
    )
    np.testing.assert_allclose(on / off, 1.5, rtol=0.08)


def test_later_sales_and_stock_outs_change_no_earlier_decision():
    table = promoted(430).assign(out=False)
    changed = table.copy()
    changed.loc[426:, list(jo.CHANNELS)] *= 3
    changed.loc[427:, "out"] = True
    settings = edited(DRIVEN, calendar={"country": "DE"}, history__stockout_column="out")
    first, second = (jo.backtest(sales, settings, 7).tracks for sales in (table, changed))
    for method in first:
        np.testing.assert_array_equal(first[method].orders[:4], second[method].orders[:4])
        assert np.any(second[method].orders[4] != first[method].orders[4])


def test_slow_sellers_can_get_their_own_model():
    rng = np.random.default_rng(0)
    lumpy = (rng.geometric(0.05, (300, 1)) * (rng.random((300, 1)) < 0.2) for _ in range(8))
    assert "intermittent" in {jo.fit(frame(sales), SETTINGS).model for sales in lumpy}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calendar__country": "Atlantis"}, "two-letter ISO code"),
        ({"calendar": {"country": "DE", "region": "XY"}}, "which DE does not have"),
        ({"calendar__region": "BW"}, "give calendar.country"),
        ({"calendar__closed": ["25.12.2025"]}, "dates such as"),
        ({"history__drivers": ["promo"]}, "no such column"),
        ({"history__stockout_column": "note"}, "give a number, or yes or no"),
        ({"history__stockout_column": "left"}, "name it with --in-stock-column"),
        ({"calendar__closed": {"shop": []}}, "channel of calendar.closed"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(jo.InputError, match=words):
        jo.fit(frame(generated(40)).assign(note="maybe", left=12), edited(SETTINGS, **changes))


def test_a_long_promotion_in_one_channel_is_learnt_in_full():
    on = np.repeat(np.random.default_rng(2).random(20) < 0.4, 21)
    sales = generated(420, alpha=0)
    sales[on, 0] *= 3
    table = frame(sales).assign(promotion=on)
    coming = table[413:][["date"]].assign(promotion=["x", "x", "x", "", "", "", ""])
    fit = jo.fit(table[:413], edited(SETTINGS, history__drivers="promotion"), upcoming=coming)
    np.testing.assert_allclose(
        fit.problem.demand.mean[2:4], [[570, 190, 190], [200] * 3], rtol=0.03
    )
    assert re.fullmatch(
        r"store \+(19|20)\d%, pickup .[01]%, online .[01]%", dict(fit.effects)["promotion"]
    )


def test_a_price_of_zero_on_a_day_without_sales_is_no_price():
    table = promoted(207)
    table.loc[10:190:20, [*jo.CHANNELS, "price"]] = 0
    fit = jo.fit(table[:200], DRIVEN, upcoming=table[200:][["date", "promotion", "price"]])
    assert dict(fit.effects)["price 10% higher"] == "-9%"


def test_weeks_may_go_by_their_end():
    sales = frame(generated(60, alpha=0), "7D")
    sales.date += pd.Timedelta(days=6)
    settings = edited(SETTINGS, calendar={"closed": list(pd.date_range("2013-03-04", periods=7))})
    for fit in (
        jo.fit(sales.rename(columns={"date": "Week ending"}), settings),
        jo.fit(sales, edited(settings, history__week_dates="end")),
    ):
        assert (fit.problem.demand.mean[:3, 0] > 150).tolist() == [True, False, True]
    with pytest.raises(jo.InputError, match="--week-dates"):
        jo.fit(sales, settings)


@pytest.mark.parametrize(("days_before", "verb"), [(0, "begin"), (6, "end")])
def test_sundays_are_taken_for_the_day_of_the_week_that_suits_the_events(days_before, verb):
    sales = frame(generated(150, alpha=0), "7D")
    sales.date += pd.Timedelta(days=6)
    fairs = sales.date[[20, 55, 90, 120]] + pd.Timedelta(days=3 - days_before)
    sales.loc[fairs.index, list(jo.CHANNELS)] *= 1.5
    with pytest.warns(jo.JaxomniWarning, match=f"taken to {verb} on its date"):
        jo.fit(sales, edited(SETTINGS, calendar={"events": {"fair": list(fairs)}}))


def test_one_channel_may_close_alone():
    closed = {"store": ["2012-03-02"]}
    fit = jo.fit(frame(generated(60)), edited(SETTINGS, calendar={"closed": closed}))
    assert (fit.problem.demand.mean[0] > 0).tolist() == [False, True, True]
    assert fit.effects[-1] == ("2012-03-02", "store closed")


def test_a_closure_is_guessed_only_if_it_was_the_rule_and_then_doubted():
    sales = frame(generated(1240, alpha=0))
    sales.loc[sales.date.isin(pd.to_datetime(["2012-05-29", "2014-05-29"])), list(jo.CHANNELS)] = 0
    assert jo.fit(sales, SETTINGS).problem.demand.mean.min() > 150
    sales.loc[sales.date == "2013-05-29", list(jo.CHANNELS)] = 0
    with pytest.warns(jo.JaxomniWarning, match="No sales are expected on 2015-05-29"):
        jo.fit(sales[300:], SETTINGS)


def test_an_event_without_a_past_is_warned_of():
    with pytest.warns(jo.JaxomniWarning, match="'fair' is near"):
        jo.fit(frame(generated(60)), edited(SETTINGS, calendar={"events": {"fair": "2012-03-03"}}))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(price=249), "'price' is 249 on .* from 1.5 to 2.5"),
        (lambda t: t.assign(promotion=10), "'promotion' is 10 on"),
        (lambda t: t.assign(note="fair"), "not used: 'note'"),
        (lambda t: t[:4], "no value of 'promotion' for 2012-03-06"),
        (lambda t: t.assign(sku="7"), "no row for '007' .* it has 7"),
        (lambda t: t.assign(skuu="007"), "'skuu' seems to name products"),
        (lambda t: pd.concat([t, t[:1].assign(price=1.75)]), "give 'price' two values"),
        (lambda t: t.assign(date=t.date - pd.Timedelta(days=7)), "ends on 2012-03-01"),
    ],
)
def test_a_doubtful_upcoming_file(change, words):
    table = promoted(67)
    coming = change(table[60:].drop(columns=list(jo.CHANNELS)))
    with pytest.raises((jo.InputError, jo.JaxomniWarning), match=words):
        jo.fit(table[:60].assign(sku="007"), DRIVEN, upcoming=coming)
