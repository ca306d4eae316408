"""The table of settings by product: a row per product or location, a column per setting."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.product_columns import COMMITTED, WORDS, by_setting
from jaxomni.files.sales.cells import Column, as_text, code_of, is_empty, key_of, trimmed
from jaxomni.files.sales.grid import Grid, grids, is_path
from jaxomni.files.sales.names import ROLE_NAMES, TOTALS, is_location
from jaxomni.files.sales.quantities import decimal_mark, parse_quantities
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

_LISTS = ("initial.on_order", "initial.oshds_in_transit", "initial.booked", "initial.ages")
# A product and a location; either is None where the file does not part them.
Part = tuple[str | None, str | None]


@dataclasses.dataclass(frozen=True)
class ProductTable:
    """The keys that each row sets. A blank cell sets none."""

    rows: dict[Part, dict[str, Any]]
    notes: tuple[str, ...]

    def changes(self, product: str | None, location: str | None) -> dict[str, Any]:
        """A row for the product at that location wins over one for the product or the location."""
        found: dict[str, Any] = {}
        for part in ((None, location), (product, None), (product, location)):
            row = self.rows.get(part, {})
            found = {k: v for k, v in found.items() if k.rpartition(".")[0] not in row} | row
        return found

    @functools.cached_property
    def keys(self) -> set[str]:
        """Those that any row sets."""
        return {key for row in self.rows.values() for key in row}


def read_product_table(
    source: Any,
    reading: Mapping[str, Any],
    products: Collection[str] = (),
    locations: Collection[str] = (),
) -> ProductTable:
    """The history's `products` and `locations` tell which columns name them here."""
    with blaming(source if is_path(source) else "The product table"):
        # It may come from another program than the sales, and be in Unicode where they are not.
        grid = next(grids(source, HistoryTable(), reading.get("encoding")), None)
        if grid is None:
            raise InputError("has no visible sheet.")
        every, notes = _columns(grid, reading), list(grid.notes)
        labels = _labels(every, reading, products, locations)
        others = [column for column in every if not any(column is one for one in labels)]
        columns, unknown, said = by_setting(others)
        notes += said
        names = [c.each(code_of, object) if c else [""] * len(every[0].rows) for c in labels]
        for own, known in zip(names, (products, locations), strict=True):
            if same := _but_for_zeros(set(own), known):
                own[:] = [same.get(name, name) for name in own]
                notes.append(
                    "Codes of the product table that are the history's but for leading zeros: "
                    f"{len(same):,}, such as '{min(same)}' for '{same[min(same)]}'."
                )
        totals = np.any([[_is_total(n, products) for n in column] for column in names], axis=0)
        keep = np.any([~c.each(is_empty) for c in (*filter(None, labels), *columns.values())], 0)
        if np.any(totals & keep):
            notes.append("The product table's totals row was skipped.")
        keep &= ~totals
        words = {
            key: columns.pop(key).each(as_text, object)
            for key in list(columns)
            if key.startswith(WORDS)
        }
        values = _values(columns, keep, reading.get("decimal"), grid.delimiter, unknown)
        if COMMITTED in values:
            values["initial.stock"] -= np.nan_to_num(np.abs(values.pop(COMMITTED)))

        rows: dict[Part, dict[str, Any]] = {}
        for index, line in enumerate(np.flatnonzero(keep)):
            part = names[0][line] or None, names[1][line] or None
            cells = {key: v[index][np.isfinite(v[index])].tolist() for key, v in values.items()}
            if part == (None, None) and _sums_the_rest(values, index):
                notes.append(
                    "The product table's last row is the sum of the others, so it was skipped."
                )
                continue
            if part == (None, None) or part in rows:
                remedy = ", or plan by location with --location-column" * any(
                    is_location(column.name) for column in unknown
                )
                raise InputError(
                    f"row {every[0].rows[line]} has the product '{part[0] or ''}': give each "
                    f"product one row{remedy}."
                )
            rows[part] = {k: c if k.startswith(_LISTS) else c[0] for k, c in cells.items() if c}
            rows[part] |= {k: text[line].lower() for k, text in words.items() if text[line]}
    return ProductTable(rows, tuple(notes))


