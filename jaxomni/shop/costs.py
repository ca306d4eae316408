"""What one period of one path costs."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.cuts import negative, positive
from jaxomni.model.problem import Problem
from jaxomni.model.units import units
from jaxomni.shop.state import Scalar, Scalars


def cost_kinds(problem: Problem) -> tuple[str, ...]:
    more = (kind for kind in ("lost", "waste", "fixed") if getattr(problem.costs, kind) is not None)
    return "order", "oshds", "delay", "holding", "backlog", "salvage", *more


def period_costs(
    problem: Problem,
    t: Array,
    orders: Sequence[Scalar],
    oshds: Scalar,
    delayed: Scalar,
    stock: Sequence[Scalar],
    lost: Scalars,
    wasted: Scalars,
    in_training: bool,
) -> dict[str, Scalar]:
    """By kind, and weighed for the long run. In training, the fixed cost is given a gradient."""
    costs, channels = problem.costs, np.flatnonzero(problem.demand.present).tolist()

    def paid(prices: Array, amounts: Sequence[Scalar]) -> Scalar:
        return jnp.asarray(sum(prices[c] * amounts[c] for c in channels if amounts), float)

    ordered = jnp.asarray(sum(orders[c] for c in channels))
    salvage = jnp.where(t == problem.periods - 1, costs.salvage, 0)
    found = {
        "order": costs.order[t] * ordered,
        "oshds": costs.oshds[t] * oshds,
        "delay": costs.delay[t] * delayed,
        "holding": paid(costs.holding[t], [positive(net) for net in stock]),
        "backlog": paid(-costs.backlog[t], [negative(net) for net in stock]),
        "salvage": -salvage * sum(stock[c] for c in channels),
    }
    if costs.lost is not None:
        found["lost"] = paid(costs.lost[t], lost)
    if costs.waste is not None:
        found["waste"] = paid(costs.waste[t], wasted)
    if costs.fixed is not None:
        placed = jnp.where(ordered > 0, 1.0, 0.0)
        if in_training:
            # A step has no slope, so it borrows that of a smooth one. The value stays true.
            smooth = -jnp.exp(-positive(ordered) / units(problem).flows.max())
            placed += smooth - jax.lax.stop_gradient(smooth)
        found["fixed"] = costs.fixed[t] * placed
    if (weights := problem._weights) is not None:
        found = {kind: jnp.asarray(weights)[t] * cost for kind, cost in found.items()}
    return found
