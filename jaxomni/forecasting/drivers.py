"""Columns that move demand: their gaps, their scale, and values that look like slips."""

from typing import NamedTuple

import numpy as np

# A price this many times above or below the usual one is a slip.
_SLIP = 20


class Standard(NamedTuple):
    values: np.ndarray  # of order 1
    kind: str  # a "flag", or one that moves demand by "ratio" or by "difference"
    step: float  # what 1 of `values` stands for


def is_flag(values: np.ndarray) -> bool:
    """From 0 to 1, as a promotion or a discount is. A column of ones and blanks is one too."""
    known = values[np.isfinite(values)]
    return bool(np.all(known == 1) or (known.min() == 0 and known.max() <= 1))


def filled(driver: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """A gap takes the other channels' value. Failing that a flag is off, and a price stays."""
    if not is_flag(driver[driver != 0]) and not np.any((driver == 0) & (sales > 0)):
        # An export's price is often 0 just because nothing was sold.
        driver = np.where(driver == 0, np.nan, driver)
    known = np.isfinite(driver)
    others = np.nansum(driver, 1) / np.where(known.any(1), known.sum(1), np.nan)
    driver = np.where(known, driver, others[:, None])
    if is_flag(driver):
        return np.nan_to_num(driver)
    return driver[np.maximum.accumulate(np.where(known.any(1), np.arange(len(driver)), 0))]


def standardised(values: np.ndarray, used: int) -> Standard:
    """By the first `used` periods. Far beyond what was seen nothing is known, so values are cut."""
    past = values[:used][np.isfinite(values[:used])]
    if is_flag(past):
        step = past.max(initial=0) or 1.0
        return Standard(np.clip(np.nan_to_num(values), 0, min(2 * step, 1)) / step, "flag", step)
    kind = "ratio" if past.min() > 0 else "difference"
    if kind == "ratio":
        values = np.where(_slips(values, np.median(past)), np.median(past), values)
        values, past = np.log(values), np.log(past[~_slips(past, np.median(past))])
    step = 2 * past.std() or 1.0
    values = np.clip(values, past.min() - step, past.max() + step)
    return Standard(np.nan_to_num(values - np.median(past)) / step, kind, float(step))


def _slips(values: np.ndarray, usual: float) -> np.ndarray:
    return (values > _SLIP * usual) | (values < usual / _SLIP)


def odd_values(name: str, values: np.ndarray, dates: np.ndarray, count: int) -> list[str]:
    """Warnings. The first `count` periods are the past."""
    past, kind = values[:count][np.isfinite(values[:count])], standardised(values, count).kind
    if not past.size:
        return []
    odd = _slips(values, np.median(past)) & (kind == "ratio")
    past = past[~_slips(past, np.median(past))] if kind == "ratio" else past
    low, high = past.min(), past.max()
    if kind == "ratio":
        odd[count:] |= (values[count:] > 2 * high) | (values[count:] < low / 2)
    else:
        odd[count:] |= (values[count:] > 2 * high - low) | (values[count:] < 2 * low - high)
    return [
        f"The driver '{name}' is {values[t, c]:g} on {dates[t]}, and otherwise from {low:g} to "
        f"{high:g}. Check that value: the history cannot tell what it does."
        for t, c in np.argwhere(odd)[-1:]
    ]
