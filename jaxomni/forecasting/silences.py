"""Runs of periods with no sales, or next to none, that chance does not explain."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.censoring import runs_of
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR
from jaxomni.forecasting.series import Series

# A run is judged by at least so many periods before it, and as many as hold so many sales.
_BEFORE, _SALES = {"daily": 56, "weekly": 26, "monthly": 12}, 24
_SHORTEST, _CHANCE = 3, 1e-4
# A trickle is under this share of the usual sales, and counts only so many periods back.
_TRICKLE, _LATELY = 0.25, 14


class Silence(NamedTuple):
    channel: int
    start: int
    end: int  # the period after its last
    lasts: bool  # nothing later is known
    trickle: bool  # a little was still sold


def find_silences(series: Series) -> list[Silence]:
    """Closed days, flagged stock-outs and unknown sales are no part of one. Nor is a season: a
    silence at a time of year that was silent before, or one of a length that is a habit.
    """
    count, found = len(series.sales), []
    counted = np.isfinite(series.sales) & ~series.sold_out & (series.open_share()[:count] == 1)
    for c, column in enumerate(np.maximum(series.sales, 0).T):
        periods = np.flatnonzero(counted[:, c] & _open_weekdays(column, series.frequency))
        sold = column[periods]
        if not sold.any():
            continue
        before = sold[-_LATELY - _BEFORE[series.frequency] : -_LATELY]
        little = _TRICKLE * np.median(before) if len(before) >= 7 else 0
        quiet = sold <= np.where(np.arange(len(sold)) >= len(sold) - _LATELY, little, 0)
        runs = runs_of(quiet)
        lengths = runs[:, 1] - runs[:, 0]
        # Most runs of a slow seller can be passed over at a glance.
        rare = np.mean(quiet) ** lengths < 0.1
        for start, end in runs[(lengths >= _SHORTEST) & (rare | (runs[:, 1] == len(sold)))]:
            run, lasts = periods[start:end], bool(end == len(sold))
            habit = np.sum(lengths[runs[:, 1] < start] >= end - start) >= 2
            if habit or _in_other_years(column <= sold[start:end].max(), run, series.frequency):
                continue
            if _chance(sold[:start], sold[start:end], series) < _CHANCE and (
                len(run) - _holidays(series, run) >= _SHORTEST
            ):
                trickle = bool(sold[start:end][-_SHORTEST:].any())
                found.append(Silence(c, int(run[0]), int(run[-1]) + 1, lasts, trickle))
    return found


def _open_weekdays(column: np.ndarray, frequency: str) -> np.ndarray:
    if frequency != "daily":
        return np.ones(len(column), bool)
    weekday = np.arange(len(column)) % 7
    selling = np.bincount(weekday, column > 0, 7)
    return (selling > 0.15 * selling.max())[weekday]


def _chance(before: np.ndarray, run: np.ndarray, series: Series) -> float:
    """Of so long a run, if each period is quiet with a chance that is learnt from those before."""
    quiet = before <= run.max()
    loud = np.flatnonzero(~quiet)
    if len(loud) < _SHORTEST:
        return 1.0
    # The count begins at a sale, and the periods before the first are no quiet ones.
    quiet = quiet[max(min(loud[-_SALES:][0], len(quiet) - _BEFORE[series.frequency]), loud[0]) :]
    more = np.arange(len(run))
    return float(np.prod((quiet.sum() + 0.5 + more) / (len(quiet) + 1 + more)))


def _in_other_years(quiet: np.ndarray, run: np.ndarray, frequency: str) -> bool:
    """Whether the same periods were mostly quiet a year before or after, once sales had begun."""
    year, began = round(PERIODS_PER_YEAR[frequency]), np.argmin(quiet)
    for other in (run - year, run + year):
        other = other[(other >= began) & (other < len(quiet))]
        if len(run) < year and len(other) > len(run) / 2 and quiet[other].mean() > 0.6:
            return True
    return False


def _holidays(series: Series, run: np.ndarray) -> int:
    """How many days of the run are events, on which the shop may have been shut."""
    if series.frequency != "daily":
        return 0
    span = series.dates[run[0]], series.dates[run[-1]]
    events = [*series.calendar._between(*span), *series.calendar._regional(*span)]
    days = np.concatenate([series.dates[:0], *(event.days for event in events)])
    return int(np.isin(series.dates[run], days).sum())
