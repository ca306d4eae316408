import dataclasses
import shutil

import pandas as pd
import pytest
from histories import SETTINGS, frame, generated
from problems import edited

import jaxomni as jo

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path")
def test_the_pages_fit_a_phone_and_the_catalogue_sorts_and_filters(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    levels = {"<b>scone</b>": 900, "bagel": 80, "roll": 1200}
    sales = pd.concat(
        frame(generated(60, level=n).clip(0)).assign(sku=s) for s, n in levels.items()
    )
    sales = pd.concat([sales, sales.tail(5).assign(sku="new")])
    settings = edited(SETTINGS, plan__pack=1)
    plan = jo.write_report(jo.plan(sales, settings, product="roll"), tmp_path / "one")
    catalogue = jo.write_report(jo.plan(sales, settings), tmp_path / "all")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 360, "height": 700}, offline=True)
        for file in (plan, catalogue):
            page.goto(file.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            assert page.evaluate(
                "[...document.querySelectorAll('time')].every(t => t.getClientRects().length == 1)"
            )
            assert (page.locator("figure").count() > 0) == (file == plan)
        names = page.locator(".sortable tbody tr:visible td:first-child")
        page.get_by_role("button", name="Order", exact=True).click()
        assert [name for name in names.all_inner_texts() if name != "new"] == [
            "bagel",
            "<b>scone</b>",
            "roll",
        ]
        page.get_by_label("Filter").fill("BAG")
        assert names.all_inner_texts() == ["bagel"]
        browser.close()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path")
def test_any_of_thousands_of_rows_opens_its_sum_and_chart(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    result = jo.plan_catalogue(
        jo.example("chain-sales"), jo.example("chain"), products=jo.example("chain-stock")
    )
    key = max(result.products, key=lambda key: result.products[key]["order"])
    row, copies = result.products[key] | {"name": "<img src=x>"}, [f"P{k}" for k in range(5000)]
    many = dataclasses.replace(
        result,
        products=result.products | dict.fromkeys(copies, row),
        _charts=result._charts | dict.fromkeys(copies, result._charts[key]),
    )
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page, errors = browser.new_page(offline=True), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(jo.write_report(many, tmp_path).as_uri())
        assert row["supplier"] in page.locator("table").first.inner_text()
        rows = page.locator(".sortable tbody tr")
        assert rows.count() == 200
        page.get_by_role("button", name="Show more").click()
        assert rows.count() == 600
        page.get_by_label("Filter").fill("P4999")
        page.get_by_role("button", name="P4999").click()
        assert page.locator(".opened .sum td").all_inner_texts() == ["= Order", f"{row['order']:g}"]
        assert page.locator(".opened svg rect").count() > 28
        assert not errors and page.locator("img").count() == 0
        browser.close()


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path")
def test_a_product_opens_where_its_stock_is(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    shops = ["<img src=x>", "South"]
    sales = pd.concat(frame(generated(60).clip(0)).assign(sku="A", shop=name) for name in shops)
    stock = pd.DataFrame({"sku": "A", "shop": ["Depot", *shops], "stock": [90, 0, 9000]})
    settings = {"history": {"location_column": "shop"}, "lead_times": {"order": 2}}
    result = jo.plan_catalogue(sales, settings | {"warehouse": {"name": "Depot"}}, products=stock)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 360, "height": 700}, offline=True)
        page.goto(jo.write_report(result, tmp_path).as_uri())
        page.get_by_role("button", name="A", exact=True).click()
        words = page.get_by_label("Where the stock is, and where it goes").text_content()
        for part in ("90 − 90", shops[0], "0 + 90", "9,000"):
            assert part in words
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        browser.close()
