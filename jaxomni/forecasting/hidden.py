"""What sales hide: times without trade, stock-outs, and peaks that come every year."""

import numpy as np
from scipy.special import ndtr, ndtri

from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.effects import usual_level
from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR, ratio
from jaxomni.forecasting.series import Series
from jaxomni.model.channels import CHANNELS

# The fewest periods without a sale that can count as a time without trade.
_SILENCE = {"daily": 15, "weekly": 4, "monthly": 3}
_MONTHS = "January February March April May June July August September October November December"


def _runs(flags: np.ndarray) -> np.ndarray:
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
        runs = _runs(idle)
        lengths = runs[:, 1] - runs[:, 0]
        for start, end in runs[(lengths >= _SILENCE[frequency]) & (runs[:, 1] < len(idle))]:
            # Beside it, the channel sells on at least this share of the periods.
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


def _peaks(sales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    times, peaks = _peaks(series.sales[:used])
    months = series.dates.astype("M8[M]")
    date = 31 * (months.astype(int) % 12) + (series.dates - months).astype(int)
    known, found = np.isfinite(times), []
    rare = {
        limit: np.mean(times[known] <= limit) < 0.1 if known.any() else False for limit in (0, 0.4)
    }
    idle, low = (times == 0) & rare[0], (times > 0) & (times <= 0.4) & rare[0.4]
    for flags, named in (peaks, moving), (low, moving), (idle, events):
        days = np.concatenate([series.dates[:0], *(e.days + k for e in named for k in (-1, 0))])
        free = known & ~np.isin(series.dates[:used], days)
        counts, seen = (np.bincount(date[:used][x], minlength=372) for x in (flags & free, free))
        found += np.flatnonzero((counts >= 2) & (counts > seen / 2)).tolist()
    return [
        Event(f"{d % 31 + 1} {_MONTHS.split()[d // 31]}", series.dates[date == d])
        for d in sorted(found)
    ]


def doubts_about(series: Series, foreseen: np.ndarray) -> list[str]:
    """`foreseen`, (T + ahead,), marks the periods that an effect explains."""
    return [*_stock_outs(series, foreseen), *_peak_a_year_ago(series, foreseen)]


def _stock_outs(series: Series, foreseen: np.ndarray) -> list[str]:
    count, found = len(series.sales), []
    for c, column in enumerate(
        np.where(series.sold_out | foreseen[:count, None], np.nan, series.sales).T
    ):
        before, recent = column[-70:-14], column[-14:]
        before = before[np.isfinite(before)]
        if len(before) < 7 or np.median(before) <= 0:
            continue
        little = 0.25 * np.median(before)
        chance = ((before <= little).sum() + 0.5) / (len(before) + 1)
        for start, end in _runs(recent <= little):
            if end - start >= 3 and chance ** (end - start) < 1e-4:
                found.append((CHANNELS[c], series.dates[count - len(recent) + start], end - start))
    return [
        f"From {date}, {name} sales were near zero for {length} {PERIOD_NAMES[series.frequency]}s, "
        "which lowers the forecast. If it was out of stock, flag those rows with --stockout-column "
        "or --in-stock-column."
        for name, date, length in found[-1:]
    ]


def _peak_a_year_ago(series: Series, foreseen: np.ndarray) -> list[str]:
    count = len(series.sales)
    if series.frequency != "daily" or count + series.ahead <= 365 or series.given is not None:
        return []
    times, peaks = _peaks(series.sales)
    if np.mean(times > 2.5) > 0.02:
        return []
    months = series.dates[count:].astype("M8[M]")
    before = series.periods_of((months - 12).astype("M8[D]") + (series.dates[count:] - months))
    near = [
        t
        for k, t in enumerate(before)
        if 0 <= t < count and peaks[t] and times[t] > 2.5 and not foreseen[[t, count + k]].any()
    ]
    return [
        f"On {series.dates[t]}, sales were {times[t]:.1f} times the usual, and that date is near. "
        "The forecast does not expect it again; if it will come, name it in calendar.events."
        for t in near[:1]
    ]
