"""Which of the holidays that a shop may or may not keep it does keep, judged by its sales."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.public_holidays import is_eve
from jaxomni.forecasting.series import Series

# The chance that noise alone gets any of a country's regional holidays taken for kept.
_FALSE_ALARM = 0.02
# One day is proof by itself if it lies this many times as far out as any ordinary one.
_FAR_OUT = 1.5
# In standard errors: a holiday must move sales this much for its observed day to tell anything.
_CLEAR = 3.0


class Evidence(NamedTuple):
    """Arrays are (T, 3), for the periods that may be learnt from."""

    ratios: np.ndarray  # sales over their usual level; NaN where either is unknown
    noise: np.ndarray  # the ratios' standard deviation on ordinary days


def flags_of(series: Series, days: np.ndarray, offset: int = 0) -> np.ndarray:
    """(T + ahead,): the periods that lie `offset` after those of the days."""
    periods, flags = series.periods_of(days) + offset, np.zeros(len(series.dates), bool)
    flags[periods[(periods >= 0) & (periods < len(flags))]] = True
    return flags


def on_events(series: Series, events: list[Event], offset: int = 0) -> np.ndarray:
    return flags_of(series, _days_of(series, events), offset)


def _days_of(series: Series, events: list[Event]) -> np.ndarray:
    return np.concatenate([series.dates[:0], *(event.days for event in events)])


def as_kept(
    series: Series, evidence: Evidence, events: list[Event], moving: list[Event]
) -> tuple[list[Event], list[Event]]:
    """Both lists with the regional holidays that the shop keeps, and without the observed days
    that it ignores.
    """
    first, last = series.dates[0], series.dates[-1]
    offered = series.calendar._regional(first, last)
    known = series.calendar._between(first, last)
    if offered and (regional := _kept_regional(series, evidence, offered, known)):
        names = {event.name for event in known}
        events = _with_regional(series, events, regional, names)
        if any(event.name in names for event in moving):
            moving = _with_regional(series, moving, regional, names)
    ignored: dict[str, np.ndarray] = {}
    for event, days in zip(events, _ignored_days(series, evidence, events), strict=True):
        ignored[event.name] = np.append(ignored.get(event.name, series.dates[:0]), days)

    def trimmed(event: Event) -> Event:
        return event.without_observed(ignored.get(event.name, series.dates[:0]))

    return [trimmed(event) for event in events], [trimmed(event) for event in moving]


def _with_regional(
    series: Series, events: list[Event], regional: list[Event], calendar_names: set[str]
) -> list[Event]:
    """Also with the days that those regions give for a national holiday on a weekend."""
    days = _days_of(series, regional)
    # A date that was found to stand out every year gives way to the holiday that explains it.
    rest = [e for e in events if e.name in calendar_names or not np.isin(e.days, days).all()]
    given = series.calendar._observed_where(regional, series.dates[0], series.dates[-1])
    rest = [e.with_observed(given[e.name]) if e.public and e.name in given else e for e in rest]
    return rest + regional


def _kept_regional(
    series: Series, evidence: Evidence, offered: list[Event], known: list[Event]
) -> list[Event]:
    """Those `offered` on which sales stand out, more than the `known` events or chance explain.

    A country may have over a hundred. In the regression each would add noise, time and doubt.
    """
    used = len(evidence.ratios)
    misses = (evidence.ratios - 1) / evidence.noise
    # A holiday may show in one channel, or a little in each.
    together = np.where(np.isnan(misses).all(1), np.nan, np.nansum(misses, 1))
    misses = np.column_stack([misses, together])
    taken = on_events(series, known)[:used]
    if series.frequency == "daily":
        # A rush before a known event is that event's, but a closure is not.
        taken |= on_events(series, known, -1)[:used] & ~(evidence.ratios == 0).any(1)
    places = np.array([flags_of(series, event.own_days)[:used] for event in offered])
    # Nearly every week or month holds some region's holiday.
    ordinary = ~taken & ~places.any(0) if series.frequency == "daily" else ~taken
    scores, far_out = _against(misses, ordinary)
    # One odd day is more likely a mishap, unless the national holidays stand out too.
    far_out &= far_out[on_events(series, [e for e in known if e.public])[:used]].any()
    needed = -ndtri(_FALSE_ALARM / (2 * len(offered) * misses.shape[1]))
    kept: list[Event] = []
    while True:
        days = (places & ~taken) * 1.0
        seen = days @ np.isfinite(misses)
        strength = np.abs(days @ scores) / np.sqrt(np.maximum(seen, 1))
        proven = (strength > needed) | ((seen > 0) & (days @ far_out == seen))
        if not proven.any():
            return kept
        # The best goes first, so that another on the same dates is left with nothing to explain.
        best = np.where(proven, strength, -1).max(1).argmax()
        kept.append(offered[best])
        taken |= flags_of(series, offered[best].days)[:used]


def _against(misses: np.ndarray, ordinary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each miss's rank among the ordinary ones as a normal score, and whether it is far beyond all.

    Ranks keep one spike, or a lumpy seller's long tail, from passing for a holiday.
    """
    scores, far_out = np.zeros(misses.shape), np.zeros(misses.shape, bool)
    for c, column in enumerate(misses.T):
        usual = np.sort(column[ordinary & np.isfinite(column)])
        if len(usual):
            rank = (usual.searchsorted(column, "left") + usual.searchsorted(column, "right")) / 2
            scores[:, c] = np.where(np.isnan(column), 0, ndtri((rank + 0.5) / (len(usual) + 1)))
            low, high = _FAR_OUT * min(usual[0], -1), _FAR_OUT * max(usual[-1], 1)
            far_out[:, c] = (column < low) | (column > high)
    return scores, far_out


