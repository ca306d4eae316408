"""What events and drivers do to demand, as a factor on each period."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting import seasons
from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.closures import ClosedOn, learn_closures
from jaxomni.forecasting.drivers import standardised
from jaxomni.forecasting.observance import Evidence, as_kept, flags_of, on_events
from jaxomni.forecasting.run_ups import Stretch, find_stretches
from jaxomni.forecasting.seasons import moving_mean, ratio
from jaxomni.forecasting.series import Series
from jaxomni.forecasting.shrinkage import regress

# Periods from an event to those that it may move, and the usual size of its effect there.
_AROUND = {
    "daily": {-4: 0.03, -3: 0.03, -2: 0.04, -1: 0.08, 0: 0.12, 1: 0.05, 2: 0.03},
    "weekly": {-1: 0.05, 0: 0.1, 1: 0.05},
    "monthly": {0: 0.03},
}
# The periods over which the level without effects is taken.
WINDOW = {"daily": 35, "weekly": 13, "monthly": 7}
_DRIVER, _STRETCH, _SHARED, _OWN = 0.3, 0.2, 2.0, 0.6
# Neighbouring days' errors are alike, so each tells less than its variance suggests.
_INFLATED = 1.25
# In times the level, and in standard deviations of a count.
_PEAK = 3
PUBLIC = "a public holiday"


class Term(NamedTuple):
    name: str
    offset: int | None  # periods after an event; None for a driver
    values: np.ndarray  # (total,) or (total, 3)
    size: float


class Effects(NamedTuple):
    """Arrays are (total, 3). In the past, each period's factor is learnt from the others alone."""

    factor: np.ndarray  # 0 where closed
    doubt: np.ndarray  # how many times wider the errors are
    terms: tuple[Term, ...] = ()
    coefficients: np.ndarray = np.zeros((0, 3))
    closed_on: ClosedOn = ()
    logs: np.ndarray = np.zeros((0, 3))  # of the factors, learnt from all periods


def no_effects(series: Series) -> Effects:
    share = series.open_share()
    return Effects(share, np.ones_like(share))


def usual_level(sales: np.ndarray, frequency: str) -> tuple[np.ndarray, np.ndarray]:
    """(T, 3) what each period's neighbours and weekday suggest, and (7, 3) the weekdays' part."""
    week = np.ones((7, 3))
    if frequency == "daily":
        week = np.multiply(*seasons.weekday_pattern(sales, False))
    pattern = week[np.arange(len(sales)) % 7]
    level = moving_mean(np.where(pattern > 0, sales, np.nan), WINDOW[frequency])
    usual = moving_mean(
        np.where(np.isfinite(sales) & (pattern > 0), pattern, np.nan), WINDOW[frequency]
    )
    return ratio(level, usual, 0.0) * pattern, week


