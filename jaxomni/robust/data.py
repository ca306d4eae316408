"""Every number in the robust program, as a differentiable function of the problem.

Quantities and costs keep the user's units. Each factor is divided by its own size. Unlimited
capacities and open sides become 0 here, and stay out of the program.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import cholesky
from jaxomni.model.channels import STORE
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.problem import Problem
from jaxomni.model.units import ordinary_price, units
from jaxomni.runtime.compiling import compiled_set_up

# Values, their gradient, or their positions in the flat vector that the program refers to.
Entries = Any


class Scales(NamedTuple):
    """Typical sizes, constant as far as derivatives are concerned."""

    quantities: Entries  # (3,)
    noise: Entries  # (3,)
    price: Entries  # of a unit, prohibitive costs aside
    factors: Entries  # (N,)


class Data(NamedTuple):
    one: Entries
    decision_cost: Entries  # (H, 5)
    holding: Entries  # (H, 3)
    backlog: Entries
    salvage: Entries  # (H, 3): zero before the last period
    margin: Entries  # (H, 3): holding and backlog are charged on the stock less this
    drain: Entries  # (H, 3, 1+N): demand up to t, less the starting stock and what was on its way
    limits: Entries  # (3, H): supplier, store, online
    lower: Entries  # (N,)
    upper: Entries
    centre: Entries
    half_width: Entries
    std: Entries
    root: Entries  # (K, K): a block of Σ is root @ root.T
    radius: Entries = None
    budget: Entries = None
    normals: Entries = None
    offsets: Entries = None
    forward: Entries = None
    backward: Entries = None


def _finite(values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(values), values, 0.0)


def _during(values: jax.Array, periods: int) -> jax.Array:
    padding = jnp.zeros((periods, *values.shape[1:]))
    return jnp.concatenate([values, padding])[:periods]


def program_data(problem: Problem) -> tuple[Data, Scales]:
    demand, start, periods = problem.demand, problem.initial, problem.periods
    costs = problem._weighed.costs
    typical, (factors, sizes) = units(problem), factor_data(demand)
    # Between the size of demand and that of its noise, so that neither is lost in the other.
    noise = jnp.clip(typical.noise, typical.flows * 1e-8, typical.flows)
    quantities = jnp.sqrt(typical.flows * noise)
    scales = Scales(quantities, noise, ordinary_price(jax.lax.stop_gradient(problem)), sizes)
    arrivals = _during(start.on_order, periods).at[0].add(start.stock)
    arrivals = arrivals.at[:, STORE].add(_during(start.oshds_in_transit, periods))
    net = ((demand.mean - arrivals) * demand.present)[..., None]
    drain = jnp.concatenate([net, demand.factor_loadings() * scales.factors], axis=2)
    capacities = problem.capacity.order, problem.capacity.store, problem.capacity.online
    data = Data(
        one=jnp.ones(()),
        decision_cost=jnp.stack([costs.order] * 3 + [costs.oshds, costs.delay], axis=1),
        holding=costs.holding * demand.present,
        backlog=costs.backlog * demand.present,
        salvage=jnp.zeros((periods, 3)).at[-1].set(costs.salvage * demand.present),
        margin=jnp.zeros((periods, 3)),
        drain=jnp.cumsum(drain, axis=0),
        limits=_finite(jnp.stack(capacities).at[0].add(-_during(start.booked, periods))),
        **factors,
    )
    return data, scales


def factor_data(demand: AbstractDemand) -> tuple[dict[str, Entries], jax.Array]:
    """The fields of `Data` that describe the factors, and each factor's size."""
    support, (std, correlation) = demand.support, demand.block_moments()
    lower, upper = _finite(support.lower), _finite(support.upper)
    size = jnp.maximum(std, jnp.minimum(-lower, upper) / 100)
    size = jax.lax.stop_gradient(jnp.where(size > 0, size, 1.0))

    def scaled(block: jax.Array) -> jax.Array:
        return demand.per_factor(block / size)

    fields = {
        "lower": scaled(lower),
        "upper": scaled(upper),
        "centre": scaled(upper + lower) / 2,
        "half_width": scaled(upper - lower) / 2,
        "std": scaled(std),
        "root": (std / size)[:, None] * cholesky(correlation),
        "radius": support.radius,
        "budget": support.budget,
    }
    if support.A is not None:
        normals = support.A * demand.per_factor(size)
        length = jax.lax.stop_gradient(jnp.abs(normals).max(1))
        length = jnp.where(length > 0, length, 1.0)
        fields |= {"normals": normals / length[:, None], "offsets": support.b / length}
    if demand.deviations is not None:
        fields |= {name: scaled(side) for name, side in vars(demand.deviations).items()}
    return fields, demand.per_factor(size)


_compiled_data = compiled_set_up(program_data)


def known_data(problem: Problem) -> tuple[Data, Scales]:
    """`program_data` in float64 NumPy arrays."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, _compiled_data(problem))


def flatten(data: Data) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(data)])


def unflatten(vector: np.ndarray, like: Data) -> Data:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(vector, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    shaped = (part.reshape(np.shape(leaf)) for part, leaf in zip(parts, leaves, strict=True))
    return jax.tree.unflatten(structure, shaped)
