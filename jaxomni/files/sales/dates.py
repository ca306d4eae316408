"""Dates as people write them. A time of day is dropped, and the date stays as written."""

import datetime
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
from dateutil import parser

from jaxomni.files.sales.cells import Column, as_text
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError

ORDERS = ("day-first", "month-first", "year-first")

_TIME = re.compile(
    r"[t\s,]*\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[a-z]{1,2}[sd]?t)?\s*([-+]\d\d:?(\d\d)?)?"
)
_THREE_PARTS = re.compile(r"(\d{1,4})\s?([-/. ])\s?(\d{1,2})\s?[-/. ]\s?(\d{1,4})\.?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


class _Months(parser.parserinfo):
    """English, with German, French and Spanish month names."""

    MONTHS = [  # noqa: RUF012
        tuple(names.split())  # type: ignore[misc]
        for names in (
            "jan january januar janvier janv enero ene",
            "feb february februar fevrier fevr febrero",
            "mar march marz mrz mars marzo",
            "apr april avril avr abril abr",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juillet juil julio",
            "aug august aout agosto ago",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember decembre diciembre dic",
        )
    ]


_PARSER = parser.parser(_Months())


def readings(cell: Any) -> dict[str, datetime.date]:
    """The date under each order in which the cell is one."""
    if hasattr(cell, "to_timestamp"):
        cell = cell.to_timestamp()
    if isinstance(cell, datetime.date):
        return dict.fromkeys(ORDERS, datetime.date(cell.year, cell.month, cell.day))
    if not isinstance(cell, str | numbers.Real) or len(str(cell)) > 80:
        return {}
    text = "".join(
        c
        for c in unicodedata.normalize("NFKD", as_text(cell).lower())
        if not unicodedata.combining(c)
    )
    text = re.sub(r"[年月]", "-", _TIME.sub("", text)).strip("日-'=\" ")
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+(?=\d+[-/.]\d)", "", text)
    if match := _THREE_PARTS.fullmatch(text):
        return _numeric(*match.groups())
    try:
        date = _unambiguous(text)
    except (ValueError, OverflowError, OSError):
        return {}
    return dict.fromkeys(ORDERS, date) if date else {}


def _numeric(first: str, separator: str, second: str, third: str) -> dict[str, datetime.date]:
    options = {"year-first": (first, second, third)}
    if len(first) > 2:
        options = dict.fromkeys(ORDERS, (first, second, third))
    else:
        options |= {"day-first": (third, second, first), "month-first": (third, first, second)}
    found = {}
    for order, (year, month, day) in options.items():
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        try:
            if len(year) in (2, 4) and len(day) <= 2:
                found[order] = datetime.date(century + int(year), int(month), int(day))
        except ValueError:
            continue
    return found


def _unambiguous(text: str) -> datetime.date | None:
    if re.fullmatch(r"(19|20)\d{6}|\d{4}-?w\d\d(-?\d)?", text):
        return datetime.date.fromisoformat(text.upper())
    if match := re.fullmatch(r"(\d{4})[-/.m](\d\d?)", text) or re.fullmatch(
        r"(19\d\d|20\d\d)(\d\d)", text
    ):
        return datetime.date(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return datetime.date(int(match[2]), int(match[1]), 1)
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).date()
    if not re.search(r"[a-z]{3}", text) or not re.search(r"\d", text):
        return None
    # Excel writes a month as Jan-24.
    text = re.sub(r"^([a-z]+)[- ](\d\d)$", r"1 \1 20\2", text)
    # Two defaults expose a missing year or month, which the parser would fill in.
    one, other = (
        _PARSER.parse(
            text, default=datetime.datetime(year, month, 1), ignoretz=True, dayfirst=True
        ).date()
        for year, month in ((2000, 1), (2004, 3))
    )
    return one if one == other else None


def parse_dates(column: Column, order: str | None) -> np.ndarray:
    found = [readings(cell) for cell in column.values]
    order = order or _order(column, found)
    for index, dates in enumerate(found):
        if order not in dates:
            remedy = (
                f"The dates are read {order}; --date-order sets that"
                if dates
                else "Write it as 2024-12-31"
            )
            raise InputError(f"{column.place(index)}, which is not a date. {remedy}.")
    days = np.array([dates[order] for dates in found], "M8[D]")
    _check_span(column, days)
    return days[column.codes]


def _order(column: Column, found: list[dict[str, datetime.date]]) -> str:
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
        if len({dates.get(order) for order in possible}) > 1 and not re.match(
            r"\d+\.", str(column.values[index])
        ):
            raise InputError(
                f"{column.place(index)}, and no date shows whether the day or the month comes "
                "first. Say which: --date-order day-first or --date-order month-first."
            )
    return possible[0]


def _check_span(column: Column, days: np.ndarray) -> None:
    """One mistyped year must not create years of empty days."""
    order = np.argsort(days)
    gaps = np.diff(days[order]).astype(int)
    if not len(gaps):
        return
    widest = int(gaps.argmax())
    before, after = widest + 1, len(gaps) - widest
    stray = (
        gaps[widest] > 200
        and min(before, after) <= 2
        and len(gaps) >= 10
        and gaps[widest] > 20 * np.median(gaps)
    )
    if stray or gaps.sum() > limits.HISTORY_DAYS:
        index = order[widest if before < after else widest + 1]
        raise InputError(
            f"{column.place(index)}, {gaps[widest]:,} days from the other dates (a "
            "history may span "
            f"{limits.HISTORY_DAYS // 365} years). If the year is mistyped, mend it; else "
            "remove the row."
        )
