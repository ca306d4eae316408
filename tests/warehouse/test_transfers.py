"""From exports to transfers and the warehouse's purchase orders."""

import csv

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.catalogue import execution, tasks
from jaxomni.catalogue.job import Job
from jaxomni.pooling.judging import Verdict
from jaxomni.report.transfers import sending_in_words

RATES = {"North": 20, "South": 10, "=West": 4}
TODAY = "2025-06-30"  # a Monday
pytestmark = pytest.mark.usefixtures("no_workers")


def sales(rates=RATES, days=150, common=0.0, sku="A"):
    rng = np.random.default_rng(0)
    dates = pd.date_range(end="2025-06-29", periods=days)
    swing = np.exp(common * rng.normal(size=days))
    return pd.concat(
        pd.DataFrame({"date": dates, "sku": sku, "shop": at, "units": rng.poisson(rate * swing)})
        for at, rate in rates.items()
    )


def stock(depot, north=0, south=0, west=0, **more):
    counts = {"sku": "A", "shop": ["Depot", *RATES], "stock": [depot, north, south, west]}
    return pd.DataFrame(counts | more)


def settings(warehouse=(), **tables):
    usual = {
        "history": {"location_column": "shop"},
        "lead_times": {"order": 3},
        "costs": {"order": 4, "holding": 0.1, "backlog": 2},
        "plan": {"pack": 1},
        "warehouse": {"name": "Depot", "lead_time": 1} | dict(warehouse),
    }
    return tables | {name: table | tables.get(name, {}) for name, table in usual.items()}


def planned(table, warehouse=(), history=None, open_orders=None, **tables):
    history = sales() if history is None else history
    given = settings(warehouse, **tables)
    return jo.plan_catalogue(history, given, products=table, today=TODAY, open_orders=open_orders)


def sent(result):
    return {(line["from"], line["to"]): line["units"] for line in result.transfers()}


def bought(result):
    return sum(line["units"] for line in result.purchase_orders())


def at(result, location):
    return next(row for row in result.location_rows() if row["location"] == location)


def test_a_full_warehouse_sends_and_buys_nothing():
    result = planned(stock(900, north=400, south=2, west=100))
    assert list(sent(result)) == [("Depot", "South")] and 20 <= sent(result)["Depot", "South"] <= 35
    assert not result.purchase_orders() and not result.failures and not result.held
    assert at(result, "South")["fill_rate"] > 0.98


def test_the_warehouse_goes_by_the_exports_spelling():
    assert {source for source, _ in sent(planned(stock(900), {"name": "depot"}))} == {"Depot"}


def test_an_empty_warehouse_buys_for_all_and_sends_nothing():
    result = planned(stock(0, 40, 20, 8))
    (line,) = result.purchase_orders()
    assert (line["location"], line["due"], result.transfers()) == ("Depot", "2025-07-03", [])
    # Five days of 34 and a safety stock, less the 68 in the shops.
    assert 110 < line["units"] < 145
    row = result.products["A at Depot"]
    terms = ("forecast_until_next", "safety_stock", "adjustment", "stock", "open_orders")
    assert np.dot([row[f"{x}_store"] for x in terms], [1, 1, 1, -1, -1]) == pytest.approx(
        row["order"]
    )
    assert row["lowest_fill_rate"] < 0.6


def test_one_shops_surplus_does_not_pass_for_the_others_stock():
    plenty, glut = (bought(planned(stock(0, north=units))) for units in (200, 5000))
    assert plenty == glut and 70 < glut < 100


def test_shops_that_swing_together_need_more_in_the_warehouse():
    together = sales(common=0.4)
    apart = together.copy()
    for k, name in enumerate(RATES):
        rows = apart.shop == name
        apart.loc[rows, "units"] = np.roll(apart.units[rows], 21 * k)
    safety = [
        planned(stock(150), {"holding": 0.01}, x).products["A at Depot"]["safety_stock_store"]
        for x in (together, apart)
    ]
    assert safety[0] > 1.15 * safety[1] > 0


def test_scarce_stock_goes_where_it_saves_most():
    equal = sent(planned(stock(36)))
    assert sum(equal.values()) == 36 and equal["Depot", "North"] > equal["Depot", "South"] > 0
    dear = sent(planned(stock(36, backlog_cost=[None, 2, 20, 2])))
    assert dear["Depot", "South"] > 2 * equal["Depot", "South"]


