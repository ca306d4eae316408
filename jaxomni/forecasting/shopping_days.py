"""Days that move sales without being public holidays."""

import datetime
import functools
import re

from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from dateutil.relativedelta import SU, TH, relativedelta

from jaxomni.forecasting.public_holidays import Place, entries_of

MOTHERS_DAY = "Mother's Day"
_MOTHERS = re.compile(r"\bMother'?s'? Day|Motherhood")
# Where the package has none and it is not May's second Sunday: the month, and which Sunday in it.
_MOTHERS_SUNDAY = {"NO": (2, 2), "AR": (10, 3), "RU": (11, -1), "FR": (5, -1), "SE": (5, -1)}
_MOTHERS_SUNDAY |= dict.fromkeys(("ES", "PT", "HU", "LT", "RO"), (5, 1))
_MOTHERS_DATE = {"PL": (5, 26), "MX": (5, 10), "KR": (5, 8), "TH": (8, 12), "EG": (3, 21)}

_EASTER = re.compile("Easter|Good Friday")
# The two Easters lay five weeks apart in this year, so a holiday's date tells whose it is.
_TELLING_YEAR = 2024


@functools.lru_cache(maxsize=64)
def shopping_days(place: Place, years: range) -> dict[str, list[datetime.date]]:
    easters = zip(("Easter Sunday", "Orthodox Easter Sunday"), _easters(place), strict=False)
    thanksgiving = relativedelta(weekday=TH(4))
    return {
        "Valentine's Day": [datetime.date(year, 2, 14) for year in years],
        **{name: [easter(year, method) for year in years] for name, method in easters},
        MOTHERS_DAY: _mothers_days(place, years),
        "Black Friday": [datetime.date(year, 11, 1) + thanksgiving + _days(1) for year in years],
        "Christmas Eve": [datetime.date(year, 12, 24) for year in years],
        "New Year's Eve": [datetime.date(year, 12, 31) for year in years],
    }


def _easters(place: Place) -> list:
    """The Western reckoning, the Orthodox one or both: whichever the country's holidays follow."""
    years = range(_TELLING_YEAR, _TELLING_YEAR + 1)
    # The public holidays speak for the country, and the others may be a minority's.
    for every_category in False, True:
        entries = entries_of(place.table(years, every_category=every_category))
        days = [day for name, day in entries if _EASTER.search(name)]
        methods = [
            method
            for method in (EASTER_WESTERN, EASTER_ORTHODOX)
            if any(abs(day - easter(_TELLING_YEAR, method)) <= _days(2) for day in days)
        ]
        if methods:
            return methods
    # Russia, for one, has no holiday at Easter, but its Christmas is on the Julian calendar.
    julian = any("Christmas" in name and (day.month, day.day) == (1, 7) for name, day in entries)
    return [EASTER_ORTHODOX if julian else EASTER_WESTERN]


def _mothers_days(place: Place, years: range) -> list[datetime.date]:
    every = entries_of(place.table(years, observed=False, every_category=True))
    listed = {day.year: day for name, day in sorted(every) if _MOTHERS.search(name)}
    dates = {(day.month, day.day) for day in listed.values()}
    # A fixed date holds too in the years before it became a holiday.
    if len(dates) == 1 and len(listed) > 1:
        month, day = dates.pop()
        return [datetime.date(year, month, day) for year in years]
    return [listed.get(year) or _usual_mothers_day(place.country, year) for year in years]


def _usual_mothers_day(country: str, year: int) -> datetime.date:
    if country in _MOTHERS_DATE:
        return datetime.date(year, *_MOTHERS_DATE[country])
    if country in ("GB", "IE", "GG", "IM", "JE"):
        return easter(year) - _days(21)
    month, which = _MOTHERS_SUNDAY.get(country, (5, 2))
    sunday = relativedelta(day=1 if which > 0 else 31, weekday=SU(which))
    day = datetime.date(year, month, 1) + sunday
    # In France it gives way to Pentecost.
    return day + _days(7) if country == "FR" and day == easter(year) + _days(49) else day


def _days(count: int) -> datetime.timedelta:
    return datetime.timedelta(count)
