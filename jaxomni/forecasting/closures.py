"""The events on which a channel that should sell has not, and so will not."""

import numpy as np

from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.observance import flags_of
from jaxomni.forecasting.series import Series

# Days without a sale are a closure if chance would bring them less often than this.
_CHANCE = 0.05

# Events' names, and the channels that they shut.
ClosedOn = tuple[tuple[str, tuple[bool, ...]], ...]


def learn_closures(
    series: Series, sales: np.ndarray, base: np.ndarray, events: list[Event]
) -> tuple[np.ndarray, ClosedOn]:
    """(total, 3) flags, and names. `sales` and their usual level `base` cover the past."""
    shut = np.zeros((len(series.dates), 3), bool)
    if not events:
        return shut, ()
    every = np.array([flags_of(series, event.days) for event in events])
    own = np.array([flags_of(series, event.own_days) for event in events])
    # A day off that belongs to no holiday is judged by the other such days.
    own = np.where(own.any(1, keepdims=True), own, every)
    public = np.array([event.public for event in events])
    verdicts = np.zeros((len(events), 3), bool)
    for c in range(3):
        usual = np.isfinite(sales[:, c]) & (base[:, c] > 0)
        verdicts[:, c], shut[:, c] = _of_channel(sales[:, c] == 0, usual, own, every & ~own, public)
    shut[: len(sales)] &= ~(sales > 0)
    # The calendar reaches beyond the series, to holidays that were held only once.
    verdicts &= every.any(1, keepdims=True)
    pairs = zip(events, verdicts.tolist(), strict=True)
    return shut, tuple((event.name, tuple(channels)) for event, channels in pairs if any(channels))


def _of_channel(
    idle: np.ndarray, usual: np.ndarray, own: np.ndarray, observed: np.ndarray, public: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which events shut it, and which days. `own` and `observed` flag days, by event."""
    every = own | observed
    ordinary = usual & ~every.any(0)[: len(idle)]
    quiet = (idle[ordinary].sum() + 1) / (ordinary.sum() + 1)

    def closed(flags: np.ndarray, unseen: bool) -> bool:
        seen = idle[flags[: len(idle)] & usual]
        if not len(seen):
            return unseen
        return bool(seen[-1] and seen.mean() > 0.5 and quiet ** len(seen) < _CHANCE)

    # A day with two events says nothing of one of them, if the other shuts the shop by itself.
    alone = every.sum(0) == 1
    sure = np.array([closed(flags & alone, False) for flags in own])
    explained = every[sure].any(0)
    # One that has not been seen yet is like the other holidays.
    as_a_rule = closed(own[public].any(0), False)
    verdicts = sure | [
        closed(flags & ~explained, is_public and as_a_rule)
        for flags, is_public in zip(own, public, strict=True)
    ]
    also_observed = verdicts & [closed(flags, True) for flags in observed]
    return verdicts, own[verdicts].any(0) | observed[also_observed].any(0)