@pytest.mark.parametrize("seed", range(6))
def test_only_whole_packs_that_are_there_are_sent(seed):
    rng = np.random.default_rng(seed)
    pack, counts = int(rng.choice([1, 4, 12])), rng.integers(0, [60, 30, 400, 12])
    table = stock(*counts, pack=pack, minimum=[30, None, None, None])
    result = planned(table, {"transfer_cost": 0.05})
    assert result.transfers() and not any(units % pack for units in sent(result).values())
    for name, count in zip(table.shop, counts, strict=True):
        assert sum(x for (source, _), x in sent(result).items() if source == name) <= count
    assert not {source for source, _ in sent(result)} & {to for _, to in sent(result)}
    assert bought(result) % pack == 0 and (bought(result) == 0 or bought(result) >= 30)


def test_shops_help_each_other_only_where_that_pays():
    table = stock(0, north=600, west=100)
    alone, helped, dear = (
        planned(table, more) for more in ({}, {"transfer_cost": 0.5}, {"transfer_cost": 50})
    )
    assert not alone.transfers() and not dear.transfers()
    assert sent(helped)["North", "South"] >= 20 and bought(helped) < bought(alone)
    assert at(helped, "South")["fill_rate"] > 0.8 > at(alone, "South")["fill_rate"]
    # A shop that would run out a day later itself saves only that day's wait.
    assert planned(table, {"transfer_cost": 3}).transfers()
    assert not planned(stock(0, 45, 0, 9), {"transfer_cost": 3}).transfers()
    full = planned(stock(900, north=600), {"transfer_cost": 0.01})
    assert {source for source, _ in sent(full)} == {"Depot"}


def test_goods_on_order_lower_the_purchase_and_are_not_sent():
    coming = pd.DataFrame({"sku": "A", "Qty": [30, 40], "Due": ["2025-06-28", "2025-07-02"]})
    with pytest.warns(jo.JaxomniWarning, match="overdue"):
        result = planned(stock(0, 40, 20, 8), open_orders=coming)
    assert not result.transfers() and at(result, "Depot")["on_order"] == 70
    assert 0 < sum(line["units"] for line in result.transfers_on_arrival()) <= 30
    assert bought(result) == pytest.approx(bought(planned(stock(0, 40, 20, 8))) - 70, abs=4)
    on_its_way = planned(stock(900, on_order=[0, 0, 100, 0]))
    assert ("Depot", "South") not in sent(on_its_way)


@pytest.mark.slow
def test_todays_delivery_is_sent_on_once_it_is_in():
    weekly = {"warehouse": {"send_days": "mon"}, "ordering": {"weekdays": ["mon"]}}
    coming = pd.DataFrame({"sku": "A", "Qty": [300], "Due": TODAY})
    due, there = planned(stock(24), open_orders=coming, **weekly), planned(stock(324), **weekly)
    assert sum(sent(due).values()) == 24 and bought(due) == bought(there) > 0
    later = {("Depot", line["to"]): line["units"] for line in due.transfers_on_arrival()}
    assert {pair: units + sent(due).get(pair, 0) for pair, units in later.items()} == sent(there)


@pytest.mark.parametrize("day", ["2025-07-01", "2025-07-03", "2025-07-05"])
def test_goods_on_their_way_to_the_shops_are_not_bought_again(day):
    coming = pd.DataFrame({"sku": "A", "shop": list(RATES), "Qty": [400, 200, 80], "Due": day})
    assert not bought(planned(stock(0, 100, 50, 20), open_orders=coming, lead_times={"order": 7}))


@pytest.mark.slow
def test_goods_that_spoil_last_from_one_purchase_to_the_next_or_that_is_said():
    weekly = {"ordering": {"weekdays": ["mon"]}, "costs": {"lost": 10}}
    lasting, short = (
        planned(stock(140, shelf_life=life), **weekly).products["A at Depot"] for life in (8, 3)
    )
    assert lasting["order"] > 200 and lasting["lowest_fill_rate"] > 0.95 and not lasting["warnings"]
    assert short["order"] < 120 and "more order days" in short["warnings"]


def at_north(table, **tables):
    return Job.of(sales(), settings(**tables), None, table=table).settings_for(("A", "North"))


@pytest.mark.parametrize(
    ("life", "tables", "left"),
    [
        (8, {}, 7),
        (8, {"warehouse": {"lead_time": 3}}, 5),
        (8, {"ordering": {"weekdays": ["mon"]}}, 4),
        (8, {"ordering": {"weekdays": ["mon"]}, "warehouse": {"send_days": ["mon"]}}, 7),
        ([8, 3, 8, 8], {}, 3),
        (1, {}, 1),
    ],
)
def test_a_shop_plans_with_the_life_that_is_left_on_delivery(life, tables, left):
    assert at_north(stock(140, shelf_life=life), **tables).shelf.life == left


