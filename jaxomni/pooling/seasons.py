"""How a catalogue and its groups sell, period by period, beside their products' levels."""

from collections import defaultdict

import numpy as np

# In whole weeks, so that weekdays line up.
YEAR = {"daily": 364, "weekly": 52, "monthly": 12}
# A freak sale counts as so many times the level.
_MOST = 20
# A group's index leans to the catalogue's until it rests on more than this many small sellers.
_PRIOR = 3.0


def means(values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of the known values from each start up to its end; NaN where there is none."""
    known = np.isfinite(values)
    first, last = (np.clip(edge, 0, len(values)) for edge in (starts, ends))
    sums, counts = (np.append(0, x.cumsum()) for x in (np.where(known, values, 0), known))
    count = counts[last] - counts[first]
    return (sums[last] - sums[first]) / np.where(count > 0, count, np.nan)


class Seasons:
    """A period's index rests on its own sales and earlier ones alone."""

    def __init__(self, periods: int, frequency: str) -> None:
        self._periods, self._year = periods, YEAR[frequency]
        self._sums: dict[str | None, np.ndarray] = defaultdict(lambda: np.zeros((2, periods)))

    def add(self, group: str, sales: np.ndarray) -> None:
        """`sales` end with the catalogue's last period, and are NaN where unknown."""
        t = np.arange(len(sales))
        level = np.nan_to_num(means(sales, t - self._year, t))
        # A large seller counts for more, but does not drown the rest.
        weight = np.sqrt(level) * np.isfinite(sales)
        times = np.minimum(np.nan_to_num(sales) / np.where(level > 0, level, 1), _MOST)
        for key in (None, group):
            self._sums[key][:, self._periods - len(sales) :] += [weight * times, weight]

    def of(self, group: str) -> np.ndarray:
        """(2, periods): sales over their level, in the whole catalogue and in the group."""
        (sold, weight), own = self._sums[None], self._sums[group]
        whole = sold / np.where(weight > 0, weight, np.nan)
        return np.stack([whole, (own[0] + _PRIOR * whole) / (own[1] + _PRIOR)])
