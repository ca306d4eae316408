"""Run-ups to events and hangovers after them, for as long as the sales show."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.calendars import Event
from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.forecasting.series import Series

# In periods: the longest, and the stretch on either side that it is set against.
_LONGEST, _BESIDE = {"daily": 28, "weekly": 6}, {"daily": 14, "weekly": 3}
# The fewest periods that it adds to an event's own. Otherwise one odd weekday could carry it.
_SHORTEST = {"daily": 4, "weekly": 1}
# In standard deviations of the same measure on ordinary dates. Hundreds of stretches are tried.
_CLEAR = 4.5


class Stretch(NamedTuple):
    name: str
    nearness: np.ndarray  # (T + ahead,): 1 beside the event, falling with the distance; 0 outside
    clarity: float


def find_stretches(
    series: Series, sales: np.ndarray, events: list[Event], covered: tuple[int, int]
) -> list[Stretch]:
    """`sales` (T,) are without the weekdays' part. `covered` are the offsets up to which every
    event has effects anyway, before it and after it.
    """
    if series.frequency not in _LONGEST:
        return []
    periods = [np.unique(series.periods_of(event.own_days)) for event in events]
    found = []
    for near, far_side in (covered, covered[::-1]):
        lengths = np.arange(abs(near) + _SHORTEST[series.frequency], _LONGEST[series.frequency] + 1)
        measure = _Contrast(sales, near, far_side, lengths, _BESIDE[series.frequency])
        # With a step that meets every weekday.
        ordinary = np.ma.masked_invalid(
            measure.at(np.arange(0, len(sales), 1 + len(sales) // 700 * 2))
        )
        usual = np.ma.filled(np.ma.median(np.abs(ordinary), axis=0) / 0.675, np.inf) + 1e-3
        for event, own in zip(events, periods, strict=True):
            clarity = _clarity(measure.at(own) / usual)
            if clarity.max() > _CLEAR:
                length = int(lengths[clarity.argmax()]) * int(np.sign(near))
                found.append(_stretch(series, event.name, own, length, clarity.max()))
    # The days of one feast share its run-up.
    kept, taken = [], np.zeros(len(series.dates), bool)
    for stretch in sorted(found, key=lambda one: -one.clarity):
        if taken[stretch.nearness > 0].mean() < 0.5:
            kept.append(stretch)
            taken |= stretch.nearness > 0
    return kept


class _Contrast(NamedTuple):
    sales: np.ndarray
    near: int  # the offset after which a stretch begins, on its side of the event
    far_side: int
    lengths: np.ndarray
    beside: int

    def at(self, periods: np.ndarray) -> np.ndarray:
        """(periods, lengths, 2): the logarithm of a stretch's sales over those just beyond it, and
        over those on the event's other side.
        """
        way, t = int(np.sign(self.near)), periods[:, None]
        end, other = t + way * self.lengths, t + self.far_side
        inside = self._mean(t + self.near + way, end)
        outside = (
            self._mean(end + way, end + way * self.beside),
            self._mean(other - way, other - way * self.beside),
        )
        return np.stack([np.log(inside / level) for level in outside], axis=2)

    def _mean(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """From one period to the other, with both; NaN unless half of them are known."""
        known = np.isfinite(self.sales)
        ends = np.clip([np.minimum(one, other), np.maximum(one, other) + 1], 0, len(known))
        total, count = (
            np.diff(np.append(0, x.cumsum())[ends], axis=0)[0]
            for x in (np.where(known, self.sales, 0), known)
        )
        # A little of the usual sales keeps a stretch without any from standing out.
        usual = 0.1 * self.sales[known].mean() + 1e-9 if known.any() else 1.0
        return np.where(
            2 * count > np.abs(one - other), total / np.maximum(count, 1) + usual, np.nan
        )


def _clarity(scores: np.ndarray) -> np.ndarray:
    """By length. A stretch must differ from both sides, and in the same way each time."""
    known = np.isfinite(scores).all(2, keepdims=True)
    scores, count = np.where(known, scores, 0), known.sum((0, 2))
    alike = (scores >= 0).all((0, 2)) | (scores <= 0).all((0, 2))
    # No one year may carry the rest.
    sizes = np.minimum(
        np.abs(scores), 2 * np.where(known, np.abs(scores), np.inf).min(0, initial=np.inf)
    )
    by_side = sizes.sum(0) / np.sqrt(np.maximum(count, 1))[:, None]
    return np.where(alike & (count >= 2) & (by_side.min(1) > _CLEAR), by_side[:, 0], 0)


def _stretch(
    series: Series, name: str, periods: np.ndarray, length: int, clarity: float
) -> Stretch:
    nearness, steps = np.zeros(len(series.dates)), np.arange(abs(length))
    days = periods[:, None] + np.sign(length) * (steps + 1)
    inside = (days >= 0) & (days < len(nearness))
    nearness[days[inside]] = np.broadcast_to(1 - steps / abs(length), days.shape)[inside]
    side = "before" if length < 0 else "after"
    words = f"the {abs(length)} {PERIOD_NAMES[series.frequency]}s {side} {name}"
    return Stretch(words, nearness, float(clarity))
