"""Small files of the kinds that shops really have. All values are invented."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from babel.dates import format_date
from problems import CASES

import jaxomni as jo

SALES = CASES / "sales"


def totals(source, **options):
    """By product, or under None."""
    sales = jo.load_sales(source, options)
    return {h.product: h.to_dict()["totals"] for h in list(sales) or [sales.total()]}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("store-number.csv", {}, {None: 14182}),
        ("order-number.csv", {"count_rows": True}, {"Scone": 56}),
        ("money.csv", {}, {"Scone": 111}),
        ("thousands-dot.csv", {}, {None: 344806}),
        ("hidden-sheet.xlsx", {}, {None: 2800}),
        ("hidden-sheet.xlsx", {"sheet": "old"}, {None: 28}),
        ("no-break-space.csv", {}, {"Green tea": 307}),
        ("polish-cp1250.csv", {"encoding": "cp1250"}, {"Mąka": 84}),
        ("blank-skus.csv", {}, {"Scone": 111}),
        ("one-blank-sku.csv", {}, {"A": 111}),
        ("dates-across.csv", {}, {"A": 139, "B": 279}),
        ("products-across.csv", {}, {"scone": 139, "bagel": 266}),
        ("no-header.csv", {"count_rows": True, "product_column": 4}, {"Scone": 28}),
        ("italian-dates.csv", {}, {None: 587}),
        ("two-header-rows.csv", {"units_column": "North Sales"}, {None: 587}),
        ("two-header-rows.csv", {"store": "South Sales"}, {None: 5627}),
        ("far-coloured-cell.xlsx", {}, {None: 4000}),
    ],
)
def test_right_readings(name, options, expected):
    assert totals(SALES / name, **options) == {k: {"store": v} for k, v in expected.items()}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("order-number.csv", r"--count-rows.*\n.*'Order #': 70001, 70002"),
        ("no-header.csv", "--product-column 4"),
        ("two-header-rows.csv", "--units-column 'North Sales'"),
        ("no-year.csv", "no year"),
    ],
)
def test_questions(name, words):
    with pytest.raises(jo.InputError, match=words):
        jo.load_sales(SALES / name)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("polish-cp1250.csv", "polish-cp1250.csv is not UTF-8, and was read as cp125"),
        ("one-blank-sku.csv", "without a product code left out: 1"),
        ("two-branches.csv", "2 locations in 'store_id' were summed; --location-column store_id"),
        ("shopify.csv", "cancelled or voided orders left out: 1"),
    ],
)
def test_notes(name, words):
    assert words in " ".join(jo.load_sales(SALES / name).notes)


@pytest.mark.parametrize(
    "header_and_row",
    [
        "date,item,Sales\n{d},a,{i}.95",
        "date,item,Qty\n{d},a,${i}",
        "date,Year\n{d},2024",
        "date,temperature\n{d},{i}",
        "date,item,promo\n{d},a,1",
        "date,ref,thing\n{d},x,7000{i:02}",
        "date,Store,Revenue\n{d},7,{i}00",
        "date,store,item\n{d},1,a\n{d},2,a\n{d},2,a",
        "date,units,qty\n{d},{i},3",
        "date,online,qty\n{d},1,{i}\n{d},0,3",
        "date,scone,bagel,Day cream\n{d},4,{i},5",
        "date,item,Table 2,Waiter\n{d},a,1,4\n{d},a,2,5",
    ],
)
def test_what_is_not_plainly_sold_is_a_question(saved, header_and_row):
    header, row = header_and_row.split("\n", 1)
    rows = [row.format(d=f"2024-01-{i:02}", i=i) for i in range(1, 29)]
    with pytest.raises(jo.InputError, match="--units-column"):
        jo.load_sales(saved("\n".join([header, *rows])))


def test_a_weekday_after_the_date():
    history = jo.load_sales(SALES / "weekday-after-date.csv").total()
    assert (len(history), str(history.dates[-1])) == (182, "2025-07-01")


LANGUAGES = "en de fr es it pt nl pl cs sv da nb fi hu ro el tr ru"


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_dates_in_words(language):
    days = pd.date_range("2024-01-01", "2024-12-31")
    for style in ("full", "long", "EEE d MMM y", "d MMM y EEE", "EEEE dd/MM/y", "y-MM-dd (EEE)"):
        written = [format_date(day, style, locale=language) for day in days]
        history = jo.load_sales(pd.DataFrame({"date": written, "units": range(366)})).total()
        np.testing.assert_array_equal(history.sales[:, 0], range(366), err_msg=style)
        assert history.dates[0] == days[0], style


@pytest.mark.parametrize(
    ("cell", "order", "date"),
    [
        ("03/04/2024 Wed", "day-first", "2024-04-03"),
        ("Mon 03/04/2024 10:00 PM EST", "month-first", "2024-03-04"),
        ("24-Mar-04", "year-first", "2024-03-04"),
        ("24-Mar-04", "day-first", "2004-03-24"),
        ("03042024", "month-first", "2024-03-04"),
        ("Sat Oct 5 10:00:00 UTC 2024", "day-first", "2024-10-05"),
        ("October 5th, 2024 at 3pm", None, "2024-10-05"),
        ("2024年10月5日(土)", None, "2024-10-05"),
    ],
)
def test_the_date_order_holds_on_every_path(cell, order, date):
    frame = pd.DataFrame({"date": [cell], "units": [1]})
    assert str(jo.load_sales(frame, {"date_order": order}).dates[0]) == date


def test_a_month_with_a_year_is_told_from_a_day_without_one():
    def read(dates, style):
        return jo.load_sales(pd.DataFrame({"date": dates.strftime(style), "units": 3}))

    assert read(pd.date_range("2022-01", periods=30, freq="MS"), "%b-%y").frequency == "monthly"
    for style in ("%b-%d", "%d %b", "%d.%m.", "%m/%d", "%a %b %d"):
        for step in ("D", "W"):
            with pytest.raises(jo.InputError, match="no year"):
                read(pd.date_range("2022-01", "2022-12-31", freq=step), style)


def test_shopify():
    assert totals(SALES / "shopify.csv") == {
        "M1": {"store": 28, "online": 28},
        "L1": {"store": 14, "online": 14},
    }
    assert totals(SALES / "shopify.csv", where="Source=web")["L1"] == {"online": 14}


PLATFORMS = {
    "Shopify": """Name,Financial Status,Shipping Method,Created at,Lineitem quantity,Lineitem name,\
