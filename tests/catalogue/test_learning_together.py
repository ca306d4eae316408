"""One rule for a whole catalogue."""

import contextlib
import sqlite3

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo
from jaxomni.catalogue import learning

WEEKS = 120
SETTINGS = {
    "periods": 5,
    "lead_times": {"order": 1},
    "costs": {"order": 1.0, "holding": 0.2, "lost": 2.0},
    "plan": {"pack": 1},
}
APART = SETTINGS | {"plan": {"pack": 1, "apart": True}}
pytestmark = pytest.mark.slow


def sales(shared=True, count=40):
    """Slow sellers that rise and fall together, which no one of them shows."""
    rng = np.random.default_rng(0)
    mood = np.exp(np.sin(np.arange(WEEKS) * 2 * np.pi / 13) * shared)
    dates = pd.date_range("2023-01-02", periods=WEEKS, freq="7D")
    return pd.concat(
        pd.DataFrame({"date": dates, "sku": f"P{k:02}", "units": rng.poisson(rate * mood)})
        for k, rate in enumerate(rng.uniform(1, 4, count))
    )


def orders(result):
    return {key: row["order"] for key, row in result.products.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("together")


@pytest.fixture(scope="module")
def together(folder):
    return jo.plan_catalogue(sales(), SETTINGS, execution=jo.Execution(folder, workers=2))


def test_a_rule_that_gains_is_used_and_the_sheet_adds_up(together, tmp_path):
    assert together.learning["share"] > 0 and together.learning["gain"] > 0.05
    rows = together.products.values()
    assert any(row["apart"] not in (None, row["order"]) for row in rows)
    for row in rows:
        parts = ("forecast_until_next", "safety_stock", "adjustment", "stock", "open_orders")
        total = np.dot([row[f"{name}_store"] for name in parts], [1, 1, 1, -1, -1])
        assert row["order"] == pytest.approx(total, abs=1e-3) and row["order"] % 1 == 0
    assert "less than their own rules" in jo.write_report(together, tmp_path).read_text()


def test_a_killed_run_does_not_train_again(together, folder, monkeypatch):
    with contextlib.closing(sqlite3.connect(folder / "progress.sqlite")) as saved, saved:
        saved.execute("DELETE FROM results WHERE product > 'P35'")
    monkeypatch.delattr(learning, "_trained")
    again = jo.plan_catalogue(sales(), SETTINGS, execution=jo.Execution(folder, workers=1))
    assert again.reused == 36 and again.products == together.products


def test_one_product_and_one_worker_give_the_same_orders(together):
    alone = jo.plan_catalogue(sales(), SETTINGS, execution=jo.Execution(workers=1))
    assert alone.products == together.products
    key = next(
        k for k, row in together.products.items() if row["apart"] not in (None, row["order"])
    )
    assert jo.plan(sales(), SETTINGS, product=key).first_orders["store"] == orders(together)[key]


def test_dask_gives_the_same_orders(together):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        execution = jo.Execution(scheduler=cluster.scheduler_address)
        assert (
            jo.plan_catalogue(sales(), SETTINGS, execution=execution).products == together.products
        )


def test_apart_gives_each_products_own_order(together):
    apart = jo.plan_catalogue(sales(), APART)
    own = {
        k: row["order"] if row["apart"] is None else row["apart"]
        for k, row in together.products.items()
    }
    assert apart.learning is None and orders(apart) == own


def test_a_budget_is_kept(together):
    budget = together.spend / 2
    result = jo.plan_catalogue(sales(), SETTINGS | {"plan": {"pack": 1, "budget": budget}})
    assert result.learning == together.learning and 0.9 * budget < result.spend <= budget


@pytest.mark.long
@pytest.mark.parametrize(("shared", "most"), [(True, 0.97), (False, 1.01)])
def test_a_backtest_gains_where_products_move_together_and_loses_nothing_elsewhere(shared, most):
    ours, apart = (jo.backtest_catalogue(sales(shared), x, 16) for x in (SETTINGS, APART))
    assert ours.total("jaxomni") <= most * apart.total("jaxomni")


def test_later_sales_change_no_earlier_order():
    def placed(history, settings):
        return jo.backtest(history, settings, 16, product="P07").tracks["jaxomni"].orders[:, 0]

    history = sales()
    later = history.date >= history.date.unique()[-8]
    changed = history.assign(units=np.where(later, 3 * history.units + 1, history.units))
    before, after = placed(history, SETTINGS), placed(changed, SETTINGS)
    assert before[:9].tolist() == after[:9].tolist() != placed(history, APART)[:9].tolist()
    assert before[9:].tolist() != after[9:].tolist()


def test_the_forecast_moves_with_the_order(together):
    apart = jo.plan_catalogue(sales(), APART).products
    moved = [
        (row["order"] - row["apart"], row["forecast"] - apart[key]["forecast"])
        for key, row in together.products.items()
        if row["apart"] is not None and abs(row["order"] - row["apart"]) > 1
    ]
    assert moved and all(order * forecast > 0 for order, forecast in moved)
