"""Forecasts and their errors: effects, season, dynamics and the size of the noise.

sales[t] = effect[t] × (offset[t] + factor[t] × y[t]),    y following `Dynamics`

The season is fitted twice, as offsets and as factors. The mean of the two forecasts beats a choice
between them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxomni.forecasting import seasons, trends
from jaxomni.forecasting.censoring import above_floor
from jaxomni.forecasting.dynamics import Dynamics, fit_dynamics, slow_forecasts, smoothed
from jaxomni.forecasting.effects import Effects
from jaxomni.forecasting.seasons import moving_mean, ratio
from jaxomni.forecasting.series import Series

# In mean absolute errors: a larger surprise is a promotion, and moves the level no further.
_SPIKE = 6.0
_NOISE_MEMORY = 0.05
_POWERS, _POWER_SPREAD = np.linspace(-1, 1, 41), 0.5
# A median error, in mean ones.
_MEDIAN = 0.8
# How often demand behind stock-outs is estimated anew from the model that it gave.
_REFITS = 6


class Form(NamedTuple):
    yearly: bool = False
    feedback: bool = False
    events: bool = False
    drivers: tuple[str, ...] = ()
    slow: bool = False
    trend: bool = False
    borrowed: bool = False

    @property
    def name(self) -> str:
        return "intermittent" if self.slow else "varma" if self.feedback else "alpha"


@dataclass(frozen=True)
class Forecaster:
    """Tables cover the T periods of history and the periods to come."""

    form: Form
    dynamics: Dynamics
    effects: Effects
    sales: np.ndarray  # (T, 3); NaN where unknown or closed, and a likely demand where sold out
    factor: np.ndarray  # (T + ahead, 3); 0 on a channel's closed weekdays; without the effects
    week: np.ndarray  # (7, 3): each weekday's factor, from that of the first period
    forecasts: np.ndarray  # (T+1, ahead, 3): [t, j] is for period t + j, from the periods before t
    scales: np.ndarray  # (T+1, ahead, 3): in proportion to the size of the one-step errors

    def errors(self, ahead: int) -> np.ndarray:
        """(T - ahead + 1, ahead, 3): the errors of each past forecast, over their scales."""
        count = len(self.sales) - ahead + 1
        actual = np.stack([self.sales[j : j + count] for j in range(ahead)], axis=1)
        scales = self.scales[:count, :ahead]
        return (actual - self.forecasts[:count, :ahead]) / np.where(scales > 0, scales, np.nan)


def fit_forecaster(
    series: Series, used: int, ahead: int, form: Form, effects: Effects
) -> Forecaster:
    """Estimate on the first `used` periods, then roll forward through them all."""
    floor, flags = series.sales, series.sold_out & np.isfinite(series.sales)
    sales = np.where(effects.factor[: len(floor)] > 0, floor, np.nan)
    if series.frequency == "daily":
        sales[seasons.closures(np.where(flags, 1, sales))] = np.nan
    if not flags.any():
        return _fit(series, sales, sales, used, ahead, form, effects)
    expected = drawn = np.where(
        flags, np.fmax(floor, moving_mean(np.where(flags, np.nan, sales), 57)), sales
    )
    for _ in range(_REFITS):
        model = _fit(series, expected, drawn, used, ahead, form, effects)
        beyond = above_floor(model.forecasts[:-1, 0], 1.25 * model.scales[:-1, 0], floor)
        expected, drawn = (np.where(flags & np.isfinite(sales), values, sales) for values in beyond)
    return replace(model, sales=drawn)


def _fit(
    series: Series,
    sales: np.ndarray,
    drawn: np.ndarray,
    used: int,
    ahead: int,
    form: Form,
    effects: Effects,
) -> Forecaster:
    """The level follows `sales`, and the noise `drawn`. They differ only where sold out."""
    count, total = len(sales), len(sales) + ahead
    effect, doubt = effects.factor[:total], effects.doubt[:total]
    week = np.ones((7, 3))
    if series.given is None:
        usual = _despiked(sales[:used] / np.where(effect[:used] > 0, effect[:used], np.nan))
        pairs = [
            _season(usual, total, series.frequency, form.yearly, kind)
            for kind in (False, True)[: 2 - form.slow]
        ]
        week = pairs[0][2]
    else:
        pairs, effect = [(series.given[:total], np.ones((total, 3)), week)], 1.0 * (effect > 0)
    offsets, factors = (np.stack([pair[k] for pair in pairs]) for k in (0, 1))
    season, offsets, factors = factors.mean(0), offsets * effect, factors * effect
    plain = (sales - offsets[:, :count]) / np.where(
        factors[:, :count] > 0, factors[:, :count], np.nan
    )
    weights = (factors[:, :count] / doubt[:count] / effect[:count].clip(1e-9)) ** 2
    widths = _windows(doubt * (factors[0] > 0), ahead)
    lift = _windows(np.maximum(effect, 1), ahead)
    # A first pass finds how the noise grows and which surprises are spikes; a second uses both.
    for last in (True,) if form.slow else (False, True):
        fits = [
            _dynamics(*pair, used, ahead, form, last, series.frequency)
            for pair in zip(plain, weights, strict=True)
        ]
        parts = zip(offsets, factors, fits, strict=True)
        each = [_windows(o, ahead) + _windows(f, ahead) * fit[1] for o, f, fit in parts]
        forecasts = np.maximum(each, 0).mean(0)
        scales = _noise(drawn, forecasts, doubt[:count], lift, used) * widths
        if not last:
            expected = np.stack([fit[1][:-1, 0] for fit in fits])
            reach = _SPIKE * ratio(scales[:-1, 0], factors[:, :count], 0.0)
            # A day with wide errors says less about the level.
            plain = expected + np.minimum(plain - expected, reach) / doubt[:count] ** 2
            weights = ratio(factors[:, :count], scales[:-1, 0], 0.0) ** 2
    dynamics = Dynamics(
        *(np.mean(parts, 0) for parts in zip(*(fit[0] for fit in fits), strict=True))
    )
    return Forecaster(form, dynamics, effects, drawn, season, week, forecasts, scales)


def _dynamics(
    plain: np.ndarray,
    weights: np.ndarray,
    used: int,
    ahead: int,
    form: Form,
    finely: bool,
    frequency: str,
) -> tuple[Dynamics, np.ndarray]:
    if form.slow:
        return slow_forecasts(plain, ahead)
    drift = np.zeros((len(plain) + 1, 1, 3))
    if form.trend:
        drift = trends.drift(trends.slopes(plain, frequency), ahead, frequency)
    level = plain - drift[:-1, 0]
    dynamics = fit_dynamics(level[:used], weights[:used], form.feedback, rough=not finely)
    return dynamics, dynamics.forecasts(level, ahead) + drift


def yearly_factor(series: Series, effects: Effects) -> np.ndarray:
    """(T + ahead, 3), without the weekdays' part."""
    effect = effects.factor[: len(series.sales)]
    usual = _despiked(series.sales / np.where(effect > 0, effect, np.nan))
    both, weekly = (
        _season(usual, len(series.dates), series.frequency, yearly, False)[1]
        for yearly in (True, False)
    )
    return ratio(both, weekly, 1.0)