def learn_effects(
    series: Series, used: int, events: list[Event], moving: list[Event], drivers: tuple[str, ...]
) -> Effects:
    """From the first `used` periods. All `events` can close the shop, and those in `moving` can
    move demand. A calendar with no region adds the regional holidays that the shop keeps.
    """
    share = series.open_share()
    sales = series.sales[:used] / np.where(share[:used] > 0, share[:used], np.nan)
    if series.calendar.country:
        events, moving = as_kept(series, _evidence(series, sales, events), events, moving)
    special = on_events(series, events)
    base, week = usual_level(np.where(special[:used, None], np.nan, sales), series.frequency)
    daily = series.frequency == "daily"
    shut, closed_on = learn_closures(series, sales, base, events) if daily else (share == 0, ())
    sales = np.where(shut[:used] | ((sales == 0) & (base > 10)), np.nan, sales)
    terms = _event_terms(series, moving, week)
    near = np.any(
        [special & False, *(t.values for t in terms if t.offset in (-1, 0) and t.values.ndim == 1)],
        0,
    )
    plain = np.where(special[:used, None], np.nan, sales)
    for stretch in _stretches(series, plain, base, week, moving):
        inside = stretch.nearness > 0
        terms.append(Term(stretch.name, 0, inside, _STRETCH))
        terms.append(Term("", 0, (stretch.nearness - 0.5) * inside, _STRETCH))
        plain[inside[:used]] = np.nan
    for name in drivers:
        values = standardised(series.drivers[name], used)[0]
        terms.append(Term(name, None, values, _DRIVER))
        terms.append(Term("", None, values * _by_weekday(week, len(share)), _DRIVER))
    terms = [term for term in terms if term.values[:used][np.isfinite(sales).any(1)].any()]
    if not terms:
        return Effects(share * ~shut, np.ones_like(share), closed_on=closed_on)
    design = np.stack(
        [np.broadcast_to(t.values.reshape(len(share), -1), share.shape) for t in terms], 2
    )
    sizes = np.array([term.size for term in terms])
    if (driven := np.array([term.offset is None for term in terms])).any():
        plain = _undriven(plain, design[:used, :, driven], sizes[driven], series.frequency)
    # A peak on an event's eve would raise the level that it is set against.
    beside = design[:used][..., [bool(t.offset) for t in terms]].any(2)
    high = (plain > _PEAK * base) & (plain > base + _PEAK * np.sqrt(base))
    plain = np.where(beside & high, np.nan, plain)
    base = usual_level(plain, series.frequency)[0]
    ratios, variance = sales / np.where(base > 0, base, np.nan), _relative_variance(plain, base)
    coefficients, left_out = _by_channel(design[:used], ratios, 1 / variance, sizes)
    logs = _logs(design, coefficients)
    honest = np.vstack([np.where(np.isnan(left_out), logs[:used], left_out), logs[used:]])
    factor = np.exp(np.clip(honest, -4, 4))
    doubt = _doubt((ratios / factor[:used] - 1) / np.sqrt(variance), special, near)
    return Effects(factor * share * ~shut, doubt, tuple(terms), coefficients, closed_on, logs)


def _evidence(series: Series, sales: np.ndarray, events: list[Event]) -> Evidence:
    plain = np.where(on_events(series, events)[: len(sales), None], np.nan, sales)
    base = usual_level(plain, series.frequency)[0]
    return Evidence(
        sales / np.where(base > 0, base, np.nan), _relative_variance(plain, base) ** 0.5
    )


def _stretches(
    series: Series, sales: np.ndarray, base: np.ndarray, week: np.ndarray, events: list[Event]
) -> list[Stretch]:
    if not events:
        return []
    # The channels together, each over what it sells on that weekday.
    usual = week[np.arange(len(sales)) % 7] * base.mean(0) * np.isfinite(sales)
    offsets = _AROUND[series.frequency]
    total = ratio(np.nansum(sales, 1), usual.sum(1), np.nan)
    return find_stretches(series, total, events, (min(offsets), max(offsets)))


def _undriven(
    sales: np.ndarray, design: np.ndarray, sizes: np.ndarray, frequency: str
) -> np.ndarray:
    """Sales with the drivers' effects taken out.

    The level around a long promotion takes up much of it. So each driver counts by how far it lies
    from the part that the level takes up, which makes each round a step of Newton's method.
    """
    base, step = usual_level(sales, frequency)[0], 0.01
    moved = (usual_level(sales * (1 + step * x), frequency)[0] for x in np.moveaxis(design, 2, 0))
    taken = np.stack([(ratio(level, base, 1.0) - 1) / step for level in moved], 2)
    plain, coefficients = sales, np.zeros((len(sizes), 3))
    for later in False, True:
        base = usual_level(plain, frequency)[0] if later else base
        ratios = sales / np.where(base > 0, base, np.nan) / np.exp(_logs(taken, coefficients))
        weights = 1 / _relative_variance(plain, base)
        coefficients = _by_channel(design - taken, ratios, weights, sizes)[0]
        plain = sales / np.exp(_logs(design, coefficients))
    return plain


