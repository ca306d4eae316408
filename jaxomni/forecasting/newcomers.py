"""Demand for a product with too few periods of its own for a season or a moving level."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from jaxomni.forecasting.history import History

_DRAWS = 128


class Rate(NamedTuple):
    mean: np.ndarray  # (3,), per period
    errors: np.ndarray  # (draws, 3): evenly spread over what a period may bring, less the mean
    periods: int  # that the mean rests on


def since_first_sale(history: History) -> np.ndarray:
    """The periods from the first sale on that are not wholly unknown."""
    sales = np.maximum(history.sales, 0)
    sold = np.nansum(sales, axis=1) > 0
    own = sales[sold.argmax() :] if sold.any() else sales
    return own[np.isfinite(own[:, history.present]).any(1)]


def steady_rate(history: History, usual_length: int) -> Rate:
    """The average since the first sale, with errors from a Gamma distribution."""
    own = since_first_sale(history)
    known, totals = np.isfinite(own).sum(0), np.nansum(own, axis=0)
    selling = int((np.nansum(own, axis=1) > 0).sum())
    # Starting the count at a sale flatters a rare seller, so its usual wait is added. One sale
    # shows no wait, and may as well be rare as new.
    wait = len(own) / selling - 1 if selling > 1 else usual_length / 2
    mean = totals / np.maximum(known + wait, 1)
    squares = np.nansum((own - mean) ** 2, axis=0) + wait * mean**2
    # No steadier than customers who come at random, and less so for a mean that is itself unsure.
    variance = np.maximum(squares / np.maximum(known + wait - 1, 1), np.minimum(mean, mean**2))
    variance *= 1 + 1 / np.maximum(known, 1)
    shape = np.where(mean > 0, mean**2 / np.maximum(variance, 1e-300), 1.0)
    draws = gammaincinv(shape, (np.arange(_DRAWS)[:, None] + 0.5) / _DRAWS)
    draws *= mean / np.maximum(draws.mean(0), 1e-300)
    return Rate(mean, np.random.default_rng(0).permuted(draws, axis=0) - mean, len(own))
