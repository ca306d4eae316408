import numpy as np
import pandas as pd
import pytest
from histories import SETTINGS, frame, generated
from problems import edited

import jaxomni as jo
from jaxomni.catalogue.job import Job
from jaxomni.files.disk import blaming
from jaxomni.files.stock.table import read_product_table
from jaxomni.planning.overrides import overridden
from jaxomni.planning.product_line import Facts
from jaxomni.planning.risks import risk_of

# The history ends on a Saturday.
SALES = frame(generated(90, level=60).clip(0))
FRESH = edited(SETTINGS, costs__lost=36, costs__backlog=None, costs__waste=1, shelf__life=2)
FRESH["ordering"] = {"weekdays": ["Monday", "thu", "sat"]}


@pytest.mark.slow
def test_a_backtest_keeps_order_days_and_ages_and_counts_avoidable_cost():
    coming = {name: [90] for name in jo.CHANNELS}
    result = jo.backtest(SALES, edited(FRESH, initial__on_order=coming), 10)
    weekdays = pd.DatetimeIndex(result.dates).day_of_week
    for track in result.tracks.values():
        assert list(track.orders.any(1)) == list(weekdays.isin([0, 3, 5]))
        arrived = np.vstack([[90] * 3, track.orders[:-1]])
        assert np.all(track.stock <= arrived + 1e-9)
        flow = arrived - result.demand + track.lost - track.wasted
        np.testing.assert_allclose(np.cumsum(flow, 0), track.stock, atol=1e-9)
        cost = track.stock @ [1.5, 1.4, 1.3] + 20.5 * track.lost.sum(1) + 16.5 * track.wasted.sum(1)
        np.testing.assert_allclose(track.avoidable_cost, cost)
        assert track.wasted.any() and track.lost.any()


@pytest.mark.slow
def test_a_plan_has_no_bound_and_orders_nothing_on_a_closed_day(tmp_path):
    plan = jo.plan(SALES, FRESH)
    assert (plan.bound, plan.kind, sum(plan.first_orders.values())) == (None, "base-stock", 0)
    assert "the next is <time>2012-04-02" in jo.write_report(plan, tmp_path).read_text()


@pytest.mark.slow
def test_a_fixed_cost_lengthens_the_horizon_and_chooses_the_rule():
    with pytest.warns(jo.JaxomniWarning, match="looks 14 periods ahead"):
        plan = jo.plan(SALES, edited(SETTINGS, costs__fixed=2000))
    assert plan.kind == "reorder-point"
    assert plan.simulation.orders_placed < 6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shelf__life": 9, "costs__order": [15] * 7}, "Set it to 10"),
        ({"shelf__life": 365}, "from 1 to 100"),
        ({"ordering__weekdays": []}, "no open day"),
        ({"ordering__weekdays": ["montag"]}, "Did you mean 'mon'"),
        ({"ordering__weekdays": ["mon-wed-fri"]}, "wed-fri"),
        ({"ordering__open": [True] * 7}, "keep one"),
        ({"plan__rule": "robust"}, "no valid bound"),
        ({"history__weekly": True}, "needs daily sales"),
    ],
)
def test_bad_settings(changes, words):
    with pytest.raises(jo.InputError, match=words):
        jo.plan(SALES, edited(FRESH, **changes))


@pytest.mark.parametrize(
    ("cell", "days"),
    [("Mon-Fri", "mon tue wed thu fri"), ("sat \N{EN DASH} mon, we", "mon wed sat sun")],
)
def test_order_days_may_be_spans(cell, days):
    settings = overridden(jo.load_settings(SETTINGS), {"ordering.weekdays": cell})
    assert settings.weekdays == tuple(days.split())


def test_the_product_table_sets_shelves():
    columns = {"shelf_life": [3, None], "order_days": ["Tue|fri", None], "fixed_cost": [9, None]}
    columns |= {"lost_cost_store": [30, None], "issue": ["Newest", None]}
    columns |= {"ages_store": ["1|2|4", None], "stock_store": [None, 5]}
    table = read_product_table(pd.DataFrame({"sku": ["a", "b"], **columns}), {})
    settings = jo.load_settings(edited(SETTINGS, shelf__life=2, initial__ages={"store": [8, 8]}))
    first, second = (overridden(settings, table.changes(sku, None)) for sku in "ab")
    problem = first.problem(demand := jo.Demand(1, 1))
    assert (first.weekdays, problem.lost_channels) == (("tue", "fri"), ("store",))
    assert problem.shelf == jo.Shelf(3, ("newest",) * 3)
    assert (problem.initial.stock[0], problem.costs.fixed[0]) == (7, 9)
    assert second.problem(demand).initial.stock[0] == 5


@pytest.mark.slow
def test_a_fee_that_outweighs_the_margin_stops_the_orders():
    settings = edited(FRESH, periods=7, ordering=None)
    assert sum(jo.plan(SALES, edited(settings, costs__fixed=500)).first_orders.values()) > 0
    with pytest.warns(jo.JaxomniWarning, match="never orders"):
        plan = jo.plan(SALES, edited(settings, costs__fixed=20_000))
    assert plan.simulation.orders_placed == sum(plan.first_orders.values()) == 0


@pytest.mark.slow
def test_the_sheet_says_when_the_shelf_must_stand_empty():
    words = " ".join(str(jo.plan(SALES, FRESH)._repr_html_()).split())
    assert "Goods keep for 2 days, but deliveries are up to 3 apart" in words


@pytest.mark.slow
def test_a_pack_that_would_mostly_spoil_is_not_ordered_and_the_figures_show_it():
    with pytest.warns(jo.JaxomniWarning, match="never orders for store"):
        plan = jo.plan(SALES, edited(FRESH, ordering=None, plan__pack={"store": 5000}))
    assert plan.first_orders["store"] == 0
    assert plan.reachable_fill_rate["store"] < 0.1
    assert plan.warnings[0].startswith("This plan never orders")


def test_a_products_row_is_named_for_its_faults():
    sales, settings = SALES.assign(sku="milk"), edited(FRESH, initial__on_order=90)
    table = pd.DataFrame({"sku": ["milk"], "stock": [5], "shelf_life": [0]})
    job = Job.of(sales, settings, None, "milk", table=table)
    words = r"^with the row of --products for milk: shelf\.life is 0"
    with pytest.raises(jo.InputError, match=words), blaming("sales.csv"):
        job.checked_settings_for(("milk", None), ("store",))


def test_a_product_that_mostly_spoils_needs_a_look():
    row = {"forecast": 60, "order": 0, "value": 0, "warnings": ""}
    facts = Facts(2, 5, [1, 0, 0], 1, "", unmet=0.1, doubt=0.1, demand=60)
    rows = {
        sku: row | risk_of(row | {"units_wasted": n}, facts, 0)._asdict()
        for sku, n in (("a", 1), ("b", 40))
    }
    catalogue = jo.Catalogue("plan", ("store",), rows, {}, 0, ())
    assert catalogue.needing_a_look() == [("b", "About 40% of the goods will spoil.")]
