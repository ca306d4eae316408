"""Small invented exports, and what is read from them."""

import numpy as np
import pandas as pd

import jaxomni as jo


def steady(days=70, seed=0, level=50, start="2025-04-22", step="D"):
    dates = pd.date_range(start, periods=days, freq=step)
    return pd.DataFrame({"date": dates, "units": np.random.default_rng(seed).poisson(level, days)})


def till(days=40, seed=0, rate=12, columns=("receipt", "time", "item")):
    """A row a sale, from 9 to 19 o'clock. Most are of one unit, so many are alike."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), rng.poisson(rate, days))
    minutes = np.sort(1440 * day + rng.integers(540, 1140, len(day)))
    times = pd.Timestamp("2025-03-03") + pd.to_timedelta(minutes, "min")
    frame = pd.DataFrame(
        {
            "date": times if "time" in columns else times.floor("D"),
            "units": rng.choice([1, 1, 1, 2, 3], len(day)),
            "receipt": 7000 + np.cumsum(rng.random(len(day)) < 0.7),
            "item": rng.choice(["bun", "tea", "pie"], len(day)),
        }
    )
    return frame.drop(columns=[name for name in ("receipt", "item") if name not in columns])


def plus(frame, *rows):
    """With more rows at the end, each a date and then its other cells."""
    more = [(pd.Timestamp(date), *cells) for date, *cells in rows]
    return pd.concat([frame, pd.DataFrame(more, columns=frame.columns)], ignore_index=True)


def total(source, **options):
    return np.nansum(jo.load_sales(source, options).total().sales)


def by_product(source, **options):
    return {one.product: np.nansum(one.sales) for one in jo.load_sales(source, options)}


def by_channel(source, **options):
    return jo.load_sales(source, options).total().to_dict()["totals"]


def notes(source, **options):
    return " ".join(jo.load_sales(source, options).notes)


def assert_same(source, clean, **options):
    found, expected = (jo.load_sales(*x).total() for x in ((source, options), (clean,)))
    np.testing.assert_array_equal(found.dates, expected.dates)
    np.testing.assert_array_equal(found.sales, expected.sales)
