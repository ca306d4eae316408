"""Stock exports and lists of open orders, as shops save them."""

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.files.stock.labels import Known
from jaxomni.files.stock.open_orders import read_open_orders
from jaxomni.files.stock.table import read_product_table


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def test_a_buyers_columns_go_by_their_usual_names(saved):
    table = read_product_table(
        saved(
            "Item code;Description;Vendor;Qty on hand;On order;Cost (€);Retail price;"
            "Units per case;Min order qty;Lead time (weeks);Category;Service level;Discontinued\n"
            "007;Tea;Acme;12;24;1,50;3,20;case of 12;48;2;Drinks;97%;no\n"
        ),
        {},
        ["007"],
    )
    assert table.rows["007", None] == {
        "product.name": "Tea",
        "product.supplier": "Acme",
        "product.group": "Drinks",
        "initial.stock": 12,
        "initial.on_order": [24],
        "costs.order": 1.5,
        "costs.lost": 3.2,
        "plan.pack": 12,
        "plan.minimum": 48,
        "plan.service": 0.97,
        "lead_times.days": 14,
    }
    assert "'Retail price' as price" in " ".join(table.notes)


@pytest.mark.parametrize(
    ("heading", "cell", "days"),
    [
        ("Lead time", "3", 3),
        ("Lead time", "2 weeks", 14),
        ("Lead time", "3-5 days", 5),
        ("Lead time (working days)", "10", 14),
        ("Lieferzeit in Tagen", "4", 4),
    ],
)
def test_a_lead_time_has_its_unit(saved, heading, cell, days):
    table = read_product_table(saved(f"SKU,Supplier,{heading}\nA,Acme,{cell}\n"), {})
    assert table.rows["A", None]["lead_times.days"] == days


def test_costs_and_minimums_in_cases_become_units(saved):
    row = read_product_table(saved("SKU,Case pack,Case cost,MOQ (cases)\nA,12,30,2\n"), {}).rows
    assert row["A", None] == {"plan.pack": 12, "costs.order": 2.5, "plan.minimum": 24}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SKU,Case pack\nA,6\nB,0\n", "row 3, column 'Case pack' is 0"),
        ("SKU,Price\nA,-2\n", "row 2, column 'Price' is -2"),
        ("SKU,Unit cost\nA,2\nB,3\nA,4\n", "row 4 has the product 'A', as row 2"),
        ("SKU,On hand\n", "no rows"),
        ("SKU,Case cost\nA,30\n", "row 2.*give the row a case pack"),
        ("SKU,Service level\nA,100%\n", "row 2.*below 100%"),
        ("SKU,Discontinued\nA,soon\n", "row 2.*yes or no"),
        ("SKU,Lead time (days)\nA,ask\n", "row 2"),
    ],
)
def test_a_bad_cell_is_named_by_its_row(saved, text, words):
    with pytest.raises(jo.InputError, match=words):
        read_product_table(saved(text), {})


def test_a_bare_lead_time_beside_weekly_sales_is_a_question(saved):
    with pytest.raises(jo.InputError, match=r"Lead time \(days\)"):
        read_product_table(saved("SKU,Lead time\nA,3\n"), {}, frequency="weekly")


def stocks(table):
    return {part: row.get("initial.stock") for part, row in table.rows.items()}


SHOPIFY = """\
Handle,Title,Option1 Name,Option1 Value,Option2 Name,Option2 Value,SKU,HS Code,COO,Location,\
Bin name,Incoming (not editable),Unavailable (not editable),Committed (not editable),\
Available (not editable),On hand (current),On hand (new)
tee,Tee,Size,S,,,T-S,,,Shop,,6,0,2,8,10,
tee,Tee,Size,S,,,T-S,,,Depot,,0,0,0,30,30,
tee,Tee,Size,M,,,T-M,,,Shop,,0,0,0,3,3,
tee,Tee,Size,M,,,T-M,,,Depot,,not stocked,not stocked,not stocked,not stocked,not stocked,
mug,Mug,Title,Default Title,,,,,,Shop,,0,0,0,5,5,
"""


def test_shopifys_inventory_is_read_by_location_or_summed(saved):
    apart = read_product_table(saved(SHOPIFY), {}, ["T-S", "T-M"], ["Shop", "Depot"])
    assert stocks(apart) == {
        ("T-S", "Shop"): 8,
        ("T-S", "Depot"): 30,
        ("T-M", "Shop"): 3,
        ("Mug", "Shop"): 5,
    }
    summed = read_product_table(saved(SHOPIFY), {}, ["T-S", "T-M"])
    assert stocks(summed) == {("T-S", None): 38, ("T-M", None): 3, ("Mug", None): 5}
    assert summed.rows["T-S", None]["initial.on_order"] == [6]
    assert summed.rows["T-M", None]["product.name"] == "Tee - M"


def test_shopifys_other_layouts(saved):
    wide = "Handle,Title,Option1 Name,Option1 Value,SKU,HS Code,COO,Shop,Depot\n"
    wide += "tee,Tee,Size,S,T-S,,,8,not stocked\ntee,,Size,M,T-M,,,3,20\n"
    assert stocks(read_product_table(saved(wide), {})) == {("T-S", None): 8, ("T-M", None): 23}
    products = """\
Handle,Title,Vendor,Type,Tags,Published,Option1 Name,Option1 Value,Variant SKU,Variant Grams,\
Variant Inventory Qty,Variant Price,Variant Compare At Price,Image Src,Cost per item,Status
tee,Tee,Acme,Shirts,,true,Size,S,T-S,200,8,19.00,25.00,a.png,7.50,active
tee,,,,,,,M,T-M,200,3,21.00,,,7.50,
tee,,,,,,,,,,,,,b.png,,
"""
    rows = read_product_table(saved(products), {}).rows
    assert list(rows) == [("T-S", None), ("T-M", None)]
    assert rows["T-M", None] == {
        "initial.stock": 3,
        "costs.order": 7.5,
        "costs.lost": 21,
        "product.supplier": "Acme",
        "product.name": "Tee - M",
        "product.group": "Shirts",
    }


