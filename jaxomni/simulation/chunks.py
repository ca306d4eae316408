"""Running many paths in fixed-size chunks across every device, in constant memory."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxomni.runtime.compiling import compiler_options, devices, flattened, unflattened
from jaxomni.runtime.heap import keep_freed_blocks
from jaxomni.runtime.mappings import make_room
from jaxomni.runtime.traces import kept

# (inputs, path numbers, which of them count) -> (values per path, sums over those that count).
# It must be hashable, as it is part of the compiled program. If it has a `scratch(inputs, chunk)`,
# it takes and returns that too, so that each chunk can write over the memory of the last.
Kernel = Callable[..., tuple]

T = TypeVar("T")

AXIS = "paths"
PATHS_PER_CALL = 2**15
_FACTORS_PER_CHUNK = {"cpu": 2**19, "accelerator": 2**26}


class _Packed(eqx.Module):
    """A tree's arrays in one row, as fetching each from the devices takes longer than its sum."""

    row: Any
    structure: Any = eqx.field(static=True)
    shapes: tuple = eqx.field(static=True)

    @staticmethod
    def of(tree: Any) -> "_Packed":
        leaves, structure = jax.tree.flatten(tree)
        row = jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, leaves)])
        return _Packed(row, structure, tuple(map(jnp.shape, leaves)))

    def summed(self) -> np.ndarray:
        """The row, over devices and rounds."""
        return np.asarray(self.row).sum((0, 1), dtype=np.float64)

    def unpack(self, rows: np.ndarray) -> Any:
        """The tree that such a row stands for. Axes before the row's come first in each array."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes], dtype=int)
        parts = zip(np.split(rows, ends, axis=-1), self.shapes, strict=False)
        return self.structure.unflatten(part.reshape(rows.shape[:-1] + s) for part, s in parts)


@dataclass(frozen=True)
class _Unmasked:
    kernel: Kernel

    def __call__(self, inputs: Any, paths: jax.Array, counted: Any) -> tuple[Any, Any]:
        return self.kernel(inputs, paths, None)


def chunk_size(n_factors: int, platform: str) -> int:
    """Paths per chunk: a CPU wants them in its cache, an accelerator wants to be filled."""
    budget = _FACTORS_PER_CHUNK["cpu" if platform == "cpu" else "accelerator"]
    size = int(np.clip(2 ** int(np.log2(max(budget // n_factors, 1))), 64, budget // 128))
    # Rows a large power of two apart share a CPU's cache sets, which slows matrix products.
    return size + 32 if platform == "cpu" and size >= 256 else size


def run_chunks(
    kernel: Kernel,
    inputs: Any,
    paths: int,
    n_factors: int,
    per_call: int = PATHS_PER_CALL,
    masks: bool = True,
) -> Iterator[tuple[Any, Any]]:
    """Blocks in path order: NumPy values per path, and float64 sums over the block.

    `n_factors` is how many the kernel holds at once for each path. A block gives each device
    about `per_call` paths. Without `masks` the kernel may be given None for the paths that count.
    It then sums over spare places too, and their share is taken off here.
    """
    chunk = chunk_size(n_factors, devices()[0].platform)
    width = chunk * len(devices())
    # The sums of a few paths would be lost in the rounding of that share.
    masks = masks or paths < width
    kernel = kernel if masks else _Unmasked(kernel)
    program, arrays, blocks = _prepared(kernel, inputs, paths, chunk, per_call)

    def start(first: np.uint32, count: np.uint32) -> tuple:
        spare = 0 if masks else -int(count) % width
        # With a count of one, every place holds the path that the spare ones repeat.
        copies = program(arrays, first, np.uint32(1))[1] if spare else None
        return count, *program(arrays, first, count), copies, spare

    def collect(count: int, values: Any, sums: _Packed, copies: _Packed, spare: int) -> tuple:
        def in_order(values: jax.Array) -> np.ndarray:
            return np.asarray(values).swapaxes(0, 1).reshape(-1, *values.shape[3:])[:count]

        surplus = copies.summed() / width * spare if spare else 0
        return jax.tree.map(in_order, values), sums.unpack(sums.summed() - surplus)

    return itertools.starmap(collect, _one_ahead(itertools.starmap(start, blocks)))


def sums_by_batch(kernel: Kernel, inputs: Any, keys: np.ndarray, paths: int, chunk: int) -> Any:
    """Float64 sums over the paths, with a row for each key. The kernel gets (inputs, key).

    The other cores wait for the one that runs Python, so nothing here walks a tree for each batch.
    """
    program, arrays, blocks = _prepared(kernel, (inputs, keys[0]), paths, chunk, PATHS_PER_CALL)
    calls = itertools.product(enumerate(keys), blocks)
    started = ((k, program([*arrays[:-1], key], *block)[1]) for (k, key), block in calls)
    rows = [np.zeros(())] * len(keys)
    for k, sums in _one_ahead(started):
        rows[k] = rows[k] + sums.summed()
    return sums.unpack(np.stack(rows))


def _prepared(
    kernel: Kernel, inputs: Any, paths: int, chunk: int, per_call: int
) -> tuple[Callable, list, Iterator[tuple]]:
    """The program, its arrays on the devices, and each block's first path and count."""
    make_room()
    keep_freed_blocks()
    mesh = every_device()
    rounds = math.ceil(per_call / chunk)
    arrays, static = flattened(replicated(inputs, mesh))
    size = chunk * rounds * mesh.size
    blocks = ((np.uint32(at), np.uint32(min(size, paths - at))) for at in range(0, paths, size))
    call, options = (kernel, static, mesh, chunk, rounds), compiler_options(devices()[0].platform)
    like = arrays, np.uint32(0), np.uint32(0)
    program = kept(sharded_block(*call), (sharded_block, *call), like, options)
    return program or block_program(*call), arrays, blocks


