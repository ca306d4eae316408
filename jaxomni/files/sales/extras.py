"""Columns beside the sales: drivers of demand, and flags for stock-outs."""

from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, word_set
from jaxomni.files.sales.quantities import (
    decimal_mark,
    is_blank,
    looks_numeric,
    loose_number,
    parse_quantities,
)
from jaxomni.files.sales.table import Table
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.drivers import is_flag
from jaxomni.forecasting.history import SOLD_OUT
from jaxomni.runtime.errors import InputError

_YES = {"true", "t", "yes", "y", "x", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "on"}
_NO = {"false", "f", "no", "n", "nein", "non", "nee", "nao", "falsch", "faux", "off", "none"}
# Words that say so, in a heading or in a cell.
IN_STOCK = word_set(
    "instock available availability onshelf onshelfavailability auflager vorratig lieferbar "
    "verfugbar enstock disponible disponibile disponivel emestoque opvoorraad ilager"
)
OUT_OF_STOCK = word_set(
    "soldout stockout stockedout outofstock oos nostock notinstock unavailable notavailable "
    "ausverkauft nichtvorratig nichtauflager nichtlieferbar rupture rupturedestock enrupture "
    "epuise agotado sinstock esaurito esgotado semestoque uitverkocht slutsald udsolgt"
)
_LOW_STOCK = frozenset(("low", "lowstock", "limited", "limitedstock"))


def yes_or_no(cell: Any) -> bool | None:
    word = key_of(cell)
    if word in _YES or word in _NO:
        return word in _YES
    return {0: False, 1: True}.get(loose_number(cell))  # type: ignore[call-overload]


def availability(cell: Any) -> bool | None:
    """Whether the cell says in words that there was stock."""
    word = key_of(cell)
    return False if word in OUT_OF_STOCK else (word in IN_STOCK or word in _LOW_STOCK) or None


def extra_columns(table: Table, options: HistoryTable) -> dict[str, int]:
    """By the name of a driver, or SOLD_OUT."""
    found = {name: table.position(name, "--driver") for name in options.drivers}
    if options.stockout_column is not None and options.in_stock_column is not None:
        raise InputError("Give one of --stockout-column and --in-stock-column.")
    for option in ("stockout", "in-stock"):
        if (name := getattr(options, f"{option.replace('-', '_')}_column")) is not None:
            found[SOLD_OUT] = table.position(name, f"--{option}-column")
    return found


def extra_values(
    name: str, column: Column, options: HistoryTable, delimiter: str | None
) -> np.ndarray:
    """NaN where blank. In a column of what is in stock, a count will do for a flag."""

    def as_number(cell: Any) -> Any:
        if name == SOLD_OUT and (stocked := availability(cell)) is not None:
            return int(stocked == (options.in_stock_column is not None))
        if (said := yes_or_no(cell)) is not None:
            return int(said)
        return as_text(cell).rstrip("% ") if isinstance(cell, str) else cell

    column = column._replace(values=[as_number(cell) for cell in column.values])
    for index, cell in enumerate(column.values):
        if not (is_blank(cell) or looks_numeric(cell)):
            raise InputError(f"{column.place(index)}: give a number, or yes or no.")
    values = parse_quantities(column, options.decimal or decimal_mark([column], delimiter, [])[0])
    if name != SOLD_OUT:
        return values
    if options.in_stock_column is not None:
        return 1.0 * (values <= 0)
    if np.mean(values > 1) > 0.5:
        raise InputError(
            f"'{column.name}' is above 1 on most rows, so nearly all would count as sold out. If "
            "it is the stock that was left, name it with --in-stock-column."
        )
    return 1.0 * (values > 0)


def extra_notes(extras: dict[str, np.ndarray]) -> list[str]:
    notes = []
    for name, values in extras.items():
        if name == SOLD_OUT:
            notes.append(f"Entries flagged as sold out: {int(values.sum()):,} of {len(values):,}.")
        elif blank := int(np.isnan(values).sum()):
            fate = "0" if is_flag(values) else "the last value before"
            notes.append(f"Entries with '{name}' blank: {blank:,}, counted as {fate}.")
    return notes
