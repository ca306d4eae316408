"""Dates as people write them. A time of day is dropped, and the date stays as written."""

import datetime
import functools
import itertools
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxomni.files.sales.cells import Column, as_text, plain_text
from jaxomni.files.sales.date_words import WORD, months_in
from jaxomni.runtime.errors import InputError

ORDERS = ("day-first", "month-first", "year-first")

_ZONE = r"(\s*(z|utc|gmt|(?!sat|oct|okt|set|out|mrt)[a-z]{1,3}t)(?![a-z]))?"
_OFFSET = r"(\s*[-+]\d\d?:?(\d\d)?(?!\d|[-/.]\d))?"
_TIME = re.compile(
    r"((?<=\d)t|(?<!\d))(\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?(\s*[ap]\.?m\b\.?)?|\d\d?\s*[ap]m\b)"
    rf"(\s*uhr)?{_ZONE}{_OFFSET}(\s*\([a-z ]{{9,}}\))?"
)
# The commonest forms, cut short: a file of sales has a new time in every row.
_WITH_TIME = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]\d\d?:[\d:.+ Z-]*(?:[AP]M)?")
_SEPARATORS = re.compile(r"[-/.,'’\"=()\[\]\s年月日]")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
Readings = dict[str, datetime.date]


class OrderError(InputError):
    """No date shows whether the day or the month comes first. Another file's may."""


def readings(cell: Any) -> Readings:
    """The date under each order in which the cell is one."""
    try:
        if hasattr(cell, "to_timestamp"):
            cell = cell.to_timestamp()
        if isinstance(cell, datetime.date):
            return dict.fromkeys(ORDERS, datetime.date(cell.year, cell.month, cell.day))
        return _from_text(as_text(cell)) if isinstance(cell, str | numbers.Real) else {}
    except (ValueError, OverflowError, OSError):
        return {}


def lacks_year(cell: Any) -> bool:
    """A day and a month alone, such as 6 Jan or 06.01."""
    if not isinstance(cell, str) or len(cell) > 80:
        return False
    text, digits, months = _parts(cell)
    if not digits or max(map(len, digits)) > 2:
        return False
    if len(digits) == 2 and None in months:
        return bool(re.search(r"\d[-/]\d|\d\.\d+\.", text))
    return len(digits) == 1 and bool(months - {None})


def _parts(cell: str) -> tuple[str, list[str], set[int | None]]:
    """The text without its time, its numbers, and the months that its words may name."""
    text = _TIME.sub(" ", plain_text(re.sub("[년월일]", " ", cell))).strip("'=\" ,")
    pieces = _SEPARATORS.sub(" ", text)
    digits = re.findall(r"[0-9]+", pieces)
    if not 1 <= len(digits) <= 3 or re.search(r"[^\w ]", pieces):
        return text, [], set()
    return text, digits, months_in(tuple(WORD.findall(pieces)))


@functools.lru_cache(maxsize=2**16)
def _from_text(cell: str) -> Readings:
    if len(cell) > 80 or not re.search(r"\d", cell):
        return {}
    if date := _coded(plain_text(cell).strip("'=\" ")):
        return dict.fromkeys(ORDERS, date)
    text, digits, months = _parts(cell)
    if None in months and len(digits) == 3:
        return _numeric(*digits)
    if None in months and len(digits) == 1 and len(packed := digits[0]) == 8:
        first = _numeric(packed[:4], packed[4:6], packed[6:]) if packed[:2] in ("19", "20") else {}
        last = _numeric(packed[:2], packed[2:4], packed[4:]) if packed[4:6] in ("19", "20") else {}
        return first or last
    if months == {None} and len(digits) == 2 and (date := _coded("-".join(digits))):
        return dict.fromkeys(ORDERS, date)
    if len(named := months - {None}) != 1:
        return {}
    month = str(*named)
    if len(digits) == 1 and len(digits[0]) == 4:
        return _numeric(digits[0], month, "1")
    # Excel writes a month as Jan-24. `parse_dates` makes sure that 24 is no day.
    if len(digits) == 1 and len(digits[0]) == 2 and not text[0].isdigit():
        return dict.fromkeys(ORDERS, _numeric(digits[0], month, "01")["year-first"])
    if len(digits) != 2:
        return {}
    found = _numeric(digits[0], month, digits[1])
    found.pop("month-first", None)
    usual = found.get("day-first") or (found.get("year-first") if len(digits[0]) > 2 else None)
    if usual and max(map(len, digits)) > 2:
        return dict.fromkeys(ORDERS, usual)
    return found | ({"month-first": usual} if usual else {})


