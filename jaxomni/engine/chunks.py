"""The driver: work on many paths, a chunk at a time, on every device. It is pure."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxomni.runtime.devices import devices
from jaxomni.runtime.xla.empty_arrays import with_own_empties

# (inputs, a chunk's path numbers, which of them count) -> (values, sums over those that count).
# Each is a pytree or None, and values have the paths last.
Work = Callable[[Any, Array, Array], tuple[Any, Any]]

_AXIS = "devices"
_NUMBERS_IN_CACHE = 2**19


class Layout(NamedTuple):
    """In each round, each device takes the next `chunk` paths."""

    mesh: Mesh
    chunk: int
    rounds: int

    @property
    def places(self) -> int:
        return self.mesh.size * self.chunk * self.rounds

    @staticmethod
    def of(paths: int, chunk: int, mesh: Mesh) -> "Layout":
        """For so many paths, in equal chunks of about that size."""
        rounds = max(round(paths / mesh.size / chunk), 1)
        each = math.ceil(paths / mesh.size / rounds)
        # A CPU takes 32 paths at a time, and the rest one by one.
        return Layout(mesh, each + -each % 32 * (rounds > 1), rounds)


def over_chunks(work: Work, inputs: Any, layout: Layout, first: Any, count: Any) -> tuple[Any, Any]:
    """For the `count` paths from number `first`: values for `in_order`, and each device's sums.

    If `count` is traced, one program serves any up to `layout.places`, but has no gradient.
    """
    arrays, rest = eqx.partition(inputs, eqx.is_array)
    width, known = layout.mesh.size * layout.chunk, isinstance(count, int)

    def on_device(arrays: Any, first: Array, count: Array) -> tuple[Any, Any]:
        inputs = eqx.combine(with_own_empties(arrays), rest)
        device = jax.lax.axis_index(_AXIS) if layout.mesh.size > 1 else 0
        places = device * layout.chunk + jnp.arange(layout.chunk)

        @jax.jit
        def one_chunk(turn: Array) -> tuple[Any, Any]:
            offsets = (turn * width + places).astype(jnp.uint32)
            counted = offsets < count
            # Places past the last path repeat the first, so that they hold finite numbers.
            return work(inputs, first + offsets * counted, counted)

        def one_round(turn: Array, so_far: tuple) -> tuple:
            values, sums = one_chunk(jnp.int32(turn))
            values = jax.tree.map(lambda table, new: table.at[turn].set(new), so_far[0], values)
            return values, jax.tree.map(jnp.add, so_far[1], sums)

        values, sums = jax.eval_shape(one_chunk, jnp.int32(0))
        found = (
            jax.tree.map(lambda x: jnp.zeros((layout.rounds, *x.shape), x.dtype), values),
            jax.tree.map(jnp.zeros_like, sums),
        )
        if layout.rounds == 1:
            found = one_round(jnp.int32(0), found)
        else:
            rounds = layout.rounds if known else ((count + width - 1) // width).astype(jnp.int32)
            found = jax.lax.fori_loop(0, rounds, one_round, found)
        return jax.tree.map(lambda x: x[None], found)

    arguments = arrays, jnp.uint32(first), jnp.uint32(count)
    if layout.mesh.size == 1:
        # It then runs wherever its inputs are.
        return on_device(*arguments)
    return jax.shard_map(
        on_device,
        mesh=layout.mesh,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )(*arguments)


def in_order(values: Any, count: int | None = None) -> Any:
    """From (devices, rounds, ..., chunk) to (..., paths), in NumPy or in JAX."""

    def ordered(table: Any) -> Any:
        moved = table.transpose(*range(2, table.ndim - 1), 1, 0, -1)
        return moved.reshape(*table.shape[2:-1], -1)[..., :count]

    return jax.tree.map(ordered, values)


def cpu_chunk(numbers: int) -> int:
    """As many paths as stay in a core's cache, if each holds so many numbers at once."""
    size = int(np.clip(2 ** int(np.log2(max(_NUMBERS_IN_CACHE // numbers, 1))), 64, 8192))
    # Rows a large power of two apart share a CPU's cache sets, which slows matrix products.
    return size + 32 if size >= 256 else size


def mesh_of(count: int | None = None) -> Mesh:
    """So many of the devices, or all."""
    return Mesh(np.array(devices()[:count]), (_AXIS,))


def replicated(tree: Any, mesh: Mesh) -> Any:
    """With its arrays on every device, in the precision in force. Those there already stay."""
    everywhere, dtype = NamedSharding(mesh, PartitionSpec()), jnp.result_type(float)

    def waiting(leaf: Any) -> bool:
        if isinstance(leaf, jax.Array) and leaf.sharding == everywhere:
            return eqx.is_inexact_array(leaf) and leaf.dtype != dtype
        return eqx.is_array(leaf)

    arrays, rest = eqx.partition(tree, waiting)
    return eqx.combine(jax.device_put(jax.tree.map(in_precision, arrays), everywhere), rest)


def in_precision(leaf: Any) -> Any:
    return np.asarray(leaf, jnp.result_type(float)) if eqx.is_inexact_array(leaf) else leaf
