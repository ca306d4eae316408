"""A table's heading row, and the product and location that each of its rows is about."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, code_of, is_empty, key_of, trimmed
from jaxomni.files.sales.grid import Grid, grids
from jaxomni.files.sales.names import ROLE_NAMES, TOTALS, is_location
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

# A product and a location; either is None where the file does not part them.
Part = tuple[str | None, str | None]
_DESTINATIONS = ("shipto", "deliverto", "destination", "deliverylocation", "shiptolocation")


class Known(NamedTuple):
    """What the history tells of the tables that go with it."""

    reading: Mapping[str, Any]
    products: Collection[str] = ()
    locations: Collection[str] = ()
    date_order: str | None = None


class Labels(NamedTuple):
    parts: list[Part]  # by row, in the history's codes
    totals: np.ndarray  # the rows that are sums
    others: list[Column]  # that are no labels
    notes: list[str]


def read_columns(source: Any, reading: Mapping[str, Any]) -> tuple[list[Column], Grid]:
    # It may come from another program than the sales, and be in Unicode where they are not.
    grid = next(grids(source, HistoryTable(), reading.get("encoding")), None)
    if grid is None:
        raise InputError("has no visible sheet.")
    cells, header, names = grid.cells, grid.header, _product_names(reading)
    if header is None:
        top = cells.iloc[:100].to_numpy(object)
        found = [i for i, row in enumerate(top) if any(key_of(cell) in names for cell in row)]
        found += [i for i, row in enumerate(top) if any(is_place(cell, reading) for cell in row)]
        header, cells = (list(top[found[0]]), cells.iloc[found[0] + 1 :]) if found else ([], cells)
    columns = [Column.of(as_text(trimmed(name)), cells[i]) for i, name in enumerate(header)]
    return [column for column in columns if column.name or not column.each(is_empty).all()], grid


def labels_of(columns: list[Column], known: Known, table: str) -> Labels:
    """`table` is what the notes call it."""
    labels, notes = _label_columns(columns, known), []
    names = [c.each(code_of, object) if c else [""] * len(columns[0].rows) for c in labels]
    for own, theirs in zip(names, (known.products, known.locations), strict=True):
        if same := _alike(set(own), theirs):
            own[:] = [same.get(name, name) for name in own]
            notes.append(
                f"Codes of {table} that are the history's but for leading zeros or capitals: "
                f"{len(same):,}, such as '{min(same)}' for '{same[min(same)]}'."
            )
    products = set(known.products)
    return Labels(
        [(product or None, place or None) for product, place in zip(*names, strict=True)],
        np.any([[_is_total(name, products) for name in column] for column in names], axis=0).astype(
            bool
        ),
        [column for column in columns if not any(column is one for one in labels)],
        notes,
    )


def is_place(name: Any, reading: Mapping[str, Any]) -> bool:
    own = key_of(reading.get("location_column") or "site")
    return is_location(name) or key_of(name) in (own, *_DESTINATIONS)


def loosely(code: str) -> str:
    """Without what a spreadsheet drops or a typist varies: leading zeros, and letter case."""
    return code.lstrip("0") or "0" if code.isdecimal() else code.casefold()


def _alike(codes: set[str], known: Collection[str]) -> dict[str, str]:
    """The history's code for each of the table's, unless the history has another like it. Nor may
    the table, for a number: 1 and 001 can be two products.
    """
    ours, theirs = (Counter(map(loosely, side)) for side in (codes, known))
    lone = {loosely(code): code for code in known if theirs[loosely(code)] == 1}
    return {
        code: lone[bare]
        for code in codes
        if lone.get(bare := loosely(code), code) != code
        and (ours[bare] == 1 or not code.isdecimal())
    }


def _product_names(reading: Mapping[str, Any]) -> list[str]:
    return [key_of(reading.get("product_column") or "sku"), *ROLE_NAMES["product"], "lineitemsku"]


def _label_columns(columns: list[Column], known: Known) -> tuple[Column | None, Column | None]:
    def best(candidates: list[Column], codes: Collection[str]) -> Column | None:
        names = set(codes)
        return max(candidates, key=lambda c: len(names & {*map(code_of, c.values)}), default=None)

    named = [c for key in _product_names(known.reading) for c in columns if key_of(c.name) == key]
    places = [c for c in columns if known.locations and is_place(c.name, known.reading)]
    if not named and (known.products or not places):
        raise InputError("has no header row with a product column. Name that column sku.")
    return best(named, known.products), best(places, known.locations)


def _is_total(name: str, products: Collection[str]) -> bool:
    return name not in products and any(key_of(x) in TOTALS for x in (name, *name.split()[:1]))
