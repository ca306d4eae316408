"""What a column's values say of it."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxomni.files.sales.cells import Column, as_text, is_empty
from jaxomni.files.sales.quantities import is_blank, loose_number

_SAMPLE = 2_000
_CURRENCY_CODES = re.compile(r"\b(eur|usd|gbp|chf|pln|sek|nok|dkk|kr|zł|kč)\b", re.IGNORECASE)


class Evidence(NamedTuple):
    samples: str  # for a message
    numeric: bool = False
    whole: bool = False
    priced: bool = False  # a currency or a percent sign
    cents: bool = False  # to two decimals, as money is
    flag: bool = False  # nothing but 0 and 1
    years: bool = False
    serial: bool = False  # long, padded with zeros, or large and close together
    labels: bool = False  # a few positive whole numbers, each met many times
    constant: bool = False


def evidence_of(column: Column) -> Evidence:
    counts = np.bincount(column.codes, minlength=len(column.values))
    shown = [i for i in np.flatnonzero(counts)[:_SAMPLE] if not is_blank(column.values[i])]
    cells = [column.values[index] for index in shown]
    samples = ", ".join(f"{as_text(cell):.20}" for cell in cells[:3]) or "empty"
    numbers = np.array([loose_number(cell) for cell in cells])
    known = np.isfinite(numbers)
    priced = any(_has_sign(cell) for cell in cells[:200])
    if 2 * counts[shown][known].sum() <= counts[shown].sum():
        return Evidence(samples, priced=priced)
    texts = [
        cell for cell, fine in zip(cells, known, strict=True) if fine and isinstance(cell, str)
    ]
    numbers, rows = numbers[known], counts[shown][known].sum()
    whole = bool(np.all(numbers % 1 == 0))
    two_places = np.allclose(numbers * 100, np.round(numbers * 100), rtol=0, atol=1e-4)
    written = bool(texts) and all(re.search(r"[.,]\d\d\)?$", text) for text in texts)
    beyond_one = not np.allclose(numbers * 10, np.round(numbers * 10), rtol=0, atol=1e-5)
    low, high = numbers.min(), numbers.max()
    steps = np.diff(numbers)
    counting = len(steps) > 4 and (np.mean(steps == 1) > 0.9 or np.mean(steps == -1) > 0.9)
    huddled = low >= 1000 and (high - low < 0.05 * low or (len(steps) > 9 and np.all(steps > 0)))
    padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    return Evidence(
        samples,
        numeric=True,
        whole=whole,
        priced=priced,
        cents=bool(not whole and two_places and (written or beyond_one)),
        flag=bool(whole and low >= 0 and high <= 1),
        years=bool(whole and low >= 1970 and high <= 2100),
        serial=bool(whole and (low >= 1e7 or padded or huddled or (counting and len(steps) > 15))),
        labels=bool(whole and low > 0 and 3 * len(numbers) <= rows),
        constant=len(numbers) == 1,
    )


def _has_sign(cell: Any) -> bool:
    if not isinstance(cell, str) or not re.search(r"\d", cell):
        return False
    signs = any(c == "%" or unicodedata.category(c) == "Sc" for c in cell[:40])
    return signs or bool(_CURRENCY_CODES.search(cell[:40]))


def repeats(columns: list[Column], rows: np.ndarray) -> float:
    """The share of those rows that have the same cells as an earlier one, in all these columns."""
    if not rows.any():
        return 0.0
    cells = pd.DataFrame({index: column.codes[rows] for index, column in enumerate(columns)})
    return float(cells.duplicated().mean())


def blank_share(column: Column, rows: np.ndarray) -> float:
    return float(column.each(is_empty)[rows].mean()) if rows.any() else 0.0
