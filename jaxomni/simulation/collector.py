"""Collecting a run's costs, block by block: the first ones whole, and the statistics of all."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.runtime.compiling import on_gpu
from jaxomni.runtime.errors import SolveError
from jaxomni.simulation.chunks import in_order
from jaxomni.simulation.estimate import Accumulator, Summary
from jaxomni.simulation.samplers import RUN
from jaxomni.simulation.source import Source

KEPT_COSTS = 2**20
# From this many paths an accelerator adds their costs up itself, and does not wait for NumPy.
# Fewer take NumPy less time than compiling the sums would.
_WORTH_SUMMARISING = 2**19


class _Summarised(NamedTuple):
    costs: Array  # still on the devices
    summary: Summary


class Collector:
    """`on_device` is for `run_chunks`, whose blocks go to `add`."""

    def __init__(self, source: Source, paths: int) -> None:
        self.accumulator = Accumulator(source.sampler, source.long_tails)
        self.kept, self.count = np.empty(min(paths, KEPT_COSTS)), 0
        self._sampler = source.sampler
        summarised = on_gpu() and paths >= _WORTH_SUMMARISING
        self.on_device = self._summarised if summarised else None

    def add(self, block: np.ndarray | _Summarised) -> None:
        room = self.kept[self.count :]
        if isinstance(block, _Summarised):
            summary = jax.device_get(block.summary)
            count = int(summary.paths[0])
            if not np.isfinite(summary.paths[1]):
                self._require_finite(in_order(block.costs))
            self.accumulator.add_summary(summary)
            costs = in_order(block.costs)[:count] if len(room) else room
        else:
            self._require_finite(block)
            self.accumulator.add(block)
            costs, count = block, len(block)
        room[: len(costs)] = costs[: len(room)]
        self.count += count

    def _summarised(self, costs: Array, first: np.uint32, count: np.uint32) -> _Summarised:
        sampler = self._sampler
        replicates, in_runs = (int(sampler.replicates), sampler.in_runs) if sampler else (0, 0)
        with jax.enable_x64(True):
            return _Summarised(costs, _summary(costs, first, count, np.uint32(in_runs), replicates))

    def _require_finite(self, costs: np.ndarray) -> None:
        if not np.isfinite(costs).all():
            raise SolveError(
                f"The cost of path {self.count + np.argmin(np.isfinite(costs)) + 1} is not a "
                "finite number. Check that the rule returns finite decisions (free capacity can "
                "be inf)."
            )


@functools.partial(jax.jit, static_argnames="replicates")
def _summary(values: Array, first: Array, count: Array, in_runs: Array, replicates: int) -> Summary:
    """Of a block's first `count` values. Its `first` path and its size are multiples of `RUN`."""
    values = values.swapaxes(0, 1).ravel()
    places = jnp.arange(len(values), dtype=jnp.uint32)
    counted = places < count
    centred = jnp.where(counted, values.astype(float) - values[0].astype(float), 0)
    paired = counted[1::2]
    by_replicate = jnp.zeros((2, 0))
    if replicates:
        rows, in_run = jnp.stack([counted, centred]), first + places < in_runs
        runs = jnp.where(in_run, rows, 0).reshape(2, -1, RUN).sum(2)
        by_replicate = _dealt(runs, first // RUN, replicates)
        by_replicate += _dealt(jnp.where(in_run, 0, rows), first, replicates)
    return Summary(
        centre=values[0],
        paths=_powers(centred, counted),
        pairs=_powers((centred[::2] + centred[1::2]) * paired, paired),
        replicates=by_replicate,
        # Spare places repeat a path that counts.
        extremes=jnp.stack([values.min(), values.max()]),
    )


def _powers(values: Array, counted: Array) -> Float[Array, " 5"]:
    return jnp.stack([counted.sum(), *((values**power).sum() for power in range(1, 5))])


def _dealt(rows: Float[Array, "2 n"], first: Array, hands: int) -> Float[Array, "2 hands"]:
    """Each hand's sum, if entry k goes to hand (first + k) % hands. A scatter would add in another
    order in each run.
    """
    rows = jnp.pad(rows, ((0, 0), (0, -rows.shape[1] % hands)))
    return jnp.roll(rows.reshape(2, -1, hands).sum(1), (first % hands).astype(int), axis=1)
