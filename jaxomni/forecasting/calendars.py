"""Days that are known ahead to be unusual: holidays, shopping days, and the user's own."""

import datetime
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, require_choice, suggestion

# Mother's Day where it is not the second Sunday of May: the month, and which Sunday in it.
_MOTHERS_SUNDAY = {"NO": (2, 2), "AR": (10, 3), "RU": (11, -1), "FR": (5, -1), "SE": (5, -1)}
_MOTHERS_SUNDAY |= dict.fromkeys(("ES", "PT", "HU", "LT", "RO"), (5, 1))
_MOTHERS_DATE = {"PL": (5, 26), "MX": (5, 10), "KR": (5, 8), "TH": (8, 12), "EG": (3, 21)}


class Event(NamedTuple):
    name: str
    days: np.ndarray
    public: bool = False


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
            _public(self.country, self.region, 2000)
        elif self.region is not None:
            raise InputError(f"calendar.region is '{self.region}': give calendar.country too.")

    def _closed_by_channel(self) -> list[np.ndarray]:
        closed = self.closed
        lists = (
            closed.get(name, ()) if isinstance(closed, Mapping) else closed for name in CHANNELS
        )
        return [np.array(days, "M8[D]") for days in lists]

    def _between(self, first: np.datetime64, last: np.datetime64) -> list[Event]:
        found: dict[tuple[str, bool], list] = {}
        start, end = np.array([first, last], "M8[Y]").astype(int) + 1970
        for year in range(start, end + 2) if self.country else ():
            public = _public(self.country, self.region, year)
            taken = {day for _, day in public}
            for name, day in public:
                found.setdefault((name, True), []).append(day)
            for name, day in _shopping(str(self.country).upper(), year):
                if day not in taken or name == "Mother's Day":
                    found.setdefault((name, False), []).append(day)
        for name, days in self.events.items():
            found.setdefault((name, False), []).extend(days)
        return [Event(name, np.array(x, "M8[D]"), public) for (name, public), x in found.items()]


def _days(values: Any, key: str) -> tuple[str, ...]:
    found = []
    for value in values if isinstance(values, list | tuple | np.ndarray) else [values]:
        try:
            text = str(value)
            found.append(datetime.date.fromisoformat(text[:10] if "-" in text else "").isoformat())
        except ValueError:
            raise InputError(f"{key} holds {value!r}: give dates such as 2025-12-25.") from None
    return tuple(sorted(set(found)))


@functools.lru_cache(maxsize=256)
def _public(country: str, region: str | None, year: int) -> list[tuple[str, datetime.date]]:
    import holidays

    code = str(country).upper()
    try:
        kind = type(holidays.country_holidays(code))
    except (NotImplementedError, TypeError):
        raise InputError(
            f"calendar.country is '{country}': give a two-letter ISO code, such as US, GB or DE."
        ) from None
    regions = {name.upper(): name for name in (*kind.subdivisions, *kind.subdivisions_aliases)}
    if region is not None and region.upper() not in regions:
        hint = suggestion(region, kind.subdivisions) if kind.subdivisions else "Leave it out."
        raise InputError(f"calendar.region is '{region}', which {code} does not have. {hint}")
    english = "en_US" if "en_US" in kind.supported_languages else kind.default_language
    table = kind(years=year, subdiv=region and regions[region.upper()], language=english)
    return [(name, day) for day in sorted(table) for name in table.get_list(day)]


def _shopping(country: str, year: int) -> list[tuple[str, datetime.date]]:
    from dateutil.easter import easter
    from dateutil.relativedelta import SU, TH, relativedelta

    day, feast = functools.partial(datetime.date, year), easter(year)
    month, which = _MOTHERS_SUNDAY.get(country, (5, 2))
    mothers = day(month, 1) + relativedelta(day=1 if which > 0 else 31, weekday=SU(which))
    if country in _MOTHERS_DATE:
        mothers = day(*_MOTHERS_DATE[country])
    elif country in ("GB", "UK", "IE"):
        mothers = feast - datetime.timedelta(21)
    elif country == "FR" and mothers == feast + datetime.timedelta(49):
        mothers += datetime.timedelta(7)
    return [
        ("Valentine's Day", day(2, 14)),
        ("Easter Sunday", feast),
        ("Mother's Day", mothers),
        ("Black Friday", day(11, 1) + relativedelta(weekday=TH(4)) + datetime.timedelta(1)),
        ("Christmas Eve", day(12, 24)),
        ("New Year's Eve", day(12, 31)),
    ]