def test_a_shops_ages_are_counted_by_the_whole_life():
    table = stock(0, 10, shelf_life=4, ages=[None, "1|2|3|4", None, None])
    assert list(at_north(table).initial.ages) == [1, 2, 7]
    with pytest.raises(jo.InputError, match="life is 4"):
        at_north(table.replace("1|2|3|4", "1|2|7"))


@pytest.mark.slow
def test_sales_that_are_lost_before_the_order_comes_are_no_part_of_its_safety_stock():
    result = planned(stock(0, 20, 10, 4), lead_times={"order": 7}, costs={"lost": 10})
    row = result.products["A at Depot"]
    assert abs(row["safety_stock_store"]) < 40 and row["adjustment_store"] < -150


def test_a_blank_count_at_the_warehouse_is_a_question():
    with pytest.warns(jo.JaxomniWarning, match="in no order"):
        assert list(planned(stock(None)).held) == ["A at Depot"]


def test_the_suppliers_days_and_terms_are_the_warehouses_alone():
    table = stock(80, Supplier=["Acme", None, None, None])
    closed = planned(table, suppliers={"Acme": {"order_days": ["thu"]}})
    assert len(closed.transfers()) == 3 and not bought(closed)
    assert closed.products["A at Depot"]["why"] == "No order day; the next is 2025-07-03."
    daily = planned(table)
    weekly = planned(table, suppliers={"Acme": {"order_days": ["mon"]}})
    assert bought(weekly) == pytest.approx(bought(daily) + 6 * 34, rel=0.1)
    assert 1000 <= planned(table, suppliers={"Acme": {"minimum_value": 1000}}).spend < 1700
    cut = planned(table, plan={"budget": 200})
    assert cut.spend == 200 and sent(cut) == sent(daily)


def test_a_transfer_lasts_until_the_next_send_day():
    daily = sent(planned(stock(900)))
    twice = sent(planned(stock(900), {"send_days": "mon thu"}))
    assert twice["Depot", "North"] == pytest.approx(daily["Depot", "North"] + 40, abs=8)
    closed = planned(stock(900), {"send_days": ["tue"]})
    assert sending_in_words(closed) == "No send day; the next is 2025-07-01."


def test_the_warehouse_keeps_stock_for_its_own_customers():
    with pytest.warns(jo.JaxomniWarning, match="Depot has sales"):
        result = planned(stock(60), history=sales(RATES | {"Depot": 30}))
    assert 0 < sum(sent(result).values()) < 45 and "Depot" not in {to for _, to in sent(result)}
    assert bought(result) > bought(planned(stock(60))) + 100


def test_a_held_shop_gets_nothing_and_stops_no_other():
    with pytest.warns(jo.JaxomniWarning, match="in no order"):
        result = planned(stock(900).drop(index=2))
    assert list(result.held) == ["A at South"] and len(result.transfers()) == 2
    assert "Nothing is sent to South" in result.products["A at Depot"]["warnings"]


def test_a_discontinued_product_is_sold_off_and_not_bought():
    result = planned(stock(30, Discontinued=["yes", "", "", "yes"]))
    assert not bought(result) and {to for _, to in sent(result)} == {"North", "South"}


def test_shops_must_agree_on_what_the_warehouse_lacks():
    table = stock(0, Supplier=[None, "Acme", "Acme", "Acme"], pack=[None, 6, 6, 6])
    (line,) = planned(table).purchase_orders()
    assert line["supplier"] == "Acme" and line["units"] == 6 * line["packs"]
    with pytest.warns(jo.JaxomniWarning, match="in no order"):
        result = planned(table.assign(Supplier=[None, "Acme", "Bolt", "Acme"]))
    assert "differ in the supplier" in result.held["A at Depot"]


@pytest.mark.parametrize(
    ("warehouse", "words"),
    [
        ({"name": "Depto"}, "no row at that location.*'Depot'"),
        ({"name": " "}, "warehouse.name is empty"),
        ({"lead_time": -1}, "warehouse.lead_time"),
        ({"lead_time": "soon"}, "warehouse.lead_time"),
        ({"holding": -1}, "warehouse.holding"),
        ({"transfer_cost": -1}, "warehouse.transfer_cost"),
        ({"send_days": ["someday"]}, "warehouse.send_days"),
        ({"leadtime": 1}, "lead_time"),
    ],
)
def test_bad_settings_are_errors(warehouse, words):
    with pytest.raises(jo.InputError, match=words):
        planned(stock(10), warehouse)


def test_one_location_cannot_be_planned_alone():
    with pytest.raises(jo.InputError, match="Leave out --location"):
        jo.plan(sales(), settings(), location="North")
    with pytest.raises(jo.InputError, match="--location-column"):
        jo.plan(sales(), settings() | {"history": {}})


