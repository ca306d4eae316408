"""Mean cost and its pathwise gradient, in independent batches whose spread gives their errors."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.blocks import blocks, total_of
from jaxomni.engine.chunks import cpu_chunk
from jaxomni.engine.model import Model
from jaxomni.engine.rollout import rollout
from jaxomni.runtime.devices import on_cpu
from jaxomni.runtime.errors import SolveError
from jaxomni.sampling.paths import AnyLaw, Draws
from jaxomni.sampling.samplers import Sampler, make_sampler

BATCHES = 16
# From this many paths in a batch, a CPU takes longer chunks, which spread the cost of each loop.
_MANY = 2**13


class Batches(NamedTuple):
    """The same seed gives the same uniform numbers, whatever the model and the law."""

    each: int  # paths
    seed: int = 0
    sampler: str = "sobol"


class Gradients(NamedTuple):
    """Each array has a row for each batch."""

    costs: np.ndarray
    model: Any
    law: Any
    rule: Any  # None unless asked for


def batch_gradients(
    model: Model, rule: Any, law: AnyLaw, batches: Batches, with_rule: bool = False
) -> Gradients:
    moving = model, law, rule if with_rule else None
    costs, slopes = _batch_means(_cost_and_gradient, moving, rule, batches)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((costs, slopes))):
        raise SolveError("The cost or its gradient is not finite. Check the rule's arithmetic.")
    return Gradients(costs, *slopes)


def batch_costs(model: Model, rule: Any, law: AnyLaw, batches: Batches) -> np.ndarray:
    return _batch_means(_cost, (model, law, None), rule, batches)


def _cost(moving: tuple, fixed_rule: Any, sampler: Sampler, numbers: Array, counted: Array) -> Any:
    model, law, rule = moving
    run = rollout(model, fixed_rule if rule is None else rule, Draws(sampler, (law,), numbers))
    return jnp.where(counted, run.totals, 0).sum()


def _cost_and_gradient(*arguments: Any) -> Any:
    return eqx.filter_value_and_grad(_cost)(*arguments)


def _batch_means(function: Callable, moving: tuple, rule: Any, batches: Batches) -> Any:
    model, (each, seed, name) = moving[0], batches
    samplers = [
        make_sampler(name, model.n_factors, each, seed, 1 + stream, least_replicates=1)
        for stream in range(BATCHES)
    ]
    inputs = function, moving, rule, samplers[0], np.stack([one.key for one in samplers])
    # The way back holds each period's state too.
    chunk = cpu_chunk(model.n_factors * (4 if each < _MANY else 1))
    sums = total_of(blocks(_for_each_batch, inputs, each, chunk, weight=BATCHES))
    return jax.tree.map(lambda total: total / each, sums)


def _for_each_batch(inputs: tuple, numbers: Array, counted: Array) -> tuple[None, Any]:
    """A CPU takes the batches in turn, and an accelerator side by side."""
    function, moving, rule, sampler, keys = inputs

    def one_batch(key: Array) -> Any:
        return function(moving, rule, dataclasses.replace(sampler, key=key), numbers, counted)

    return None, jax.lax.map(one_batch, keys) if on_cpu() else jax.vmap(one_batch)(keys)
