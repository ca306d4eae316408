"""Collecting a run's costs, block by block: the first ones whole, and the statistics of all."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.blocks import Block
from jaxomni.engine.chunks import in_order
from jaxomni.runtime.devices import on_gpu
from jaxomni.runtime.errors import SolveError
from jaxomni.sampling.estimate import Accumulator, Summary
from jaxomni.sampling.samplers import RUN, Sampler

KEPT_COSTS = 2**20
# From this many paths an accelerator adds their costs up itself, and does not wait for NumPy.
# Fewer take NumPy less time than compiling the sums would.
_WORTH_SUMMARISING = 2**19


class Collector:
    def __init__(self, sampler: Sampler | None, paths: int, long_tails: bool = False) -> None:
        self.accumulator, self._sampler = Accumulator(sampler, long_tails), sampler
        self.kept = np.empty(min(paths, KEPT_COSTS))
        self._on_device = on_gpu() and paths >= _WORTH_SUMMARISING

    def add(self, block: Block) -> None:
        room = self.kept[block.first : block.first + block.paths]
        if self._on_device:
            summary = self._summarised(block)
            finite = np.isfinite(summary.paths[1])
            costs = _finite_costs(block) if len(room) or not finite else room
            self.accumulator.add_summary(summary)
        else:
            self.accumulator.add(costs := _finite_costs(block))
        room[:] = costs[: len(room)]

    def _summarised(self, block: Block) -> Summary:
        sampler = self._sampler
        replicates, in_runs = (int(sampler.replicates), sampler.in_runs) if sampler else (0, 0)
        numbers = np.array([block.first, block.paths, in_runs], np.uint32)
        with jax.enable_x64(True):
            return jax.device_get(_summary(block.on_devices, *numbers, replicates))


def _finite_costs(block: Block) -> np.ndarray:
    if not np.isfinite(costs := block.values()).all():
        raise SolveError(
            f"The cost of path {block.first + np.argmin(np.isfinite(costs)) + 1} is not a finite "
            "number. Check that the rule returns finite decisions (free capacity can be inf)."
        )
    return costs


@functools.partial(jax.jit, static_argnames="replicates")
def _summary(values: Array, first: Array, count: Array, in_runs: Array, replicates: int) -> Summary:
    """Of a block's first `count` values. Its `first` path and its size are multiples of `RUN`."""
    values = in_order(values)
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
        # Places past the last path repeat one that counts.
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
