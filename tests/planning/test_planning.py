import json

import numpy as np
import pytest
from histories import SETTINGS, frame, generated
from problems import edited, outside

import jaxomni as jo

SALES = generated(90)


def each(value):
    return dict.fromkeys(jo.CHANNELS, value)


def test_orders_respond_to_stock_packs_and_capacity():
    def orders(**changes):
        return np.array(
            list(jo.plan(frame(SALES), edited(SETTINGS, **changes)).first_orders.values())
        )

    coming = {"initial__on_order": each([190])}
    usual = orders(**coming)
    assert np.all((usual > 150) & (usual < 240))
    np.testing.assert_allclose(orders(**coming, initial__stock=each(30)), usual - 30, atol=1)
    packed = orders(**coming, plan__pack=12)
    assert not np.any(packed % 12)
    assert np.all(np.abs(packed - usual) < 12)
    tight = orders(plan__pack=12, capacity__order=500)
    assert tight.sum() <= 500
    assert not np.any(tight % 12)


def test_the_robust_rule_and_its_bound():
    plan = jo.plan(frame(SALES), edited(SETTINGS, plan__rule="robust"))
    solution = jo.solve(jo.fit(frame(SALES), SETTINGS).problem)
    assert plan.bound == pytest.approx(solution.bound, rel=1e-6)
    assert plan.first_orders == pytest.approx(solution.first_orders, rel=1e-4)
    assert all(row["low"] <= row["order"] <= row["high"] for row in plan.rows())


def test_no_guarantee_is_no_reason_for_no_plan():
    sales = SALES.copy()
    sales[40, 2] = 5
    settings = edited(
        SETTINGS, fit__coverage=1.0, capacity__online=60, initial__on_order=each([200])
    )
    with pytest.warns(jo.JaxomniWarning, match="no robust bound"):
        assert jo.plan(frame(sales), settings).bound is None
    with pytest.raises(jo.SolveError, match=r"capacity\.online"):
        jo.plan(frame(sales), edited(settings, initial__stock=each(900)))


def test_later_sales_change_no_earlier_order():
    changed = SALES.copy()
    changed[-4:] *= 3
    first, second = (jo.backtest(frame(sales), SETTINGS, 7).tracks for sales in (SALES, changed))
    for method in first:
        np.testing.assert_array_equal(first[method].orders[:4], second[method].orders[:4])
        assert np.all(second[method].orders[4] > first[method].orders[4])


def test_the_textbook_baseline_by_hand():
    from scipy.stats import norm

    result, holding = jo.backtest(frame(SALES), SETTINGS, 7), np.array([1.5, 1.4, 1.3])
    stock, arriving, costs = np.zeros(3), SALES[55:83].mean(0), []
    for t in range(83, 90):
        recent = SALES[t - 28 : t]
        level = 2 * recent.mean(0) + norm.ppf(20.5 / (20.5 + holding)) * 2**0.5 * recent.std(
            0, ddof=1
        )
        stock, arriving = stock + arriving - SALES[t], np.maximum(level - stock - arriving, 0)
        costs.append(holding @ np.maximum(stock, 0) + 20.5 * np.maximum(-stock, 0).sum())
    assert result.methods["textbook"]["avoidable_cost"] == pytest.approx(np.mean(costs))
    assert result.methods["jaxomni"]["avoidable_cost"] < np.mean(costs)


@pytest.mark.slow
def test_a_backtest_carries_shipments_and_bookings():
    changes = {"services": None, "costs__oshds": 1, "costs__delay": 16, "capacity__order": 640}
    settings = edited(
        SETTINGS,
        **changes,
        lead_times={"order": 2, "oshds": 1, "max_delay": 2},
        initial__on_order=each([170, 170]),
    )
    result = jo.backtest(frame(SALES), settings, 12)
    track = result.tracks["jaxomni"]
    assert min(track.oshds.sum(), track.delayed.sum()) > 0
    supplied = 1020 + track.orders[:-2].sum() + track.delayed.sum() - track.oshds[-1]
    assert track.stock[-1].sum() == pytest.approx(supplied - result.demand.sum())
    assert result.methods["textbook"]["units_delayed"] == 0


GERMAN = edited(SETTINGS, calendar={"country": "DE", "region": "BW"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxomni.JaxomniWarning")
@pytest.mark.parametrize(
    ("name", "most"),
    [
        pytest.param("bakery", 0.42, marks=pytest.mark.long),
        ("restaurant", 0.73),
        pytest.param("garden-centre", 0.67, marks=pytest.mark.long),
    ],
)
def test_real_sales(name, most):
    result = jo.backtest(outside(f"data/{name}.csv"), GERMAN, 364)
    assert result.methods["jaxomni"]["ratio_to_textbook"] <= most


@pytest.mark.slow
@pytest.mark.long
def test_real_promotions():
    reading = {"channel_column": "store", "store": "2", "pickup": "3", "online": "4"}
    reading |= {"where": ["store=2", "store=3", "store=4"], "drivers": ["promotion"]}
    sales = outside("data/bakery-chain.csv.gz")
    result = jo.backtest(sales, edited(GERMAN, history=reading), 364, product="109")
    assert result.methods["jaxomni"]["ratio_to_textbook"] <= 0.47


def test_the_order_sheet_adds_up_and_its_fill_rate_leaves_out_the_first_day():
    plan = jo.plan(frame(SALES), edited(SETTINGS, initial__stock=each(30), plan__pack=12))
    for line in plan.rows()[:3]:
        needed = (
            line["forecast_until_next"] + line["safety_stock"] - line["stock"] - line["open_orders"]
        )
        assert line["order"] == pytest.approx(needed + line["adjustment"])
        assert abs(line["adjustment"]) < 12
        assert line["arrival"] == "2012-04-02"
    assert plan.simulation.fill_rate["store"] < 0.9 < 0.99 < plan.reachable_fill_rate["store"]


def test_the_commands(cli, cli_json, tmp_path):
    sales, settings = tmp_path / "sales.csv", tmp_path / "settings.json"
    frame(SALES).rename(columns={"store": "Till"}).to_csv(sales, index=False)
    settings.write_text(json.dumps(SETTINGS))
    common = sales, "--settings", settings, "--store", "till"
    history = cli_json("fit", *common, "--out", tmp_path / "p.toml")["history"]
    assert (history["periods"], history["first"], history["last"]) == (
        90,
        "2012-01-02",
        "2012-03-31",
    )
    assert history["totals"]["store"] == pytest.approx(SALES[:, 0].sum())
    assert jo.load_problem(tmp_path / "p.toml").periods == 7
    plan = cli_json("plan", *common, "--pack", 1, "--out", tmp_path / "out")
    assert all(units == round(units) > 0 for units in plan["first_orders"].values())
    assert (tmp_path / "out" / "orders.csv").exists()
    methods = cli_json("backtest", *common, "--last", 2)["methods"]
    assert list(methods) == ["jaxomni", "textbook", "same_forecast"]
    settings.write_text(json.dumps(edited(SETTINGS, costs__backlog=-1)))
    status, _, err = cli("plan", *common)
    assert status == 2
    assert "settings.json: costs.backlog" in err