@pytest.mark.slow
def test_workers_write_the_files_and_a_rerun_reuses_them(tmp_path):
    def run(table):
        where = jo.Execution(tmp_path, workers=1)
        return jo.plan_catalogue(sales(), settings(), products=table, today=TODAY, execution=where)

    first, again = run(stock(900, 400, 400)), run(stock(900, 400, 400))
    assert (again.reused, again.transfers()) == (1, first.transfers())
    page = jo.write_report(again, tmp_path).read_text()
    heading, line = csv.reader((tmp_path / "transfers.csv").read_text().splitlines())
    assert heading == ["sku", "from", "to", "units"] and line[:3] == ["A", "Depot", "'=West"]
    assert "Where the stock is" in page
    jo.write_report(run(stock(0, 400, 400)), tmp_path)
    assert (tmp_path / "transfers.csv").read_text().split() == ["sku,from,to,units"]


def steps_of(given, last, history=None, table=None):
    job = Job.of(sales() if history is None else history, given, None, table=table, last=last)
    work = execution.Work(job, list(job.shops_of), None)
    ((_, task),) = work._tasks(work.parts)
    stepper = tasks._stepper(task)
    while not stepper.is_finished:
        stepper.plan()
        before = dict(stepper.goods)
        stepper.advance()
        yield stepper, before


def test_a_backtest_conserves_units():
    table = stock(30, 300, 0, 0, on_order=0)
    goods = dict.fromkeys(("jaxomni", "textbook", "same_forecast"), 330.0)
    moved = 0
    for stepper, before in steps_of(settings({"transfer_cost": 0.1}), 6, table=table):
        sold = sum(shop.demand[shop.period - 1].sum() for shop in stepper.shops.values())
        for method, day in stepper.days.items():
            assert day.units("sender", None) <= before[method].stock
            goods[method] += day.order - sold
            states = [shop.states[method] for shop in stepper.shops.values()]
            there = sum(x.stock.sum() + x.on_order.sum() for x in states)
            assert there + sum(map(np.sum, stepper.goods[method])) == pytest.approx(goods[method])
        moved += stepper.days["jaxomni"].between_shops
    assert moved > 0


def test_a_backtest_does_not_look_ahead():
    history = sales()
    changed = history.assign(units=history.units * np.where(history.date >= "2025-06-28", 2, 1))
    one, other = (
        [
            (x.days["jaxomni"].order, x.days["jaxomni"].transfers)
            for x, _ in steps_of(settings(), 4, h)
        ]
        for h in (history, changed)
    )
    assert one[:3] == other[:3] and one[3] != other[3]


@pytest.mark.slow
def test_a_backtest_keeps_a_budget():
    free, tight = (
        jo.backtest_catalogue(sales(), settings(plan=plan), 8) for plan in ({}, {"budget": 40})
    )
    assert tight.total("jaxomni") > 2 * free.total("jaxomni")
    assert sum(row["jaxomni"] for row in free.location_rows()) == pytest.approx(
        free.total("jaxomni")
    )


@pytest.mark.slow
@pytest.mark.long
def test_a_backtest_beats_the_textbook_at_each_level():
    result = jo.backtest_catalogue(sales(days=400, common=0.25), settings(), 98)
    assert result.total("jaxomni") < 0.95 * result.total("same_forecast")


@pytest.mark.slow
@pytest.mark.long
def test_a_service_target_holds_for_the_whole_chain():
    given = settings(plan={"service": 0.95}) | {"costs": {"order": 4, "holding": 0.1}}
    result = jo.backtest_catalogue(sales(days=400), given, 98)
    assert 0.93 < result.to_dict()["methods"]["jaxomni"]["fill_rate"] < 0.975


@pytest.mark.slow
@pytest.mark.long
def test_shops_may_follow_the_catalogues_rule(monkeypatch):
    monkeypatch.setattr("jaxomni.pooling.lesson.judge", lambda *_: Verdict(1.0, 0.1))
    shops = {f"s{k}": 10 + k for k in range(10)}
    history = pd.concat([sales(shops), sales({at: 2 * x for at, x in shops.items()}, sku="B")])
    rows = [(sku, at, 20) for sku in "AB" for at in shops] + [
        ("A", "Depot", 99),
        ("B", "Depot", 900),
    ]
    table = pd.DataFrame(rows, columns=["sku", "shop", "stock"])
    learnt, apart = (planned(table, history=history, plan={"apart": x}) for x in (False, True))
    assert learnt.learning["share"] == 1 and learnt.transfers() != apart.transfers()
    assert sum(line["units"] for line in learnt.transfers() if line["sku"] == "A") == 99
    assert bought(learnt) == pytest.approx(bought(apart), rel=0.15)
