"""Which model forecasts best, by the loss at the quantile that orders use, on held-out periods."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxomni.forecasting import censoring, seasons, trends
from jaxomni.forecasting.effects import Effects, learn_effects, no_effects
from jaxomni.forecasting.forecaster import Forecaster, Form, fit_forecaster, yearly_factor
from jaxomni.forecasting.series import Series

_HELD_OUT, _LONG = 0.25, 182
# A richer model must beat a simpler one by this share of the held-out loss.
_MARGIN = 0.01
# What is borrowed is kept unless the product's own errors grow by this share, and by chance's.
_UNLIKE, _CHANCE = 0.08, 4.0
# Far out in a tail a few errors would decide, and at its end none. So models are judged no further
# out than where so many lie beyond, within these shares.
_BEYOND, _TAILS = 10, (0.01, 0.05)
# A channel that sells in fewer of its periods than this is slow.
_SLOW = 0.6


class Aim(NamedTuple):
    cover: int  # how many periods an order must last
    levels: tuple[float, ...]  # by channel, the chance with which it should
    model: str


class Choice(NamedTuple):
    forecaster: Forecaster  # fitted to everything
    trial: Forecaster  # the same form, fitted to the periods before `split`
    split: int
    scores: dict[str, float]  # held-out mean absolute error of lead-time demand, by model


def choose_forecaster(series: Series, aim: Aim) -> Choice:
    # Periods at the end in which no sale is known can judge no model.
    selling = np.nansum(series.sales, axis=0) > 0
    known = np.flatnonzero(np.isfinite(series.sales[:, selling]).any(1))
    judged, count = int(known[-1]) + 1 if len(known) else len(series.sales), len(series.sales)
    # A long history's form is chosen anew each week, which a backtest can then remember.
    trial, split, scores = _trial(series.head(judged - judged % 7 * (judged >= _LONG), 0), aim)
    series = _traded(series)
    effects = _effects(series, count, trial.form)
    model = fit_forecaster(series, count, series.ahead, trial.form, effects)
    return Choice(model, trial, split, scores)


def forecaster_at(series: Series, used: int, aim: Aim) -> Forecaster:
    """Chosen and fitted on the first `used` periods, and rolled forward through the rest."""
    form, series = _trial(series.head(used, 0), aim)[0].form, _traded(series)
    return fit_forecaster(series, used, series.ahead, form, _effects(series, used, form))


def pattern_of(series: Series, aim: Aim) -> np.ndarray:
    """(T + ahead, 3): the factor of the yearly season and of events, as far as they help."""
    count = len(series.sales)
    # One period ahead, a moving level follows a smooth season as well as the season itself does.
    months = aim._replace(cover=round(seasons.PERIODS_PER_YEAR[series.frequency] / 6))
    form, further = (_trial(series.head(count, 0), one)[0].form for one in (aim, months))
    series = _traded(series)
    effects = _effects(series, count, form)
    # The days that the calendar closes are not theirs to lend.
    factor = seasons.ratio(effects.factor, series.open_share(), 1.0)
    return factor * yearly_factor(series, effects) if form.yearly or further.yearly else factor


def _traded(series: Series) -> Series:
    sales = np.maximum(series.sales, 0.0)
    idle = censoring.without_trade(np.where(series.sold_out, np.inf, sales), series.frequency)
    return replace(series, sales=np.where(idle, np.nan, sales))


def _effects(series: Series, used: int, form: Form) -> Effects:
    if series.given is not None:
        return no_effects(series)
    if form.borrowed and (borrowed := series.borrowed) is not None:
        plain = seasons.ratio(series.sales, borrowed[: len(series.sales)], np.nan)
        own = _effects(replace(series, sales=plain), used, form._replace(borrowed=False))
        return own._replace(factor=own.factor * borrowed)
    series = replace(series, sales=np.where(series.sold_out, np.nan, series.sales))
    events = series.calendar._between(series.dates[0], series.dates[-1])
    moving = events if form.events else []
    recurring = censoring.recurring(series, used, events, moving)
    if not (events or recurring or form.drivers):
        return no_effects(series)
    return learn_effects(series, used, events + recurring, moving + recurring, form.drivers)


@functools.lru_cache(maxsize=2)
def _trial(series: Series, aim: Aim) -> tuple[Forecaster, int, dict[str, float]]:
    count, year = len(series.sales), seasons.PERIODS_PER_YEAR[series.frequency]
    split = count - int(min(_HELD_OUT * count, year))
    cover, free = min(aim.cover, count - split), series.given is None
    series = _traded(series).padded(cover)
    tail = np.clip(_BEYOND / count, *_TAILS)
    levels = np.clip(aim.levels, tail, 1 - tail)
    effects = functools.cache(functools.partial(_effects, series))

    @functools.cache
    def tried(form: Form, used: int) -> Forecaster:
        known = effects(
            used, Form(events=form.events, drivers=form.drivers, borrowed=form.borrowed)
        )
        return fit_forecaster(series, used, cover, form, known)

    def best(used: int, *forms: Form) -> Form:
        def loss(form: Form) -> float:
            richness = (1 + _MARGIN) ** (form.yearly + form.feedback + form.trend)
            return richness * _loss(tried(form, used), used, cover, levels)

        return min(forms, key=loss) if len(set(forms)) > 1 else forms[0]

    # A past period's yearly pattern and effects are learnt without it, so all periods can judge
    # them. The dynamics are judged on the last ones, held out.
    events = free and bool(series.calendar.country or series.calendar.events)
    form = Form(feedback=aim.model == "varma", events=events, drivers=tuple(series.drivers) * free)
    if free and series.borrowed is not None:
        own, lent = (
            _absolute_error(tried(one, count), 0, 1) for one in (form, form._replace(borrowed=True))
        )
        form = form._replace(borrowed=lent <= own * (1 + _UNLIKE + _CHANCE / count))
    form = best(count, form, form._replace(yearly=free and count >= int(2 * year)))
    form = best(count, form, form._replace(events=False))
    for name in form.drivers:
        form = best(count, form, form._replace(drivers=tuple(n for n in form.drivers if n != name)))
    forms = [form]
    if aim.model == "auto":
        forms.append(form._replace(feedback=True))
        selling = (series.sales > 0).sum(0) / np.maximum(np.isfinite(series.sales).sum(0), 1)
        if free and np.any((selling > 0) & (selling < _SLOW)):
            forms.append(form._replace(yearly=False, slow=True))
    scores = {one.name: _absolute_error(tried(one, split), split, cover) for one in forms}
    form = best(split, *forms)
    if free and not form.slow and trends.slopes(series.sales, series.frequency)[-1].any():
        form = best(split, form, form._replace(trend=True))
    return tried(form, split), split, scores


def _misses(trial: Forecaster, cover: int) -> tuple[np.ndarray, np.ndarray]:
    """Errors of demand over `cover` periods, and their expected sizes."""
    count = len(trial.sales) - cover + 1
    actual = np.stack([trial.sales[j : j + count] for j in range(cover)], axis=1)
    misses = actual - trial.forecasts[:count, :cover]
    sizes = np.sqrt((trial.scales[:count, :cover] ** 2).sum(1))
    return np.where(np.isnan(misses).all(1), np.nan, np.nansum(misses, axis=1)), sizes


def _absolute_error(trial: Forecaster, split: int, cover: int) -> float:
    return float(np.nansum(np.abs(_misses(trial, cover)[0][split:]), axis=1).mean())


def _loss(trial: Forecaster, used: int, cover: int, levels: np.ndarray) -> float:
    """Of a safety stock at that quantile of the errors in the periods that were used. It is taken
    over the later periods, or over all if there are none.
    """
    (misses, sizes), total = _misses(trial, cover), 0.0
    judged = slice(used if used < len(misses) else 0, None)
    for c, level in enumerate(levels):
        past = misses[:used, c] / np.where(sizes[:used, c] > 0, sizes[:used, c], np.nan)
        if np.isfinite(past).any():
            short = misses[judged, c] - np.nanquantile(past, level) * sizes[judged, c]
            total += np.nansum(np.maximum(level * short, (level - 1) * short))
    return float(total)
