"""The cuts that keep a decision to what can really be done."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.cuts import least, positive


def once(value: Any) -> Any:
    """Or else XLA works the value out again inside everything that uses it."""
    return jax.lax.optimization_barrier(value)


@jax.custom_jvp
def later_than(value: Any, earlier: Any) -> Any:
    """Whatever uses `value` waits for `earlier`. It can then overwrite what `earlier` was made
    from, where XLA would otherwise take a copy in every period.
    """
    return once((value, earlier))[0]


later_than.defjvp(lambda values, tangents: (values[0], tangents[0]))


@jax.custom_vjp
def leaky_cut(request: Array, limit: Array, leak: Array) -> Array:
    """The same cut, but a request outside the gate still learns if moving inside would pay."""
    return least(positive(request), limit)


def _leaky_forward(request: Array, limit: Array, leak: Array) -> tuple[Array, tuple]:
    return least(positive(request), limit), (request, limit, leak)


def _leaky_backward(saved: tuple, slope: Array) -> tuple[Array, Array, None]:
    request, limit, leak = saved
    shut, full = request <= 0, positive(request) >= limit
    inward = jnp.where(shut, slope < 0, slope > 0) & (limit > 0)
    share = jnp.where(shut | full, jnp.where(inward, leak, 0), 1)
    return share * slope, jnp.where(full, slope, 0), None


leaky_cut.defvjp(_leaky_forward, _leaky_backward)
