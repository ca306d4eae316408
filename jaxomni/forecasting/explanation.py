"""What a forecaster has learnt, in words."""

from collections.abc import Iterator

import numpy as np

from jaxomni.forecasting.censoring import runs_of, without_trade
from jaxomni.forecasting.drivers import standardised
from jaxomni.forecasting.effects import PUBLIC, Effects
from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.forecasting.seasons import ratio
from jaxomni.forecasting.series import Series
from jaxomni.forecasting.trends import slopes
from jaxomni.model.channels import CHANNELS

_WEEKDAYS = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")
# Smaller effects are not worth a line.
_NOTABLE, _MOST_EVENTS = 0.05, 8
# Channels are told apart where one's factor is this many times another's.
_UNLIKE = 1.3
_UNUSED = "not used: it did not improve the forecast"

# A cause and its effect.
Lines = Iterator[tuple[str, str]]


def effects_in_words(model: Forecaster, series: Series) -> list[tuple[str, str]]:
    """Weekdays, drivers, the largest events, and times without trade."""
    sold = np.nansum(model.sales[-365:], axis=0)
    shares, found = sold / (sold.sum() or 1), list[tuple[str, str]]()
    if series.given is None and sold.any():
        if series.frequency == "daily":
            found += _weekdays(model.week, series, shares)
        found += [*_drivers(model.effects, series, shares), *_events(model.effects, series, shares)]
        if (series.calendar.country or series.calendar.events) and not model.form.events:
            found.append(("holidays and events", _UNUSED))
        found += _trend(model, series)
    return [*found, *_closures(model.effects, series, shares)]


def _trend(model: Forecaster, series: Series) -> Lines:
    slope = slopes(model.sales, series.frequency)[-1].sum() * model.form.trend
    if slope:
        yield "a steady rise" if slope > 0 else "a steady fall", "carried forward, and dying away"


def _change(factors: np.ndarray, shares: np.ndarray) -> str:
    """Of all channels together, unless they differ."""
    live = np.flatnonzero(shares)
    if factors[live].max() <= _UNLIKE * factors[live].min():
        return _percent(factors @ shares)
    return ", ".join(f"{CHANNELS[c]} {_percent(factors[c])}" for c in live)


def _percent(factor: float) -> str:
    return f"{round(factor - 1, 2) + 0:+.0%}" if factor else "no sales"


def _notable(factors: np.ndarray, shares: np.ndarray, least: float) -> bool:
    return bool(np.abs(factors - 1) @ shares >= least)


def _weekdays(week: np.ndarray, series: Series, shares: np.ndarray) -> Lines:
    week = ratio(week, ratio(week.sum(0), (week > 0).sum(0) * 1.0, 0.0), 0.0)
    first = (series.dates[0].astype(int) + 3) % 7
    for name, factors in zip(_WEEKDAYS, np.roll(week, first, axis=0), strict=True):
        if _notable(factors, shares, _NOTABLE):
            yield name, _change(factors, shares)


def _drivers(effects: Effects, series: Series, shares: np.ndarray) -> Lines:
    pairs = zip(effects.terms, effects.coefficients, strict=True)
    learnt = {term.name: own for term, own in pairs if term.offset is None}
    for name, values in series.drivers.items():
        _, kind, step = standardised(values, len(series.sales))
        cause, move = {
            "flag": (name if step == 1 else f"{name} at {step:.2g}", 1.0),
            "ratio": (f"{name} 10% higher", np.log(1.1) / step),
            "difference": (f"{name} {step / 2:.2g} higher", 0.5),
        }[kind]
        yield (
            (cause, _change(np.exp(learnt[name] * move), shares))
            if name in learnt
            else (name, _UNUSED)
        )


def _events(effects: Effects, series: Series, shares: np.ndarray) -> Lines:
    found, unit = dict[bytes, tuple](), PERIOD_NAMES[series.frequency]
    closed = dict(effects.closed_on)
    for term, own in zip(effects.terms, effects.coefficients, strict=True):
        if term.offset is None or term.name in ("", PUBLIC):
            continue
        trading = shares * ~np.array(closed.get(term.name, False) if term.offset == 0 else False)
        if not trading.any():
            continue
        # With whatever else falls on those days, as that is what the forecast does.
        days, trading = np.flatnonzero(term.values), trading / trading.sum()
        factors = np.exp(effects.logs[days]).mean(0)
        apart = f"{abs(term.offset)} {unit}{'s' * (abs(term.offset) > 1)}"
        when = f"{apart} {'before' if term.offset < 0 else 'after'} " * bool(term.offset)
        # One event's eve may be another event, which is the better name.
        named = term.offset == 0 or (days.tobytes() not in found and abs(own @ trading) >= _NOTABLE)
        if named and _notable(factors, trading, 2 * _NOTABLE):
            size = np.abs(np.log(factors)) @ trading
            found[days.tobytes()] = -size, when + term.name, _change(factors, trading)
    yield from ((cause, effect) for _, cause, effect in sorted(found.values())[:_MOST_EVENTS])


def _closures(effects: Effects, series: Series, shares: np.ndarray) -> Lines:
    count, names = len(series.sales), dict[str, list[str]]()
    own = zip(series.dates[count:].astype(str), series.open_share()[count:] == 0, strict=True)
    for name, flags in (*effects.closed_on, *own):
        if shut := [CHANNELS[c] for c in np.flatnonzero(shares * flags)]:
            which = f"{' and '.join(shut)} " * bool(len(shut) < np.count_nonzero(shares))
            names.setdefault(f"{which}closed", []).append(str(name))
    yield from ((", ".join(dict.fromkeys(causes)), effect) for effect, causes in names.items())
    idle = without_trade(np.where(series.sold_out, np.inf, series.sales), series.frequency)
    for name, flags in zip(CHANNELS, idle.T, strict=True):
        for start, end in runs_of(flags)[-2:]:
            yield f"{series.dates[start]} to {series.dates[end - 1]}", f"no {name} trade: left out"
