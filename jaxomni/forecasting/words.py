"""What a forecaster has learnt, in words."""

import numpy as np

from jaxomni.forecasting.effects import PUBLIC, standardised
from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.forecasting.series import Series

_WEEKDAYS = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")
# Smaller effects are not worth a line.
_NOTABLE, _MOST_EVENTS = 0.05, 8


def effects_in_words(model: Forecaster, series: Series) -> list[tuple[str, str]]:
    """(cause, effect), for all channels together: weekdays, drivers, and the largest events."""
    count, effects = len(series.sales), model.effects
    sold = np.nansum(model.sales[-365:], axis=0)
    shares, found = sold / (sold.sum() or 1), []
    if series.frequency == "daily" and series.given is None:
        week = model.week @ shares
        first = (series.dates[0].astype(int) + 3) % 7
        for name, value in zip(_WEEKDAYS, np.roll(week, first), strict=True):
            if value == 0 and week.any():
                found.append((name, "no sales"))
            elif week.any() and abs(change := value / week[week > 0].mean() - 1) >= _NOTABLE:
                found.append((name, f"{change:+.0%}"))
    terms = dict(
        zip(((t.name, t.offset) for t in effects.terms), effects.coefficients, strict=True)
    )
    for name, values in series.drivers.items():
        found.append(_driver(name, values, count, terms.get((name, None)), shares))
    events, unit = dict[bytes, tuple](), PERIOD_NAMES[series.frequency]
    for term in effects.terms:
        if term.offset is not None and term.name not in (
            "",
            PUBLIC,
            *effects.closed_on * (term.offset == 0),
        ):
            # With whatever else falls on those days, as that is what the forecast does.
            days = np.flatnonzero(term.values)
            change = np.exp(effects.logs[days]).mean(0) @ shares - 1
            own = np.abs(terms[term.name, term.offset] @ shares)
            if abs(change) >= 2 * _NOTABLE and (term.offset == 0 or own >= _NOTABLE):
                apart = f"{abs(term.offset)} {unit}{'s' * (abs(term.offset) > 1)}"
                when = f"{apart} {'before' if term.offset < 0 else 'after'} " * bool(term.offset)
                # One event's eve may be another event, which is the better name.
                if term.offset == 0 or days.tobytes() not in events:
                    events[days.tobytes()] = (
                        -abs(np.log1p(change)),
                        when + term.name,
                        f"{change:+.0%}",
                    )
    found += [(cause, effect) for _, cause, effect in sorted(events.values())[:_MOST_EVENTS]]
    return found + [(", ".join(effects.closed_on), "closed")] * bool(effects.closed_on)


def _driver(
    name: str, values: np.ndarray, count: int, coefficients: np.ndarray | None, shares: np.ndarray
) -> tuple[str, str]:
    if coefficients is None:
        return name, "not used: it did not improve the forecast"
    _, kind, step = standardised(values, count)
    cause, move = {
        "flag": (name, 1.0),
        "ratio": (f"{name} 10% higher", np.log(1.1) / step),
        "difference": (f"{name} {step / 2:.2g} higher", 0.5),
    }[kind]
    return cause, f"{np.exp(coefficients * move) @ shares - 1:+.0%}"
