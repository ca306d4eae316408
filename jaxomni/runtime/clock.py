"""The one place that reads the clock."""

import datetime as dt

import numpy as np


def today() -> np.datetime64:
    """The local date."""
    return np.datetime64(dt.date.today(), "D")