def test_squares_item_library(saved):
    text = """\
Token,Item Name,Variation Name,SKU,Description,Category,Price,Default Unit Cost,\
Default Vendor Name,Default Vendor Code,Enabled Quay,Current Quantity Quay,New Quantity Quay,\
Stock Alert Enabled Quay,Stock Alert Count Quay,Price Quay,Enabled Hill,Current Quantity Hill,\
New Quantity Hill,Stock Alert Enabled Hill,Stock Alert Count Hill,Price Hill
X1,Tea,Regular,001,Green,Drinks,3.00,1.20,Acme,A9,Y,14,,Y,5,,Y,6,,N,,3.50
X2,Jam,Large,002,,Pantry,variable,2.00,Acme,A7,Y,4,,N,,,N,,,N,,
"""
    table = read_product_table(saved(text), {}, ["001", "002"], ["Quay", "Hill"])
    assert stocks(table) == {("001", "Quay"): 14, ("002", "Quay"): 4, ("001", "Hill"): 6}
    assert [row.get("costs.lost") for row in table.rows.values()] == [3, None, 3.5]
    assert table.rows["002", "Quay"]["product.name"] == "Jam (Large)"
    assert table.rows["002", "Quay"]["product.supplier"] == "Acme"


def open_orders(path, frequency="D"):
    """The plan is for Monday 2025-06-30."""
    dates = pd.date_range(end="2025-06-30", periods=31, freq=frequency)[:-1]
    history = jo.load_sales(pd.DataFrame({"date": dates, "units": np.arange(30) % 4})).total()
    due = read_open_orders(path, Known({}, ["A", "B"]), history).due
    return {part[0]: row["open_orders"] for part, row in due.items()}


@pytest.mark.parametrize(
    "text",
    [
        "SKU,Quantity,Due\nA,10,2025-07-02\nA,2,2025-07-02\nB,6,2025-06-30\n",
        "PO,Order date,Item code,Qty ordered,Qty received,ETA\n"
        "7,2025-06-01,A,20,8,2025-07-02\n8,2025-06-02,B,6,,2025-06-30\n9,2025-05-02,B,6,6,\n",
        "SKU,Ordered,Outstanding,Expected\nA,20,12,02/07/2025\nB,6,6,30/06/2025\n",
        "SKU,Cases,Case pack,Delivery date\nA,2,6,2 Jul 2025\nB,1,6,30 Jun 2025\n",
        "SKU,Qty,UOM,Case pack,Due\nA,2,CS,6,2025-07-02\nB,6,Each,6,2025-06-30\n",
        "SKU,Qty,Due date,Status\nA,12,2025-07-02,In transit\nB,6,2025-06-30,Open\n"
        "B,50,2025-07-01,Cancelled\nA,50,2025-06-01,Received\nA,9,,Draft\n",
    ],
)
def test_open_orders_in_the_usual_layouts(saved, text):
    assert open_orders(saved(text)) == {"A": [0, 0, 12], "B": [6]}


def test_an_overdue_order_arrives_today_with_a_warning(saved):
    with pytest.warns(jo.JaxomniWarning, match=r"by 10 day\(s\), is for A \(row 2\)"):
        assert open_orders(saved("SKU,Qty,Due\nA,5,2025-06-20\n")) == {"A": [5]}


def test_a_part_delivery_of_no_known_size_is_warned_of(saved):
    with pytest.warns(jo.JaxomniWarning, match="come in part, such as row 2"):
        open_orders(saved("SKU,Qty,Due,Status\nA,5,2025-07-01,Partially received\n"))


def test_open_orders_fall_in_the_weeks_of_weekly_sales(saved):
    text = "SKU,Qty,Due\nA,5,2025-07-06\nA,7,2025-07-07\n"
    assert open_orders(saved(text), "W-MON") == {"A": [5, 7]}


def test_an_order_due_in_this_month_is_not_overdue(saved):
    assert open_orders(saved("SKU,Qty,Due\nA,5,2025-06-20\n"), "ME") == {"A": [5]}


def test_a_list_without_rows_is_no_open_orders(saved):
    assert open_orders(saved("SKU,Qty,Due\n")) == {}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SKU,Qty\nA,5\n", "no column of due dates"),
        ("SKU,Due\nA,2025-07-01\n", "no column of quantities"),
        ("SKU,Qty,Due\nA,5,2025-07-01\nB,-5,2025-07-01\n", "row 3"),
        ("SKU,Qty,Due\nA,5,2025-07-01\nB,5,2025-13-45\n", "row 3"),
        ("SKU,Qty,Due\nA,5,\n", "row 2"),
        ("SKU,Qty,Due\nA,5,2025-07-01\n,5,2025-07-01\n", "row 3 names no product"),
        ("SKU,Qty,Due,Status\nA,5,2025-07-01,Parked\n", "row 2.*open or closed"),
    ],
)
def test_a_bad_open_order_is_named_by_its_row(saved, text, words):
    with pytest.raises(jo.InputError, match=words):
        open_orders(saved(text))
