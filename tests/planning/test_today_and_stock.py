"""The date that a plan is for, and the goods that it starts from."""

import numpy as np
import pandas as pd
import pytest
from histories import SETTINGS, frame, generated
from problems import edited

import jaxomni as jo
from jaxomni.catalogue.job import Job
from jaxomni.catalogue.unsold import unsold_rows
from jaxomni.files.stock.table import read_product_table
from jaxomni.runtime import clock
from jaxomni.runtime.errors import NeedsAnswer

SALES = frame(generated(91))  # until Sunday 2012-04-01
TWO = pd.concat([SALES.assign(sku="a"), SALES.assign(sku="b")])


def on(monkeypatch, date):
    monkeypatch.setattr(clock, "today", lambda: np.datetime64(date))


@pytest.mark.parametrize(
    ("date", "first", "said"),
    [
        ("2012-04-02", "2012-04-02", None),
        ("2012-04-06", "2012-04-06", "4 day(s) since are unknown"),
        ("2012-04-14", "2012-04-14", "12 day(s) since are unknown"),
        ("2012-04-15", "2012-04-02", "14 days ago"),
        ("2011-12-01", "2012-04-02", "not yet past"),
    ],
)
def test_a_recent_history_is_planned_for_the_clocks_date(monkeypatch, date, first, said):
    on(monkeypatch, date)
    fit = jo.fit(SALES, SETTINGS)
    assert str(fit.dates[0]) == first
    assert str(fit.history.dates[-1]) == "2012-04-01"
    assert said in fit.warnings[0] if said else not fit.warnings


def test_the_days_between_are_unknown_and_not_zero():
    monday, friday = (jo.fit(SALES, SETTINGS, today=day) for day in ("2012-04-02", "2012-04-06"))
    np.testing.assert_allclose(friday.problem.demand.mean[:3], monday.problem.demand.mean[4:], 0.01)


@pytest.mark.parametrize("read", [lambda sales: sales, jo.load_sales])
def test_an_earlier_date_sees_no_later_sale(read):
    pinned = jo.fit(read(SALES), SETTINGS, today="2012-03-12").problem.demand.mean
    np.testing.assert_array_equal(pinned, jo.fit(SALES[:70], SETTINGS).problem.demand.mean)


def test_weekly_sales_are_planned_for_the_week_that_holds_today():
    weeks = frame(generated(30), "7D")  # the last begins on 2012-07-23
    assert str(jo.fit(weeks, SETTINGS, today="2012-08-08").dates[0]) == "2012-08-06"


@pytest.mark.parametrize("date", ["soon", "2001-01-01", "2040-01-01"])
def test_a_bad_today_is_refused(date):
    with pytest.raises(jo.InputError, match="today"):
        jo.fit(SALES, SETTINGS, today=date)


def test_one_stock_figure_is_one_shelf_with_one_order():
    few, more = (jo.plan(SALES, edited(SETTINGS, initial__stock=n)) for n in (100, 160))
    assert few.first_orders["store"] - more.first_orders["store"] == pytest.approx(60, abs=1)
    assert few.first_orders["pickup"] == few.first_orders["online"] == 0
    apart = jo.fit(SALES, SETTINGS).problem.demand.mean.sum(1)
    np.testing.assert_allclose(few.fit.problem.demand.mean[:, 0], apart, rtol=0.02)


def test_taking_stock_as_zero_is_said_at_the_top(tmp_path):
    page = jo.write_report(jo.plan(SALES, SETTINGS), tmp_path).read_text()
    assert page.index("No stock is given") < page.index('class="lead"')
    stated = jo.plan(SALES, edited(SETTINGS, initial__stock=0))
    assert not any("No stock" in message for message in stated.warnings)


def start_of(part, table, sales=TWO, **settings):
    job = Job.of(sales, edited(SETTINGS, **settings), None, table=table and pd.DataFrame(table))
    return job.settings_for(part).initial


def test_the_settings_goods_are_only_a_lone_products():
    assert start_of(("a", None), None, SALES.assign(sku="a"), initial__stock=50).stock == 50
    start = start_of(("a", None), None, initial__stock=50, initial__on_order=9)
    assert start.stock == start.on_order == 0


def test_what_is_not_listed_has_no_stock_only_if_the_settings_say_so():
    table = {"sku": ["a"], "stock": [5]}
    assert start_of(("b", None), table, initial__stock=0).stock == 0
    by_channel = start_of(("b", None), {"sku": ["a"], "stock_store": [5]}, initial__stock=0)
    assert by_channel.stock == dict.fromkeys(jo.CHANNELS, 0)
    with pytest.raises(NeedsAnswer, match="none for this"):
        start_of(("b", None), table)


def test_one_count_is_not_given_to_each_location():
    shops = pd.concat([TWO.assign(shop="n"), TWO[TWO.sku == "a"].assign(shop="s")])
    arguments = {"sku": ["a", "b"], "stock": [5, 7]}, shops
    assert start_of(("b", "n"), *arguments, history__location_column="shop").stock == 7
    with pytest.raises(NeedsAnswer, match="row for each location"):
        start_of(("a", "n"), *arguments, history__location_column="shop")


def test_a_total_beside_a_channels_stock_is_a_question():
    with pytest.raises(NeedsAnswer, match="Both stock and stock_online"):
        start_of(("a", None), {"sku": ["a"], "stock": [5], "stock_online": [2]})


def test_two_counts_that_differ_are_a_question():
    start = {"stock": {"store": 50}, "ages": {"store": [10, 20]}}
    with pytest.raises(NeedsAnswer, match=r"is 50 for store, and initial\.ages add up to 30"):
        jo.fit(SALES, edited(SETTINGS, initial=start, shelf__life=2))


