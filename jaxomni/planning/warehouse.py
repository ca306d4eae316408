"""The settings of a warehouse, and what it changes in those of its shops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxomni.planning.durations import days_of
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole


@dataclass(frozen=True)
class Warehouse:
    """Suppliers deliver to it, and it sends to the shops."""

    name: str  # its location in the product table
    lead_time: int | str | None = None  # to a shop, in periods or as a time; by default 1
    holding: float | None = None  # of a unit for a period; by default the shops'
    transfer_cost: float | None = None  # of a unit from shop to shop; without it they send nothing
    send_days: Sequence[str] | None = None  # by default all

    def _check(self) -> None:
        if not self.name.strip():
            raise InputError("warehouse.name is empty: give its location in the product table.")
        if isinstance(self.lead_time, str):
            days_of(self.lead_time, "warehouse.lead_time")
        elif self.lead_time is not None:
            require_whole("warehouse.lead_time", self.lead_time, 0, limits.LEAD_TIME)
        for key in ("holding", "transfer_cost"):
            if (amount := getattr(self, key)) is not None and not 0 <= amount < math.inf:
                raise InputError(f"warehouse.{key} is {amount:g}: give zero or more.")


class Supplied(NamedTuple):
    """A shop that a warehouse supplies plans with other terms than it is judged by."""

    holding_share: float  # of the true holding cost, which its settings have
    service: float | None  # the true target, which is lower than its own
    reach: int  # periods in which it draws on the warehouse's next purchase
