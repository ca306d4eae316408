"""The cuts that keep a decision to what can really be done."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.cuts import least, positive
from jaxomni.simulation.loops import once


@jax.custom_jvp
def plain_cut(request: Array, limit: Array) -> Array:
    """To between 0 and the limit. Slopes are read off the result, which so takes one loop."""
    return once(least(positive(request), limit))


@plain_cut.defjvp
def _plain_slope(values: tuple, tangents: tuple) -> tuple[Array, Array]:
    done = plain_cut(*values)
    inside = jnp.where(done <= 0, 0, tangents[0])
    return done, once(jnp.where(done >= values[1], tangents[1], inside))


@jax.custom_vjp
def leaky_cut(request: Array, limit: Array, leak: Array) -> Array:
    """The same cut, but a request outside the gate still learns if moving inside would pay."""
    return plain_cut(request, limit)


def _leaky_forward(request: Array, limit: Array, leak: Array) -> tuple[Array, tuple]:
    done = plain_cut(request, limit)
    return done, (done, limit, leak)


def _leaky_backward(saved: tuple, slope: Array) -> tuple[Array, Array, None]:
    (done, limit, leak), slope = saved, once(slope)
    shut, full = done <= 0, done >= limit
    inward = jnp.where(shut, slope < 0, slope > 0) & (limit > 0)
    share = jnp.where(shut | full, jnp.where(inward, leak, 0), 1)
    return share * slope, jnp.where(full, slope, 0), None


leaky_cut.defvjp(_leaky_forward, _leaky_backward)
