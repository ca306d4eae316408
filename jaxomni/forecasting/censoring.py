"""What sales hide: times without trade, stock-outs, and peaks that come every year."""

import numpy as np
from scipy.special import ndtr, ndtri

from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.effects import usual_level
from jaxomni.forecasting.history import DAY
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR, ratio
from jaxomni.forecasting.series import Series

# The fewest periods without a sale that can count as a time without trade.
_SILENCE = {"daily": 15, "weekly": 4, "monthly": 3}
_MONTHS = "January February March April May June July August September October November December"


def runs_of(flags: np.ndarray) -> np.ndarray:
    """(runs, 2): where each run of true starts, and the place after its end."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def without_trade(sales: np.ndarray, frequency: str) -> np.ndarray:
    """(T, 3): before a channel opened, and while it was closed for long.

    A silence that lasts until now is not one, as the product may have stopped selling. Nor is one
    that comes every year, which is the season.
    """
    found, year = np.zeros(sales.shape, bool), round(PERIODS_PER_YEAR[frequency])
    for c, column in enumerate(sales.T):
        idle = ~(column > 0)
        runs = runs_of(idle)
        lengths = runs[:, 1] - runs[:, 0]
        for start, end in runs[(lengths >= _SILENCE[frequency]) & (runs[:, 1] < len(idle))]:
            # The share of periods with a sale, before and after the silence.
            beside = np.append(idle[max(start - 60, 0) : start], idle[end : end + 60])
            selling = (~beside).sum() / (len(beside) + 2)
            other_years = [
                idle[s:e]
                for s, e in ((max(start - year, 0), max(end - year, 0)), (start + year, end + year))
            ]
            yearly = end - start < year and any(
                len(x) > (end - start) / 2 and x.mean() > 0.9 for x in other_years
            )
            found[start:end, c] = (
                selling > 0.3 and (1 - selling) ** (end - start) < 1e-6 and not yearly
            )
    return found


def above_floor(
    mean: np.ndarray, std: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal demand that is at least `floor`: its mean, and a draw that depends on the period."""
    edge = np.clip(ratio(floor - mean, std, 0.0), -8, 6)
    left = ndtr(-edge)
    # The golden ratio spreads the draws evenly.
    levels = (0.5 + np.arange(mean.size).reshape(mean.shape[::-1]).T * 0.6180339887) % 1
    found = (
        np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / left,
        -ndtri(left * (0.01 + 0.98 * levels)),
    )
    return np.maximum(mean + std * found[0], floor), np.maximum(mean + std * found[1], floor)


def peaks_of(sales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T,) daily totals over their usual level, NaN where unknown; and which are far above it."""
    total, level = np.nansum(sales, 1), usual_level(sales, "daily")[0].sum(1)
    known = np.isfinite(sales).any(1) & (level > 0)
    misses = np.where(known, (total - level) / np.sqrt(level + 1e-300), 0)
    spread = np.quantile(np.abs(misses[known]), 0.9) if known.any() else 0
    return np.where(known, ratio(total, level, 1.0), np.nan), (misses > 3 * spread) & (
        total > 1.5 * level
    )


def recurring(series: Series, used: int, events: list[Event], moving: list[Event]) -> list[Event]:
    """Dates with a peak, a trough or no sale, in at least two years and in most of them, that
    the `events` (of which `moving` can move demand) do not explain.
    """
    if series.frequency != "daily" or used <= 365:
        return []
    times, peaks = peaks_of(series.sales[:used])
    months = series.dates.astype("M8[M]")
    date = 31 * (months.astype(int) % 12) + (series.dates - months).astype(int)
    known, found = np.isfinite(times), []
    rare = {
        limit: np.mean(times[known] <= limit) < 0.1 if known.any() else False for limit in (0, 0.4)
    }
    idle, low = (times == 0) & rare[0], (times > 0) & (times <= 0.4) & rare[0.4]
    # Two moving holidays may fall on one date, so a closure must be nearly the rule.
    for flags, named, share in (peaks, moving, 0.5), (low, moving, 0.5), (idle, events, 0.7):
        days = np.concatenate(
            [series.dates[:0], *(e.days + k * DAY for e in named for k in (-1, 0))]
        )
        free = known & ~np.isin(series.dates[:used], days)
        counts, seen = (np.bincount(date[:used][x], minlength=372) for x in (flags & free, free))
        found += np.flatnonzero((counts >= 2) & (counts > share * seen)).tolist()
    return [
        Event(date_name(d // 31 + 1, d % 31 + 1), series.dates[date == d]) for d in sorted(found)
    ]


def date_name(month: int, day: int) -> str:
    return f"{day} {_MONTHS.split()[month - 1]}"