def test_salvage_goes_with_a_products_own_order_cost():
    job = Job.of(TWO, SETTINGS, None, table=pd.DataFrame({"sku": ["a"], "order_cost": [2]}))
    assert job.settings_for(("a", None)).costs.salvage == 2


def row_of(**columns):
    table = pd.DataFrame({"sku": ["a"], **{name: [x] for name, x in columns.items()}})
    return read_product_table(table, {}).rows["a", None]


@pytest.mark.parametrize(
    "name", ["On hand", "Qty Available", "Inventory quantity", "Bestand", "SOH"]
)
def test_a_column_of_stock_is_used(name):
    assert row_of(**{name: 9, "Stock value": 80, "Safety stock": 3}) == {"initial.stock": 9}


def test_what_is_available_comes_before_what_is_on_hand():
    assert row_of(on_hand=9, available=7, incoming=4) == {
        "initial.stock": 7,
        "initial.on_order": [4],
    }


@pytest.mark.parametrize("name", ["Closing balance", "qty", "Backroom stock", "Online inventory"])
def test_a_column_that_may_be_stock_is_a_question(name):
    with pytest.raises(jo.InputError, match="looks like stock"):
        row_of(**{name: 9})


def test_a_lead_time_beyond_the_horizon_is_refused_with_its_unit():
    with pytest.raises(jo.InputError, match="Both count weeks"):
        jo.plan(frame(generated(30), "7D"), edited(SETTINGS, lead_times__order=14))


def test_weeks_whose_last_is_whole_already_end_on_their_dates(monkeypatch):
    weeks = pd.DataFrame({"date": pd.date_range(end="2012-04-01", periods=30, freq="7D")})
    on(monkeypatch, "2012-04-04")
    fit = jo.fit(weeks.assign(units=100 + np.arange(30) % 3), SETTINGS)
    assert str(fit.dates[0]) == "2012-04-08"
    assert not any("history ends" in message for message in fit.warnings)
    assert any("--week-dates start" in note for note in fit.history.notes)


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_the_last_whole_month_is_not_stale(monkeypatch, step):
    months = pd.DataFrame({"date": pd.date_range("2010-04", periods=24, freq=step), "units": 50})
    on(monkeypatch, "2012-04-30")
    assert Job.of(months, SETTINGS, None).today == (0, ())
    on(monkeypatch, "2012-05-01")
    assert "31 days ago" in Job.of(months, SETTINGS, None).today.headlines[0]


def test_a_lost_cost_equal_to_the_order_cost_is_a_question():
    with pytest.raises(NeedsAnswer, match=r"the same as costs\.order \(4\).* to 8\."):
        jo.plan(SALES, edited(SETTINGS, costs__order=4, costs__lost=4))


@pytest.mark.parametrize(
    ("columns", "stock"),
    [
        ({"Free": 30}, 30),
        ({"On hand": 50, "Committed": 20}, 30),
        ({"Bestand": 50, "Reserviert": 20}, 30),
        ({"On hand": 50, "Qty allocated": None}, 50),
        ({"On hand": 50, "Reserved": 20, "Available": 25}, 25),
        ({"stock": 50, "Reserved": 0}, 50),
        ({"Inventory": 50, "Shelf": "A3"}, 50),
    ],
)
def test_stock_is_what_is_not_promised(columns, stock):
    assert row_of(**columns) == {"initial.stock": stock}


@pytest.mark.parametrize("name", ["Open PO", "Qty on PO", "Im Zulauf", "En commande"])
def test_a_column_of_open_orders_is_used(name):
    assert row_of(**{name: 9}) == {"initial.on_order": [9]}


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"Stock": 5, "Ordered": 9}, "looks like open orders"),
        ({"Shelf lif": 5}, r"Did you mean 'shelf_life'\?$"),
        ({"Shelf": 5}, "looks like stock"),
        ({"stock": 5, "Backroom": 9}, "Add it to the stock"),
        ({"Stock": 5, "Reserved": 2}, "name it on_hand"),
        ({"On hand": 5, "Reserved": 2, "Allocated": 2}, "Keep one"),
    ],
)
def test_goods_that_read_two_ways_are_a_question(columns, said):
    with pytest.raises(jo.InputError, match=said):
        row_of(**columns)


@pytest.mark.parametrize("place", ["A3", "12-B", "top"])
def test_a_shelfs_name_is_no_setting(place):
    assert row_of(Shelf=place) == {}


@pytest.mark.parametrize(
    ("codes", "known", "read"),
    [
        (["1", "B"], ["001", "B"], ["001", "B"]),
        (["001"], ["1"], ["1"]),
        (["1"], ["001", "01"], ["1"]),
        (["1", "001"], ["001"], ["1", "001"]),
    ],
)
def test_dropped_zeros_are_matched_where_only_one_code_fits(codes, known, read):
    table = read_product_table(pd.DataFrame({"sku": codes, "stock": 3}), {}, known)
    assert [product for product, _ in table.rows] == read
    assert any("leading zeros" in note for note in table.notes) == (codes != read)


def test_a_code_that_fits_two_names_both():
    sales = pd.concat([SALES.assign(sku="001"), SALES.assign(sku="01")])
    job = Job.of(sales, SETTINGS, None, table=pd.DataFrame({"sku": ["1"], "stock": 3}))
    assert unsold_rows(job)[0]["1", None]["failure"].endswith("'001' or '01'?")
