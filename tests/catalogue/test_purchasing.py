"""From exports to purchase orders, with suppliers' terms and a budget."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.catalogue.job import Job
from jaxomni.report.purchasing import spend_table

RATES = {"007": 9.0, "=1+1": 4.0, "jam": 2.0, "tea": 6.0}
pytestmark = pytest.mark.usefixtures("no_workers")


def sales(days=120):
    rng = np.random.default_rng(0)
    dates = pd.date_range(end="2025-06-29", periods=days)
    return pd.concat(
        pd.DataFrame({"date": dates, "sku": sku, "units": rng.poisson(rate, days)})
        for sku, rate in RATES.items()
    )


def export(**more):
    columns = {
        "SKU": list(RATES),
        "Name": ["Oats", "=SUM(A1)", "Jam", "Tea"],
        "Supplier": ["Acme", "Acme", "Acme", "Bolt/Co"],
        "On hand": [5, 2, 20, 0],
        "Unit cost": [2.0, 3.0, 1.5, 4.0],
        "Price": [5.0, 4.0, 4.0, 12.0],
        "Case pack": [6, 4, 12, 5],
        "MOQ": [None, 8, None, 20],
        "Lead time (days)": 2,
    }
    return pd.DataFrame(columns | more)


def planned(settings=None, stock=None, **more):
    stock = export() if stock is None else stock
    execution = jo.Execution(workers=1)
    return jo.plan_catalogue(sales(), settings, products=stock, execution=execution, **more)


def orders(result):
    return {key: row["order"] for key, row in result.products.items()}


def of(result, supplier):
    return next(one for one in result.suppliers() if one["supplier"] == supplier)


@pytest.fixture(scope="module")
def alone():
    return planned()


def test_two_exports_need_no_settings_and_the_defaults_are_said(alone):
    assert not alone.held and not alone.failures
    assert orders(alone)["jam"] == 0 and min(orders(alone)[key] for key in ("007", "tea")) > 0
    assert "25% of its cost a year" in " ".join(alone.defaults)
    lines = alone.purchase_orders()
    assert {line["due"] for line in lines} == {"2025-07-02"}
    assert alone.spend == pytest.approx(sum(x["units"] * x["unit_cost"] for x in lines))


def test_a_minimum_is_topped_up_to_and_the_cost_is_said(alone):
    stock = export(**{"On hand": [5, 150, 200, 0]})
    result = planned({"suppliers": {"acme": {"minimum_value": 500}}}, stock)
    assert 500 <= of(result, "Acme")["value"] < 520 and of(result, "Acme")["extra_cost"] > 0
    assert orders(result)["tea"] == orders(alone)["tea"]
    for row in result.products.values():
        assert (
            ("Topped up" in row["why"]) == (row["order"] > row["alone"]) == (row["extra_cost"] > 0)
        )


def test_a_small_need_waits_for_a_large_minimum():
    stock = export(**{"On hand": [200, 30, 60, 0]})
    result = planned({"suppliers": {"Acme": {"minimum_value": 900}}}, stock)
    assert of(result, "Acme")["lines"] == 0
    assert "can wait" in result.products["=1+1"]["why"]


def test_a_budget_goes_to_the_best_margins_and_covers_fees(alone):
    budget = alone.spend / 2
    result = planned({"plan": {"budget": budget}, "suppliers": {"Bolt/Co": {"fee": 1}}})
    assert 0.8 * budget < result.spend <= budget
    assert result.spend == sum(line["value"] for line in result.purchase_orders()) + 1
    assert orders(result)["=1+1"] == 0 < orders(result)["tea"]
    assert "budget" in result.products["=1+1"]["why"]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_random_terms_are_kept(seed):
    rng = np.random.default_rng(seed)
    packs, least = rng.choice([1, 4, 6, 12], 4), rng.choice([0, 10, 30], 4)
    stock = export(**{"On hand": rng.integers(0, 15, 4), "Case pack": packs, "MOQ": least})
    terms = {
        name: {"minimum_value": rng.uniform(0, 200), "most_units": rng.integers(60, 150), "fee": 2}
        for name in ("Acme", "Bolt/Co")
    }
    budget = rng.uniform(250, 450)
    result = planned(
        json.loads(json.dumps({"plan": {"budget": budget}, "suppliers": terms}, default=int)), stock
    )
    units = np.array([orders(result)[key] for key in RATES])
    assert not np.any(units % packs) and np.all((units == 0) | (units >= least))
    assert 0 < result.spend <= budget
    for name, own in terms.items():
        assert of(result, name)["units"] <= own["most_units"]
        assert of(result, name)["value"] >= own["minimum_value"] or not of(result, name)["lines"]


def test_open_orders_count_by_when_they_are_due(alone):
    due = {"007": "2025-07-01", "tea": "2025-08-15", "=1+1": "2025-07-02"}
    coming = pd.DataFrame({"SKU": list(due), "Qty": 100, "Due": list(due.values())})
    result = planned(open_orders=coming)
    assert orders(result) == orders(alone) | {"007": 0, "=1+1": 0}
    assert [result.products[key]["on_order"] for key in due] == [100] * 3


def test_odd_rows_of_an_export(alone):
    stock = export(
        **{"On hand": [5, 2, 20, -7], "Lead time (days)": [12, 2, 2, 2]},
        Discontinued=["", "yes", "", ""],
    )
    result = planned({"periods": 7}, stock)
    assert not result.failures and result.products["007"]["due"] == "2025-07-12"
    assert (orders(result)["=1+1"], result.products["=1+1"]["why"]) == (0, "Discontinued.")
    assert orders(result)["tea"] == orders(alone)["tea"]
    assert "-7" in result.products["tea"]["warnings"]


def test_a_closed_day_is_why_nothing_is_ordered():
    result = planned({"suppliers": {"Acme": {"order_days": ["thu"]}}})
    assert of(result, "Acme")["lines"] == 0
    assert result.products["007"]["why"] == "No order day; the next is 2025-07-03."
    assert "Acme: No order day" in spend_table(result).note


@pytest.mark.parametrize(
    ("settings", "stock", "words"),
    [
        ({"suppliers": {"Acne": {"fee": 5}}}, export(), r"suppliers\.Acne.*Acme"),
        ({"suppliers": {"Acme": {"fee": -5}}}, export(), r"suppliers\.Acme\.fee"),
        ({"plan": {"budget": 3}}, export(), r"too small for any order.*007.*12\.00"),
        ({"plan": {"service": 95}}, export(), r"such as 0\.95"),
        (None, export().drop(columns="Lead time (days)"), "No lead time is given"),
    ],
)
def test_bad_terms_are_errors(settings, stock, words):
    with pytest.raises(jo.InputError, match=words):
        planned(settings, stock)


def test_the_files_can_be_sent(alone, tmp_path):
    jo.write_report(alone, tmp_path)
    rows = list(csv.reader((tmp_path / "purchase-orders.csv").read_text().splitlines()))
    assert ",".join(rows[0]).startswith("supplier,location,sku,packs,units,unit_cost,value,due")
    assert [row[2] for row in rows[1:]] == ["007", "'=1+1", "tea"]
    book = openpyxl.load_workbook(tmp_path / "purchase-orders.xlsx")
    assert book.sheetnames == ["Acme", "Bolt Co"]
    assert not any(c.data_type == "f" for sheet in book for row in sheet.iter_rows() for c in row)
    headings, first, second, total = book["Acme"].iter_rows(min_row=4, values_only=True)
    assert (first[:2], second[:2]) == (("007", "Oats"), ("=1+1", "=SUM(A1)"))
    assert first[2] * 6 == first[3] == orders(alone)["007"]
    assert total[headings.index("Value")] == of(alone, "Acme")["value"]


def test_the_largest_order_needs_a_look_and_few_others(alone):
    largest = max(alone.products, key=lambda key: alone.products[key]["value"])
    assert largest in dict(alone.needing_a_look()) and len(alone.needing_a_look()) <= 2


@pytest.mark.slow
def test_a_backtest_holds_every_method_to_the_budget():
    def backtested(settings):
        return jo.backtest_catalogue(sales(), settings, 28, products=export()).to_dict()["methods"]

    # Demand costs 57 a day.
    free, held = backtested({}), backtested({"plan": {"budget": 30}})
    for method in free:
        assert held[method]["fill_rate"] < 0.7 < 0.85 < free[method]["fill_rate"]


def test_an_open_order_is_never_lost_to_a_misspelt_location():
    coming = pd.DataFrame(
        {"SKU": ["TEA", "jam"], "Shop": ["quay", "Kay"], "Qty": 9, "Due": "2025-07-01"}
    )
    settings = {"history": {"location_column": "shop"}}
    job = Job.of(sales().assign(shop="Quay"), settings, None, table=export(), open_orders=coming)
    assert job.settings_for(("tea", "Quay")).initial.on_order == [0, 9]
    with pytest.raises(jo.InputError, match="goes to 'Kay'"):
        job.settings_for(("jam", "Quay"))


@pytest.mark.slow
def test_a_fee_never_puts_off_what_a_service_target_needs():
    settings = {"plan": {"service": 0.9}, "suppliers": {"Acme": {"fee": 400}}}
    empty = export(**{"On hand": 0}).drop(columns="Price")
    assert of(planned(settings, empty), "Acme")["lines"] == 3
    assert of(planned(settings, empty.assign(**{"On hand": 150})), "Acme")["lines"] == 0


def test_a_cut_under_a_service_target_costs_the_margin(alone):
    result = planned({"plan": {"service": 0.9, "budget": alone.spend / 4}})
    cut = result.products["tea"]
    # A day's six sales, at a margin of 8.
    assert "About 6 more unit(s)" in cut["why"] and 40 < cut["extra_cost"] < 56


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("terms", [{"fee": 10}, {"minimum_value": 400}])
def test_a_backtest_keeps_the_service_target_under_a_suppliers_terms(terms):
    settings = {"plan": {"service": 0.9}, "suppliers": {"Acme": terms}}
    stock = export(**{"On hand": 30}).drop(columns="Price")
    result = jo.backtest_catalogue(sales(260), settings, 140, products=stock)
    assert min(row["lowest_fill_rate"] for row in result.products.values()) > 0.88


def job_with(row, history=None):
    coming = pd.DataFrame([{"SKU": "jam", "Qty": 2, "UOM": "Case", "Due": "2025-07-01"}] * 2)
    coming.loc[1] = {"SKU": "007", "Qty": 9, "UOM": "ea", "Due": "2025-07-01"} | row
    history = sales() if history is None else history
    return Job.of(history, None, None, table=export(), open_orders=coming)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"Due": ""}, "has no due date"),
        ({"Due": "TBC"}, "has no due date"),
        ({"Due": "2024-09-03"}, "is 300 days overdue"),
        ({"UOM": "Box"}, "counts in cases"),
    ],
)
def test_a_doubtful_open_order_holds_only_its_product(row, words):
    job = job_with(row)
    assert job.settings_for(("jam", None)).initial.on_order == [0, 24]
    with pytest.raises(jo.InputError, match=words):
        job.settings_for(("007", None))


def test_an_open_order_that_lost_its_zeros_beside_one_that_kept_them_is_a_question():
    coming = pd.DataFrame({"SKU": ["007", "7"], "Qty": 9, "Due": "2025-07-01"})
    with pytest.raises(jo.InputError, match="is for '7'"):
        Job.of(sales(), None, None, table=export(), open_orders=coming).settings_for(("007", None))


def test_open_orders_are_dated_as_the_sales_are():
    history = sales().assign(date=lambda table: table.date.dt.strftime("%d/%m/%Y"))
    job = job_with({"Due": "01/07/2025"}, history)
    assert job.settings_for(("007", None)).initial.on_order == [0, 9]


def test_with_weekly_sales_an_order_waits_for_its_day():
    weekly = {"history": {"weekly": True}, "suppliers": {"Acme": {"order_days": ["sun"]}}}
    result = planned(weekly, export(**{"On hand": 0}))
    due = {line["supplier"]: line["due"] for line in result.purchase_orders()}
    assert due == {"Acme": "2025-07-08", "Bolt/Co": "2025-07-02"}
    assert result.products["007"]["arrival"] > result.products["tea"]["arrival"]


def test_a_price_below_the_cost_is_named():
    stock = export(Price=[1.0, 1.0, 4.0, 12.0], Service=[None, 0.9, None, None])
    with pytest.warns(jo.JaxomniWarning, match="in no order"):
        result = planned(stock=stock)
    assert "below its unit cost" in result.held["007"]
    assert "below its unit cost" in result.products["=1+1"]["warnings"]
