"""Columns that must not pass unseen: products, stock, money and the channel's clues."""

import numpy as np
import pandas as pd
import pytest
from exports import by_channel, by_product, notes, steady, total

import jaxomni as jo

CLEAN = steady()
OUT = np.arange(70) >= 60
EMPTIED = CLEAN.assign(units=CLEAN.units * ~OUT)


def panel(column, values, **more):
    parts = [steady(28, seed).assign(**{column: value}) for seed, value in enumerate(values)]
    return pd.concat(parts).sort_values("date", kind="stable").assign(**more)


@pytest.mark.parametrize(
    ("column", "there", "gone"),
    [
        ("in_stock", 1, 0),
        ("In Stock?", "yes", "no"),
        ("is_available", True, False),
        ("Sold out", "", "x"),
        ("out_of_stock", 0, 1),
        ("Ausverkauft", "nein", "ja"),
        ("Stock status", "In stock", "Out of stock"),
        ("status", "available", "sold out"),
        ("on hand", 80, 0),
        ("Closing stock", 12, -1),
        ("Lagerbestand", 5, 0),
        ("Opening stock", 500, 0),
    ],
)
def test_a_column_of_stock_is_used(column, there, gone):
    frame = EMPTIED.assign(**{column: np.where(OUT, gone, there)})
    history = jo.load_sales(frame).total()
    np.testing.assert_array_equal(history.sold_out[:, 0], OUT)
    assert history.columns["stock-outs"] == f"'{column}'"
    assert jo.load_sales(frame, {"ignore_column": column}).total().sold_out is None
    assert jo.load_sales([EMPTIED[:30], frame[30:]]).total().sold_out.sum() == 10


def test_stock_that_is_no_record_of_stock_outs():
    assert jo.load_sales(CLEAN.assign(stock=0)).total().sold_out is None
    for cells in (np.where(OUT, 3, 0), np.where(OUT, "plenty", "scarce")):
        with pytest.raises(jo.InputError, match="--ignore-column stock"):
            jo.load_sales(CLEAN.assign(stock=cells))


@pytest.mark.parametrize("heading", ["Sales", "Total", "daily_sales", "Amount"])
@pytest.mark.parametrize("price", [12, 2, 4.5, 9.99, None])
def test_whole_money_is_a_question(heading, price):
    price = price or np.random.default_rng(0).uniform(15, 25, 70)
    frame = pd.DataFrame({"date": CLEAN.date, heading: np.round(CLEAN.units * price)})
    with pytest.raises(jo.InputError, match=f"(?s)may be money.*--units-column {heading}"):
        jo.load_sales(frame)
    assert total(frame, units_column=heading) == frame[heading].sum()


def test_counts_under_the_heading_sales_are_no_question():
    for seed in range(60):
        frame = steady(40 + seed, seed, level=(0.5, 3, 50, 900)[seed % 4])
        assert total(frame.rename(columns={"units": "Sales"})) == frame.units.sum()


@pytest.mark.parametrize("column", ["Material", "Part", "Part No.", "Produto"])
def test_more_names_of_products(column):
    frame = panel(column, [50011, 50027, 50342], **{"User Name": ["A", "B", "A"] * 28})
    assert list(by_product(frame)) == ["50011", "50027", "50342"]


@pytest.mark.parametrize(
    ("column", "values"),
    [("Dish", ["soup", "pie"]), ("Tuote", ["A1", "B2"]), ("Model", [1, 2]), ("Code", [711, 925])],
)
def test_what_looks_like_a_product_is_a_question(column, values):
    frame = panel(column, values, **{"User Name": ["A", "B"] * 28})
    with pytest.raises(
        jo.InputError, match=f"--product-column {column} .*--ignore-column {column}"
    ):
        jo.load_sales(frame)
    assert len(by_product(frame, product_column=column)) == 2
    assert total(frame, ignore_column=column) == frame.units.sum()


