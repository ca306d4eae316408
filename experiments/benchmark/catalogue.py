"""A generated catalogue, and one ten times as large."""

import resource

import numpy as np
import pandas as pd

import jaxomni as jo
from experiments.benchmark.harness import Row, measure

SETTINGS = {
    "periods": 7,
    "lead_times": {"order": 1},
    "costs": {"order": 15.5, "salvage": 15.5, "holding": 1.4, "backlog": 20.5},
    "services": {"oshds": False, "delay": False},
}


def generated(products, days=374):
    """Lumpy daily sales, from slow movers to steady ones."""
    rng = np.random.default_rng(0)
    rate = (
        rng.lognormal(1, 1.2, (products, 1, 3))
        * np.resize([1, 1, 1, 1, 1.3, 1.6, 0.5], days)[:, None]
    )
    sales = rng.poisson(rate * rng.gamma(0.5, 2, rate.shape)).reshape(-1, 3)
    index = pd.MultiIndex.from_product(
        [[f"{i:05}" for i in range(products)], pd.date_range("2024-01-01", periods=days)],
        names=["sku", "date"],
    )
    return pd.DataFrame(sales, index, list(jo.CHANNELS)).reset_index()


def _plan(products):
    history = generated(products)

    def work():
        assert len(jo.plan_catalogue(history, SETTINGS).products) == products
        return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024

    return work


def ten_times(products=50):
    """Memory is the largest worker's."""
    small, large = (
        m._replace(megabytes=m.answer) for m in measure((_plan, products), (_plan, 10 * products))
    )
    yield Row(f"plan {products} products", "10 × the products", small, large)


def stock_export(history, suppliers):
    """Stock for up to two weeks, so that some products need an order and others do not."""
    daily = history.groupby("sku")[list(jo.CHANNELS)].mean().sum(axis=1)
    rng, count = np.random.default_rng(1), len(daily)
    cost = rng.lognormal(1, 0.7, count).round(2)
    columns = {
        "Supplier": [f"S{k % suppliers}" for k in range(count)],
        "On hand": (daily * rng.uniform(0, 14, count)).round(),
        "Unit cost": cost,
        "Price": (cost * rng.uniform(1.3, 3, count)).round(2),
        "Case pack": rng.choice([1, 6, 12, 24], count),
        "Lead time (days)": 3,
    }
    return pd.DataFrame(columns).reset_index(), daily * cost


def _buy(products, suppliers, together):
    history = generated(products)
    export, daily = stock_export(history, suppliers)
    settings = {"ordering": {"weekdays": ["thu"]}}
    if together:
        # Each supplier has a week's demand for a minimum or a limit, and the budget binds.
        week = 7 * daily.groupby(export["Supplier"].to_numpy()).sum()
        terms = [{"minimum_value": value, "fee": 20} for value in week]
        terms[::3] = [{"most_units": round(value / 4), "fee": 20} for value in week[::3]]
        settings["suppliers"] = dict(zip(week.index, terms, strict=True))
        settings["plan"] = {"budget": week.sum()}

    def work():
        result = jo.plan_catalogue(history, settings, products=export)
        assert len(result.products) == products and result.spend
        assert together == any(row["order"] != row["alone"] for row in result.products.values())

    return work


def choosing_together(products=5000, suppliers=50):
    both = measure(*((_buy, products, suppliers, together) for together in (True, False)))
    yield Row(f"plan {products:,} products with terms and a budget", "each alone", *both)
