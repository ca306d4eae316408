"""A rule's cost on many paths, and the means of a model's measures."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.blocks import blocks
from jaxomni.engine.chunks import cpu_chunk
from jaxomni.engine.collector import Collector
from jaxomni.engine.model import Model
from jaxomni.engine.rollout import rollout
from jaxomni.runtime.errors import require_whole
from jaxomni.sampling.paths import Source

# Called with the work done so far and the whole.
Progress = Callable[[int, int], None]

_USUAL_PERIODS = 64


def monte_carlo(
    model: Model,
    rule: Any,
    source: Source,
    paths: int,
    measured: bool = True,
    long_tails: bool = False,
    progress: Progress | None = None,
) -> tuple[Collector, Any]:
    """The costs, and if `measured` each measure's total on an average path."""
    if source.given is not None:
        require_whole("paths", paths, 1, len(source.given), "No more are given.")
    costs, sums = Collector(source.sampler, paths, long_tails), None
    chunk, weight = cpu_chunk(model.held(rule, source.law)), max(model.periods / _USUAL_PERIODS, 1)
    work = _with_measures if measured else _costs
    for block in blocks(work, (model, rule, source), paths, chunk, weight):
        costs.add(block)
        sums = block.sums() if sums is None else jax.tree.map(np.add, sums, block.sums())
        if progress:
            progress(block.first + block.paths, paths)
    return costs, jax.tree.map(
        lambda total: (total if total.ndim else float(total)) / paths + 0.0, sums
    )


def _costs(inputs: tuple, numbers: Array, counted: Array) -> tuple[Array, None]:
    model, rule, source = inputs
    return rollout(model, rule, source.paths(numbers)).totals, None


def _with_measures(inputs: tuple, numbers: Array, counted: Array) -> tuple[Array, Any]:
    model, rule, source = inputs

    def sums(record: Any) -> Any:
        rows = model.measure_all(record)
        return jax.tree.map(lambda row: jnp.where(counted, row, 0.0).sum(-1), rows)

    run = rollout(model, rule, source.paths(numbers), add=lambda one: (one.cost, sums(one)))
    return run.totals
