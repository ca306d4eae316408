"""Products that borrow a season, and products that have no sales yet."""

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.catalogue.job import Job

SETTINGS = {
    "periods": 4,
    "lead_times": {"order": 1},
    "costs": {"order": 1, "holding": 0.1, "backlog": 1},
}
# The plan is for the week before a peak of three.
DATES = pd.date_range(end="2024-06-24", periods=160, freq="7D")
PEAK = np.where(np.isin(DATES.isocalendar().week, (28, 29, 30)), 4, 1)


def product(sku, weeks=160, factor=PEAK, rate=30):
    units = np.random.default_rng(list(sku.encode())).poisson(rate * factor)
    return pd.DataFrame({"date": DATES, "sku": sku, "units": units})[-weeks:]


def catalogue(*more):
    return pd.concat([product("old"), product("older", rate=60), *more])


def rise(history, sku, settings=SETTINGS, **more):
    mean = jo.plan(history, settings, product=sku, **more).fit.problem.demand.mean[:, 0]
    return mean[2] / 30


@pytest.mark.filterwarnings("ignore:There are only")
@pytest.mark.parametrize("weeks", [5, 30, 70])
def test_a_young_product_takes_the_season(weeks):
    assert 3.2 < rise(catalogue(product("young", weeks)), "young") < 4.8


def test_apart_it_does_not():
    assert (
        rise(catalogue(product("young", 30)), "young", SETTINGS | {"plan": {"apart": True}}) < 1.3
    )


def test_one_that_sat_out_the_last_peak_keeps_to_itself():
    assert rise(catalogue(product("young", 70, factor=1 + 0 * PEAK)), "young") < 1.3


def test_a_first_promotion_lifts_it_as_it_lifts_the_others():
    promoted = np.arange(160) % 9 == 0
    old = product("old", factor=1 + promoted).assign(promotion=promoted * 1)
    history = pd.concat([old, product("young", 30, factor=1 + 0 * PEAK).assign(promotion=0)])
    dates = pd.date_range("2024-07-01", periods=4, freq="7D")
    upcoming = pd.DataFrame({"date": dates, "promotion": [0, 0, 1, 0]})
    settings = SETTINGS | {"history": {"drivers": ["promotion"]}}
    assert 1.7 < rise(history, "young", settings, upcoming=upcoming) < 2.3


def test_groups_lend_to_their_own_and_new_products_get_an_order():
    flat = 1 + 0 * PEAK
    history = catalogue(product("salt", factor=flat), product("pepper", 30, factor=flat))
    rows = [
        ("old", "ice", ""),
        ("older", "ice", ""),
        ("salt", "spice", ""),
        ("pepper", "spice", ""),
    ]
    rows += [
        ("lolly", "ice", ""),
        ("cone", "", "OLDER"),
        ("clove", "spice", ""),
        ("odd", "", "nil"),
    ]
    table = pd.DataFrame(rows, columns=["sku", "group", "like"])
    with pytest.warns(jo.JaxomniWarning, match="New, and ordered|in no order"):
        result = jo.plan_catalogue(
            history, SETTINGS, products=table, execution=jo.Execution(workers=1)
        )
    order = {key: row["order"] for key, row in result.products.items()}
    assert order["cone"] == order["older"] and order["lolly"] == pytest.approx(order["old"], 0.2)
    assert max(order["pepper"], order["clove"]) < 0.6 * order["old"]
    assert "'nil'" in result.held["odd"] and not result.failures


def newcomers(table, settings=SETTINGS):
    return [code for code, _ in Job.of(catalogue(), settings, None, table=table).newcomers]


def test_an_exports_dead_lines_are_not_taken_for_new():
    def export(count, **more):
        codes = ["old", "older", *(f"line {k}" for k in range(count))]
        return pd.DataFrame({"SKU": codes, "Category": "ice", "On hand": 0, "Cost": 1} | more)

    assert newcomers(export(1)) == ["line 0"]
    assert newcomers(export(30)) == newcomers(export(1, **{"On hand": 4})) == []
    assert newcomers(export(1, Discontinued=["", "", "yes"])) == []
    assert newcomers(export(1), SETTINGS | {"plan": {"apart": True}}) == []


def test_slips_in_a_group_or_a_like_are_borne_or_named():
    history = catalogue(product("young", 30))
    rows = [("old", "Ice", ""), ("older", "Ice", ""), ("young", "ICE", "odler")]
    rows += [("lolly", "ice", ""), ("cone", "Icy", "")]
    table = pd.DataFrame(rows, columns=["SKU", "Category", "like"]).assign(Cost=1, **{"On hand": 0})
    with pytest.warns(jo.JaxomniWarning) as said:
        result = jo.plan_catalogue(
            history, SETTINGS, products=table, execution=jo.Execution(workers=1)
        )
    assert any(
        "The like has no sales" in str(x.message) and "young" in str(x.message) for x in said
    )
    assert result.products["young"]["borrows_from"] == "the group ICE"
    assert result.products["lolly"]["order"] > 0 and "'Icy'" in result.held["cone"]
    with pytest.raises(jo.InputError, match="takes none from a like"):
        Job.of(history, SETTINGS, None, "cone", table=table).parts()


def test_rows_with_a_like_do_not_make_the_others_dead_lines():
    codes = ["old", "older", "lolly", *(f"cone {k}" for k in range(8))]
    table = pd.DataFrame({"sku": codes, "group": "ice", "like": [""] * 3 + ["old"] * 8})
    assert newcomers(table) == codes[2:]


def test_a_product_new_to_one_shop_can_be_like_itself():
    history = pd.concat([product("old").assign(shop="Quay"), product("older").assign(shop="Hill")])
    table = pd.DataFrame({"sku": ["old"], "shop": ["Hill"], "like": ["old"]})
    job = Job.of(
        history, SETTINGS | {"history": {"location_column": "shop"}}, None, "old", table=table
    )
    assert job.newcomers == {("old", "Hill"): ("old", "Quay")}
    assert job.parts() == [("old", "Quay"), ("old", "Hill")]
