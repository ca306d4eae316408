"""Generated sales histories, and settings to plan them with."""

import numpy as np
import pandas as pd

import jaxomni as jo

SETTINGS = {
    "periods": 7,
    "lead_times": {"order": 1},
    "costs": {
        "order": 15.5,
        "salvage": 15.5,
        "holding": {"store": 1.5, "pickup": 1.4, "online": 1.3},
        "backlog": 20.5,
    },
    "services": {"oshds": False, "delay": False},
}
WEEK = np.array([-20, -15, -10, 0, 15, 40, -10.0])
STD = np.array([9.0, 5.0, 7.0])
CORRELATION = np.array([[1, 0.5, -0.3], [0.5, 1, 0.1], [-0.3, 0.1, 1]])


def shocks(days, seed=0):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(3), CORRELATION * np.outer(STD, STD), days)


def generated(days, alpha=0.1, level=200, seed=0):
    z = shocks(days, seed)
    return level + np.resize(WEEK, days)[:, None] + z + alpha * (z.cumsum(0) - z)


def frame(sales, frequency="D"):
    dates = pd.date_range("2012-01-02", periods=len(sales), freq=frequency)
    return pd.DataFrame({"date": dates, **dict(zip(jo.CHANNELS, sales.T, strict=False))})
