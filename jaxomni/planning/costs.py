"""Costs that are valid, but under which the cheapest plan is one that no shop wants."""

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import Demand
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import NeedsAnswer, quietly


def require_sound_costs(settings: Settings, channels: tuple[str, ...]) -> None:
    with quietly():
        problem = settings.problem(Demand(mean=1.0, std=0.0, channels=settings._stocked(channels)))
    costs, price = problem.costs, problem.costs.order[0]
    if costs.lost is not None:
        # At the order cost itself a sale earns nothing, so no stock is worth holding.
        order = costs.order[:, None]
        unpaid = (costs.lost < order) | ((costs.lost == order) & (order > 0))
        for c in np.flatnonzero(problem._loses & unpaid.all(0)):
            lost = costs.lost[0, c]
            than = "less than" if lost < price else "the same as"
            raise NeedsAnswer(
                f"costs.lost is {lost:g} for {CHANNELS[c]}, {than} costs.order ({price:g}), so "
                "nothing would be ordered. It is the whole price of a sale that is lost. If "
                f"{lost:g} is the margin, set it (or the column lost_cost) to {lost + price:g}."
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