def test_what_tells_added_rows_apart_is_named():
    shops = panel("loja", ["Loja 1", "Loja 2"])
    assert "2 locations in 'loja' were summed; --location-column loja" in notes(shops)
    assert jo.load_sales(shops, {"location_column": "loja"}).locations == ("Loja 1", "Loja 2")
    for column in ("Cashier", "Country", "Shift"):
        assert f"they differ in '{column}'" in notes(panel(column, "AB", price=range(56)))


def test_sizes_are_a_question():
    frame = panel("Size", ["S", "XL"], item="Tee")
    with pytest.raises(jo.InputError, match=r"--variant-column Size .*--ignore-column Size"):
        jo.load_sales(frame)
    assert list(by_product(frame, variant_column="Size")) == ["Tee (S)", "Tee (XL)"]


def test_numbered_parts_with_dates_across(saved):
    rows = ",2023-01,2023-02,2023-03\n70011,5,3,3\n70254,10,8,7\n"
    assert by_product(saved("Part" + rows)) == {"70011": 11, "70254": 25}
    with pytest.raises(jo.InputError, match="--product-column Nr"):
        jo.load_sales(saved("Nr" + rows))


@pytest.mark.parametrize("fill_down", [False, True])
def test_totals_without_a_label_are_no_sales(saved, fill_down):
    frame = panel("Material", ["a", "b", "c"])
    sums = frame.groupby("Material").units.sum()
    by_unit = frame.to_csv(index=False) + f",{sums.a},\n,{sums.b + sums.c},\n"
    blocks = [
        part.to_csv(index=False, header=name == "a") + f",{sums[name]},{name}\n"
        for name, part in frame.groupby("Material")
    ]
    for text in (by_unit, "".join(blocks), "".join(blocks) + f",{sums.sum()},\n"):
        assert by_product(saved(text), fill_down=fill_down) == sums.to_dict()


def test_no_option_is_suggested_that_reads_wrongly():
    rain = np.round(np.random.default_rng(0).uniform(0, 9, 70), 1)
    frame = pd.DataFrame({"date": CLEAN.date, "precpt": rain, "daily_sale": CLEAN.units / 100})
    for source, name in (
        (frame, "daily_sale"),
        (frame.rename(columns={"daily_sale": "y"}), "NAME"),
    ):
        with pytest.raises(jo.InputError, match=f"--units-column {name}") as error:
            jo.load_sales(source)
        assert "--count-rows" not in str(error.value)


def test_a_nested_pivot_table_is_named(saved):
    days = [f"  {day:02} Mar 2025,8\n    Pillow,2\n    Duvet,6\n" for day in range(1, 21)]
    dates = "".join(f"  {day:02} Mar 2025,3\n" for day in range(1, 29))
    for text in (
        ",Total\n,North\n,Qty Ordered\nTotal,160\n" + "".join(days),
        "Date,Qty\n" + "".join(days),
        f"Row Labels,Qty\nPillow,84\n{dates}Duvet,84\n{dates}",
    ):
        with pytest.raises(jo.InputError, match=r"pivot table .* nested in one column"):
            jo.load_sales(saved(text))


def test_two_sheets_of_sales_are_a_question(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "s.xlsx") as book:
        CLEAN[:40].to_excel(book, sheet_name="May", index=False)
        CLEAN[40:].to_excel(book, sheet_name="June", index=False)
    with pytest.raises(jo.InputError, match="--sheet June"):
        jo.load_sales(path)
    assert total(path, sheet="June") == CLEAN.units[40:].sum()


def test_a_blank_channel_spells_out_its_options():
    frame = panel("Order Type", ["Pickup", "Delivery", ""])
    with pytest.raises(jo.InputError, match=r"(?s)is blank.*--store '', .* --ignore-channel ''"):
        jo.load_sales(frame)
    assert set(by_channel(frame, store="")) == set(jo.CHANNELS)
    assert set(by_channel(frame, ignore_channel="")) == {"pickup", "online"}


def export(header, row, *cells):
    """Row i sells 10 to the power of i."""
    rows = [row.format(*one, n=10**i, d=f"2025-01-0{i + 1}") for i, one in enumerate(cells)]
    return "\n".join([header, *rows])


