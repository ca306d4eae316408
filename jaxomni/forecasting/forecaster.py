"""Forecasts and their errors: season, dynamics and the size of the noise, chosen on held-out data.

sales[t] = offset[t] + factor[t] × y[t],    y following `Dynamics`
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from jaxomni.forecasting import seasons
from jaxomni.forecasting.dynamics import Dynamics, fit_dynamics
from jaxomni.forecasting.seasons import moving_mean, ratio

_HELD_OUT, _LONG = 0.25, 182
# A richer model must beat a simpler one by this share of the held-out error.
_MARGIN = 0.005
# In mean absolute errors: a larger surprise is a promotion, and moves the level no further.
_SPIKE = 5.0
_NOISE_MEMORY = 0.02


class Form(NamedTuple):
    additive: bool
    yearly: bool
    feedback: bool

    @property
    def name(self) -> str:
        return "varma" if self.feedback else "alpha"


@dataclass(frozen=True)
class Forecaster:
    """Tables cover the T periods of history and the periods to come."""

    form: Form
    dynamics: Dynamics
    sales: np.ndarray  # (T, 3); NaN where unknown or closed
    factor: np.ndarray  # (T + ahead, 3); 0 on a channel's closed weekdays
    forecasts: np.ndarray  # (T+1, ahead, 3): [t, j] is for period t + j, from the periods before t
    scales: np.ndarray  # (T+1, ahead, 3): in proportion to the size of the one-step errors

    def errors(self, ahead: int) -> np.ndarray:
        """(T - ahead + 1, ahead, 3): the errors of each past forecast, over their scales."""
        count = len(self.sales) - ahead + 1
        actual = np.stack([self.sales[j : j + count] for j in range(ahead)], axis=1)
        scales = self.scales[:count, :ahead]
        return (actual - self.forecasts[:count, :ahead]) / np.where(scales > 0, scales, np.nan)


class Choice(NamedTuple):
    forecaster: Forecaster  # fitted to everything
    trial: Forecaster  # the same form, fitted to the periods before `split`
    split: int
    scores: dict[str, float]  # held-out mean absolute error of lead-time demand, by model


def choose_forecaster(
    sales: np.ndarray, frequency: str, ahead: int, cover: int, model: str, given: np.ndarray | None
) -> Choice:
    """`cover` is how many periods an order must last; `given` is the user's own forecast."""
    sales = np.maximum(sales, 0.0)
    if frequency == "daily":
        sales = np.where(seasons.closures(sales)[:, None], np.nan, sales)
    # A long history's form is chosen anew each week, which a backtest can then remember.
    count = len(sales) - len(sales) % 7 * (len(sales) >= _LONG)
    means = None if given is None else given[: count + ahead].tobytes()
    best, split, scores = _trial(sales[:count].tobytes(), frequency, ahead, cover, model, means)
    return Choice(_fit(sales, len(sales), frequency, ahead, best.form, given), best, split, scores)


@functools.lru_cache(maxsize=2)
def _trial(
    history: bytes, frequency: str, ahead: int, cover: int, model: str, means: bytes | None
) -> tuple[Forecaster, int, dict[str, float]]:
    sales = np.frombuffer(history).reshape(-1, 3)
    given = None if means is None else np.frombuffer(means).reshape(-1, 3)
    year = seasons.PERIODS_PER_YEAR[frequency]
    split = len(sales) - int(min(_HELD_OUT * len(sales), year))
    has_years = len(sales) >= int(2 * year) and given is None
    cover = min(cover, ahead, len(sales) - split)

    def tried(form: Form) -> tuple[float, Forecaster]:
        trial = _fit(sales, split, frequency, cover, form, given)
        return _held_out_error(trial, split, cover), trial

    def handicapped(entry: tuple[float, Forecaster]) -> float:
        return entry[0] * (1 + _MARGIN) ** (entry[1].form.yearly + entry[1].form.feedback)

    # The season first, then the dynamics.
    kinds = itertools.product((True, False)[: 1 + (given is None)], (False, True)[: 1 + has_years])
    entries = [min((tried(Form(a, y, model == "varma")) for a, y in kinds), key=handicapped)]
    if model == "auto":
        entries.append(tried(entries[0][1].form._replace(feedback=True)))
    scores = {trial.form.name: error for error, trial in entries}
    return min(entries, key=handicapped)[1], split, scores


def _held_out_error(trial: Forecaster, split: int, cover: int) -> float:
    misses = (trial.errors(cover) * trial.scales[: len(trial.sales) - cover + 1])[split:]
    return float(np.abs(np.nansum(misses, axis=1)).sum(1).mean())