def without_zeros(code: str) -> str:
    """As a spreadsheet saves it."""
    return code.lstrip("0") or "0" if code.isdecimal() else code


def _but_for_zeros(codes: set[str], known: Collection[str]) -> dict[str, str]:
    """The history's code for each of the table's, where neither side has another like it."""
    ours, theirs = (Counter(map(without_zeros, side)) for side in (codes, known))
    lone = {without_zeros(code): code for code in known if theirs[without_zeros(code)] == 1}
    return {
        code: lone[bare]
        for code in codes
        if (bare := without_zeros(code)) in lone and ours[bare] == 1 and lone[bare] != code
    }


def _product_names(reading: Mapping[str, Any]) -> list[str]:
    return [key_of(reading.get("product_column") or "sku"), *ROLE_NAMES["product"], "lineitemsku"]


def _is_place(name: Any, reading: Mapping[str, Any]) -> bool:
    return is_location(name) or key_of(name) == key_of(reading.get("location_column") or "site")


def _columns(grid: Grid, reading: Mapping[str, Any]) -> list[Column]:
    cells, header, names = grid.cells, grid.header, _product_names(reading)
    if header is None:
        top = cells.iloc[:100].to_numpy(object)
        found = [i for i, row in enumerate(top) if any(key_of(cell) in names for cell in row)]
        found += [i for i, row in enumerate(top) if any(_is_place(cell, reading) for cell in row)]
        header, cells = (list(top[found[0]]), cells.iloc[found[0] + 1 :]) if found else ([], cells)
    columns = [Column.of(as_text(trimmed(name)), cells[i]) for i, name in enumerate(header)]
    return [column for column in columns if column.name or not column.each(is_empty).all()]


def _labels(
    columns: list[Column],
    reading: Mapping[str, Any],
    products: Collection[str],
    locations: Collection[str],
) -> tuple[Column | None, Column | None]:
    def best(candidates: list[Column], known: Collection[str]) -> Column | None:
        names = set(known)
        return max(candidates, key=lambda c: len(names & {*map(code_of, c.values)}), default=None)

    named = [c for key in _product_names(reading) for c in columns if key_of(c.name) == key]
    places = [column for column in columns if locations and _is_place(column.name, reading)]
    if not named and (products or not places):
        raise InputError("has no header row with a product column. Name that column sku.")
    return best(named, products), best(places, locations)


def _values(
    columns: dict[str, Column],
    keep: np.ndarray,
    mark: str | None,
    delimiter: str | None,
    others: list[Column],
) -> dict[str, np.ndarray]:
    """By key: (rows, the most numbers in a cell)."""
    parts = {
        key: _split(column.only(keep)) if key.startswith(_LISTS) else [column.only(keep)]
        for key, column in columns.items()
    }
    every = [part for pieces in parts.values() for part in pieces]
    mark = mark or decimal_mark(every, delimiter, others)[0]
    return {
        key: np.stack([parse_quantities(piece, mark) for piece in pieces], 1)
        for key, pieces in parts.items()
    }


def _is_total(name: str, products: Collection[str]) -> bool:
    return name not in products and any(key_of(x) in TOTALS for x in (name, *name.split()[:1]))


def _sums_the_rest(values: dict[str, np.ndarray], index: int) -> bool:
    given = [v for v in values.values() if index == len(v) - 1 and np.isfinite(v[index]).any()]
    return bool(given) and all(np.allclose(np.nansum(v[:-1]), np.nansum(v[-1])) for v in given)


def _split(column: Column) -> list[Column]:
    """A cell such as 70|80 lists one number per period."""
    lists = [
        re.split(r"\s*[|;]\s*| +", cell) if isinstance(cell, str) else [cell]
        for cell in column.values
    ]
    return [
        column._replace(values=[items[k] if k < len(items) else "" for items in lists])
        for k in range(max(map(len, lists), default=1))
    ]
