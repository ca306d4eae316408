import csv

import pandas as pd
import pytest
from histories import SETTINGS
from problems import CASES, outside

import jaxomni as jo
from jaxomni.files.stock.table import read_product_table

SALES = CASES / "sales"
USUAL = "--settings", SALES / "settings.toml"


def test_a_command_says_first_what_it_read(cli):
    status, out, _ = cli("fit", SALES / "money.csv", *USUAL)
    first = out[: out.index("History")]
    assert status == 0
    assert all(x in first for x in ("What was read", "'Count'", "2025-01-06 to", "store 3.96"))
    assert out.count("Columns not used") == 1
    _, out, err = cli("fit", SALES / "money.csv", *USUAL, "--json")
    assert out.startswith("{") and "What was read" in err


@pytest.mark.slow
def test_each_location_is_planned_and_backtested_apart(cli_json, tmp_path):
    files = SALES / "two-branches.csv", *USUAL, "--location-column", "store_id", "--workers", 1
    (tmp_path / "stock.csv").write_text("sku,store_id,stock\nA,North,0\nA,South,50\n")
    cli_json("plan", *files, "--products", tmp_path / "stock.csv", "--out", tmp_path / "out")
    north, south = csv.DictReader((tmp_path / "out" / "orders.csv").read_text().splitlines())
    assert list(north)[:5] == ["sku", "store", "pickup", "online", "location"]
    assert [float(row["forecast"]) / 4 for row in (north, south)] == pytest.approx([11, 101], abs=1)
    assert [float(row["store"]) for row in (north, south)] == pytest.approx([23, 153], abs=2)
    tested = cli_json("backtest", *files, "--last", 2)["products"]
    assert [row["location"] for row in tested] == ["North", "South"]


@pytest.mark.slow
@pytest.mark.long
def test_the_bakery_chain_gets_105_orders(cli_json):
    result = cli_json(
        "plan", outside("data/bakery-chain.csv.gz"), *USUAL, "--location-column", "store"
    )
    assert (result["planned"], result["failed"]) == (105, 0)


def test_one_location_alone():
    settings = SETTINGS | {"history": {"location_column": "store_id"}}
    fit = jo.fit(SALES / "two-branches.csv", settings, location="North")
    assert fit.problem.demand.mean[:, 0] == pytest.approx([11] * 7, abs=1)
    assert (
        "2 locations were summed" in jo.fit(SALES / "two-branches.csv", settings).history.notes[-1]
    )


def test_a_rare_or_new_product_gets_an_order(cli_json):
    rare = cli_json("plan", SALES / "slow-seller.csv", *USUAL, "--product", "B")
    assert rare["first_orders"]["store"] in (0, 1)
    old = pd.read_csv(SALES / "two-products.csv")
    sales = pd.concat([old, old[old.sku == "A"].tail(4).assign(sku="new", units=20)])
    with pytest.warns(jo.JaxomniWarning, match="only 4 day"):
        new = jo.plan(sales, SALES / "settings.toml", product="new")
    assert 40 <= new.first_orders["store"] <= 55
    with pytest.warns(jo.JaxomniWarning, match="to go on"):
        assert jo.backtest(sales, SALES / "settings.toml", 6, product="new").demand.sum() == 80
    with pytest.raises(jo.InputError, match="too short"):
        jo.plan(sales.tail(4), SALES / "settings.toml")


def test_options_for_a_catalogue_are_never_silently_unused(cli):
    options = "--product", "A", "--workers", 2, "--timeout", 5
    status, _, err = cli("plan", SALES / "two-products.csv", *USUAL, *options)
    assert status == 0
    assert "--workers applies to a catalogue" in err and "--timeout applies" in err


@pytest.mark.slow
def test_a_product_without_its_own_stock_is_held(cli):
    stocked = "--settings", SALES / "settings-with-stock.toml", "--workers", 1
    table = "--products", SALES / "products-without-b.csv"
    status, out, _ = cli("plan", SALES / "two-products.csv", *stocked, *table)
    assert status == 0
    assert out.index("Held, and in no order") < out.index(" B ") < out.index("Totals")


def test_other_columns_and_totals_in_the_product_table(tmp_path):
    table = read_product_table(SALES / "products-with-description.csv", {})
    assert (table.rows, "'description'" in table.notes[0]) == (
        {("A", None): {"initial.stock": 5, "product.name": "Blue mug"}},
        True,
    )
    path = tmp_path / "products.csv"
    for last in ("Total", "Grand total", ""):
        path.write_text(f"sku,Price,stock\na,2,1\nb,2,2\n{last},,3\n")
        assert list(read_product_table(path, {}).rows) == [("a", None), ("b", None)]
    for name in ("stok", "holding", "stock_onlin"):
        path.write_text(f"sku,{name}\na,1\n")
        with pytest.raises(jo.InputError, match=r"misspelt|looks like stock"):
            read_product_table(path, {})
    path.write_text("sku,shop,stock,pack\na,,1,6\na,N,2,\n,S,3,12\n")
    table = read_product_table(path, {}, ["a", "b"], ["N", "S"])
    assert table.changes("a", "N") == {"initial.stock": 2, "plan.pack": 6}
    assert table.changes("b", "S") == {"initial.stock": 3, "plan.pack": 12}
