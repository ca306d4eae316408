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

from jaxomni.runtime.compiling import compiler_options, devices, flattened, on_cpu, unflattened
from jaxomni.runtime.heap import keep_freed_blocks
from jaxomni.runtime.mappings import make_room
from jaxomni.runtime.memory import accelerator_chunk, planned_bytes, smaller_chunk
from jaxomni.runtime.traces import kept

# (inputs, path numbers, which of them count) -> (values per path, sums over those that count).
# It must be hashable, as it is part of the compiled program. If it has a `scratch(inputs, chunk)`,
# it takes and returns that too, so that each chunk can write over the memory of the last.
Kernel = Callable[..., tuple]

# (values by device, round and place; the first path; how many count) -> what to keep of them
Collect = Callable[[Any, np.uint32, np.uint32], Any]

T = TypeVar("T")

AXIS = "paths"
PATHS_PER_CALL = 2**15
# Several times the threads that the largest cards run at once, so more should be no faster.
FILLS_AN_ACCELERATOR = 2**21
_FACTORS_IN_CACHE = 2**19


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


@dataclass(frozen=True)
class _ForEachKey:
    kernel: Kernel

    def __call__(self, inputs: Any, paths: jax.Array, counted: Any) -> tuple[Any, Any]:
        shared, keys = inputs
        return None, jax.vmap(lambda key: self.kernel((shared, key), paths, counted)[1])(keys)


