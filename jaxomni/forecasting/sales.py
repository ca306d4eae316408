"""A whole export: the sales of every product and location."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from jaxomni.forecasting.drivers import filled
from jaxomni.forecasting.history import SOLD_OUT, History
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, suggestion


@dataclass(frozen=True)
class Sales:
    """A whole file, kept as its rows (product, period, channel, units), sorted by product.

    A product's history runs from its own first row to the file's last period. `locations` is empty
    unless a location column was named.
    """

    dates: np.ndarray = field(repr=False)
    channels: tuple[str, ...]
    frequency: str
    products: tuple[str, ...]  # sorted; empty without a product column
    starts: np.ndarray = field(repr=False)  # each product's first row, then the end
    period: np.ndarray = field(repr=False)
    channel: np.ndarray = field(repr=False)
    units: np.ndarray = field(repr=False)
    absent: float  # what a period without rows counts as: 0 or NaN
    counts: dict[str, float]
    notes: tuple[str, ...]
    columns: dict[str, str] = field(default_factory=dict)  # by role, those that were read
    locations: tuple[str, ...] = ()  # sorted
    location: np.ndarray | None = field(default=None, repr=False)
    _extras: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # drivers and flags
    _week_dates: str | None = field(default=None, repr=False)
    _file_rows: np.ndarray | None = field(default=None, repr=False)  # each entry's row in its file
    _warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # of its reading
    _date_order: str | None = field(default=None, repr=False, kw_only=True)  # if its dates show one

    def __iter__(self) -> Iterator[History]:
        return (self._history(self._rows(name), name) for name in self.products)

    def of(self, product: str | None = None, location: str | None = None) -> History:
        """One product, one location, or the one at the other. What is not named is summed."""
        rows = self._rows(product)
        if location is not None:
            rows = self._at(rows, _position("location", location, self.locations))
            if not len(rows):
                raise InputError(f"The product '{product}' has no sales at '{location}'.")
        summed = []
        for name, chosen, every in (
            ("product", product, self.products),
            ("location", location, self.locations),
        ):
            if chosen is None and len(every) > 1:
                summed.append(f"{len(every):,} {name}s were summed; --{name} picks one.")
        product = self.products[0] if len(self.products) == 1 else product
        history = self._history(rows, product, location)
        return replace(history, notes=(*history.notes, *summed))

    def total(self) -> History:
        """All products and locations together."""
        return self.of()

    def _parts(
        self, product: str | None, location: str | None
    ) -> list[tuple[str | None, str | None]]:
        """The pairs of a product and a location that have rows, among those asked for."""
        wanted = None if location is None else _position("location", location, self.locations)
        parts: list[tuple[str | None, str | None]] = []
        for name in [product] if product is not None or not self.products else self.products:
            rows = self._rows(name)
            if self.location is None or not self.locations:
                parts.append((name, None))
            else:
                places = np.unique(self.location[rows])
                parts += [(name, self.locations[k]) for k in places if wanted in (None, k)]
        return parts

    def _rows(self, product: str | None) -> np.ndarray:
        if product is None:
            return np.arange(len(self.period))
        index = _position("product", product, self.products)
        return np.arange(*self.starts[index : index + 2])

    def _at(self, rows: np.ndarray, location: int) -> np.ndarray:
        assert self.location is not None
        return rows[self.location[rows] == location]

    def _history(
        self, rows: np.ndarray, product: str | None, location: str | None = None
    ) -> History:
        period, first = self.period[rows], self.period[rows].min()
        count = len(self.dates) - first
        cell, units = 3 * (period - first) + self.channel[rows], self.units[rows]
        sales, known, entries = (
            np.bincount(cell, weights, 3 * count).reshape(count, 3)
            for weights in (np.nan_to_num(units), np.isfinite(units), None)
        )
        sales[(entries > 0) & (known == 0)] = np.nan
        unseen = np.bincount(period - first, minlength=count) == 0
        sales[np.ix_(unseen, [name in self.channels for name in CHANNELS])] = self.absent
        extras = {
            name: _by_cell(values[rows], cell, count) for name, values in self._extras.items()
        }
        flags = extras.pop(SOLD_OUT, None)
        return History(
            self.dates[first:],
            sales,
            self.channels,
            self.frequency,
            product,
            self.counts,
            self.notes,
            self.columns,
            location,
            self.dates[:first],
            {name: filled(values, sales) for name, values in extras.items()},
            None if flags is None else _sold_out(flags, unseen),
            self._week_dates,
            None if flags is None else np.isfinite(flags),
            None
            if self._file_rows is None
            else _rows_of(self._file_rows[rows], units, cell, count),
        )


def _sold_out(flags: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """An empty shelf writes no rows, so it lasts until the next one."""
    return flags[np.maximum.accumulate(np.where(unseen, 0, np.arange(len(flags))))] > 0


def _rows_of(file_rows: np.ndarray, units: np.ndarray, cell: np.ndarray, count: int) -> np.ndarray:
    """(count, 3): the row of each cell's largest entry."""
    largest, found = np.zeros(3 * count), np.zeros(3 * count, int)
    np.maximum.at(largest, cell, np.nan_to_num(units))
    hit = units == largest[cell]
    found[cell[hit]] = file_rows[hit]
    return found.reshape(count, 3)


def _by_cell(values: np.ndarray, cell: np.ndarray, count: int) -> np.ndarray:
    """(count, 3) means; NaN where there is none."""
    sums, known = (
        np.bincount(cell, x, 3 * count) for x in (np.nan_to_num(values), np.isfinite(values))
    )
    return (sums / np.where(known, known, np.nan)).reshape(count, 3)


def _position(what: str, name: str, names: tuple[str, ...]) -> int:
    index = bisect.bisect_left(names, name)
    if names[index : index + 1] != (name,):
        hint = suggestion(name, names[:20]) if names else f"Name that column with --{what}-column."
        raise InputError(f"There is no {what} '{name}' in the history. {hint}")
    return index
