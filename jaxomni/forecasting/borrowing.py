"""The season, holidays and promotion effects that a young product takes from older ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.choosing import Aim, pattern_of
from jaxomni.forecasting.drivers import standardised
from jaxomni.forecasting.effects import learn_effects
from jaxomni.forecasting.history import Borrowed
from jaxomni.forecasting.seasons import ratio
from jaxomni.forecasting.series import Series

# A season is judged by how well it forecasts a period's usual sales.
_AIM = Aim(1, (0.5,) * 3, "alpha")
# A pattern that moves sales by less than this share is not worth having.
_FLAT = 0.05


class _Lender(NamedTuple):
    sales: np.ndarray  # (T, 3), without its drivers' effects
    slopes: dict[tuple[str, str], np.ndarray]


def borrowed_from(lenders: list[Series], whole: Series, source: str) -> Borrowed | None:
    """Their sales end with those of `whole`, whose dates and calendar the pattern takes."""
    count, every = len(whole.sales), [_lender(series) for series in lenders]
    sold, usual = np.zeros((2, count, 3))
    for sales, _ in every:
        known = np.isfinite(sales)
        mean = np.nansum(sales, 0) / np.maximum(known.sum(0), 1)
        # A large seller counts for more, but does not drown the rest.
        sold[count - len(sales) :] += np.nan_to_num(sales) * ratio(mean**0.5, mean, 0.0)
        usual[count - len(sales) :] += known * mean**0.5
    together = np.where(usual.any(0), ratio(sold, usual, np.nan) * usual.max(0) ** 2, 0.0)
    factor = pattern_of(replace(whole, sales=together), _AIM)
    slopes = {
        key: np.mean([one.slopes[key] for one in every if key in one.slopes], axis=0)
        for key in sorted({key for one in every for key in one.slopes})
    }
    return Borrowed(source, factor, slopes) if slopes or np.abs(factor - 1).max() > _FLAT else None


def _lender(series: Series) -> _Lender:
    sales = np.where(series.sold_out, np.nan, np.maximum(series.sales, 0))
    sales[np.nansum(sales, 1).cumsum() == 0] = np.nan
    if not series.drivers:
        return _Lender(sales, {})
    effects = learn_effects(replace(series, sales=sales), len(sales), [], [], tuple(series.drivers))
    slopes = {}
    for term, own in zip(effects.terms, effects.coefficients, strict=True):
        if term.name:
            _, kind, step = standardised(series.drivers[term.name], len(sales))
            slopes[term.name, kind] = own / step
    return _Lender(sales / np.exp(effects.logs[: len(sales)]) if slopes else sales, slopes)


def borrowed_factor(borrowed: Borrowed, series: Series, first: int) -> np.ndarray:
    """(T + ahead, 3) for a series that begins in the lenders' period `first`."""
    factor = borrowed.factor[first : first + len(series.dates)]
    for (name, kind), slope in borrowed.slopes.items():
        if name in series.drivers:
            values = series.drivers[name]
            if kind == "ratio":
                values = np.log(np.where(values > 0, values, np.nan))
            past = np.ma.masked_invalid(values[: len(series.sales)])
            usual = 0.0 if kind == "flag" else np.ma.filled(np.ma.median(past), np.nan)
            factor = factor * np.exp(np.clip(np.nan_to_num((values - usual) * slope), -2.5, 2.5))
    return factor
