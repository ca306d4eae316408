"""Given paths' costs through the driver, with a gradient in the paths."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.engine.chunks import Layout, Work, cpu_chunk, in_order, mesh_of, over_chunks
from jaxomni.engine.model import Model
from jaxomni.engine.rollout import rollout
from jaxomni.runtime.devices import on_cpu
from jaxomni.runtime.xla.fusion import once
from jaxomni.sampling.paths import Given


@eqx.filter_custom_vjp
def costs_of(factors: Float[Array, "N P"], model: Model, rule: Any) -> Float[Array, " P"]:
    """A path's cost depends on it alone, so each chunk's gradient is found with its costs."""
    return _by_path(_chunk_costs, factors, model, rule)


@costs_of.def_fwd
def _forward(_: Any, factors: Array, model: Model, rule: Any) -> tuple[Array, Array]:
    return _by_path(_chunk_costs_and_slopes, factors, model, rule)


@costs_of.def_bwd
def _backward(slopes: Array, weights: Array, *_: Any) -> Array:
    return slopes * weights


def _by_path(work: Work, factors: Array, model: Model, rule: Any) -> Any:
    count = factors.shape[1]
    # On one device: its callers' own steps need all paths, and sharing them out takes longer.
    layout = Layout.of(count, cpu_chunk(4 * len(factors)) if on_cpu() else count, mesh_of(1))
    return in_order(over_chunks(work, (model, rule, factors), layout, 0, count)[0], count)


def _chunk_costs(inputs: tuple, numbers: Array, _: Array) -> tuple[Array, None]:
    model, rule, factors = inputs
    return rollout(model, rule, Given(once(factors[:, numbers]))).totals, None


def _chunk_costs_and_slopes(inputs: tuple, numbers: Array, _: Array) -> tuple[tuple, None]:
    model, rule, factors = inputs
    costs, pull = jax.vjp(
        lambda z: rollout(model, rule, Given(z)).totals, once(factors[:, numbers])
    )
    return (costs, *pull(jnp.ones_like(costs))), None
