"""Numbers as people write them."""

import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError

_SAMPLE = 5_000
_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_PATTERNS = {
    mark: re.compile(
        rf"-?((\d+|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    if text.isascii() and text.isdigit():
        return text
    text = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-").strip()
    text = re.sub(r'^="(.*)"$', r"\1", text).strip("$€£¥ ").lstrip("'+")
    text = re.sub(r"^-[$€£¥] ?", "-", text)
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    return re.sub(r"^\((.+)\)$|^(.+)-$", lambda match: "-" + (match[1] or match[2]), text)


def _is_native(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.bool_)


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return _is_native(cell)
    text = _tidy(cell[:100])
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and _tidy(cell[:100]) in _BLANKS


def loose_number(cell: Any) -> float:
    """The value under whichever mark fits, as evidence only; NaN if it is no number."""
    if not isinstance(cell, str):
        return float(cell) if _is_native(cell) else np.nan
    text = _tidy(cell[:100])
    if _AMBIGUOUS.fullmatch(text):
        return float(re.sub("[.,]", "", text))
    fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
    return _value(text, fits[0]) if fits else np.nan


def _value(text: str, mark: str) -> float:
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _votes(cells: Iterable[Any]) -> Counter[str]:
    texts = (_tidy(cell[:100]) for cell in cells if isinstance(cell, str))
    telling = (t for t in texts if ("." in t or "," in t) and not _AMBIGUOUS.fullmatch(t))
    fits = ([mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(t)] for t in telling)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def decimal_mark(
    columns: Sequence[Column], delimiter: str | None, others: Sequence[Column] = ()
) -> tuple[str, str | None]:
    """The mark that the cells prove, and a note if it rests on more than their own.

    Where these columns leave it open, the file's `others` decide, if they agree.
    """
    doubtful, plain = None, False
    for column in columns:
        for index, cell in enumerate(column.values):
            text = _tidy(cell[:100]) if isinstance(cell, str) else ""
            if _AMBIGUOUS.fullmatch(text):
                doubtful = doubtful or (column, index)
            plain |= text.isdigit() and text != "0"
    votes = _votes(cell for column in columns for cell in column.values)
    if doubtful is None or votes:
        return max(".,", key=votes.__getitem__), None
    votes = _votes(cell for column in others for cell in column.values[:_SAMPLE])
    if len(votes) == 1:
        (mark,), cell = votes, doubtful[0].values[doubtful[1]]
        return mark, (
            f"{cell} was read with '{mark}' as the decimal mark, as in the other columns; "
            "--decimal sets it."
        )
    column, index = doubtful
    # Commas between cells suggest a decimal point, unless 1.234 stands among whole numbers.
    if delimiter == "," and not votes and ("," in column.values[index] or not plain):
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
            values[index] = _value(text, mark)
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
