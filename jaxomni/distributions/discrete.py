"""Counts and two points: some of demand's numbers move the chances of the values that are drawn.

A path then jumps from one value to the next, and a pathwise gradient misses that.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.distributions.counts import COUNT
from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import concrete, is_traced, replace
from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.model.either import AnyProblem
from jaxomni.runtime.errors import InputError, warn

TWO_POINT = "two-point"
DISCRETE = (COUNT, TWO_POINT)


def moves_chances(demand: AbstractDemand, distribution: str) -> AbstractDemand:
    """Pure: the demand's arrays, with True for each number that does."""
    flags = jax.tree.map(lambda x: jnp.zeros(x.shape, bool), demand)
    if distribution not in DISCRETE:
        return flags
    std, support = demand.block_moments()[0], demand.support
    pairs = jnp.outer(std > 0, std > 0) & ~np.eye(len(std), dtype=bool)
    if distribution == COUNT and isinstance(demand, Demand):
        present = demand.present
        by_channel = {
            name: getattr(flags, name) | present for name in ("mean", "std", "scale", "impulse")
        }
        correlation = np.outer(present, present) & ~np.eye(len(demand.names), dtype=bool)
        return replace(flags, **by_channel, alpha=~flags.alpha, correlation=correlation)
    # The two points are ±std with even chances, unless a side of the support comes that near.
    room = jnp.minimum(-support.lower, support.upper)
    tight = (std > 0) & ((room <= std * (1 + 1e-5)) | (support.A is not None))
    facets = {} if support.A is None else {"A": ~flags.support.A, "b": ~flags.support.b}
    flags = replace(flags, support=replace(flags.support, lower=tight, upper=tight, **facets))
    if isinstance(demand, Demand):
        return replace(flags, std=tight, correlation=pairs)
    # A variance also moves the correlation that a covariance stands for.
    related = (pairs & (demand.block_moments()[1] != 0)).any(0)
    return replace(flags, covariance=pairs | jnp.diag(tight | related))


def refuse_slopes_in_chances(problem: AnyProblem, distribution: str) -> None:
    """Under a plain `jax.grad`, where the numbers are traced but known. A gradient in other numbers
    too is still of use, and has NaN for these.
    """
    demand = problem.demand
    if distribution not in DISCRETE or not is_traced(demand) or (known := concrete(demand)) is None:
        return
    flags = jax.tree.leaves(moves_chances(known, distribution))
    names = [
        f"demand{jax.tree_util.keystr(path)}"
        for (path, leaf), flag in zip(jax.tree.leaves_with_path(demand), flags, strict=True)
        if is_traced(leaf) and flag.any()
    ]
    message = (
        f"A {distribution} draw jumps with {', '.join(names)}, so jax.grad has no slope to give. "
        f"Use sensitivities(problem, rule, distribution='{distribution}')."
    )
    if len(names) == sum(map(is_traced, jax.tree.leaves(problem))):
        raise InputError(message)
    if names:
        warn(f"{message} The gradient is NaN there.")


def without_slopes_in_chances(factors: Array, demand: AbstractDemand, distribution: str) -> Array:
    """Pure: the same factors, whose slope in each such number is NaN."""
    if distribution not in DISCRETE:
        return factors
    flags = jax.tree.leaves(moves_chances(demand, distribution))
    for leaf, flag in zip(jax.tree.leaves(as_jax(demand)), flags, strict=True):
        factors = factors + _zero(leaf, jnp.where(flag, jnp.nan, 0.0))
    return factors


@jax.custom_jvp
def _zero(numbers: Array, slopes: Array) -> Array:
    """Zero, with these slopes in the numbers."""
    return jnp.zeros((), numbers.dtype)


_zero.defjvps(lambda tangent, _, numbers, slopes: (slopes * tangent).sum(), None)
