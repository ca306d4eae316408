"""Steering how XLA groups work into loops over the paths. On other devices it needs no help."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import xla_metadata
from jaxtyping import Array

from jaxomni.runtime.devices import on_cpu

T = TypeVar("T")


def once(value: Any) -> Any:
    """Store the value. Otherwise a CPU works it out again inside everything that uses it."""
    return jax.lax.optimization_barrier(value) if on_cpu() else value


def end_of(stage: str, results: T) -> T:
    """Marks the end of a stage of a model's step. Its results are stored, each on its own, so that
    later stages read them and do not repeat its work. `stage` shows in a profile.
    """
    with jax.named_scope(stage):
        return jax.tree.map(once, results)


def together(*values: Array) -> tuple[Array, ...]:
    """Work out whole numbers of one shape in one loop, so that they share their steps.

    XLA gives a loop several results only in a reduction, so each is the greater of two copies.
    """
    if not on_cpu():
        return values
    twice = tuple(jnp.broadcast_to(x, (2, *x.shape)) for x in values)
    lowest = tuple(np.array(jnp.iinfo(x.dtype).min, x.dtype) for x in values)
    return once(tuple(jax.lax.reduce(twice, lowest, partial(jax.tree.map, jnp.maximum), (0,))))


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