def _numeric(first: str, second: str, third: str) -> Readings:
    options = {"year-first": (first, second, third)}
    if len(first) > 2:
        options = dict.fromkeys(ORDERS, (first, second, third))
    else:
        options |= {"day-first": (third, second, first), "month-first": (third, first, second)}
    found = {}
    for order, (year, month, day) in options.items():
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        try:
            if len(year) in (2, 4) and len(day) <= 2 and len(month) <= 2:
                found[order] = datetime.date(century + int(year), int(month), int(day))
        except ValueError:
            continue
    return found


def _coded(text: str) -> datetime.date | None:
    """A week, a month, a spreadsheet's serial number or a Unix time."""
    if re.fullmatch(r"\d{4}-?w\d\d(-?\d)?", text):
        return datetime.date.fromisoformat(text.upper())
    if match := re.fullmatch(r"(19\d\d|20\d\d)[-/.m](\d\d?)", text) or re.fullmatch(
        r"(19\d\d|20\d\d)(\d\d)", text
    ):
        return datetime.date(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d\d?)[-/.]((?:19|20)\d\d)", text):
        return datetime.date(int(match[2]), int(match[1]), 1)
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).date()
    return None


def without_times(cells: pd.Series) -> pd.Series:
    """So that each day is interpreted once, and not each sale."""
    if cells.dtype.kind == "M":
        return cells.dt.tz_localize(None).dt.floor("D")
    match = _WITH_TIME.fullmatch
    days = [m[1] if type(cell) is str and (m := match(cell)) else cell for cell in cells.tolist()]
    return pd.Series(days, cells.index, object)


def parse_dates(
    column: Column, order: str | None, usual: str | None
) -> tuple[np.ndarray, str, str]:
    """One date per row, or NaT; the order they were read in, which is `usual` if they do not show
    it; and that order again if it made a difference.
    """
    found = _with_years(column, [readings(cell) for cell in column.values])
    order = order or _order(column, found, usual)
    days = np.array([dates.get(order) for dates in found], "M8[D]")
    shown = any(len(set(dates.values())) > 1 or 0 < len(dates) < len(ORDERS) for dates in found)
    return days[column.codes], order, order if shown else ""


def frequency_of(days: np.ndarray) -> str:
    """Of distinct dates in order."""
    gaps = np.diff(days).astype(int)
    if len(gaps) < 2:
        return "daily"
    if gaps.min() >= 28 and np.median(gaps) <= 31 and len(set(days.astype("M8[M]"))) == len(days):
        return "monthly"
    return "weekly" if not np.any(gaps % 7) else "daily"


def _with_years(column: Column, found: list[Readings]) -> list[Readings]:
    """Jan 24 is a month only among its neighbours, Feb 24 and Mar 24, and not beside Jan 25."""
    bare = [index for index, cell in enumerate(column.values) if lacks_year(cell)]
    if 10 * len(bare) < len(found):
        return [{} if index in bare else dates for index, dates in enumerate(found)]
    if all(found[index] for index in bare):
        dates = [found[index]["year-first"] for index in bare]
        months = sorted(12 * date.year + date.month for date in dates)
        turns = [one.month != other.month for one, other in itertools.pairwise(dates)]
        years = {date.year for date in dates}
        consecutive = months[-1] - months[0] < 1.5 * len(months) and len(years) < 25
        if turns and np.mean(turns) > 0.8 and consecutive and years != {2001}:
            return found
    raise InputError(
        f"{column.place(bare[0])}, which has no year. Export the dates with their year, as "
        "2024-12-31."
    )


def _order(column: Column, found: list[Readings], usual: str | None) -> str:
    counts = {order: sum(order in dates for dates in found) for order in ORDERS}
    possible = [order for order in ORDERS if counts[order] == max(counts.values())]

    def span(order: str) -> int:
        days = [dates[order].toordinal() for dates in found if order in dates]
        return max(days, default=0) - min(days, default=0)

    # With two-digit years, mistaking the day for the year scatters the dates over decades.
    if "year-first" in possible and len(possible) > 1:
        if 3 * span("year-first") < min(map(span, possible[:-1])):
            return "year-first"
        possible.pop()
    for index, dates in enumerate(found):
        # Nobody writes the month first with dots.
        dotted = re.search(r"(?<![\d:])\d+\. ?\d+\.", str(column.values[index]))
        if len({dates.get(order) for order in possible}) > 1 and not dotted:
            if usual in possible:
                return str(usual)
            raise OrderError(
                f"{column.place(index)}, and no date shows whether the day or the month comes "
                "first. Say which: --date-order day-first or --date-order month-first."
            )
    return possible[0]
