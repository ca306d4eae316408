"""The columns of a list of open orders, and the units that are still to come."""

import re
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, word_set, words_of
from jaxomni.files.sales.quantities import decimal_mark, parse_quantities
from jaxomni.files.stock.buying_columns import buying_columns
from jaxomni.runtime.errors import InputError, warn

# By role, without such words as "qty" and "date", the best first.
_NAMES = {
    "left": "outstanding open remaining toreceive balance backordered due pending offen restmenge",
    "ordered": "ordered order onorder incoming po expected bestellt bestellmenge menge cantidad "
    "quantite quantita quantidade aantal",
    "received": "received delivered accepted geliefert erhalten recu recibido",
    "cancelled": "cancelled canceled rejected",
    "cases": "cases packs casesordered orderedcases cartons",
    "due": "due eta expected expecteddelivery expectedarrival estimatedarrival estimateddelivery "
    "expectedreceipt delivery arrival arrives promised promise confirmed required needby requested "
    "liefertermin lieferdatum livraison entrega consegna leverdatum",
}
_FILLERS = word_set("qty quantity units unit pcs date on at by de fecha data")
_MEASURE = re.compile(
    "(order|purchase|po)?(uom|um|unit|unitofmeasure)|(mengen)?einheit|unite|unidad"
)
_CASE = re.compile("cases?|cs|cartons?|ctn|outers?|kartons?|cajas?|colis")
# These may be what is sold, or hold several of it.
_BULK = re.compile(r"box(es)?|bx|packs?|pk|dozens?|doz|dz|pallets?|trays?|crates?|.*\d.*")


def column_for(columns: list[Column], role: str) -> Column | None:
    """A heading such as "Due" or "Expected" is of dates unless it speaks of a quantity."""

    def fits(column: Column, name: str) -> bool:
        words = words_of(column.name)
        counts = bool({"qty", "quantity", "units", "pcs"} & set(words))
        dated = bool({"date", "at"} & set(words)) or any(map(_is_date, column.values[:20]))
        return "".join(w for w in words if w not in _FILLERS) == name and (
            not counts if role == "due" else not dated
        )

    names = [*_NAMES[role].split(), *[""] * (role in ("ordered", "due"))]
    if role == "ordered":
        # A bare "Order" or "PO" is the order's number.
        columns = [c for c in columns if key_of(c.name) not in ("order", "po", "unit", "")]
    return next((c for name in names for c in columns if c.name and fits(c, name)), None)


def _is_date(cell: Any) -> bool:
    return hasattr(cell, "year") or bool(re.search(r"\d[-/.]\w+[-/.]\d", as_text(cell)))


def outstanding(
    columns: list[Column], packs: list[float | None], mark: str | None, delimiter: str | None
) -> tuple[np.ndarray, str]:
    """Units for each row, or NaN for cases of no known size, and where they come from, in words.
    `packs` are the product table's.
    """
    found = {role: column_for(columns, role) for role in _NAMES if role != "due"}
    role = next((role for role in ("left", "ordered", "cases") if found[role]), None)
    if role is None:
        raise InputError("has no column of quantities. Name it Quantity.")
    less = [c for name in ("received", "cancelled") if role == "ordered" and (c := found[name])]
    used = [c for c in (found[role], *less) if c]
    mark = mark or decimal_mark(used, delimiter, columns)[0]
    first, *rest = (parse_quantities(column, mark) for column in used)
    for row in np.flatnonzero(~(first >= 0))[:1]:
        raise InputError(f"{used[0].place(used[0].codes[row])}: give the units that are to come.")
    if role == "ordered" and not found["received"]:
        _warn_of_part_deliveries(columns, used[0])
    left = np.maximum(first - np.nansum(rest, axis=0), 0)
    sizes = _sizes(columns, np.array(packs, float), role == "cases", mark)
    words = " less ".join(f"'{column.name}'" for column in used)
    words += ", cases times their pack," * bool(np.any(sizes != 1))
    return np.where(left > 0, left * sizes, 0), words


def _sizes(columns: list[Column], packs: np.ndarray, in_cases: bool, mark: str) -> np.ndarray:
    """The units in one of what each row counts."""
    cases, bulk = np.full(len(packs), in_cases), np.full(len(packs), False)
    for column in (c for c in columns if _MEASURE.fullmatch(key_of(c.name))):
        cases |= column.each(lambda cell: bool(_CASE.fullmatch(key_of(cell))))
        bulk |= column.each(lambda cell: bool(_BULK.fullmatch(key_of(cell))))
    sizes = np.where(cases, packs, np.nan)
    if (cases | bulk).any() and (pack := buying_columns(columns).get("plan.pack")):
        own = parse_quantities(pack, mark)
        sizes = np.where(own > 0, own, sizes)
    return np.where(cases | bulk, np.where(sizes > 0, sizes, np.nan), 1)


def _warn_of_part_deliveries(columns: list[Column], ordered: Column) -> None:
    for column in (c for c in columns if key_of(c.name).endswith("status")):
        if len(rows := column.rows[column.each(lambda cell: key_of(cell).startswith("part"))]):
            warn(
                f"{len(rows):,} open order(s) have come in part, such as row {rows[0]}, and all of "
                f"'{ordered.name}' is counted as still to come. If not, add a column Received."
            )
