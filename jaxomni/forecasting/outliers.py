"""Freak quantities: a slip of the keyboard, or a sale that will not come again."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxomni.forecasting.history import DAY
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR
from jaxomni.forecasting.series import Series

_WINDOW = {"daily": 29, "weekly": 13, "monthly": 7}
# This many large sales of similar size are demand, and no outliers.
_RECURRING = 3
# The largest sales that show how long the tail is, and the chance that an outlier belongs to it.
_TAIL, _CHANCE = 10, 1e-3
# How many times the usual sales a known cause can explain.
_HOLIDAY, _DRIVER, _EXPECTED_AGAIN = 5, 10, 50
# Holidays move: a peak comes again if another year has one within so many days of its date.
_DRIFT = 10


class Outlier(NamedTuple):
    period: int
    channel: int
    usual: float


def find_outliers(series: Series) -> list[Outlier]:
    """Sales far beyond the tail of all the others, for which nothing known accounts."""
    found = []
    for c, column in enumerate(np.maximum(series.sales, 0).T):
        sold = column[column > 0]
        if len(sold) <= _RECURRING or sold.max() <= 2 * (typical := np.median(sold)):
            continue
        usual = _usual(column, series.frequency)
        if series.given is not None:
            usual = np.fmax(usual, series.given[: len(column), c])
        # Where most periods sell nothing, a sale is measured against other sales.
        size = np.where(usual > 0, np.maximum(usual, typical / 4), typical)
        heights = np.nan_to_num((column - usual) / np.sqrt(size * typical))
        times = np.nan_to_num(column / size)
        least = max(1 / typical if np.all(sold % 1 == 0) else 0, 0.05)
        for t in _beyond_the_tail(heights, len(sold), least):
            beside = np.delete(heights[max(t - 1, 0) : t + 2], min(t, 1))
            lasts = beside.max(initial=0) > heights[t] / 3 and times[t] < _EXPECTED_AGAIN
            if not lasts and times[t] > _believable(series, times, t, c):
                found.append(Outlier(int(t), c, float(size[t])))
    return sorted(found)


def _usual(column: np.ndarray, frequency: str) -> np.ndarray:
    """By medians, which the outliers do not move."""
    around = pd.Series(column).rolling(_WINDOW[frequency], center=True, min_periods=1)
    level = np.nan_to_num(around.median().to_numpy())
    if frequency != "daily":
        return level
    weekday = np.arange(len(column)) % 7
    shares = pd.Series(column / np.where(level > 0, level, np.nan)).groupby(weekday)
    pattern = shares.median().where(shares.count() >= _RECURRING, 1.0)
    return level * pattern.to_numpy()[weekday]


def _beyond_the_tail(heights: np.ndarray, sales: int, least: float) -> np.ndarray:
    """The highest few, if a gap parts them from the rest that is too wide for an exponential tail.

    In such a tail the i-th gap from the top, times i, has one exponential law for all i (Rényi,
    1953). So a gap over the mean of m later ones exceeds x with the chance (1 + x/m)^-m. `least`
    is the smallest gap that the sales could show.
    """
    order, count = np.argsort(-heights)[:sales], 0
    for k in range(1, 3 * _RECURRING):
        rest = heights[order[k : k + _TAIL + 1]]
        if k - count >= _RECURRING or (m := len(rest) - 1) < 2:
            break
        spacing = max(np.mean(-np.diff(rest) * np.arange(1, m + 1)), rest[0] / 4, least)
        gap = heights[order[k - 1]] - rest[0]
        if gap > rest[0] and (1 + gap / spacing / m) ** -m < _CHANCE:
            count = k
    return order[:count]


def _believable(series: Series, times: np.ndarray, t: int, channel: int) -> float:
    """The most times its usual sales that period t could sell for a reason."""
    year, most = PERIODS_PER_YEAR[series.frequency], [2.0]
    years = np.abs(np.arange(len(times)) - t) / year
    drift = max(_DRIFT / 365.25, 0.6 / year)
    anniversaries = (years > 0.5) & (np.abs(years - years.round()) <= drift)
    # With no region given, a regional holiday's anniversaries are its days in other years.
    for event in series.calendar._regional(series.dates[0], series.dates[-1]):
        if t in (periods := series.periods_of(event.own_days)):
            anniversaries |= (years > 0.5) & np.isin(np.arange(len(times)), periods)
    if (peak := times[anniversaries].max(initial=0)) > 2:
        most.append(min(3 * peak, 10 * _EXPECTED_AGAIN))
    for values in (table[: len(times), channel] for table in series.drivers.values()):
        low, high = np.nanquantile(values, [0.25, 0.75])
        most += [_DRIVER] * (not low <= values[t] <= high)
    for event in series.calendar._between(series.dates[0], series.dates[-1]):
        periods = series.periods_of(event.days[:, None] + np.arange(-4, 3) * DAY)
        if np.any(periods == t):
            near = np.any((periods >= len(times)) & (periods < len(series.dates)))
            most.append(
                _EXPECTED_AGAIN if near or event.name in series.calendar.events else _HOLIDAY
            )
    return max(most)
