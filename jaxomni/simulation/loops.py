"""Steering how XLA groups the work into loops over the paths. Nothing here changes a value."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import xla_metadata
from jaxtyping import Array

from jaxomni.runtime.barriers import once
from jaxomni.runtime.compiling import on_cpu

T = TypeVar("T")


def together(*values: Array) -> tuple[Array, ...]:
    """Worked out in one loop, so that they share their steps. They have one shape, and no slope.

    On a CPU, XLA gives a loop several results only in a reduction, so each is the greater of two
    copies. On a GPU it needs no help.
    """
    if not on_cpu():
        return values
    twice = tuple(jnp.broadcast_to(x, (2, *x.shape)) for x in values)
    kinds = (jnp.iinfo(x.dtype).min if x.dtype.kind in "iu" else -jnp.inf for x in values)
    lowest = tuple(np.array(low, x.dtype) for low, x in zip(kinds, values, strict=True))
    return once(tuple(jax.lax.reduce(twice, lowest, partial(jax.tree.map, jnp.maximum), (0,))))


def rows_from(table: Array, first: Array, count: int) -> Array:
    """In one piece. Read entry by entry, a table costs a gradient its length in every period."""
    return jax.lax.dynamic_slice_in_dim(table, first, count, allow_negative_indices=False)


def has_whole_kernels() -> bool:
    """Earlier versions of JAX make slower code of one, or end the process at the first `once`."""
    return jax.__version_info__ >= (0, 12, 1) and on_cpu()


def in_one_kernel(work: Callable[..., T]) -> Callable[..., T]:
    """Starting a loop takes about as long as running it over 200 paths. This has a CPU compile all
    of `work` as one program instead. Where it cannot, XLA goes back to separate loops by itself.
    """
    if not has_whole_kernels():
        return work
    return xla_metadata.xla_metadata_call(work, xla_cpu_small_call=True, inlineable=False)  # type: ignore[attr-defined]


def hidden_zero(period: Array) -> Array:
    """One that XLA cannot see. JAX 0.10 compiles a loop that reads nothing but rows in tiles, which
    take five times as long with AVX-512. Adding this to one of the rows prevents that.
    """
    return jnp.asarray(period >> 31 if on_cpu() else 0, float)


@jax.custom_jvp
def later_than(value: Any, earlier: Any) -> Any:
    """Whatever uses `value` waits for `earlier`. It can then overwrite what `earlier` was made
    from, where XLA would otherwise take a copy in every period.
    """
    return once((value, earlier))[0]


later_than.defjvp(lambda values, tangents: (values[0], tangents[0]))
