"""The settings of a warehouse, and what it changes in those of its shops."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxomni.planning.suppliers import check_terms
from jaxomni.runtime.errors import InputError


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
        amounts = {"holding": self.holding or 0, "transfer_cost": self.transfer_cost or 0}
        check_terms("warehouse", self.lead_time, amounts)


class Supplied(NamedTuple):
    """A shop that a warehouse supplies plans with other terms than it is judged by."""

    holding_share: float  # of the true holding cost, which its settings have
    service: float | None  # the true target, which is lower than its own
    reach: int  # periods in which it draws on the warehouse's next purchase
