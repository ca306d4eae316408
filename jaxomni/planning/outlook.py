"""What a chart of the forecast needs."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.history import History


class Outlook(NamedTuple):
    history: History
    dates: np.ndarray  # of the periods to come
    mean: np.ndarray  # (periods, 3)
    low: np.ndarray  # an 80% range
    high: np.ndarray
    events: dict[str, str]  # names by ISO date
