"""Weeks that go by their number: 202014, 2020-14, KW 14/2020, or year and week in two columns."""

import datetime
import re
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, plain_text
from jaxomni.files.sales.names import WEEK_NAMES, YEAR_NAMES
from jaxomni.files.sales.table import Table

_YEAR, _WEEK = r"(?P<year>(19|20)\d\d)", r"(?P<week>\d\d?)"
_WORD = r"(w|wk|week|kw|cw|woche|s|sem|semaine|semana|settimana)\.? ?"
_WORDED = (f"{_YEAR}[-/. ]*{_WORD}{_WEEK}", f"{_WORD}{_WEEK}[-/., ]+{_YEAR}")
_BARE = (rf"{_YEAR}(?P<week>\d\d)", f"{_YEAR}[-/. ]{_WEEK}", f"{_WEEK}[-/. ]{_YEAR}")
_LONGEST = 3_000  # distinct weeks


def monday_of(cell: Any, bare: bool = False) -> datetime.date | None:
    """By ISO 8601. A week 0 or 53 that a year lacks is the week next to it, in the other year."""
    text = plain_text(as_text(cell))
    for pattern in _WORDED + _BARE * bare:
        if (match := re.fullmatch(pattern, text)) and int(match["week"]) <= 53:
            first = datetime.date.fromisocalendar(int(match["year"]), 1, 1)
            return first + datetime.timedelta(weeks=int(match["week"]) - 1)
    return None


def as_mondays(column: Column) -> Column | None:
    """If the cells are weeks. 2024-05 is a month, unless the heading or a 2024-13 says not."""
    if len(column.values) > _LONGEST:
        return None
    mondays = [monday_of(cell, bare=True) for cell in column.values]
    found = [day for day in mondays if day]
    beyond_months = sum(12 < day.isocalendar().week < 52 for day in found) > 1
    if 2 * len(found) < len(mondays) - 1 or not found:
        return None
    if not (beyond_months or key_of(column.name) in WEEK_NAMES):
        return None
    return column._replace(values=[d or c for d, c in zip(mondays, column.values, strict=True)])


def from_year_and_week(table: Table) -> Column | None:
    found = table.find(*YEAR_NAMES), table.find(*WEEK_NAMES)
    if found[0] is None or found[1] is None:
        return None
    year, week = table.column(found[0]), table.column(found[1])
    distinct, codes = np.unique([year.codes, week.codes], axis=1, return_inverse=True)
    texts = [f"{as_text(year.values[y])} {as_text(week.values[w])}".strip() for y, w in distinct.T]
    mondays = [monday_of(text, bare=True) for text in texts]
    if not any(mondays):
        return None
    values = [day or text for day, text in zip(mondays, texts, strict=True)]
    return Column(f"{year.name}, {week.name}", values, codes.ravel(), year.rows)
