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
