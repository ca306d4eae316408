"""The cuts that keep a decision to what can really be done."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.cuts import least
from jaxomni.model.lots import Lots
from jaxomni.runtime.xla.fusion import once


class Gates(eqx.Module):
    """`leak` changes no value: in training, that share of a gradient passes a shut gate."""

    apply: bool = eqx.field(static=True, default=True)
    leak: Array | None = None

    @property
    def in_training(self) -> bool:
        return self.leak is not None

    def cut(self, request: Array, limit: Array) -> Array:
        """Between 0 and the limit; ungated, as requested."""
        if not self.apply:
            return request
        if self.leak is None:
            return _cut(request, limit)
        # Stored, so that the request's slope is worked out once for all that the rule read.
        return _leaky_cut(once(request), limit, self.leak)

    def in_lots(self, request: Array, limit: Array, lots: Lots) -> Array:
        """The nearest size that may be ordered, or else the largest within the limit."""
        loose = self.cut(request, limit)
        if not self.apply:
            return loose
        nearest = lots.nearest(request)
        order = jnp.where(nearest <= limit, nearest, lots.below(jnp.minimum(nearest, limit)))
        if not self.in_training:
            return order
        # A step has no slope, so it borrows that of the order before rounding.
        return jax.lax.stop_gradient(order) + (loose - jax.lax.stop_gradient(loose))


def _cut(request: Array, limit: Array) -> Array:
    # With these comparisons, a rule's NaN comes through and is reported.
    return least(jnp.where(request <= 0, 0, request), limit)


@jax.custom_vjp
def _leaky_cut(request: Array, limit: Array, leak: Array) -> Array:
    """A request outside the gate still learns if moving inside would pay."""
    return _cut(request, limit)


def _leaky_forward(request: Array, limit: Array, leak: Array) -> tuple[Array, tuple]:
    return _cut(request, limit), (request, limit, leak)


def _leaky_backward(saved: tuple, slope: Array) -> tuple[Array, Array, None]:
    request, limit, leak = saved
    shut, full = request <= 0, (request >= limit) | (limit <= 0)
    inward = jnp.where(shut, slope < 0, slope > 0) & (limit > 0)
    share = jnp.where(shut | full, jnp.where(inward, leak, 0), 1)
    return share * slope, jnp.where(full, slope, 0), None


_leaky_cut.defvjp(_leaky_forward, _leaky_backward)