def _fit(
    sales: np.ndarray, used: int, frequency: str, ahead: int, form: Form, given: np.ndarray | None
) -> Forecaster:
    """Estimate on the first `used` periods, then roll forward through them all."""
    count, total = len(sales), len(sales) + ahead
    if given is None:
        offset, factor = _season(_despiked(sales[:used]), total, frequency, form)
    else:
        offset, factor = given[:total], np.ones((total, 3))
    plain = (sales - offset[:count]) / np.where(factor[:count] > 0, factor[:count], np.nan)
    weights = factor[:count] ** 2
    # A first pass finds how the noise grows and which surprises are spikes; a second uses both.
    for last in (False, True):
        dynamics = fit_dynamics(plain[:used], weights[:used], form.feedback, rough=not last)
        expected = dynamics.forecasts(plain, ahead)
        forecasts = np.maximum(_windows(offset, ahead) + _windows(factor, ahead) * expected, 0)
        scales = _noise(sales, forecasts, used) * (_windows(factor, ahead) > 0)
        if not last:
            reach = _SPIKE * ratio(scales[:-1, 0], factor[:count], 0.0)
            plain = np.minimum(plain, expected[:-1, 0] + reach)
            weights = ratio(factor[:count], scales[:-1, 0], 0.0) ** 2
    return Forecaster(form, dynamics, sales, factor, forecasts, scales)


def _despiked(sales: np.ndarray) -> np.ndarray:
    """Cap the few values that are far above both their neighbours and the usual peaks."""
    level = moving_mean(sales, 29)
    relative = np.nan_to_num(ratio(sales, level, 0.0))
    return np.minimum(sales, level * 1.5 * np.maximum(np.quantile(relative, 0.95, axis=0), 2))


def _season(
    sales: np.ndarray, total: int, frequency: str, form: Form
) -> tuple[np.ndarray, np.ndarray]:
    offset, factor, count = np.zeros((total, 3)), np.ones((total, 3)), len(sales)
    if frequency == "daily":
        weekday = np.arange(total) % 7
        effect, is_open = (x[weekday] for x in seasons.weekday_pattern(sales, form.additive))
        offset, factor = (
            (effect * is_open, is_open * 1.0) if form.additive else (offset, effect * is_open)
        )
    if form.yearly:
        plain = (sales - offset[:count]) / np.where(factor[:count] > 0, factor[:count], np.nan)
        effect = seasons.yearly_pattern(plain, total, frequency, form.additive)
        offset, factor = (
            (offset + effect * factor, factor) if form.additive else (offset, factor * effect)
        )
    return offset, factor


def _windows(table: np.ndarray, ahead: int) -> np.ndarray:
    return np.stack([table[j : j + len(table) - ahead + 1] for j in range(ahead)], axis=1)


def _noise(sales: np.ndarray, forecasts: np.ndarray, used: int) -> np.ndarray:
    """The expected absolute error: constant, growing with the forecast, or following its past.

    Each channel takes the simplest of these that a Laplace likelihood, penalised as by BIC, allows.
    """
    misses = np.abs(sales - forecasts[:-1, 0])
    known = np.isfinite(misses) & (forecasts[:-1, 0] + sales > 0)
    misses, count = np.where(known, misses, 0.0), np.maximum(known[:used].sum(0), 1)
    floor = 0.1 * np.nan_to_num(sales[:used]).mean(0) + 1e-12
    options, losses = [], []
    for power, memory in itertools.product((0.0, 0.5, 1.0), (0.0, _NOISE_MEMORY)):
        shape = (forecasts[:-1, 0] + floor) ** power
        relative = misses / shape
        usual = relative[:used].sum(0) / count
        drift = lfilter([memory], [1, memory - 1], np.where(known, relative - usual, 0), axis=0)
        recent = usual + 0.9 * np.concatenate([np.zeros((1, 3)), drift])
        options.append((power, recent))
        size = np.maximum(shape[:used] * recent[:used], 1e-150)
        loss = ((np.log(size) + misses[:used] / size) * known[:used]).sum(0)
        losses.append(loss + np.log(count) / 2 * ((power > 0) + (memory > 0)))
    best = [options[index] for index in np.argmin(losses, axis=0)]
    recent = np.stack([sizes[:, c] for c, (_, sizes) in enumerate(best)], axis=1)
    return (forecasts + floor) ** np.array([power for power, _ in best]) * recent[:, None]
