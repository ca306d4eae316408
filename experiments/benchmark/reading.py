"""How the time to read a sales export grows with its rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxomni as jo
from experiments.benchmark.harness import Row, measure


def export(rows):
    """A row a sale, with an order number, a time of day and money beside the units."""
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 730 * 86_400, rows))
    units = rng.integers(1, 9, rows)
    return pd.DataFrame(
        {
            "Order #": 100_000 + np.arange(rows),
            "Date": pd.Timestamp("2023-01-01") + pd.to_timedelta(seconds, "s"),
            "Store": rng.integers(1, 20, rows),
            "SKU": rng.integers(1_000, 3_000, rows),
            "Channel": rng.choice(["pos", "web", "pickup"], rows),
            "Qty": units,
            "Net Sales": np.round(units * rng.uniform(1, 30, rows), 2),
        }
    )


def _read(path):
    load = jo.load_sales
    return lambda: load(path).units.sum()


def ten_times(rows=100_000):
    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder) / f"{count}.csv" for count in (rows, 10 * rows)}
        for count, path in paths.items():
            export(count).to_csv(path, index=False)
        times = measure(*((_read, path) for path in paths.values()), repeats=3, warm=True)
    yield Row(f"read an export of {rows:,} sales", "10 × the rows", *times)
