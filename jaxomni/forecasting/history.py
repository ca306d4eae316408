"""Sales by period and channel, for one product or many."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, suggestion

PERIOD_NAMES = {"daily": "day", "weekly": "week", "monthly": "month"}


def calendar(first: np.datetime64, count: int, frequency: str) -> np.ndarray:
    """`count` consecutive dates. A month goes by its first day, or its last if `first` is one."""
    day, a_month = np.timedelta64(1, "D"), np.timedelta64(1, "M")
    if frequency != "monthly":
        return first + np.arange(count) * (7 if frequency == "weekly" else 1) * day
    month = first.astype("M8[M]")
    months, offset = month + np.arange(count) * a_month, first - month.astype("M8[D]")
    ends = (months + a_month).astype("M8[D]") - day
    return ends if ends[0] == first else np.minimum(months.astype("M8[D]") + offset, ends)


@dataclass(frozen=True)
class History:
    """Consecutive periods of one product. NaN is unknown, and a missing channel is all zero."""

    dates: np.ndarray = field(repr=False)  # (T,)
    sales: np.ndarray = field(repr=False)  # (T, 3)
    channels: tuple[str, ...]
    frequency: str
    product: str | None = None
    counts: dict[str, float] = field(default_factory=dict)  # of rows read, and of what was odd
    notes: tuple[str, ...] = ()  # everything that reading assumed or left out

    def __len__(self) -> int:
        return len(self.dates)

    def head(self, count: int) -> "History":
        return replace(self, dates=self.dates[:count], sales=self.sales[:count])

    def future(self, count: int) -> np.ndarray:
        return calendar(self.dates[0], len(self) + count, self.frequency)[len(self) :]

    def to_dict(self) -> dict:
        totals = np.nansum(self.sales, axis=0)
        return {
            "periods": len(self),
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
            "frequency": self.frequency,
            "totals": {name: float(totals[CHANNELS.index(name)]) for name in self.channels},
            **self.counts,
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Sales:
    """A whole file, kept as its rows (product, period, channel, units), sorted by product.

    A product's history runs from its own first row to the file's last period.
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

    def __iter__(self) -> Iterator[History]:
        return map(self._product, range(len(self.products)))

    def of(self, product: str) -> History:
        index = bisect.bisect_left(self.products, product)
        if self.products[index : index + 1] != (product,):
            hint = (
                suggestion(product, self.products[:20]) if self.products else "It has no products."
            )
            raise InputError(f"There is no product '{product}' in the history. {hint}")
        return self._product(index)

    def total(self) -> History:
        """All products together."""
        history = self._history(slice(None), self.products[0] if len(self.products) == 1 else None)
        if len(self.products) < 2:
            return history
        note = f"{len(self.products):,} products were summed; --product picks one."
        return replace(history, notes=(*history.notes, note))

    def _product(self, index: int) -> History:
        return self._history(slice(*self.starts[index : index + 2]), self.products[index])

    def _history(self, rows: slice, product: str | None) -> History:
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
        return History(
            self.dates[first:],
            sales,
            self.channels,
            self.frequency,
            product,
            self.counts,
            self.notes,
        )
