"""Days that are known ahead to be unusual: holidays, shopping days, and the user's own."""

import datetime
import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxomni.forecasting.public_holidays import Holiday, Place, holidays_of, place_of
from jaxomni.forecasting.shopping_days import MOTHERS_DAY, shopping_days
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, require_choice


class Event(NamedTuple):
    name: str
    days: np.ndarray
    public: bool = False
    observed: np.ndarray = np.zeros(0, "M8[D]")  # those of the days that stand in for the holiday

    @property
    def own_days(self) -> np.ndarray:
        return np.setdiff1d(self.days, self.observed) if len(self.observed) else self.days

    def with_observed(self, days: np.ndarray) -> "Event":
        more = np.setdiff1d(days, self.days)
        return self._replace(
            days=np.union1d(self.days, more), observed=np.union1d(self.observed, more)
        )

    def without_observed(self, days: np.ndarray) -> "Event":
        if not len(days):
            return self
        observed = np.setdiff1d(self.observed, days)
        return self._replace(days=np.union1d(self.own_days, observed), observed=observed)


@dataclass(frozen=True)
class Calendar:
    """`country` and `region` are ISO 3166 codes, such as "DE" and "BW". `events` are dates by name,
    past and future, and on `closed` days, which may be given by channel, nothing is sold.
    """

    country: str | None = None
    region: str | None = None
    events: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    closed: Sequence[Any] | Mapping[str, Sequence[Any]] = ()

    def __post_init__(self) -> None:
        events = {name: _days(x, f"calendar.events.{name}") for name, x in self.events.items()}
        object.__setattr__(self, "events", events)
        if isinstance(self.closed, Mapping):
            for name in self.closed:
                require_choice("A channel of calendar.closed", name, CHANNELS)
            closed: Any = {n: _days(x, f"calendar.closed.{n}") for n, x in self.closed.items()}
        else:
            closed = _days(self.closed, "calendar.closed")
        object.__setattr__(self, "closed", closed)
        if self.country is not None:
            place_of(self.country, self.region)
        elif self.region is not None:
            raise InputError(f"calendar.region is '{self.region}': give calendar.country too.")

    def _closed_by_channel(self) -> list[np.ndarray]:
        closed = self.closed
        lists = (
            closed.get(name, ()) if isinstance(closed, Mapping) else closed for name in CHANNELS
        )
        return [np.array(days, "M8[D]") for days in lists]

    def _between(self, first: np.datetime64, last: np.datetime64) -> list[Event]:
        """The place's holidays and shopping days, and the user's events. Days may lie outside."""
        found = {}
        if self.country:
            national = _events_of(place_of(self.country, self.region), _years(first, last))
            found = {(event.name, event.public): event for event in national}
        for name, dates in self.events.items():
            days = np.array(dates, "M8[D]")
            if (name, False) in found:
                days = np.union1d(found[name, False].days, days)
            found[name, False] = Event(name, days)
        return list(found.values())

    def _regional(self, first: np.datetime64, last: np.datetime64) -> list[Event]:
        """With no region given, the holidays of any region, which the shop may or may not keep."""
        if not self.country or self.region:
            return []
        return list(_regional_events(place_of(self.country, None), _years(first, last)))

    def _observed_where(
        self, kept: list[Event], first: np.datetime64, last: np.datetime64
    ) -> dict[str, np.ndarray]:
        """By holiday, the days that are off in all the regions that best match `kept`."""
        days = frozenset(day for event in kept for day in event.own_days.tolist())
        return _observed_in_regions(place_of(self.country, None), _years(first, last), days)


def _days(values: Any, key: str) -> tuple[str, ...]:
    found = []
    for value in values if isinstance(values, list | tuple | np.ndarray) else [values]:
        try:
            text = str(value)
            found.append(datetime.date.fromisoformat(text[:10] if "-" in text else "").isoformat())
        except ValueError:
            raise InputError(f"{key} holds {value!r}: give dates such as 2025-12-25.") from None
    return tuple(sorted(set(found)))


def _years(first: np.datetime64, last: np.datetime64) -> range:
    """With one more at each end, as a feast or an event's effect may reach over New Year."""
    start, end = np.array([first, last], "M8[Y]").astype(int) + 1970
    return range(start - 1, end + 2)


def _public(holiday: Holiday) -> Event:
    own, observed = np.array(holiday.days, "M8[D]"), np.array(holiday.observed, "M8[D]")
    return Event(holiday.name, np.union1d(own, observed), True, np.setdiff1d(observed, own))


@functools.lru_cache(maxsize=64)
def _events_of(place: Place, years: range) -> tuple[Event, ...]:
    public = {holiday.name: holiday for holiday in holidays_of(place, years)}
    events = [_public(holiday) for holiday in public.values()]
    for name, days in shopping_days(place, years).items():
        # It may be a public holiday here: under any name, or in some years under its own.
        if any(set(days) <= set(holiday.days) for holiday in public.values()):
            continue
        if name in public and name == MOTHERS_DAY:
            # The holiday may have been moved to a Monday.
            days = [day for day in days if day.year not in {d.year for d in public[name].days}]
        elif name in public:
            days = [day for day in days if day not in public[name].days]
        if days:
            events.append(Event(name, np.array(days, "M8[D]")))
    return tuple(events)


@functools.lru_cache(maxsize=16)
def _regional_events(country: Place, years: range) -> tuple[Event, ...]:
    """The most widely kept come first. Regions that keep one name on other dates give one each."""
    national = {(holiday.name, holiday.days) for holiday in holidays_of(country, years)}
    counts = Counter(h for region in country.regions() for h in holidays_of(region, years))
    found: dict[tuple, Holiday] = {}
    for holiday, _ in counts.most_common():
        if holiday.days and (holiday.name, holiday.days) not in national:
            found.setdefault(holiday.days, holiday)
    return tuple(_public(holiday) for holiday in found.values())


@functools.lru_cache(maxsize=64)
def _observed_in_regions(
    country: Place, years: range, kept: frozenset[datetime.date]
) -> dict[str, np.ndarray]:
    """By dates, as regions have their own names for one holiday."""
    tables = [holidays_of(region, years) for region in country.regions()]
    dates = [{day for h in table for day in (*h.days, *h.observed)} for table in tables]
    most = max(len(kept & days) for days in dates)
    likeliest = [k for k, days in enumerate(dates) if len(kept & days) == most]
    shared = set.intersection(*(dates[k] for k in likeliest))
    found: dict[str, set[datetime.date]] = {}
    for k in likeliest:
        for holiday in tables[k]:
            # One region may move the holiday itself where another adds a day.
            days = shared & {*holiday.days, *holiday.observed}
            found.setdefault(holiday.name, set()).update(days)
    return {name: np.array(sorted(days), "M8[D]") for name, days in found.items()}
