"""Any number of paths in constant memory: the driver, compiled, and called block after block."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxomni.engine.chunks import Layout, Work, in_order, mesh_of, over_chunks, replicated
from jaxomni.runtime.compiling import compiled, compiled_ahead
from jaxomni.runtime.devices import on_cpu
from jaxomni.runtime.memory import accelerator_chunk, planned_bytes, smaller_chunk

# Paths for each device in a block. More at once make an accelerator no faster.
CPU_BLOCK, ACCELERATOR_BLOCK = 2**17, 2**21
# Bytes by call. Asking XLA again would add milliseconds to every run.
_planned: dict[tuple, int] = {}


class Block(NamedTuple):
    first: int
    paths: int
    on_devices: Any  # the values, as `over_chunks` gives them
    by_device: Any  # the sums

    def values(self) -> Any:
        return in_order(jax.device_get(self.on_devices), self.paths)

    def sums(self) -> Any:
        return jax.tree.map(lambda x: x.sum(0, dtype=np.float64), jax.device_get(self.by_device))


def blocks(work: Work, inputs: Any, paths: int, chunk: int, weight: float = 1) -> Iterator[Block]:
    """In path order. `work` must be hashable. `chunk` is a CPU's: an accelerator takes what its
    memory holds. A path is `weight` times the usual work, which shortens the blocks.
    """
    mesh, done = mesh_of(), 0
    inputs, most = replicated(inputs, mesh), (CPU_BLOCK if on_cpu() else ACCELERATOR_BLOCK) / weight

    def call(size: int, first: int = 0, count: int = 0) -> tuple:
        # An accelerator would ask the host after each round whether to go on.
        layout = Layout(mesh, size, math.ceil(most / size) if on_cpu() else 1)
        return work, inputs, layout, np.array(first, np.uint32), np.array(count, np.uint32)

    def started(size: int, first: int) -> Iterator[Block]:
        while first < paths:
            count = min(call(size)[2].places, paths - first)
            yield Block(first, count, *_compiled_block(*call(size, first, count)))
            first += count

    if not on_cpu():
        chunk = fitted_chunk(paths, int(most), over_chunks, call)
    while done < paths:
        try:
            for block in _one_ahead(started(chunk, done)):
                yield jax.block_until_ready(block)
                done += block.paths
        except jax.errors.JaxRuntimeError as error:
            chunk = smaller_chunk(chunk, error)


def total_of(found: Iterator[Block]) -> Any:
    sums = (block.sums() for block in found)
    return functools.reduce(functools.partial(jax.tree.map, np.add), sums)


def fitted_chunk(paths: int, most: int, function: Callable, arguments: Callable) -> int:
    """For an accelerator. Only XLA knows how much memory a user's rule takes, so it is asked what
    `function(*arguments(chunk))` would need.
    """

    def needs(chunk: int) -> int:
        leaves, structure = jax.tree.flatten(given := arguments(chunk))
        shapes = tuple((x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
        if (call := (function, structure, shapes)) not in _planned:
            _planned[call] = planned_bytes(compiled_ahead(function, *given))
        return _planned[call]

    return accelerator_chunk(paths, most, needs)


_compiled_block = compiled(over_chunks)


def _one_ahead(started: Iterator[Block]) -> Iterator[Block]:
    """Starts each block before the one before it is handed on, so that no device waits."""
    first = next(started)
    return (one for one, _ in itertools.pairwise(itertools.chain([first], started, [first])))
