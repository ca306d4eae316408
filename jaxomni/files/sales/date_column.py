"""Which column holds the dates, or which columns make them up."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty
from jaxomni.files.sales.dates import readings
from jaxomni.files.sales.evidence import evidence_of
from jaxomni.files.sales.header import is_written_date
from jaxomni.files.sales.names import (
    columns_named,
)
from jaxomni.files.sales.table import NEEDED, NoTableError, Table
from jaxomni.files.sales.weeks import as_mondays, from_year_and_week
from jaxomni.runtime.errors import InputError

_SAMPLE = 100


def find_date_column(table: Table, names: list[str]) -> int:
    def mostly(index: int, test: Callable[[Any], Any]) -> bool:
        head = Column.of("", table.body[index].iloc[:_SAMPLE])
        return 2 * head.each(lambda c: bool(test(c))).sum() > (~head.each(is_empty)).sum()

    named = columns_named(names, "date")
    if found := [index for index in named if mostly(index, readings)]:
        return table.unambiguous(found[0], "date")
    dated = [index for index in range(table.body.shape[1]) if mostly(index, is_written_date)]
    weeks = None if dated or table.find("day") is not None else from_year_and_week(table)
    # Beside a month, weeks that stay below 7 are counted within it.
    if weeks and any(getattr(day, "month", 0) in range(3, 12) for day in weeks.values):
        return table.put(weeks)
    if not dated and (built := _from_parts(table)) is not None:
        return built
    if not dated and (weeks := from_year_and_week(table)) is not None:
        return table.put(weeks)
    dated = dated or named[:1]
    if len(dated) == 1:
        return dated[0]
    if not dated:
        listed = table.listed(index for index, name in enumerate(names) if name)
        raise NoTableError(f"Name the dates with --date-column: one of {listed}. {NEEDED}")
    shown = "".join(f"\n  {table.label(i)}: {evidence_of(table.column(i)).samples}" for i in dated)
    option = f"--date-column {shlex.quote(names[dated[0]] or str(dated[0] + 1))}"
    raise InputError(f"More than one column holds dates.{shown}\nSay which is the sale's: {option}")


def _from_parts(table: Table) -> int | None:
    """Year, month and perhaps day, each in its own column."""
    found = [table.find(part) for part in ("year", "month", "day")]
    if None in found[:2]:
        return None
    parts = [table.column(index) for index in found if index is not None]
    distinct, codes = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    values = [
        "-".join(filter(None, (as_text(p.values[k]) for p, k in zip(parts, row, strict=True))))
        for row in distinct.T
    ]
    name = ", ".join(part.name for part in parts)
    return table.put(Column(name, values, codes.ravel(), parts[0].rows))


def with_weeks_as_dates(table: Table, date: int) -> int:
    """The column of dates, with Mondays in the place of weeks' numbers."""
    column = table.column(date)
    if (mondays := as_mondays(column)) is not None:
        return table.put(mondays, date)
    if not any(map(readings, column.values)) and (built := from_year_and_week(table)) is not None:
        return table.put(built, date)
    return date
