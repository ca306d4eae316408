"""What one period of one path costs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.cuts import negative, positive
from jaxomni.model.problem import Problem
from jaxomni.model.units import units

Scalar = Float[Array, ""]
Scalars = tuple[Scalar, ...]


def cost_kinds(problem: Problem) -> tuple[str, ...]:
    more = (kind for kind in ("lost", "waste", "fixed") if getattr(problem.costs, kind) is not None)
    return "order", "oshds", "delay", "holding", "backlog", "salvage", *more


def charge(
    problem: Problem, t: Array, ordered: Scalar, oshds: Scalar, delayed: Scalar, stock: list
) -> dict[str, Scalar]:
    costs = problem.costs
    channels = [c for c in range(3) if problem.demand.present[c]]
    last = t == problem.periods - 1
    # Read by the row, a table gets its slopes in one operation.
    holding, backlog = costs.holding[t], costs.backlog[t]
    return {
        "order": costs.order[t] * ordered,
        "oshds": costs.oshds[t] * oshds,
        "delay": costs.delay[t] * delayed,
        "holding": jnp.asarray(sum(holding[c] * positive(stock[c]) for c in channels)),
        "backlog": jnp.asarray(sum(-backlog[c] * negative(stock[c]) for c in channels)),
        "salvage": jnp.where(last, -costs.salvage, 0) * sum(stock[c] for c in channels),
    }


def charge_shelves(
    problem: Problem, t: Array, ordered: Scalar, lost: Scalars, wasted: Scalars, training: bool
) -> dict[str, Scalar]:
    costs, found = problem.costs, {}
    for kind, prices, amounts in (("lost", costs.lost, lost), ("waste", costs.waste, wasted)):
        if prices is not None:
            paid = (price * amount for price, amount in zip(prices[t], amounts, strict=False))
            found[kind] = sum(paid, jnp.zeros_like(ordered))
    if costs.fixed is not None:
        placed = jnp.where(ordered > 0, 1.0, 0.0)
        if training:
            # A step has no slope, so it borrows that of a smooth one. The value stays true.
            smooth = -jnp.exp(-positive(ordered) / units(problem).flows.max())
            placed += smooth - jax.lax.stop_gradient(smooth)
        found["fixed"] = costs.fixed[t] * placed
    return found
