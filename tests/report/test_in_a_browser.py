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
            assert page.locator("figure").count() > 0
        names = page.locator(".sortable tbody tr:visible td:first-child")
        page.get_by_role("button", name="Order, store").click()
        assert [name for name in names.all_inner_texts() if name != "new"] == [
            "bagel",
            "<b>scone</b>",
            "roll",
        ]
        page.get_by_label("Filter").fill("BAG")
        assert names.all_inner_texts() == ["bagel"]
        browser.close()
