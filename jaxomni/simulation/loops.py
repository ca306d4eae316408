"""Steering how XLA groups the work into loops over the paths. Nothing here changes a value."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def once(value: Any) -> Any:
    """Or else XLA works the value out again inside everything that uses it."""
    return jax.lax.optimization_barrier(value)


def together(*values: Array) -> tuple[Array, ...]:
    """Worked out in one loop, so that they share their steps. They have one shape, and no slope.

    XLA gives a loop several results only in a reduction, so each is the greater of two copies.
    """
    twice = tuple(jnp.broadcast_to(x, (2, *x.shape)) for x in values)
    kinds = (jnp.iinfo(x.dtype).min if x.dtype.kind in "iu" else -jnp.inf for x in values)
    lowest = tuple(np.array(low, x.dtype) for low, x in zip(kinds, values, strict=True))
    return once(tuple(jax.lax.reduce(twice, lowest, partial(jax.tree.map, jnp.maximum), (0,))))


def hidden_zero(period: Array) -> Array:
    """One that XLA cannot see. JAX 0.10 compiles a loop that reads nothing but rows in tiles, which
    take five times as long with AVX-512. Adding this to one of the rows prevents that.
    """
    return jnp.asarray(period >> 31, float)


@jax.custom_jvp
def later_than(value: Any, earlier: Any) -> Any:
    """Whatever uses `value` waits for `earlier`. It can then overwrite what `earlier` was made
    from, where XLA would otherwise take a copy in every period.
    """
    return once((value, earlier))[0]


later_than.defjvp(lambda values, tangents: (values[0], tangents[0]))
