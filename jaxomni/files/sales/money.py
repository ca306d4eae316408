"""Whether whole numbers under a heading such as "Sales" may be takings."""

import numpy as np

_FEWEST = 6
_SERIES = 20
# Takings vary by a basket's value at least, where counts vary by about 1 (variance over mean).
_DISPERSION, _LEVEL = 8, 100


def may_be_money(values: np.ndarray, series: np.ndarray) -> bool:
    """Of the rows' values, and a number for each row's product."""
    largest = np.argsort(-np.bincount(series), kind="stable")[:_SERIES]
    parts = [values[(series == one) & (values > 0)] for one in largest]
    votes = [_in_steps(part) or _too_rough(part) for part in parts if len(part) >= _FEWEST]
    return 2 * sum(votes) > len(votes)


def _in_steps(values: np.ndarray) -> bool:
    """Multiples of a price, rounded or not, are never neighbours."""
    distinct = np.unique(values)
    if len(distinct) >= 3 and not np.any(distinct % 1) and np.gcd.reduce(distinct.astype(int)) > 1:
        return True
    return _FEWEST <= len(distinct) <= 0.8 * len(values) and np.diff(distinct).min() >= 1.5


def _too_rough(values: np.ndarray) -> bool:
    # From the steps between rows, so that a trend, a season or one large sale does not count.
    spread = 1.05 * np.median(np.abs(np.diff(values)))
    level = np.median(values)
    return bool(level >= _LEVEL and spread**2 > _DISPERSION * level)
