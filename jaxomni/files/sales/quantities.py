"""Numbers as people write them."""

import numbers
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError

_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_PATTERNS = {
    mark: re.compile(
        rf"-?((\d+|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-").strip()
    text = re.sub(r'^="(.*)"$', r"\1", text).strip("$€£¥ ").lstrip("'+")
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    return re.sub(r"^\((.+)\)$|^(.+)-$", lambda match: "-" + (match[1] or match[2]), text)


def _is_native(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.bool_)


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return _is_native(cell)
    text = _tidy(cell[:100])
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def decimal_mark(columns: Sequence[Column], delimiter: str | None) -> tuple[str, str | None]:
    """The mark that the cells prove, and a note if it rests on the file's delimiter instead."""
    doubtful, plain, votes = None, False, {".": 0, ",": 0}
    for column in columns:
        for index, cell in enumerate(column.values):
            if not isinstance(cell, str):
                continue
            text = _tidy(cell[:100])
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if _AMBIGUOUS.fullmatch(text):
                doubtful = doubtful or (column, index)
            elif len(fits) == 1:
                votes[fits[0]] += 1
            plain |= text.isdigit() and text != "0"
    if doubtful is None or any(votes.values()):
        return max(votes, key=votes.__getitem__), None
    column, index = doubtful
    # Commas between cells suggest a decimal point, unless 1.234 stands among whole numbers.
    if delimiter == "," and ("," in column.values[index] or not plain):
        return (
            ".",
            f"{column.values[index]} was read with '.' as the decimal mark; --decimal sets it.",
        )
    raise InputError(
        f"{column.place(index)}, which could have a decimal mark or a thousands mark. "
        "Say which mark is the decimal one: --decimal . or --decimal ,"
    )


def parse_quantities(column: Column, mark: str) -> np.ndarray:
    """One number per row; NaN where the cell is blank."""
    values = np.full(len(column.values), np.nan)
    for index, cell in enumerate(column.values):
        text = _tidy(cell) if isinstance(cell, str) and len(cell) < 100 else None
        if text in _BLANKS:
            continue
        if _is_native(cell):
            values[index] = cell
        elif text and _PATTERNS[mark].fullmatch(text):
            values[index] = text.replace("," if mark == "." else ".", "").replace(",", ".")
        else:
            remedy = (
                f"The decimal mark is '{mark}'; --decimal sets it"
                if looks_numeric(cell)
                else "Mend it, or leave it blank"
            )
            raise InputError(f"{column.place(index)}, which is not a number. {remedy}.")
        if abs(values[index]) > limits.MAGNITUDE / 1e3:
            raise InputError(f"{column.place(index)}, which is too large to be sales. Mend it.")
    return values[column.codes]
