"""The table of settings by product: a row per product or location, a column per setting."""

import dataclasses
import functools
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import Column, as_text, code_of, is_empty
from jaxomni.files.sales.grid import is_path
from jaxomni.files.sales.quantities import decimal_mark, parse_quantities
from jaxomni.files.stock import buying_values
from jaxomni.files.stock.columns import COMMITTED, WORDS, Roles, by_setting, is_about_stock
from jaxomni.files.stock.labels import Known, Part, is_place, labels_of, read_columns
from jaxomni.files.stock.platforms import recognised
from jaxomni.forecasting.history import label_of
from jaxomni.runtime.errors import InputError

_LISTS = ("initial.on_order", "initial.oshds_in_transit", "initial.booked", "initial.ages")
_DISCONTINUED = "plan.discontinued"
# These describe a product. A table that has no more than them is no stock export.
_DESCRIPTIONS = {"product.name", "product.group", "product.like"}


@dataclasses.dataclass(frozen=True)
class ProductTable:
    """The keys that each row sets. A blank cell sets none."""

    rows: dict[Part, dict[str, Any]]
    notes: tuple[str, ...]
    is_export: bool = False  # it is a platform's, or has a buyer's columns under their usual names
    # What stands in where no row sets a key: at one location, or else at any.
    shared: dict[Part, dict[str, Any]] = dataclasses.field(default_factory=dict)

    def changes(self, product: str | None, location: str | None) -> dict[str, Any]:
        """A row for the product at that location wins over one for the product or the location."""
        found = self.shared.get((product, location), self.shared.get((product, None), {}))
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
    frequency: str = "daily",
) -> ProductTable:
    """The history's `products` and `locations` tell which columns name them here."""
    with blaming(source if is_path(source) else "The product table"):
        every, grid = read_columns(source, reading)
        every, platform = recognised(every)
        labels = labels_of(every, Known(reading, products, locations), "the product table")
        roles = by_setting(labels.others)
        notes = [f"The product table is an export of {platform}."] * bool(platform)
        notes += [*grid.notes, *roles.notes, *labels.notes]
        settings = [c for key, c in roles.by_key.items() if not key.startswith("product.")]
        named = np.array([part != (None, None) for part in labels.parts], bool)
        coded = np.array([any(map(str.isalnum, label_of(*part))) for part in labels.parts], bool)
        keep = np.any([named & coded, *(~column.each(is_empty) for column in settings)], 0)
        if np.any(labels.totals & keep):
            notes.append("The product table's totals row was skipped.")
        keep &= ~labels.totals
        if not keep.any() and any(map(is_about_stock, every)):
            raise InputError("has a column of stock, and no rows. Export it again.")
        values, words, said = _cells(roles, keep, reading, grid.delimiter, frequency)
        if keep.any() and not named[keep][-1] and _sums_the_rest(values):
            notes.append(
                "The product table's last row is the sum of the others, so it was skipped."
            )
            keep[np.flatnonzero(keep)[-1]] = False
        is_export = bool(platform or roles.exported - _DESCRIPTIONS)
        place = next((c for c in roles.unknown if is_place(c.name, reading)), None)
        places = place.each(code_of, object) if place and not locations else None
        rows = [
            Row(
                labels.parts[k],
                every[0].rows[k],
                "" if places is None else places[k],
                _row(values, words, index),
            )
            for index, k in enumerate(np.flatnonzero(keep))
        ]
        if summed := is_export and len({row.place for row in rows}) > 1:
            notes.append(
                f"Stock is summed over {len({row.place for row in rows}):,} locations, as the "
                "sales are. --location-column plans each apart."
            )
        return ProductTable(_by_part(rows, summed, bool(locations)), (*notes, *said), is_export)


class Row(NamedTuple):
    part: Part
    number: int
    place: str  # where the history has no locations
    changes: dict[str, Any]


def _cells(
    roles: Roles,
    keep: np.ndarray,
    reading: Mapping[str, Any],
    delimiter: str | None,
    frequency: str,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[str]]:
    """Numbers and words by key, for the rows that are kept, and notes."""
    columns = {key: column.only(keep) for key, column in roles.by_key.items()}
    words = {}
    for key in list(columns):
        if key == _DISCONTINUED:
            words[key] = buying_values.flags(columns.pop(key)).astype(object)
        elif key.startswith("product."):
            words[key] = columns.pop(key).each(code_of, object)
        elif key.startswith(WORDS):
            words[key] = columns.pop(key).each(lambda cell: as_text(cell).lower(), object)
    factors = buying_values.without_units(columns, frequency)
    values = _values(columns, reading.get("decimal"), delimiter, roles.unknown)
    for key, factor in factors.items():
        values[key] *= factor[:, None]
    if COMMITTED in values:
        values["initial.stock"] -= np.nan_to_num(np.abs(values.pop(COMMITTED)))
    return values, words, buying_values.checked(values, columns, roles.exported)


def _row(values: dict[str, np.ndarray], words: dict[str, np.ndarray], index: int) -> dict[str, Any]:
    cells = {key: v[index][np.isfinite(v[index])].tolist() for key, v in values.items()}
    numbers = {key: c if key.startswith(_LISTS) else c[0] for key, c in cells.items() if c}
    return numbers | {key: text[index] for key, text in words.items() if text[index]}


def _by_part(rows: list[Row], summed: bool, by_location: bool) -> dict[Part, dict[str, Any]]:
    """With `summed`, a product's goods at several places are added up."""
    found, first = dict[Part, dict[str, Any]](), dict[tuple, int]()
    for part, number, place, changes in rows:
        if part == (None, None):
            raise InputError(
                f"row {number} has the product '': give each row a code, or remove it."
            )
        if (key := (part, place * summed)) in first:
            remedy = ", or plan by location with --location-column" * (bool(place) and not summed)
            remedy += ", or each row its location" * (by_location and part[1] is None)
            raise InputError(
                f"row {number} has the product '{label_of(*part)}', as row {first[key]} does: give "
                f"each product one row{remedy}."
            )
        first[key], earlier = number, found.get(part, {})
        found[part] = changes | earlier
        for name in (
            name for name in changes.keys() & earlier.keys() if name.startswith("initial.")
        ):
            found[part][name] = np.add(earlier[name], changes[name]).tolist()
    return found


def _values(
    columns: dict[str, Column],
    mark: str | None,
    delimiter: str | None,
    others: list[Column],
) -> dict[str, np.ndarray]:
    """By key: (rows, the most numbers in a cell)."""
    parts = {
        key: _split(column) if key.startswith(_LISTS) else [column]
        for key, column in columns.items()
    }
    every = [part for pieces in parts.values() for part in pieces]
    mark = mark or decimal_mark(every, delimiter, others)[0]
    return {
        key: np.stack([parse_quantities(piece, mark) for piece in pieces], 1)
        for key, pieces in parts.items()
    }


def _sums_the_rest(values: dict[str, np.ndarray]) -> bool:
    """Whether the last row does."""
    given = [v for v in values.values() if np.isfinite(v[-1]).any()]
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
