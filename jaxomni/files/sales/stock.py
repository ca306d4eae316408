"""The column that shows when stock ran out, where no option names it."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, key_of, word_set, words_of
from jaxomni.files.sales.extras import IN_STOCK, OUT_OF_STOCK, availability, yes_or_no
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.quantities import is_blank, looks_numeric, loose_number
from jaxomni.files.sales.table import Table
from jaxomni.runtime.errors import InputError

_LEVEL = re.compile(
    "(stock|inventory)?(stock|inventory|onhand|soh|remaining|left|leftover|available)|"
    "(lager|end|rest|anfangs)?bestand|existencias?|inventario|giacenza|voorraad|estoque|lager|saldo"
)
_FILLERS = word_set(
    "is was flag status qty quantity units level levels at of day the item product count balance "
    "closing ending end final eod opening beginning starting start initial"
)
# Two kinds of flag, two kinds of level, and words that are not known.
_MEANINGS = ("sold out", "in stock", "closing", "opening", "unclear")
_OPENING = re.compile("opening|beginning|start|initial|anfang")


class StockColumn(NamedTuple):
    column: int
    meaning: str


def stock_columns(table: Table, free: Sequence[int]) -> list[StockColumn]:
    """The plainest first."""
    found = [StockColumn(i, meaning) for i in free if (meaning := _meaning(table, i))]
    return sorted(found, key=lambda one: _MEANINGS.index(one.meaning))


def _meaning(table: Table, index: int) -> str | None:
    name = table.names[index]
    key = "".join(word for word in words_of(name) if word not in _FILLERS)
    key = key.replace("outstock", "outofstock")
    named = key in IN_STOCK or key in OUT_OF_STOCK or _LEVEL.fullmatch(key)
    if not named and not re.search("stat|stock|availab", key_of(name)):
        return None
    cells = [cell for cell in table.column(index).values if not is_blank(cell)]
    said = [availability(cell) for cell in cells]
    if False in said and None not in said:
        return "in stock"
    if not named or not cells:
        return None
    if all(yes_or_no(cell) is not None for cell in cells):
        return "sold out" if key in OUT_OF_STOCK else "in stock"
    if key not in OUT_OF_STOCK and 2 * sum(map(looks_numeric, cells)) > len(cells):
        return "opening" if _OPENING.search(key_of(name)) else "closing"
    if not any(map(looks_numeric, cells)) and (False in said or key not in ("lager", "left")):
        return "unclear"
    return None


def sold_out(
    column: Column, meaning: str, units: np.ndarray, series: np.ndarray
) -> np.ndarray | None:
    """1 for each row on which stock ran out; None if the column is no record of that."""
    name = shlex.quote(column.name)
    if meaning == "unclear":
        raise InputError(
            f"{column.place(0)}. The column seems to say what was in stock, in words that are not "
            f"known. Write yes or no in it, or leave it out with --ignore-column {name}."
        )
    if meaning in ("in stock", "sold out"):
        ran_out = meaning == "sold out"
        out = column.each(lambda cell: availability(cell) is False or yes_or_no(cell) is ran_out)
        level = out.astype(float)
    else:
        level = column.each(loose_number, float)
        out = level == units if meaning == "opening" else level <= 0
    # Exports often repeat today's stock on every row of a product.
    if groups([series, level]).max() == groups([series]).max() and np.any(out & (units > 0)):
        return None
    if meaning != "sold out" and np.mean(out[units > 0].tolist() or [0]) > 0.5:
        raise InputError(
            f"'{column.name}' looks like stock, and shows none left on most rows with sales. If it "
            f"ran out so often, give --in-stock-column {name}; else --ignore-column {name}."
        )
    return 1.0 * out
