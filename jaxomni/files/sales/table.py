"""A grid under its header: named columns, and the rows that `where` selects."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxomni.files.sales.cells import Column, code_of, is_empty, key_of
from jaxomni.runtime.errors import InputError, suggestion

NEEDED = (
    "A history needs a column of dates and the units sold: in one column, in a column per channel "
    "(store, pickup, online) or in a column per product. Dates may also run across the top."
)
NESTED = (
    "This is a pivot table with dates and other labels, such as products, nested in one column. "
    "Export it as a flat list, with the date and the product in a column each."
)
_SAMPLE, _RUN = 20_000, 500
_LISTED = 8


class NoTableError(InputError):
    """The grid is not a history at all, so another sheet may be."""


@dataclass
class Table:
    """The body's index is the row number as the user would count it."""

    body: pd.DataFrame
    names: list[str]
    notes: list[str]
    numbered: bool = False  # there was no header, so the names are 1, 2, ..
    across: bool = False  # the dates ran across the top, and are now the last column but one
    _columns: dict[int, Column] = field(default_factory=dict)

    def column(self, index: int) -> Column:
        if index not in self._columns:
            self._columns[index] = Column.of(self.names[index], self.body[index])
        return self._columns[index]

    def sample(self, index: int, rows: np.ndarray | None = None) -> Column:
        """Some of those rows, in runs from all over the file: enough to tell what a column is."""
        chosen = np.arange(len(self.body)) if rows is None else np.flatnonzero(rows)
        chosen = chosen[np.arange(len(chosen)) // _RUN % (len(chosen) // _SAMPLE + 1) == 0]
        if index not in self._columns:
            return Column.of(self.names[index], self.body[index].iloc[chosen])
        return self._columns[index].only(chosen)

    def cells(self, index: int | None, rows: np.ndarray) -> np.ndarray:
        """As the file has them; all "" without such a column."""
        if index is None:
            return np.full(rows.sum(), "", object)
        cells = self.body[index][rows]
        return np.where(cells.isna(), "", cells.to_numpy(object))

    def codes(self, index: int, positions: np.ndarray) -> np.ndarray:
        """Equal where the file's cells are."""
        return Column.of("", self.body[index].iloc[positions]).codes

    def interpret(self, index: int, simplified: Callable[[pd.Series], pd.Series]) -> None:
        """Take a column in a simpler form, unless it has been read already."""
        if index not in self._columns:
            self.put(Column.of(self.names[index], simplified(self.body[index])), index)

    def put(self, column: Column, index: int | None = None) -> int:
        """Replace a column, or add one."""
        if index is None:
            index = len(self.names)
            self.names.append(column.name)
        self._columns[index] = column
        return index

    def find(self, *keys: str) -> int | None:
        """The column with the first of these names that there is."""
        own = [key_of(name) for name in self.names]
        return next((own.index(key) for key in keys if key in own), None)

    def position(self, wanted: str, option: str) -> int:
        """Of a column that the user names, or gives the number of."""
        names = self.names
        found = [i for i, name in enumerate(names) if name == wanted]
        found = found or [i for i, n in enumerate(names) if n and key_of(n) == key_of(wanted)]
        if len(found) > 1:
            numbers = " or ".join(str(i + 1) for i in found)
            raise InputError(f"Two columns are named '{wanted}'. Give {option} as {numbers}.")
        number = re.fullmatch(r"(?:col|column)?(\d{1,5})", key_of(wanted))
        if not found and number and 1 <= int(number[1]) <= len(names):
            return int(number[1]) - 1
        if not found:
            hint = suggestion(wanted, [name for name in names if name][:40])
            raise InputError(f"{option} is '{wanted}', but there is no such column. {hint}")
        return found[0]

    def unambiguous(self, index: int, role: str) -> int:
        """Refuses a name that two columns have."""
        return self.position(self.names[index], f"--{role}-column")

    def label(self, index: int) -> str:
        """For a message."""
        name = self.names[index]
        if self.across and index >= len(self.names) - 2:
            return name
        return f"'{name:.40}'" if name and not self.numbered else f"column {index + 1}"

    def listed(self, indices: Any) -> str:
        shown = [self.label(index) for index in indices]
        return ", ".join(shown[:20]) + f" and {len(shown) - 20} more" * (len(shown) > 20)

    def is_blank(self, index: int) -> bool:
        return all(map(is_empty, self.column(index).values))


def row_count(rows: np.ndarray) -> int:
    """With dates across the top, a row of the file stands several times in a run."""
    return int(np.count_nonzero(np.diff(rows))) + bool(len(rows))


def listed_rows(rows: np.ndarray, cells: Sequence[str] = ()) -> str:
    """For a message, each with its cell if that is given."""
    shown = [f"{row} ({cells[i]})" if cells else str(row) for i, row in enumerate(rows[:_LISTED])]
    more = f" and {len(rows) - _LISTED:,} more" * (len(rows) > _LISTED)
    return f"row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"


def conditions(table: Table, where: list[str]) -> dict[tuple[int, bool], list[str]]:
    """By column and whether it is to be equal: the values."""
    found: dict[tuple[int, bool], list[str]] = {}
    for text in where:
        if not (match := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)):
            raise InputError(f"--where is '{text}': write COLUMN=VALUE or COLUMN!=VALUE.")
        key = table.position(match[1].strip(), "--where"), match[2] != "!="
        found.setdefault(key, []).append(match[3])
    return found


def selected(table: Table, where: list[str]) -> np.ndarray:
    """Values asked of one column are alternatives; all else must hold together."""
    keep = np.ones(len(table.body), bool)
    for (index, equal), values in conditions(table, where).items():
        column, wanted = table.column(index), set(map(_comparable, values))
        held = [_comparable(cell) for cell in column.values]
        for value in values:
            if _comparable(value) not in held:
                hint = suggestion(
                    value, [code_of(c) for c in column.values[:20] if not is_empty(c)]
                )
                absent = f"No row has '{value}' in {table.label(index)}, as --where says."
                if equal:
                    raise InputError(f"{absent} {hint}")
                table.notes.append(absent)
        keep &= np.array([cell in wanted for cell in held])[column.codes] == equal
    return keep


def _comparable(cell: Any) -> str:
    """Without letter case, a midnight, or the .0 of a whole number."""
    return re.sub(r"(?<=\d)(\.0+|[ t]00:00:00)$", "", code_of(cell).casefold())
