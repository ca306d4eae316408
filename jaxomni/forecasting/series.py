"""All that a forecast rests on, period by period."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from jaxomni.forecasting.calendars import Calendar
from jaxomni.forecasting.history import DAY, calendar, periods_of


@dataclass(frozen=True)
class Series:
    """Sales cover the T periods of history. The rest cover those to come too."""

    sales: np.ndarray  # (T, 3); NaN where unknown
    sold_out: np.ndarray  # (T, 3): where sales are only a floor on demand
    dates: np.ndarray  # (T + ahead,)
    frequency: str
    calendar: Calendar
    drivers: dict[str, np.ndarray]  # each (T + ahead, 3)
    given: np.ndarray | None  # (T + ahead, 3): the user's own forecast
    days_before: int = 0  # how long before its date a period begins
    borrowed: np.ndarray | None = None  # (T + ahead, 3): a factor from older products

    @property
    def ahead(self) -> int:
        return len(self.dates) - len(self.sales)

    def head(self, count: int, ahead: int) -> "Series":
        total = count + ahead
        return replace(
            self,
            sales=self.sales[:count],
            sold_out=self.sold_out[:count],
            dates=self.dates[:total],
            drivers={name: values[:total] for name, values in self.drivers.items()},
            given=None if self.given is None else self.given[:total],
            borrowed=None if self.borrowed is None else self.borrowed[:total],
        )

    def padded(self, ahead: int) -> "Series":
        """With so many more periods to come, of which only the dates are known."""

        def longer(table: np.ndarray) -> np.ndarray:
            return np.pad(table, ((0, ahead), (0, 0)), constant_values=np.nan)

        return replace(
            self,
            dates=calendar(self.dates[0], len(self.dates) + ahead, self.frequency),
            drivers={name: longer(values) for name, values in self.drivers.items()},
            given=None if self.given is None else longer(self.given),
            borrowed=None if self.borrowed is None else np.nan_to_num(longer(self.borrowed), nan=1),
        )

    def periods_of(self, days: np.ndarray) -> np.ndarray:
        """The period in which each day lies; below 0 or past the end for those outside."""
        return periods_of(days, self.dates[0] - self.days_before * DAY, self.frequency)

    def open_share(self) -> np.ndarray:
        """(T + ahead, 3): of each period's days, by the calendar's closed ones."""
        total, days = len(self.dates), {"daily": 1, "weekly": 7, "monthly": 30}[self.frequency]
        periods = (self.periods_of(closed) for closed in self.calendar._closed_by_channel())
        counts = [np.bincount(p[p >= 0], minlength=total)[:total] for p in periods]
        return np.maximum(1 - np.stack(counts, axis=1) / days, 0)

    def _digest(self) -> bytes:
        words = self.frequency, self.days_before, self.calendar, list(self.drivers)
        digest = hashlib.sha256(repr(words).encode())
        ahead = self.dates, *self.drivers.values(), self.given, self.borrowed
        for array in (self.sales, self.sold_out, *ahead):
            digest.update(b"" if array is None else array.tobytes())
        return digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self._digest() == other._digest()
