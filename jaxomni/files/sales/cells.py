"""Columns of cells. Each distinct cell is interpreted once, so millions of rows are cheap."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Column(NamedTuple):
    """Row i holds values[codes[i]]. Text is trimmed, and an empty cell is ""."""

    name: str
    values: list[Any]
    codes: np.ndarray
    rows: np.ndarray  # as the user would count them

    @staticmethod
    def of(name: str, cells: pd.Series) -> "Column":
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:
            codes, distinct = pd.factorize(cells.astype(str))
        values = [value.strip() if isinstance(value, str) else value for value in distinct]
        return Column(
            name, [*values, ""], np.where(codes < 0, len(values), codes), cells.index.to_numpy()
        )

    def each(self, function: Callable[[Any], Any], dtype: Any = bool) -> np.ndarray:
        return np.array([function(value) for value in self.values], dtype)[self.codes]

    def only(self, keep: np.ndarray) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column(self.name, [self.values[code] for code in used], codes, self.rows[keep])

    def place(self, index: int) -> str:
        """Where a distinct value first stands, for a message."""
        row = self.rows[np.argmax(self.codes == index)]
        return f"row {row}, column '{self.name}' is {str(self.values[index])!r:.50}"


def is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def as_text(cell: Any) -> str:
    """As typed: a workbook stores the product code 123 as 123.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def key_of(cell: Any) -> str:
    """A name without letter case, accents, spaces or punctuation."""
    text = unicodedata.normalize("NFKD", as_text(cell).replace("&", "and").replace("+", "and"))
    return re.sub(r"[\W_]", "", text.casefold())
