"""Finding the header: under titles, in two rows, made of dates, or absent."""

from typing import Any

import numpy as np
import pandas as pd

from jaxomni.files.sales.cells import as_text, is_empty, key_of, trimmed
from jaxomni.files.sales.dates import lacks_year, readings
from jaxomni.files.sales.grid import Grid
from jaxomni.files.sales.names import ROLE_NAMES, is_total
from jaxomni.files.sales.quantities import is_blank, looks_numeric, loose_number
from jaxomni.files.sales.table import NEEDED, NESTED, NoTableError, Table
from jaxomni.files.schema import HistoryTable

_HEADER_ROWS = 100


def is_written_date(cell: Any) -> bool:
    """A bare number is a date only in a column that is named as one."""
    return not looks_numeric(cell) and (bool(readings(cell)) or lacks_year(cell))


def find_table(grid: Grid, options: HistoryTable) -> Table:
    cells, notes = grid.cells, list(grid.notes)
    if grid.header is not None:
        header = list(map(trimmed, grid.header))
        return _table(cells, header, notes)
    top = [list(map(trimmed, row)) for row in cells.iloc[:_HEADER_ROWS].to_numpy(object)]
    filled = [[cell for cell in row if not is_empty(cell)] for row in top]
    date_names = [key_of(options.date_column)] if options.date_column else ROLE_NAMES["date"]

    def following(index: int) -> list:
        return next((row for row in filled[index + 1 :] if row), [])

    def names_dates(index: int) -> bool:
        return any(key_of(c) in date_names and not looks_numeric(c) for c in filled[index])

    def heads_data(index: int) -> bool:
        row = following(index)
        return any(map(is_written_date, row)) or (any(map(readings, row)) and len(row) > 1)

    def is_wordy(index: int) -> bool:
        row = filled[index]
        if len(row) == 1:
            alone = is_empty(top[index][0]) or names_dates(index)
            return alone and not looks_numeric(row[0]) and not readings(row[0])
        few_numbers = 2 * sum(map(looks_numeric, row)) < len(row) or names_dates(index)
        return few_numbers and not any(map(is_written_date, row))

    rows = [index for index, row in enumerate(filled) if row]
    across = [i for i in rows if _dated(top[i]) and not any(map(is_written_date, following(i)))]
    wordy = [index for index in rows if is_wordy(index)]
    by_name = [index for index in wordy if names_dates(index)]
    candidates = [index for index in by_name if heads_data(index)]
    if across and not any(index < across[0] for index in candidates):
        candidates = across
    candidates = candidates or by_name[-1:]
    candidates = candidates or sorted(filter(heads_data, wordy), key=lambda i: -len(filled[i]))
    if not candidates:
        dated = [i for i in rows if any(map(is_written_date, filled[i]))]
        if _is_nested([filled[i] for i in rows]):
            raise NoTableError(NESTED)
        if not dated or 2 * len(dated) < len(rows):
            raise NoTableError(f"No header row with dates under it was found. {NEEDED}")
        table = Table(cells.iloc[dated[0] :], [""] * cells.shape[1], notes, numbered=True)
        table.names = ["" if table.is_blank(i) else str(i + 1) for i in range(cells.shape[1])]
        notes.append("There is no header row, so the columns are named by number.")
        return table

    first = last = candidates[0]
    keys = [key_of(cell) for cell in filled[first]]
    if first + 1 in wordy and not heads_data(first) and heads_data(first + 1):
        last += 1
    elif len(set(keys)) < len(keys) and first - 1 in wordy:
        first -= 1
    if skipped := sum(map(bool, filled[:first])):
        notes.append(f"Rows above the header skipped: {skipped}.")
    if first == last:
        return _table(cells.iloc[last + 1 :], top[last], notes)
    notes.append("The header has two rows, which were joined.")
    return _table(cells.iloc[last + 1 :], _joined(top[first], top[last]), notes)


def _is_nested(rows: list[list]) -> bool:
    """Whether rows of numbers are headed now by a date, now by a name."""
    rows = [row for row in rows if len(row) > 1 and all(map(looks_numeric, row[1:]))]
    dated = [loose_number(row[1]) for row in rows if is_written_date(row[0])]
    named = [
        loose_number(row[1])
        for row in rows
        if not (is_written_date(row[0]) or looks_numeric(row[0]) or is_total(row[0]))
    ]
    # The rows at hand may end in the middle of a group.
    return min(len(dated), len(named)) > 1 and 0.5 < sum(named) / max(sum(dated), 1) < 2


def _joined(upper: list, lower: list) -> list[str]:
    """A name in the upper row spans the columns up to the next one."""
    names, group = [], ""
    for above, cell in zip(upper, lower, strict=True):
        below = "" if is_blank(cell) else cell
        group = as_text(above) or (group if as_text(below) else "")
        alone = key_of(below) in (*ROLE_NAMES["date"], *ROLE_NAMES["product"], key_of(group))
        names.append(as_text(below) if alone else f"{group} {as_text(below)}".strip())
    return names


def _dated(header: list) -> list[int]:
    """The columns that are headed by a date, if most are."""
    dated = [index for index, cell in enumerate(header) if is_written_date(cell)]
    enough = len({header[index] for index in dated}) >= 3
    return dated if enough and 2 * len(dated) >= sum(not is_empty(c) for c in header) else []


def _table(body: pd.DataFrame, header: list, notes: list[str]) -> Table:
    """With dates across the top, each cell under them becomes a row of its own."""
    if not (dated := _dated(header)):
        return Table(body, [as_text(name) for name in header], notes)
    labels = sorted(set(range(len(header))) - set(dated))
    long = body[labels].iloc[np.repeat(np.arange(len(body)), len(dated))]
    long = long.set_axis(range(len(labels)), axis=1)
    long[len(labels)] = np.tile(np.array([header[i] for i in dated], object), len(body))
    long[len(labels) + 1] = body[dated].to_numpy(object).ravel()
    names = [*(as_text(header[index]) for index in labels), "the top row", "the cells"]
    return Table(long, names, notes, across=True)