SHOPIFY = (
    "Name,Financial Status,Created at,Lineitem quantity,Lineitem sku,Shipping Method,Source",
    "#{n},paid,{d},{n},M1,{},{}",
)
SQUARE = (
    "Date,Item,Qty,Price Point Name,Gross Sales,Location,Dining Option,Channel",
    "{d},Bun,{n},Regular,$2.00,{},{},{}",
)
WOO = (
    "Order Number,Order Date,SKU,Quantity (- Refund),Order Status,Shipping Method Title",
    "{n},{d},M1,{n},{},{}",
)
ETSY = (
    "Sale Date,Quantity,Order ID,SKU,Item Name,Listing ID,Variations,Order Type",
    "{d},{n},{n},,{},{},{},{}",
)


@pytest.mark.parametrize(
    "name", ["Acme Coffee Company", "Taproom and Online", "The Website Cafe", "Pickup Truck Tacos"]
)
def test_a_business_s_name_is_no_channel(saved, name):
    rows = (name, "", name), ("Main", "", name), ("Main", "Membership", "Square Online")
    path = saved(export(*SQUARE, *rows, ("Main", "Pickup", "Online Store")))
    assert by_channel(path) == {"store": 11, "online": 100, "pickup": 1000}
    assert f"store has '{name}' (11); pickup has 'Pickup' (1,000)" in notes(path)
    assert by_channel(path, online=name) == {"online": 111, "pickup": 1000}
    assert by_channel(path, store="Square Online", online="Pickup") == {
        "store": 111,
        "online": 1000,
    }


@pytest.mark.parametrize(
    "point", ["DPD Pickup", "UPS Access Point pickup", "Collect+", "Retrait en point relais"]
)
def test_a_parcel_point_is_online(saved, point):
    rows = ("", "pos"), ("Main Street Shop", "web"), ("Click & Collect", "web"), (point, "web")
    path = saved(export(*SHOPIFY, *rows))
    assert by_channel(path) == {"store": 1, "pickup": 100, "online": 1010}
    assert by_channel(path, online="web") == by_channel(path)
    assert by_channel(path, pickup="Main Street Shop") == {
        "store": 1,
        "pickup": 110,
        "online": 1000,
    }
    assert by_channel(path, ignore_channel=point) == {"store": 1, "pickup": 100, "online": 10}
    with pytest.raises(jo.InputError, match="no row of 'Shipping Method' or 'Source'"):
        by_channel(path, pickup="High Street")


def test_a_platform_s_statuses_and_options(saved):
    statuses = "Abgeschlossen", "Storniert", "Fehlgeschlagen"
    path = saved(export(*WOO, *((status, "Flat rate") for status in statuses)))
    assert (by_channel(path), by_channel(path, store="Flat rate")) == ({"online": 1}, {"store": 1})
    with pytest.raises(jo.InputError, match="--sold-status Geparkt"):
        total(saved(export(*WOO, ("Completed", ""), ("Geparkt", ""))))
    refunded = export(*SHOPIFY, ("", "pos"), ("", "pos")).replace("#10,paid", "#10,refunded")
    assert total(saved(refunded)) == 1


def test_etsy_goes_by_listing_and_variation(saved):
    rows = [("Tee", 11, "Size:S"), ("Tee", 11, "Size:XL"), ("Tee | gift", 11, "Size:S")]
    text = export(*ETSY, *((*row, "online") for row in rows))
    expected = {"Tee | gift (Size:S)": 101, "Tee | gift (Size:XL)": 10}
    assert by_product(saved(text)) == expected
    assert by_channel(saved(text), pickup="online") == {"pickup": 111}
    header, *lines = text.split("\n")
    files = [
        saved("\n".join([header, *part]), f"{len(part)}.csv") for part in (lines[:2], lines[2:])
    ]
    assert sorted(by_product(files).values()) == [10, 101]
    twins = export(*ETSY, ("Tee", 11, "", "online"), ("Tee", 12, "Personalization:Ann", "online"))
    assert by_product(saved(twins)) == {"Tee #11": 1, "Tee #12": 10}