def _despiked(sales: np.ndarray) -> np.ndarray:
    """Cap the few values that are far above both their neighbours and the usual peaks."""
    level = moving_mean(sales, 29)
    relative = np.nan_to_num(ratio(sales, level, 0.0))
    return np.minimum(sales, level * 1.5 * np.maximum(np.quantile(relative, 0.95, axis=0), 2))


def _season(
    sales: np.ndarray, total: int, frequency: str, yearly: bool, additive: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets and factors, and the factors of the first week without the yearly pattern."""
    offset, factor, count = np.zeros((total, 3)), np.ones((total, 3)), len(sales)
    if frequency == "daily":
        weekday = np.arange(total) % 7
        effect, is_open = (x[weekday] for x in seasons.weekday_pattern(sales, additive))
        offset, factor = (
            (effect * is_open, is_open * 1.0) if additive else (offset, effect * is_open)
        )
    week = factor[:7]
    if yearly:
        plain = (sales - offset[:count]) / np.where(factor[:count] > 0, factor[:count], np.nan)
        effect = seasons.yearly_pattern(plain, total, frequency, additive)
        offset, factor = (
            (offset + effect * factor, factor) if additive else (offset, factor * effect)
        )
    return offset, factor, week


def _windows(table: np.ndarray, ahead: int) -> np.ndarray:
    return np.stack([table[j : j + len(table) - ahead + 1] for j in range(ahead)], axis=1)


def _noise(
    sales: np.ndarray, forecasts: np.ndarray, doubt: np.ndarray, lift: np.ndarray, used: int
) -> np.ndarray:
    """The expected absolute error: constant, growing with the forecast, or following its past.

    Each channel takes the simplest of these that a Laplace likelihood, penalised as by BIC, allows.
    Whichever it is, the `lift` of an event or a driver raises it as it would that of counts,
    until past peaks show otherwise.
    """
    misses = np.abs(sales - forecasts[:-1, 0]) / doubt
    known = np.isfinite(misses) & (forecasts[:-1, 0] + sales > 0)
    misses, count = np.where(known, misses, 0.0), np.maximum(known[:used].sum(0), 1)
    mean = np.nansum(sales[:used], 0) / np.maximum(np.isfinite(sales[:used]).sum(0), 1) + 1e-11
    floor = 0.1 * mean
    options, losses = [], []
    for power in (0.0, 0.5, 1.0):
        shape = (forecasts[:-1, 0] + floor) ** power * lift[:-1, 0] ** max(0.5 - power, 0)
        relative = misses / shape
        usual = relative[:used].sum(0) / count
        drift = np.zeros((len(forecasts), 3))
        drift[1:] = smoothed(np.where(known, relative - usual, 0), _NOISE_MEMORY)
        for follows in (False, True):
            recent = usual + 0.9 * follows * drift
            options.append((power, recent))
            size = np.maximum(shape[:used] * recent[:used], 1e-150)
            loss = ((np.log(size) + misses[:used] / size) * known[:used]).sum(0)
            losses.append(loss + np.log(count) / 2 * ((power > 0) + follows))
    best = [options[index] for index in np.argmin(losses, axis=0)]
    # By channel, as NumPy takes one power much faster than an array of them.
    noise = (
        (forecasts[..., c] + floor[c]) ** power
        * lift[..., c] ** max(0.5 - power, 0)
        * recent[:, c, None]
        for c, (power, recent) in enumerate(best)
    )
    sizes = np.stack(list(noise), axis=-1)
    # An event on a quiet weekday is no peak.
    lift = np.clip(forecasts / mean, 1, lift)
    return sizes * lift ** _lift_power(misses[:used], sizes[:used, 0], lift[:used, 0], known[:used])


def _lift_power(
    misses: np.ndarray, sizes: np.ndarray, lift: np.ndarray, known: np.ndarray
) -> float:
    """By what further power of their lift past peaks were missed: the mean of its posterior."""
    peaks = known & (lift > 1.05) & (sizes > 0)
    if not peaks.any():
        return 0.0
    logs = _POWERS[:, None] * np.log(lift[peaks])
    # Cauchy's law, so that one peak that went wrong does not speak for all. Its scale is a median.
    relative = misses[peaks] / (_MEDIAN * sizes[peaks] * np.exp(logs))
    loss = (logs + np.log1p(relative**2)).sum(1)
    return float(softmax(-loss - (_POWERS / _POWER_SPREAD) ** 2 / 2) @ _POWERS)
