"""Weekday and yearly patterns. Arrays are (T, 3), with NaN where a value is unknown."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

PERIODS_PER_YEAR = {"daily": 365.25, "weekly": 365.25 / 7, "monthly": 12.0}

# In days: how fast old weeks are forgotten, and how widely the yearly pattern is smoothed.
_WEEKDAY_HALF_LIFE = 365
_YEARLY_WIDTH = 6.5
_LONGEST_CLOSURE = 14


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    usable = bottom > 1e-9 * np.abs(bottom).max(initial=0)
    return np.where(usable, top / np.where(usable, bottom, 1), otherwise)


def moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Centred, over the values that are known."""
    known = np.isfinite(values)
    total, count = (
        uniform_filter1d(x, width, axis=0, mode="constant")
        for x in (np.where(known, values, 0), known * 1.0)
    )
    return ratio(total, count, 0.0)


def closures(sales: np.ndarray) -> np.ndarray:
    """(T,): days with no sales at all, in a shop that nearly always sells on that weekday."""
    idle = np.nansum(np.abs(sales), axis=1) == 0
    weekday = np.arange(len(sales)) % 7
    unusual = np.bincount(weekday, idle, 7) < 0.15 * np.bincount(weekday, minlength=7)
    # A longer silence is no holiday: the product has stopped selling.
    run = np.cumsum(~idle)
    return idle & unusual[weekday] & (np.bincount(run, idle)[run] <= _LONGEST_CLOSURE)


def weekday_pattern(sales: np.ndarray, additive: bool) -> tuple[np.ndarray, np.ndarray]:
    """(7, 3) effects for positions t % 7, and (7, 3) flags for the days that a channel is open."""
    count, known = len(sales), np.isfinite(sales)
    member = (np.arange(count) % 7 == np.arange(7)[:, None]) * 1.0
    seen, sold = member @ known, member @ (np.nan_to_num(sales) != 0)
    # Never a sale on this weekday, where chance would have brought several.
    chance = ratio(sold.sum(0) - sold, seen.sum(0) - seen, 0.0)
    is_open = (sold > 0) | ((1 - chance) ** seen > 0.002)

    level = moving_mean(sales, 7)
    weights = member * 0.5 ** (np.arange(count)[::-1] / _WEEKDAY_HALF_LIFE)
    base = known * (1.0 if additive else level)
    excess = np.where(known, sales - level, 0.0)
    effect = ratio(weights @ excess, weights @ base, 0.0)
    # Shrink towards no pattern by the share of the effects that is noise (James and Stein).
    residual = excess - effect[np.arange(count) % 7] * base
    noise = ratio(weights**2 @ residual**2, (weights @ base) ** 2, 0.0) * is_open
    centre = ratio((effect * is_open).sum(0), is_open.sum(0) * 1.0, 0.0)
    spread = ((effect - centre) ** 2 * is_open).sum(0)
    # Residuals understate the noise by what the effects have taken up.
    spare = ratio(seen.sum(0) - 7.0, seen.sum(0), 0.0) * (seen.sum(0) >= 14)
    kept = np.clip(1 - ratio(noise.sum(0), spread * spare, 1.0), 0, 1)
    effect = centre + kept * (effect - centre)
    return (effect if additive else np.maximum(1 + effect, 0.02)), is_open


def yearly_pattern(values: np.ndarray, total: int, frequency: str, additive: bool) -> np.ndarray:
    """(total, 3). Each period's effect comes from other years alone, so that errors stay honest."""
    year, known = PERIODS_PER_YEAR[frequency], np.isfinite(values)
    width = int(year) | 1
    level = moving_mean(values, width)
    # Half a year from either end, the centred mean would have the season in it.
    inner = np.clip(
        np.arange(len(values)), width // 2, max(len(values) - 1 - width // 2, width // 2)
    )
    level = level[inner]
    lag = np.arange(-total, total + 1)
    phase = lag - np.round(lag / year) * year
    spread = max(_YEARLY_WIDTH * year / 365.25, 0.3)
    kernel = (np.exp(-((phase / spread) ** 2) / 2) * (np.abs(lag) > year / 2))[:, None]

    def smoothed(x: np.ndarray) -> np.ndarray:
        size = next_fast_len(len(x) + len(kernel), real=True)
        spectrum = rfft(x, size, axis=0) * rfft(kernel, size, axis=0)
        return irfft(spectrum, size, axis=0)[total : 2 * total]

    base = smoothed(known * (1.0 if additive else level))
    effect = smoothed(np.where(known, values - level, 0.0)) / (base + 0.02 * base.mean(0) + 1e-300)
    return effect if additive else np.maximum(1 + effect, 0.05)
