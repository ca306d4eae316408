"""The settings' costs: whether a shop would want the cheapest plan under them, and their size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxomni.forecasting.history import History
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import Demand
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import NeedsAnswer, quietly, warn

_RECENT = {"daily": 91, "weekly": 13, "monthly": 6}


def require_sound_costs(settings: Settings, channels: tuple[str, ...]) -> None:
    with quietly():
        problem = settings.problem(Demand(mean=1.0, std=0.0, channels=settings._stocked(channels)))
    costs, price = problem.costs, problem.costs.order[0]
    if costs.lost is not None and settings._from_export:
        _require_a_margin(settings, float(costs.lost[0][problem._loses].min(initial=np.inf)), price)
    if costs.lost is not None and settings.service is None:
        # At the order cost itself a sale earns nothing, so no stock is worth holding.
        order = costs.order[:, None]
        unpaid = (costs.lost < order) | ((costs.lost == order) & (order > 0))
        for c in np.flatnonzero(problem._loses & unpaid.all(0)):
            lost = costs.lost[0, c]
            than = "less than" if lost < price else "the same as"
            raise NeedsAnswer(
                f"costs.lost is {lost:g} for {CHANNELS[c]}, {than} costs.order ({price:g}), so "
                "nothing would be ordered. It is the whole price of a sale that is lost. If "
                f"{lost:g} is the margin, set it (or the column price or lost_cost) to "
                f"{lost + price:g}. To stock it all the same, give it a service, such as 0.9."
            )
    if problem.services.delay and (costs.delay < costs.order).all():
        raise NeedsAnswer(
            f"costs.delay is {costs.delay[0]:g}, less than costs.order ({price:g}), so every "
            "online order would be late. It is the whole cost of a delayed unit. If it leaves out "
            f"the goods, set it (or the column delay_cost) to {costs.delay[0] + price:g}."
        )
    if costs.salvage > costs.order.max():
        raise NeedsAnswer(
            f"costs.salvage is {costs.salvage:g}, more than costs.order ({price:g}), so stock "
            "would be bought only to be left over. It is not the selling price: leave it out, and "
            "it is the order cost."
        )


def _require_a_margin(settings: Settings, price: float, cost: float) -> None:
    if price >= cost:
        return
    doubt = (
        f"Its price, {price:g}, is below its unit cost, {cost:g}. If that is a case's cost, give "
        "it under Case cost."
    )
    if settings.service is None:
        raise NeedsAnswer(
            f"{doubt} If {price:g} is the margin, set the price to {price + cost:g}. To stock it "
            "at a loss, give it a service, such as 0.9."
        )
    warn(doubt)


def mean_cost(value: Any) -> float:
    """Over periods and channels."""
    values = value.values() if isinstance(value, Mapping) else [value]
    return float(np.mean([np.mean(one) for one in values]))


def recent_flows(settings: Settings, history: History) -> np.ndarray:
    """A usual period's sales: in units, at cost, and at what holding them for a period costs."""
    recent = np.ma.masked_invalid(np.maximum(history.sales[-_RECENT[history.frequency] :], 0))
    units = np.ma.filled(recent.mean(0), 0.0).sum() if len(recent) else 0.0
    costs = settings.costs
    return (
        units
        * np.array([1, mean_cost(costs.order), mean_cost(costs.holding)])
        * (not settings.discontinued)
    )