Lineitem price,Lineitem sku,Cancelled at,Source
#1,paid,,2025-01-06 10:00:00 -0500,1,Mug,9.50,M1,,pos
#2,paid,Local pickup,2025-01-07 10:00:00 -0500,5,Lid,2.00,,,web
#2,,,,2,Mug,9.50,M1,,
#3,paid,Standard,2025-01-08 10:00:00 -0500,4,Mug,9.50,M1,,580111
#4,refunded,Standard,2025-01-08 10:00:00 -0500,9,Lid,2.00,,2025-01-09,web
#4,,,2025-01-08 10:00:00 -0500,9,Mug,9.50,M1,,""",
    "Square": """Date,Time,Item,Qty,Price Point Name,SKU,Gross Sales,Event Type,Location,\
Dining Option,Count,Channel
2025-01-06,10:00:00,Mug,1.0,Regular,M1,$9.50,Payment,Main,For Here,1,The Shop
2025-01-07,10:00:00,Mug,2.0,Regular,M1,$19.00,Payment,Main,Pickup,2,Online Store
2025-01-07,10:00:00,Lid,5.0,Regular,,$10.00,Payment,Main,Pickup,5,Online Store
2025-01-08,10:00:00,Mug,4.0,Regular,M1,$38.00,Payment,Main,,4,Square Online
2025-01-08,11:00:00,Mug,-1.0,Regular,M1,-$9.50,Refund,Main,,-1,The Shop
2025-01-08,11:00:00,Custom Amount,1.0,,,$3.00,Payment,Main,,1,The Shop""",
    "WooCommerce": """Order Number,Order Status,Order Date,Shipping Method Title,SKU,Item #,\
Item Name,Quantity (- Refund),Item Cost
71,Completed,2025-01-07 10:00,Local pickup,M1,1,Mug,2,9.5
71,Completed,2025-01-07 10:00,Local pickup,,2,Lid,5,2
72,Processing,2025-01-08 10:00,Flat rate,M1,1,Mug,4,9.5
73,Failed,2025-01-08 10:00,Flat rate,M1,1,Mug,9,9.5""",
    "Etsy": """Sale Date,Item Name,Buyer,Quantity,Price,Listing ID,Date Paid,Order ID,Order Type,SKU
01/06/25,Mug,a,1,9.50,11,01/06/2025,31,inPerson,M1
01/08/25,Mug,b,4,9.50,11,01/08/2025,32,online,M1
01/08/25,Lid,b,5,2.00,12,01/08/2025,32,online,""",
}