def cpu_chunk(n_factors: int) -> int:
    """As many paths as stay in a core's cache."""
    size = int(np.clip(2 ** int(np.log2(max(_FACTORS_IN_CACHE // n_factors, 1))), 64, 4096))
    # Rows a large power of two apart share a CPU's cache sets, which slows matrix products.
    return size + 32 if size >= 256 else size


def run_chunks(
    kernel: Kernel,
    inputs: Any,
    paths: int,
    n_factors: int,
    per_call: int = PATHS_PER_CALL,
    masks: bool = True,
    collect: Collect | None = None,
) -> Iterator[tuple[Any, Any]]:
    """Blocks in path order: NumPy values per path, and float64 sums over the block.

    `n_factors` is how many the kernel holds at once for each path. A block gives each device
    about `per_call` paths. Without `masks` the kernel may be given None for the paths that count.
    It then sums over spare places too, and their share is taken off here. `collect` takes the
    values while they are still on the devices, and what it returns is given in their place.
    """
    inputs = _placed(inputs)
    chunk = cpu_chunk(n_factors) if on_cpu() else _fitted_chunk(kernel, inputs, paths, per_call)
    done = 0
    while done < paths:
        try:
            span = range(done, paths)
            for count, *found in _blocks(kernel, inputs, span, chunk, per_call, masks, collect):
                yield tuple(found)
                done += int(count)
        except jax.errors.JaxRuntimeError as error:
            chunk = smaller_chunk(chunk, error)


def _blocks(
    kernel: Kernel,
    inputs: tuple[list, tuple],
    paths: range,
    chunk: int,
    per_call: int,
    masks: bool,
    collect: Collect | None,
) -> Iterator[tuple[int, Any, Any]]:
    arrays, width = inputs[0], chunk * len(devices())
    # The sums of a few paths would be lost in the rounding of the spare places' share.
    masks = masks or len(paths) < width
    kernel = kernel if masks else _Unmasked(kernel)
    program, blocks = _prepared(kernel, inputs, paths, chunk, per_call)

    def start(first: np.uint32, count: np.uint32) -> tuple:
        spare = 0 if masks else -int(count) % width
        # With a count of one, every place holds the path that the spare ones repeat.
        copies = program(arrays, first, np.uint32(1))[1] if spare else None
        values, sums = program(arrays, first, count)
        return count, collect(values, first, count) if collect else values, sums, copies, spare

    def finish(count: int, values: Any, sums: _Packed, copies: _Packed, spare: int) -> tuple:
        values = values if collect else jax.tree.map(lambda x: in_order(x)[:count], values)
        surplus = copies.summed() / width * spare if spare else 0
        return count, values, sums.unpack(sums.summed() - surplus)

    return itertools.starmap(finish, _one_ahead(itertools.starmap(start, blocks)))


def in_order(values: jax.Array) -> np.ndarray:
    """A block's values by path, with the spare places last."""
    return np.asarray(values).swapaxes(0, 1).reshape(-1, *values.shape[3:])


def sums_by_batch(kernel: Kernel, inputs: Any, keys: np.ndarray, paths: int, chunk: int) -> Any:
    """Float64 sums over the paths, with a row for each key. The kernel gets (inputs, key).

    A CPU takes the batches in turn, `chunk` paths at a time. An accelerator takes them together.
    """
    if not on_cpu():
        each = FILLS_AN_ACCELERATOR // len(keys)
        blocks = run_chunks(_ForEachKey(kernel), (inputs, keys), paths, 0, each)
        return functools.reduce(functools.partial(jax.tree.map, np.add), (s for _, s in blocks))
    while True:
        try:
            return _batches_in_turn(kernel, inputs, keys, paths, chunk)
        except jax.errors.JaxRuntimeError as error:
            chunk = smaller_chunk(chunk, error)


def _batches_in_turn(kernel: Kernel, inputs: Any, keys: np.ndarray, paths: int, chunk: int) -> Any:
    """The other cores wait for the one that runs Python, so no tree is walked for each batch."""
    inputs = _placed((inputs, keys[0]))
    program, blocks = _prepared(kernel, inputs, range(paths), chunk, PATHS_PER_CALL)
    calls = itertools.product(enumerate(keys), blocks)
    started = ((k, program([*inputs[0][:-1], key], *block)[1]) for (k, key), block in calls)
    rows = [np.zeros(())] * len(keys)
    for k, sums in _one_ahead(started):
        rows[k] = rows[k] + sums.summed()
    return sums.unpack(np.stack(rows))


def _placed(inputs: Any) -> tuple[list, tuple]:
    """The arrays, on every device, and the rest."""
    arrays, static = flattened(inputs)
    return replicated(arrays, every_device()), static


def _fitted_chunk(kernel: Kernel, inputs: tuple[list, tuple], paths: int, most: int) -> int:
    """For an accelerator. Only XLA knows how much memory a user's rule takes, so it is asked."""
    arrays, static = inputs
    shapes = tuple(jax.tree.map(_shape_of, arrays))

    def needs(chunk: int) -> int:
        return _planned(block_program(kernel, static, every_device(), chunk, 1), shapes)

    return accelerator_chunk(paths, most, needs)


def _shape_of(x: jax.Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding, weak_type=x.weak_type)


@functools.lru_cache(maxsize=64)
def _planned(program: Any, shapes: tuple) -> int:
    """JAX keeps what is compiled here for the call that follows."""
    return planned_bytes(program.lower(list(shapes), np.uint32(0), np.uint32(0)).compile())


def _prepared(
    kernel: Kernel, inputs: tuple[list, tuple], paths: range, chunk: int, per_call: int
) -> tuple[Callable, Iterator[tuple]]:
    """The program, and each block's first path and count."""
    make_room()
    keep_freed_blocks()
    (arrays, static), mesh = inputs, every_device()
    # An accelerator would ask the host after each round whether to go on.
    rounds = math.ceil(per_call / chunk) if on_cpu() else 1
    size = chunk * rounds * mesh.size
    blocks = ((np.uint32(at), np.uint32(min(size, paths.stop - at))) for at in paths[::size])
    call, options = (kernel, static, mesh, chunk, rounds), compiler_options(devices()[0].platform)
    like = arrays, np.uint32(0), np.uint32(0)
    program = kept(sharded_block(*call), (sharded_block, *call), like, options)
    return program or block_program(*call), blocks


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
        inputs = unflattened(with_own_empties(arrays), static)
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
        if rounds == 1:
            return store(jnp.uint32(0), (buffers, scratch))[0]
        turns = (count + chunk * mesh.size - 1) // (chunk * mesh.size)
        return jax.lax.fori_loop(jnp.uint32(0), turns, store, (buffers, scratch))[0]

    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )


def with_own_empties(arrays: Any) -> Any:
    """For use inside `shard_map`. On several devices, JAX 0.11.2 ends the process if one reads an
    empty array that it was given, such as the orders on their way at lead time 0.
    """
    return jax.tree.map(lambda x: x if x.size else jnp.zeros(x.shape, x.dtype), arrays)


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
