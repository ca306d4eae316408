"""The `holidays` package's tables, with one name for each holiday in every year."""

import datetime
import functools
import re
from typing import TYPE_CHECKING, NamedTuple

from jaxomni.runtime.errors import InputError, suggestion

if TYPE_CHECKING:
    from holidays import HolidayBase

_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
# Days that bridge a holiday and a weekend. Some are named for the day that is worked instead.
_BRIDGE = re.compile(r"Day off \(|Bridge ")
# In days: the furthest that a holiday is moved from its date, and the widest step in a feast.
_FURTHEST, _STEP = 14, 2
_DAY = datetime.timedelta(1)

Entry = tuple[str, datetime.date]


class Holiday(NamedTuple):
    name: str
    days: tuple[datetime.date, ...]
    observed: tuple[datetime.date, ...]  # further days, given as it fell on a weekend


class Place(NamedTuple):
    """In the package's own codes."""

    country: str
    region: str | None = None

    def table(
        self, years: range, observed: bool = True, every_category: bool = False
    ) -> "HolidayBase":
        import holidays

        kind = type(holidays.country_holidays(self.country))
        # Without a language, the names would follow the user's locale.
        english = "en_US" if "en_US" in kind.supported_languages else kind.default_language
        return kind(
            years=years,
            subdiv=self.region,
            observed=observed,
            language=english,
            categories=kind.supported_categories if every_category else None,
        )

    def regions(self) -> list["Place"]:
        return [Place(self.country, code) for code in self.table(range(0)).subdivisions]


@functools.lru_cache(maxsize=64)
def place_of(country: str, region: str | None) -> Place:
    import holidays

    code = str(country).upper()
    try:
        table = holidays.country_holidays(code)
    except (NotImplementedError, TypeError):
        raise InputError(
            f"calendar.country is '{country}': give a two-letter ISO code, such as US, GB or DE."
        ) from None
    regions = {name.upper(): name for name in (*table.subdivisions, *table.subdivisions_aliases)}
    if region is not None and region.upper() not in regions:
        hint = suggestion(region, table.subdivisions) if table.subdivisions else "Leave it out."
        raise InputError(f"calendar.region is '{region}', which {code} does not have. {hint}")
    return Place(getattr(table, "country", code), region and regions[region.upper()])


def entries_of(table: "HolidayBase") -> set[Entry]:
    return {(_ESTIMATED.sub("", name), day) for day in table for name in table.get_list(day)}


def is_eve(name: str) -> bool:
    return "Eve" in name.split()


@functools.lru_cache(maxsize=256)
def holidays_of(place: Place, years: range) -> tuple[Holiday, ...]:
    """In the order of their first days. Each day of a feast is a holiday of its own."""
    own, observed = _own_and_observed(place, years)
    names = _names_by_day(own)
    found: dict[str, tuple[list, list]] = {}
    for entry in sorted(own, key=lambda entry: entry[::-1]):
        found.setdefault(names[entry], ([], []))[0].append(entry[1])
    for name, day in sorted(observed):
        holiday = _stood_for((name, day), own)
        found.setdefault(names[holiday] if holiday else name, ([], []))[1].append(day)
    return tuple(Holiday(name, tuple(days), tuple(more)) for name, (days, more) in found.items())


def _own_and_observed(place: Place, years: range) -> tuple[set[Entry], set[Entry]]:
    """The holidays' own days, and the further days that may be kept for them.

    Each country words its observed days in its own way, so they are told by comparing the table
    that has them with the one that has not.
    """
    table = place.table(years)
    listed, dated = entries_of(table), entries_of(place.table(years, observed=False))
    bridges = {entry for entry in listed | dated if _BRIDGE.match(entry[0])}
    listed, dated = listed - bridges, dated - bridges
    # An Eve stays on its date, wherever its day off goes.
    unlisted = {(name, day) for name, day in dated - listed if not is_eve(name)}
    own, observed = dated - unlisted, {("Day off", day) for _, day in bridges}
    moved = {name for name, day in unlisted if day.weekday() not in table.weekend}
    for name, day in listed - dated:
        holiday = _stood_for((name, day), dated)
        if holiday and holiday in unlisted and abs((holiday[1] - day).days) <= _FURTHEST:
            own.add((holiday[0], day))
            if name == holiday[0]:
                moved.add(name)
        else:
            observed.add((name, day))
    # Where only the day off moves from a Sunday, as in Spain, a shop may still keep the date.
    return own, observed | {(name, day) for name, day in unlisted if name not in moved}


def _stood_for(observed: Entry, holidays: set[Entry]) -> Entry | None:
    """The nearest of the holidays whose name is most of one such as "Day off for Carnival"."""
    label, date = observed
    named = [(name, day) for name, day in holidays if name in label]
    return min(named, key=lambda x: (-len(x[0]), abs(x[1] - date), x), default=None)


def _names_by_day(entries: set[Entry]) -> dict[Entry, str]:
    """Tells apart the days of a feast, and two fixed holidays that go by one name."""
    feasts: dict[str, list[list[datetime.date]]] = {}
    for name, day in sorted(entries):
        runs = feasts.setdefault(name, [])
        if runs and (day - runs[-1][-1]).days <= _STEP:
            runs[-1].append(day)
        else:
            runs.append([day])
    names: dict[Entry, str] = {}
    for name, runs in feasts.items():
        dates = [f"{run[0]:%m-%d}" for run in runs]
        fixed = {date for date in dates if dates.count(date) > 1}
        fixed_years = [run[0].year for run, date in zip(runs, dates, strict=True) if date in fixed]
        twice_a_year = len(set(fixed_years)) < len(fixed_years)
        for run, date in zip(runs, dates, strict=True):
            feast = f"{name} ({date})" if twice_a_year and date in fixed else name
            feast, main = _main_day(feast, run, entries)
            names |= {(name, day): _day_name(feast, (day - main).days) for day in run}
    return names


def _main_day(name: str, run: list[datetime.date], entries: set[Entry]) -> Entry:
    """The day that a feast's others are counted from, as its days off may begin before it."""
    if name.endswith(" Holiday"):
        feast = name.removesuffix(" Holiday")
        beside = [run[0] - _DAY, *(day + _DAY for day in run)]
        for day in beside:
            if (feast, day) in entries:
                return feast, day
    return name, run[-1 if is_eve(name) else 0]


def _day_name(feast: str, later: int) -> str:
    if later < 0:
        return f"{feast} ({-later} day{'s' * (later < -1)} before)"
    return f"{feast} (day {later + 1})" if later else feast
