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
        check_terms(key, self.lead_time, {"minimum_value": self.minimum_value, "fee": self.fee})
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
        return timing_changes(self.lead_time, self.order_days)

    def _cycle(self, units: float, value: float, holding: float) -> float:
        """The periods of demand that one order should cover: enough to reach the minimum, and to
        balance the fee against holding. The arguments are sums over one period's sales.
        """
        if not units:
            return 0.0
        for_minimum = self.minimum_value / value if value else 0.0
        for_fee = math.sqrt(2 * self.fee / holding) if holding else 0.0
        return min(max(for_minimum, for_fee), self.most_units / units)


def check_terms(key: str, lead_time: int | str | None, amounts: dict[str, float]) -> None:
    """Of a supplier or a warehouse, whose table in the settings is `key`."""
    if isinstance(lead_time, str):
        days_of(lead_time, f"{key}.lead_time")
    elif lead_time is not None:
        require_whole(f"{key}.lead_time", lead_time, 0, limits.LEAD_TIME)
    for name, amount in amounts.items():
        if not 0 <= amount < math.inf:
            raise InputError(f"{key}.{name} is {amount:g}: give zero or more.")


def timing_changes(lead_time: int | str | None, order_days: Sequence[str] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {} if order_days is None else {"ordering.weekdays": order_days}
    if lead_time is None:
        return changes
    if str(lead_time).isdecimal():
        return changes | {"lead_times.order": int(lead_time)}
    return changes | {"lead_times.days": days_of(str(lead_time), "The lead time")}
