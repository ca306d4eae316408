"""One product's sales by period and channel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxomni.model.channels import CHANNELS, STORE

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
PERIOD_NAMES = {"daily": "day", "weekly": "week", "monthly": "month"}
# Among the columns beside the sales, the key of the flags. No driver can have it.
SOLD_OUT = "\0sold out"


def calendar(first: np.datetime64, count: int, frequency: str) -> np.ndarray:
    """`count` consecutive dates. A month goes by its first day, or its last if `first` is one."""
    if frequency != "monthly":
        return first + np.arange(count) * (7 if frequency == "weekly" else 1) * DAY
    month = first.astype("M8[M]")
    months, offset = month + np.arange(count) * MONTH, first - month.astype("M8[D]")
    ends = (months + MONTH).astype("M8[D]") - DAY
    return ends if ends[0] == first else np.minimum(months.astype("M8[D]") + offset, ends)


def periods_of(days: np.ndarray, first: np.datetime64, frequency: str) -> np.ndarray:
    """How many periods after the one that begins on `first` each day lies."""
    if frequency == "monthly":
        return (days.astype("M8[M]") - first.astype("M8[M]")).astype(int)
    return (days - first).astype(int) // (7 if frequency == "weekly" else 1)


def label_of(product: str | None, location: str | None) -> str:
    return " at ".join(name for name in (product, location) if name)


class Borrowed(NamedTuple):
    """What a young product takes from older ones."""

    source: str  # in words
    factor: np.ndarray  # (periods, 3) of the season and events, from the file's first period on
    slopes: dict[tuple[str, str], np.ndarray]  # by driver and its kind: (3,) in log sales per unit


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
    columns: dict[str, str] = field(default_factory=dict)  # by role, those that were read
    location: str | None = None
    earlier: np.ndarray | None = field(default=None, repr=False)  # the file's dates before these
    # Each (T, 3), or longer where the future is known.
    drivers: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    sold_out: np.ndarray | None = field(default=None, repr=False)  # (T, 3): sales are only a floor
    # Whether a week goes by its "start" or its "end"; None if nothing says, or they are no weeks.
    _week_dates: str | None = field(default=None, repr=False)
    _flagged: np.ndarray | None = field(default=None, repr=False)  # (T, 3): the file gave the flag
    _file_rows: np.ndarray | None = field(default=None, repr=False)  # (T, 3): of the largest entry
    _unrecorded: int = field(default=0, repr=False)  # the last periods, which the file ends before
    _borrowed: Borrowed | None = field(default=None, repr=False)
    _model: str | None = field(default=None, repr=False)  # whose sales these are, if it has none

    @property
    def present(self) -> np.ndarray:
        return np.array([name in self.channels for name in CHANNELS])

    @property
    def _days_before(self) -> int:
        """How long before its date a period begins."""
        return 6 * (self._week_dates == "end")

    @property
    def label(self) -> str:
        return label_of(self.product, self.location)

    def reaching_back(self, length: int) -> "History":
        """With periods of no sales in front, up to that length, as far as the file goes back."""
        if self.earlier is None or length <= len(self):
            return self
        start = max(len(self.earlier) + len(self) - length, 0)
        dates = np.append(self.earlier[start:], self.dates)
        more = (len(dates) - len(self), 0), (0, 0)
        return replace(
            self._with_tables(lambda table: np.pad(table, more)),
            dates=dates,
            earlier=self.earlier[:start],
            drivers={name: np.pad(values, more, "edge") for name, values in self.drivers.items()},
        )

    def __len__(self) -> int:
        return len(self.dates)

    def head(self, count: int) -> "History":
        """The drivers stay whole, as they are known ahead."""
        return replace(
            self._with_tables(lambda table: table[:count]),
            dates=self.dates[:count],
            _unrecorded=max(self._unrecorded - len(self.dates[count:]), 0),
        )

    def _tail(self, count: int) -> "History":
        start = max(len(self) - count, 0)
        return replace(
            self._with_tables(lambda table: table[start:]),
            dates=self.dates[start:],
            earlier=None if self.earlier is None else np.append(self.earlier, self.dates[:start]),
            drivers={name: values[start:] for name, values in self.drivers.items()},
        )

    def _with_drivers_held(self, count: int) -> "History":
        """At their last values for so many periods, in the place of any future that is known."""
        more = (0, count), (0, 0)
        held = {name: np.pad(x[: len(self)], more, "edge") for name, x in self.drivers.items()}
        return replace(self, drivers=held)

    def _recorded(self) -> "History":
        return self.head(len(self) - self._unrecorded)

    def _followed_by_unknown(self, count: int) -> "History":
        """With so many more periods, whose sales are unknown."""
        longer = self._with_tables(lambda table: np.pad(table, ((0, count), (0, 0))))
        longer.sales[len(self) :, self.present] = np.nan
        drivers = {
            name: np.pad(values, ((0, max(len(self) + count - len(values), 0)), (0, 0)), "edge")
            for name, values in self.drivers.items()
        }
        dates = np.append(self.dates, self.future(count))
        return replace(longer, dates=dates, drivers=drivers, _unrecorded=self._unrecorded + count)

    def _as_one_channel(self) -> "History":
        """All sales as the store's."""
        store, known = np.arange(3) == STORE, np.isfinite(self.sales[:, self.present]).any(1)
        total = np.where(known, np.nansum(self.sales, axis=1), np.nan)[:, None]
        flags = None if self.sold_out is None else self.sold_out.any(1, keepdims=True) & store
        return replace(
            self, sales=np.where(store, total, 0.0), channels=(CHANNELS[STORE],), sold_out=flags
        )

    def _with_tables(self, change: Callable[[np.ndarray], np.ndarray]) -> "History":
        tables = {n: getattr(self, n) for n in ("sales", "sold_out", "_flagged", "_file_rows")}
        changed: dict[str, Any] = {n: change(x) for n, x in tables.items() if x is not None}
        return replace(self, **changed)

    def future(self, count: int) -> np.ndarray:
        return calendar(self.dates[0], len(self) + count, self.frequency)[len(self) :]

    def to_dict(self) -> dict:
        totals = np.nansum(self.sales, axis=0)
        means = totals / np.maximum(np.isfinite(self.sales).sum(0), 1)
        return {
            "periods": len(self),
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
            "frequency": self.frequency,
            "totals": {name: float(totals[CHANNELS.index(name)]) for name in self.channels},
            "typical": {name: float(means[CHANNELS.index(name)]) for name in self.channels},
            "columns": self.columns,
            **self.counts,
            "notes": list(self.notes),
        }