@pytest.mark.parametrize("platform", PLATFORMS)
def test_platforms_need_no_option(saved, platform):
    sales = jo.load_sales(saved(PLATFORMS[platform]))
    mug = {"store": 1, "pickup": 2, "online": 4}
    mug.pop({"WooCommerce": "store", "Etsy": "pickup"}.get(platform), None)
    assert (sales.products, str(sales.dates[-1])) == (("Lid", "M1"), "2025-01-08")
    assert sales.of("M1").to_dict()["totals"] == mug
    assert sales.of("Lid").sales.sum() == 5


def test_where(saved):
    path = saved(
        "date,shop,state,units\n2024-01-01,1,paid,1\n2024-01-01,2,paid,2\n"
        "2024-01-02,3,paid,4\n2024-01-03,2,Cancelled,8\n"
    )
    assert totals(path, where=["shop=1", "shop=2", "state!=cancelled"]) == {None: {"store": 3}}
    assert len(jo.load_sales(path, {"where": "shop=1"}).total()) == 3
    assert totals(path, units_column="units") == {None: {"store": 7}}
    assert totals(path, units_column="units", where="state=cancelled") == {None: {"store": 8}}
    for where, words in (("shop=9", "Known: 1, 2, 3"), ("shp=1", "'shop'"), ("shop", "COLUMN=")):
        with pytest.raises(jo.InputError, match=words):
            jo.load_sales(path, {"where": where})


def test_several_files_are_one_history(saved):
    first = saved("date,sku,qty\n20/01/2024,a,1\n31/01/2024,b,2\n", "1.csv")
    second = saved("Item;Date;Units\na;01/02/2024;4\nc;02/02/2024;8\n", "2.csv")
    sales = jo.load_sales([second, first])
    assert (str(sales.dates[-1]), [h.sales.sum() for h in sales]) == ("2024-02-02", [5, 2, 8])
    assert totals([first, first]) == totals(first)
    with pytest.raises(jo.InputError, match=r"3\.csv does not"):
        jo.load_sales([first, saved("date,qty\n2024-03-01,1\n", "3.csv")])


def test_other_shapes_of_header(saved):
    merged = (
        "Date,Scone,,Bagel,\n,Store,Online,Store,Online\n2024-01-01,2,3,4,5\n2024-01-02,3,3,3,3"
    )
    assert totals(saved(merged)) == {
        "Scone": {"store": 5, "online": 6},
        "Bagel": {"store": 7, "online": 8},
    }
    pivot = "Report\n\n,Jan-24,Feb-24,Mar-24,Total\nweb,1,2,3,6\nshop,2,2,2,6\nTotal,3,4,5,12\n"
    assert totals(saved(pivot)) == {None: {"store": 6, "online": 6}}
    measures = "sku,measure,2024-01-01,2024-01-02,2024-01-03\na,units,1,2,3\na,price,9,9,9\n"
    with pytest.raises(jo.InputError, match="--where measure=units"):
        totals(saved(measures))
    assert totals(saved(measures), where="measure=units") == {"a": {"store": 6}}
    assert totals(saved("Year,Month,Qty\n2024,1,3\n2024,2,4\n2024,3,5\n")) == {None: {"store": 12}}


def test_codes_in_other_unicode_forms_are_one_product():
    codes = ["Café 1", "Cafe\u0301  1", "Café\u202f1\u200b", "Ｃafé 1", "m²", "m2"]
    frame = pd.DataFrame({"date": "2024-01-01", "sku": codes, "units": 1})
    assert totals(frame) == {"Café 1": {"store": 4}, "m²": {"store": 1}, "m2": {"store": 1}}