def _one_ahead(started: Iterator[T]) -> Iterator[T]:
    """Starts the first at once, and each of the rest while the one before it is collected."""
    first = next(started)
    return (one for one, _ in itertools.pairwise(itertools.chain([first], started, [first])))


@functools.lru_cache(maxsize=64)
def block_program(kernel: Kernel, static: tuple, mesh: Mesh, chunk: int, rounds: int) -> Any:
    options = compiler_options(mesh.devices[0].platform)
    return jax.jit(sharded_block(kernel, static, mesh, chunk, rounds), compiler_options=options)


def sharded_block(kernel: Kernel, static: tuple, mesh: Mesh, chunk: int, rounds: int) -> Any:
    """Chunks go to the devices in turn. Their number is a run-time value: one compilation."""

    def on_device(arrays: list, first: jax.Array, count: jax.Array) -> tuple[Any, Any]:
        inputs = unflattened(arrays, static)
        device = jax.lax.axis_index(AXIS).astype(jnp.uint32)

        @jax.jit
        def one_chunk(turn: jax.Array, scratch: tuple) -> tuple[Any, tuple]:
            offsets = (turn * mesh.size + device) * chunk + jnp.arange(chunk, dtype=jnp.uint32)
            # Spare places repeat the first path, so that they are finite if those that count are.
            paths = first + offsets * (offsets < count)
            values, sums, *left = kernel(inputs, paths, offsets < count, *scratch)
            return (values, _Packed.of(sums)), tuple(left)

        def store(turn: jax.Array, so_far: tuple) -> tuple:
            found, scratch = one_chunk(turn, so_far[1])
            return jax.tree.map(lambda b, new: b.at[0, turn].set(new), so_far[0], found), scratch

        scratch = (kernel.scratch(inputs, chunk),) if hasattr(kernel, "scratch") else ()
        shapes = jax.eval_shape(one_chunk, device, scratch)[0]
        buffers = jax.tree.map(lambda s: jnp.zeros((1, rounds, *s.shape), s.dtype), shapes)
        turns = (count + chunk * mesh.size - 1) // (chunk * mesh.size)
        return jax.lax.fori_loop(jnp.uint32(0), turns, store, (buffers, scratch))[0]

    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )


def every_device() -> Mesh:
    return Mesh(np.array(devices()), (AXIS,))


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
