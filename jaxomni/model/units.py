"""Typical sizes of a problem's numbers, so that no tolerance or step depends on its units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import namespace, safe_sqrt, to_numpy
from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.runtime.compiling import compiled_set_up

# In ordinary prices: a cost above this is meant never to be paid.
_PROHIBITIVE = 1e3


class Units(NamedTuple):
    """All positive, and constant as far as derivatives are concerned."""

    quantity: Float[Array, ""]  # one channel's demand in one period
    noise: Float[Array, " 3"]  # the one-period forecast error of each channel
    price: Float[Array, ""]  # the cost of one unit
    flows: Float[Array, " 3"]  # each channel's own demand in one period


def units(problem: AnyProblem) -> Units:
    problem = jax.lax.stop_gradient(problem)
    if isinstance(problem, Network):
        return _network_units(problem)
    demand, costs = problem.demand, problem.costs
    count = demand.present.sum()
    noise = forecast_noise(demand)
    flow = jnp.abs(demand.mean).mean(0) + noise + jnp.abs(problem.initial.stock) / problem.periods
    quantity = _positive((flow * demand.present).sum() / count, 1.0)
    order, holding, backlog = (
        jnp.minimum(cost, _PROHIBITIVE * ordinary_price(problem))
        for cost in (costs.order, costs.holding, costs._shortage)
    )
    stock_costs = ((holding + backlog) * demand.present).mean(0).sum() / count
    price = _positive((order.mean() + stock_costs) / 2, 1.0)
    flow = (flow + problem.initial.on_order.sum(0) / problem.periods) * demand.present
    flows = _positive(flow, _least_positive(flow))
    noise = _positive(noise, jnp.minimum(_positive(noise.max(), quantity / 10), flows))
    return Units(quantity, noise, price, flows)


def _network_units(network: Network) -> Units:
    """With an entry for each point with demand."""
    costs, noise = network.costs, forecast_noise(network.demand)
    flow = jnp.abs(network.demand.mean).mean(0) + noise
    quantity, flows = _positive(flow.mean(), 1.0), _positive(flow, _least_positive(flow))
    stock_costs = (costs.holding + costs._shortage)[:, network.graph.has_demand]
    price = _positive((jnp.median(costs.order) + jnp.median(stock_costs)) / 2, 1.0)
    return Units(quantity, _positive(noise, flows / 10), price, flows)


def forecast_noise(demand: AbstractDemand) -> Float[Array, " 3"]:
    """The standard deviation of each channel's one-period forecast error, over all periods."""
    std = demand.block_moments()[0]
    if isinstance(demand, Demand):
        return std * safe_sqrt(jnp.mean(demand.scale**2, axis=0))
    fresh = jnp.arange(demand.n_factors) >= demand.known[:-1, None, None]
    return safe_sqrt(((demand.factor_loadings() * fresh * std) ** 2).sum(2).mean(0))


def ordinary_price(problem: Problem) -> Float[Array, ""]:
    """A unit cost that no plan can avoid. One that merely closes a period is far above it."""
    xp, costs, present = namespace(problem), problem.costs, problem.demand.present
    arriving = costs.order[: max(problem.periods - problem.lead_times.order, 1)]
    buying = xp.minimum(arriving.min(), problem.periods * (costs._shortage * present).min(0).max())
    erring = (xp.minimum(costs.holding, costs._shortage) * present).min(0).max()
    erring = xp.where(erring > _PROHIBITIVE * buying, xp.where(buying > 0, 0, erring), erring)
    needed = xp.maximum(xp.maximum(buying, erring), xp.abs(costs.salvage))
    return xp.where(needed > 0, needed, least_price(problem))


def least_price(problem: Problem) -> Float[Array, ""]:
    """The smallest cost that is not zero."""
    xp = namespace(problem)
    every = xp.abs(xp.concatenate([xp.ravel(cost) for cost in jax.tree.leaves(problem.costs)]))
    return xp.where(every.max() > 0, xp.where(every > 0, every, np.inf).min(), 1.0)


def needs_float64(problem: AnyProblem) -> bool:
    """Whether float32's rounding of a stock, at a prohibitive cost, would swamp the real costs."""
    dearest = max(np.max(problem.costs.holding), np.max(problem.costs._shortage))
    if isinstance(problem, Network):
        ordinary = max(np.median(problem.costs.order), np.median(problem.costs.holding))
        return bool(dearest > _PROHIBITIVE * ordinary)
    return bool(dearest > _PROHIBITIVE * ordinary_price(to_numpy(problem)))


def decision_noise(problem: Problem) -> Float[Array, " 5"]:
    """The natural step for each decision: its channel's noise over the lead time."""
    noise = units(problem).noise
    return jnp.append(noise * np.sqrt(problem.lead_times.order + 1), noise[::2])


_compiled_units = compiled_set_up(units)


def known_units(problem: AnyProblem) -> Units:
    """`units` as NumPy arrays, for eager code."""
    return jax.tree.map(lambda x: np.asarray(x, float), _compiled_units(problem))


def _positive(value: Array, otherwise: Array | float) -> Array:
    return jnp.where(value > 0, value, otherwise)


def _least_positive(values: Array) -> Array:
    least = jnp.where(values > 0, values, jnp.inf).min()
    return jnp.where(jnp.isfinite(least), least, 1.0)