def test_odd_columns_give_a_result_or_a_clear_error(tmp_path):
    plain = {"date": ["2024-01-01", "2024-01-02"], "units": [1, 2]}
    frame = pl.DataFrame(plain | {"tags": [[1, 2], []], "box": [{"a": 1}, {"a": 2}]})
    frame = frame.with_columns(wait=pl.Series([2**62, 1]).cast(pl.Duration("ms")))
    frame.write_parquet(tmp_path / "s.parquet")
    lists = pd.DataFrame(plain | {"tags": [[1, 2], np.ones(3)], "wait": pd.Timedelta(1, "D")})
    for source in (frame, frame.lazy(), tmp_path / "s.parquet", lists):
        assert totals(source) == {None: {"store": 3}}
        with pytest.raises(jo.InputError, match="not a number"):
            totals(source, units_column="tags")
    book = openpyxl.Workbook()
    book.active.append(["date", "units", "wait"])
    book.active.append([datetime.date(2024, 1, 1), 3, 1e15])
    book.active["C2"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "s.xlsx")
    try:
        assert totals(tmp_path / "s.xlsx") == {None: {"store": 3}}
    except jo.InputError as error:
        assert "Save it as CSV" in str(error)
    with pytest.raises(jo.InputError, match="give a path or a data frame"):
        jo.load_sales({"date": []})


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Crème brûlée", "Éclair café"]),
        ("cp1252", ["Jamón ibérico", "Piña"]),
        ("cp1250", ["Mąka", "Masło", "Żurek śląski"]),
        ("cp1251", ["Молоко", "Хлеб белый"]),
        ("cp932", ["牛乳", "食パン"]),
        ("utf-16-le", ["Café"]),
    ],
)
def test_names_are_read_in_their_code_page(tmp_path, encoding, names):
    rows = [f"2024-01-{day:02},{name},1\n" for day in range(1, 11) for name in names]
    (tmp_path / "s.csv").write_bytes(("date,sku,units\n" + "".join(rows)).encode(encoding))
    assert totals(tmp_path / "s.csv") == {name: {"store": 10} for name in names}


def test_a_stray_capital(tmp_path):
    text = "date,sku,units,note\n" + "2024-01-01,Café,1,\n" * 9 + "2024-01-02,CAFÉ,1,"
    (tmp_path / "s.csv").write_bytes(text.encode())
    with pytest.warns(jo.JaxomniWarning, match="differ only in letter case"):
        assert totals(tmp_path / "s.csv") == {"Café": {"store": 9}, "CAFÉ": {"store": 1}}


@pytest.mark.parametrize(
    ("header_and_row", "options", "expected"),
    [
        ("Row Labels,Bread,Scone,Grand Total\n{d},2,3,5", {}, {"Bread": 56, "Scone": 84}),
        ("Date;Pain;Tarte;Clients;CA\n{d};2;3;180;108", {}, {"Pain": 56, "Tarte": 84}),
        ("datum,M01,N02,Year\n{d},2,1.5,2024", {"products_across": True}, {"M01": 56, "N02": 42}),
        ("Date;N° ticket;Désignation;Qté;PU TTC\n{d};{i};Pain;2;1,20", {}, {"Pain": 56}),
        ("Date,Name,SKU,Quantity\n{d},Bread,,2", {}, {"Bread": 56}),
        ("transaction_id,transaction_date,transaction_qty\n{i},{d},2", {}, {None: 56}),
        ("Datum;Filiale;Artikel;Menge\n{d};{k};Brot;2", {}, {"Brot": 56}),
        ("date,sku,qty\n{d},a,1\n,b,2", {"fill_down": True}, {"a": 28, "b": 56}),
    ],
)
def test_more_tills(saved, header_and_row, options, expected):
    header, row = header_and_row.split("\n", 1)
    rows = [row.format(d=f"2024-01-{i:02}", i=i, k=1 + i % 3) for i in range(1, 29)]
    found = totals(saved("\n".join([header, *rows])), **options)
    assert found == {name: {"store": units} for name, units in expected.items()}


def test_refunds_subtotals_and_whole_money(saved):
    refund = saved("Date,Type,Quantity\n2024-01-01,Sale,1\n2024-01-02,Refund,1\n")
    assert totals(refund) == {None: {"store": 1}}
    days = "sku,2024-01-01,2024-01-02,2024-01-03\n"
    with pytest.raises(jo.InputError, match="subtotals"):
        totals(saved(days + "Bakery,5,5,5\nBread,2,2,2\nScone,3,3,3\nGrand Total,5,5,5\n"))
    with pytest.raises(jo.InputError, match="looks like money"):
        totals(saved("Date,Product,Price,Sales\n2024-01-01,a,25,75\n2024-01-02,b,12,24\n"))