def _ignored_days(series: Series, evidence: Evidence, events: list[Event]) -> list[np.ndarray]:
    """For each event, the observed days that the shop is not expected to treat as that holiday.

    It goes by that holiday's past observed days, or else by those of all holidays. With nothing to
    go by, an observed day is like its holiday, unless it is an Eve.
    """
    none = series.dates[:0]
    eves = np.concatenate([none, *(event.own_days for event in events if is_eve(event.name))])
    public = np.concatenate([none, *(event.own_days for event in events if event.public)])
    votes = [_votes(series, evidence, event, eves, public) for event in events]
    # A shop may bridge to a weekend and still open on observed days.
    overall = sum(n for event, n in zip(events, votes, strict=True) if len(event.own_days))
    found = []
    for event, own_votes in zip(events, votes, strict=True):
        on_eve = np.isin(event.observed, eves)
        past_eves = flags_of(series, event.observed[on_eve])[: len(evidence.ratios)]
        shut_on_eve = (evidence.ratios[past_eves][-1:] == 0).any()
        kept = np.where(on_eve, shut_on_eve, (own_votes or overall) >= 0)
        found.append(event.observed[~kept])
    return found


def _votes(
    series: Series, evidence: Evidence, event: Event, eves: np.ndarray, public: np.ndarray
) -> int:
    """How many more times an observed day sold like its holiday than like an ordinary day."""
    if not len(event.observed):
        return 0
    ratios, noise = evidence
    # A day off that belongs to no holiday is compared with them all.
    own = flags_of(series, event.own_days if len(event.own_days) else public)[: len(ratios)]
    observed = flags_of(series, np.setdiff1d(event.observed, eves))[: len(ratios)] & ~own
    count = np.isfinite(ratios[own]).sum(0)
    holiday = np.nansum(ratios[own], 0) / np.maximum(count, 1)
    clear = np.abs(holiday - 1) * np.sqrt(count) > _CLEAR * noise[observed]
    nearer = np.abs(ratios[observed] - 1) - np.abs(ratios[observed] - holiday)
    return int(np.nansum(np.sign(nearer) * clear))
