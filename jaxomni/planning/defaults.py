"""What a product's settings are where nobody has given them. Each default that is used is said."""

from typing import Any

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.model.arrays import replace
from jaxomni.model.parts import Services
from jaxomni.planning.costs import mean_cost
from jaxomni.planning.durations import DAYS_IN
from jaxomni.planning.settings import Settings
from jaxomni.planning.warehouse import Warehouse
from jaxomni.runtime.errors import NeedsAnswer

BY_DEFAULT = "By default, "
DAYS = f"{BY_DEFAULT}an order"  # how the defaults for order days begin
NO_LEAD_TIME = (
    'No lead time is given, and it has no default. Give --lead-time "7 days", a column '
    "Lead time (days) in the product table, or lead_times.order in the settings."
)
_YEARLY_HOLDING, _SERVICE = 0.25, 0.95


def with_defaults(settings: Settings, frequency: str, whole_units: bool) -> Settings:
    """`whole_units` is whether all sales are."""
    if "lead_times.order" in settings._unstated:
        raise NeedsAnswer(NO_LEAD_TIME)
    costs, said, changes = settings.costs, list[str](), dict[str, Any]()
    unstated = set(settings._unstated)
    if costs.order is None:
        said.append("a product without a unit cost has no order value, and counts as costing 1.")
        # Without a cost, a price says nothing of the margin.
        costs = replace(costs, order=1.0, lost=None if costs.backlog is None else costs.lost)
        unstated.add("costs.order")
    if costs.holding is None:
        share = settings.yearly_holding or _YEARLY_HOLDING
        if settings.yearly_holding is None:
            said.append(
                f"holding stock costs {share:.0%} of its cost a year (costs.yearly_holding)."
            )
        if not (cost := float(np.mean(costs.order))) > 0:
            raise NeedsAnswer(
                "The unit cost is 0, so no share of it is a cost: give costs.holding."
            )
        costs = replace(costs, holding=share * cost * DAYS_IN[frequency] / 365.25)
    if costs.lost is None and costs.backlog is None:
        if settings.service is None:
            said.append(
                f"a product that has no price and cost is stocked to meet {_SERVICE:.0%} of its "
                "demand (plan.service)."
            )
            changes["service"] = _SERVICE
        # Customers leave. This cost stands in until the target has implied one.
        costs = replace(costs, lost=mean_cost(costs.order) + 20 * mean_cost(costs.holding) + 1e-9)
        unstated.add("costs.lost")
    bought = bool(said or unstated or settings._from_export or settings.minimum is not None)
    bought |= settings.warehouse is not None
    if bought and whole_units and settings.pack is None and settings.ordering.pack is None:
        said.append("a product without a case pack is ordered in whole units (plan.pack).")
        changes["pack"] = 1
    if settings._days_within:
        said.append("an order waits for its next order day, which adds to its lead time.")
    elif bought and settings.weekdays is None and settings.ordering.open is None:
        remedy = "; if you order once a week, give --order-days" * (frequency == "daily")
        said.append(f"an order can be placed every {PERIOD_NAMES[frequency]}{remedy}.")
    offered = {
        name: False if on is None and getattr(costs, name) is None else on
        for name, on in vars(settings.services).items()
    }
    return replace(
        settings,
        costs=costs,
        services=Services(**offered),
        _unstated=tuple(sorted(unstated)),
        _defaults=tuple(BY_DEFAULT + sentence for sentence in said),
        **changes,
    )


def warehouse_defaults(warehouse: Warehouse, frequency: str) -> list[str]:
    unit = PERIOD_NAMES[frequency]
    said = {
        f"a transfer takes one {unit}; if it takes less, set warehouse.lead_time = 0.": (
            warehouse.lead_time is None
        ),
        "the warehouse sends every day, so a transfer lasts one day (warehouse.send_days).": (
            warehouse.send_days is None and frequency == "daily"
        ),
    }
    return [BY_DEFAULT + sentence for sentence, applies in said.items() if applies]
