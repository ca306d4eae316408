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
        values = [value.strip() if isinstance(value, str) else value for value in distinct.tolist()]
        return Column(
            name, [*values, ""], np.where(codes < 0, len(values), codes), cells.index.to_numpy()
        )

    def each(self, function: Callable[[Any], Any], dtype: Any = bool) -> np.ndarray:
        return np.array([function(value) for value in self.values], dtype)[self.codes]

    def only(self, keep: np.ndarray) -> "Column":
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        values = [self.values[code] for code in np.flatnonzero(used)]
        return Column(self.name, values, (np.cumsum(used) - 1)[codes], self.rows[keep])

    def filled_down(self) -> "Column":
        """Each blank cell takes the value above it."""
        rows = np.where(self.each(is_empty), 0, np.arange(len(self.codes)))
        return self._replace(codes=self.codes[np.maximum.accumulate(rows)])

    def place(self, index: int) -> str:
        """Where a distinct value first stands, for a message."""
        row = self.rows[np.argmax(self.codes == index)]
        return f"row {row}, column '{self.name}' is {str(self.values[index])!r:.50}"


def is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def trimmed(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip()
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell


def as_text(cell: Any) -> str:
    """As typed: a workbook stores the product code 123 as 123.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def key_of(cell: Any) -> str:
    """A name without letter case, accents, spaces or punctuation."""
    text = as_text(cell).replace("&", "and").replace("+", "and")
    return re.sub(r"[\W_]", "", plain_text(text))


def plain_text(text: str) -> str:
    """Without letter case or accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in parts if not unicodedata.combining(c))


def words_of(name: Any) -> list[str]:
    """The words of "UnitPrice ($)" are unit, price and $."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", as_text(name).replace("&", " and "))
    return re.findall(r"[^\W\d_]+|\d+|[#%$€£¥]", plain_text(text))


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def code_of(cell: Any) -> str:
    """A product's or a place's code, in one Unicode form and with plain single spaces."""
    text = as_text(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", "".join(map(_usual_form, text)))
    return " ".join(text.split())


def _usual_form(character: str) -> str:
    if unicodedata.category(character) == "Cf":
        return character * (character == "\N{ZERO WIDTH JOINER}")
    # A wide letter or a ligature is those letters, but m² is not m2.
    form = unicodedata.decomposition(character).startswith(("<wide", "<narrow", "<noBreak"))
    same = form or "LIGATURE" in unicodedata.name(character, "")
    return unicodedata.normalize("NFKC", character) if same else character
