"""A supplier's terms, and how often they make an order worth placing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxomni.planning.durations import days_of
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole


@dataclass(frozen=True)
class Supplier:
    """The terms of one purchase order, for all of the supplier's products and locations."""

    lead_time: int | str | None = None  # in periods, or a time such as "10 days"
    order_days: Sequence[str] | None = None
    minimum_value: float = 0.0
    most_units: float = math.inf
    fee: float = 0.0

    def _check(self, name: str) -> None:
        key = f"suppliers.{name}"
        if isinstance(self.lead_time, str):
            days_of(self.lead_time, f"{key}.lead_time")
        elif self.lead_time is not None:
            require_whole(f"{key}.lead_time", self.lead_time, 0, limits.LEAD_TIME)
        for term in ("minimum_value", "fee"):
            if not 0 <= (amount := getattr(self, term)) < math.inf:
                raise InputError(f"{key}.{term} is {amount:g}: give zero or more.")
        if not self.most_units > 0:
            raise InputError(
                f"{key}.most_units is {self.most_units:g}: give a number above 0, or leave it out."
            )

    @property
    def _is_shared(self) -> bool:
        """Whether one product's order depends on the others'."""
        return bool(self.minimum_value or self.fee) or self.most_units < math.inf

    def _changes(self) -> dict[str, Any]:
        """What it changes in its products' settings, as `overridden` takes that."""
        days = self.order_days
        return timing_changes(
            self.lead_time, days if isinstance(days, str | None) else " ".join(days)
        )

    def _cycle(self, units: float, value: float, holding: float) -> float:
        """The periods of demand that one order should cover: enough to reach the minimum, and to
        balance the fee against holding. The arguments are sums over one period's sales.
        """
        if not units:
            return 0.0
        for_minimum = self.minimum_value / value if value else 0.0
        for_fee = math.sqrt(2 * self.fee / holding) if holding else 0.0
        return min(max(for_minimum, for_fee), self.most_units / units)


def timing_changes(lead_time: int | str | None, order_days: str | None) -> dict[str, Any]:
    changes: dict[str, Any] = {} if order_days is None else {"ordering.weekdays": order_days}
    if lead_time is None:
        return changes
    if str(lead_time).isdecimal():
        return changes | {"lead_times.order": int(lead_time)}
    return changes | {"lead_times.days": days_of(str(lead_time), "The lead time")}