def _logs(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return np.einsum("tcf,fc->tc", design, coefficients)


def _event_terms(series: Series, events: list[Event], week: np.ndarray) -> list[Term]:
    terms = []
    public = [event.days for event in events if event.public]
    shared = [Event(PUBLIC, np.concatenate(public))] if public else []
    for event in (*shared, *events):
        own_days = event.own_days
        for offset, size in _AROUND[series.frequency].items():
            # The run-up to a holiday leads to its date, and not to the day that is given for it.
            flags = flags_of(series, own_days if offset else event.days, offset)
            size *= _SHARED if event.name == PUBLIC else 1
            terms.append(Term(event.name, offset, flags, size))
            if not event.public and series.frequency == "daily" and offset in (-1, 0):
                # An event and its eve may sell alike on whichever weekday they fall. Public
                # holidays share this term.
                size = 0.5 if event.name == PUBLIC else size
                terms.append(Term("", offset, flags[:, None] * _by_weekday(week, len(flags)), size))
    return terms


def _by_weekday(week: np.ndarray, total: int) -> np.ndarray:
    """(total, 3): lets an effect be smaller, or larger, on days that sell much anyway."""
    return np.log(np.where(week > 0, week, 1))[np.arange(total) % 7]


def _relative_variance(sales: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Of sales over their level, which is larger where the level is low."""
    known = np.isfinite(sales) & (base > 0)
    count = np.maximum(known.sum(0), 1)
    typical = np.where(known, base, 0).sum(0) / count
    shape = np.sqrt(ratio(np.broadcast_to(typical, base.shape), base, 1.0))
    misses = np.where(known, np.abs(ratio(sales, base, 1.0) - 1) / np.sqrt(shape + 1e-12), 0)
    return np.maximum(np.pi / 2 * (misses.sum(0) / count) ** 2 * shape, 1e-4)


def _by_channel(
    design: np.ndarray, ratios: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the channels share, and then each one's own. Also the left-out logarithms."""
    rows = np.isfinite(ratios) & design.any(2)
    coefficients, left_out = np.zeros((len(sizes), 3)), np.full(ratios.shape, np.nan)
    if not (days := rows.any(1)).any():
        return coefficients, left_out
    each = np.where(rows, weights, 0)[days]
    shares, count = each / each.sum(1, keepdims=True), rows[days].sum(1)
    # The channels' errors are much alike, so together they tell less than their number.
    pooled = regress(
        np.einsum("tc,tcf->tf", shares, design[days]),
        (shares * np.nan_to_num(ratios[days])).sum(1),
        each.sum(1) / np.sqrt(count) / _INFLATED,
        sizes,
        np.zeros(len(each)),
    )
    shift, large = np.zeros(len(ratios)), np.hypot(sizes, pooled.coefficients) > 0.06
    shift[days] = (
        pooled.left_out - np.einsum("tc,tcf->tf", shares, design[days]) @ pooled.coefficients
    )
    for c in np.flatnonzero(rows.any(0)):
        own, chosen = design[rows[:, c], c], rows[:, c]
        coefficients[:, c], left_out[chosen, c] = (
            pooled.coefficients,
            own @ pooled.coefficients + shift[chosen],
        )
        if rows.any(0).sum() > 1 and large.any():
            found = regress(
                own[:, large],
                ratios[chosen, c],
                weights[chosen, c] / _INFLATED,
                _OWN * np.hypot(sizes, pooled.coefficients)[large],
                own @ pooled.coefficients,
            )
            coefficients[large, c] += found.coefficients
            left_out[chosen, c] += found.left_out
    return coefficients, left_out


def _doubt(misses: np.ndarray, special: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The size of left-out errors on events and on their eves, over that on other days."""
    used, doubt = len(misses), np.ones((len(special), 3))
    known = np.isfinite(misses)
    usual = np.abs(misses[known & ~near[:used, None]])
    for chosen in special, near & ~special:
        sizes = np.abs(misses[known & chosen[:used, None]])
        if len(usual) and usual.mean() > 0:
            # With few events to go on, their errors are taken as 1.5 times an ordinary day's.
            doubt[chosen] = np.clip((sizes.sum() / usual.mean() + 1.5 * 6) / (len(sizes) + 6), 1, 5)
    return doubt
