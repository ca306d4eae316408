"""Files with ordinary flaws give the right order under default settings, or a question."""

import csv
import json
from pathlib import Path

import pandas as pd
import pytest

import jaxomni as jo

CASES = Path(__file__).parents[1] / "cases" / "orders"
pytestmark = [
    pytest.mark.filterwarnings("default::jaxomni.JaxomniWarning"),
    pytest.mark.usefixtures("no_workers"),
]


@pytest.fixture
def run(cli, monkeypatch):
    """`run("a.csv lost --pack 2")` plans with lost.toml. Gives the status, the JSON and stderr."""
    monkeypatch.chdir(CASES)

    def planned(words, *more, verb="plan"):
        files, options = words.partition(" --")[::2]
        *files, settings = files.split()
        options = f"--{options}".split() if options else []
        status, out, err = cli(
            verb, *files, "--settings", f"{settings}.toml", "--json", *options, *more
        )
        return status, json.loads(out or "{}"), err

    return planned


def ordered(result):
    status, numbers, err = result
    assert status == 0, err
    return sum(numbers["first_orders"].values())


def by_product(result):
    assert result[0] == 0, result[2]
    return {row["sku"]: row for row in result[1]["products"]}


@pytest.mark.parametrize(
    ("words", "least", "most"),
    [
        ("steady.csv backlog", 53, 53),
        ("reversal.csv lost", 57, 57),
        ("cancelled.csv backlog", 53, 53),
        ("order-cancelled.csv backlog", 53, 53),
        ("failed.csv backlog", 53, 53),
        ("refund.csv backlog", 53, 53),
        ("shopify-refunded.csv backlog", 53, 53),
        ("overlap-a.csv overlap-b.csv backlog", 53, 53),
        ("steady.csv steady.csv backlog", 53, 53),
        ("repeated-rows.csv backlog", 53, 53),
        ("in-stock-column.csv empty-shelf", 112, 112),
        ("steady.csv no-salvage", 65, 65),
        ("slow.csv pack-of-24", 24, 24),
        ("channels.csv channels --products stock-total.csv", 76, 84),
        ("two-products.csv empty-shelf --products stock-available.csv", 0, 0),
        ("ten-empty-days.csv empty-shelf --silence sold-out", 110, 116),
        ("ten-empty-days.csv empty-shelf --silence stopped", 0, 0),
    ],
)
def test_the_order_is_right(run, words, least, most):
    assert least <= ordered(run(words)) <= most


@pytest.mark.parametrize(
    ("words", "least", "most", "row"),
    [
        ("one-bulk-sale.csv lost", 57, 70, 22),
        ("spike-yesterday.csv empty-shelf", 47, 53, 121),
        ("barcode.csv empty-shelf", 47, 53, 92),
    ],
)
def test_a_freak_quantity_moves_nothing_and_its_row_is_named(run, words, least, most, row):
    result = run(words)
    assert least <= ordered(result) <= most
    assert any(f"(row {row})" in message for message in result[1]["warnings"])
    assert ordered(run(words, "--outliers", "keep")) != ordered(result)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("money.csv backlog", "--units-column"),
        ("ten-empty-days.csv empty-shelf", "--silence sold-out"),
        ("steady.csv margin-as-lost-cost", "to 7"),
    ],
)
def test_a_doubt_is_a_question(run, words, remedy):
    status, numbers, err = run(words)
    assert (status, numbers) == (2, {})
    assert remedy in err


def test_a_day_that_is_part_done_is_no_day(run):
    sales = pd.read_csv(CASES / "ends-at-nine.csv", dtype=str)
    days = sales.iloc[:, 0].str[:10]
    without = jo.plan(sales[days < days.max()], CASES / "backlog.toml")
    assert ordered(run("ends-at-nine.csv backlog")) == sum(without.first_orders.values())


def test_a_stray_date_does_not_move_the_plan(run):
    assert run("stray-date.csv backlog")[1]["first_date"] == "2025-07-01"


def test_lumpy_sellers_die_too(run):
    for row in by_product(run("dead.csv weekly --in-stock-column in_stock")).values():
        assert row["store"] == 0
        assert "demand is taken to have stopped" in row["warnings"]


def test_a_pack_that_does_not_fit_is_not_ordered_and_that_is_said_first(run):
    result = run("steady.csv little-space")
    assert ordered(result) == 0
    assert result[1]["warnings"][0].startswith("No pack of 100 fits")


def test_a_slow_seller_in_packs_does_not_starve_under_any_method(run):
    methods = run("slow.csv pack-of-24 --last 42", verb="backtest")[1]["methods"]
    assert all(method["fill_rate"]["store"] > 0.9 for method in methods.values())


def test_the_settings_stock_goes_to_no_other_product_or_channel(run):
    result = run("channels-two-products.csv channels-with-stock --products stock-store-only.csv")
    assert all(46 <= row["online"] <= 56 for row in by_product(result).values())
    assert any("No stock is given for pickup or online" in w for w in result[1]["warnings"])


def test_a_product_without_stock_of_its_own_is_held_and_the_rest_go_on(run, tmp_path):
    result = run("two-products.csv backlog --products stock-of-one.csv", "--out", tmp_path)
    assert list(by_product(result)) == ["fast"]
    assert result[1]["held"] == 1
    (held,) = csv.DictReader((tmp_path / "held.csv").read_text().splitlines())
    assert list(held) == ["sku", "location", "reason"]
    assert held["sku"] == "slow"
    assert "slow" not in (tmp_path / "orders.csv").read_text()
    page = (tmp_path / "report.html").read_text()
    assert page.index("Give its stock") < page.index("<td>fast")


def test_one_figure_on_order_is_all_that_is_on_order(run):
    result = run("shops.csv shops --location-column shop --products stock-on-order.csv")
    assert [row["open_orders_store"] for row in result[1]["products"]] == pytest.approx([24, 0, 0])


def test_a_stock_export_is_used_as_saved(run):
    rows = run("shops.csv shops --location-column shop --products stock-export.csv")[1]["products"]
    north, south = (row["order"] for row in rows if row["sku"] == "A")
    assert north == 0 and south >= 48 and south % 12 == 0
