"""The cuts that keep a decision to what can really be done."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.cuts import least
from jaxomni.runtime.compiling import on_cpu
from jaxomni.simulation.loops import together
from jaxomni.simulation.slopes import slopes_together, with_slope_of

# (request, limit) -> what is done
Cut = Callable[[Array, Array], Array]
T = TypeVar("T")


def in_one_loop(work: Callable[..., T], *inputs: Any, leak: Array | None = None) -> T:
    """`work(cut, *inputs)`, where `cut` keeps a request between 0 and a limit.

    A CPU's loop with several results has no slope. So `work` is called again for the slopes alone,
    and each gate reads off the loop's results whether it was open.
    """
    if not on_cpu():
        return work(partial(_direct, leak=leak), *inputs)
    cuts: list[Array] = []

    def cut(request: Array, limit: Array) -> Array:
        # In this order of comparisons, a rule's NaN comes through.
        request = jnp.where(request <= 0, 0, request)
        cuts.append(jnp.where(request > limit, limit, request))
        return cuts[-1]

    def gate(request: Array, limit: Array) -> Array:
        done = values[id(cuts.pop(0))]
        return _plain(request, limit, done) if leak is None else _leaky(request, limit, done, leak)

    found = work(cut, *inputs)
    rows = {id(row): row for row in (*cuts, *jax.tree.leaves(found))}
    values = dict(zip(rows, together(*map(jax.lax.stop_gradient, rows.values())), strict=True))
    again = work(gate, *slopes_together(inputs))
    return jax.tree.map(lambda row, moving: with_slope_of(values[id(row)], moving), found, again)


def ungated(work: Callable[..., T], *inputs: Any) -> T:
    """The same, with every request granted."""
    return work(lambda request, _: request, *inputs)


def _direct(request: Array, limit: Array, leak: Array | None) -> Array:
    """The request says whether the gate is open. What was done could not: with no barriers, two
    kernels may each work the limit out, and round it differently.
    """
    raised = jnp.where(request <= 0, 0, request)
    done = least(raised, limit)
    return done if leak is None else with_slope_of(done, _leaky(request, limit, raised, leak))


def _plain(request: Array, limit: Array, done: Array) -> Array:
    return with_slope_of(done, jnp.where(done >= limit, limit, jnp.where(done <= 0, 0, request)))


@jax.custom_vjp
def _leaky(request: Array, limit: Array, done: Array, leak: Array) -> Array:
    """A request outside the gate still learns if moving inside would pay."""
    return done


def _leaky_forward(request: Array, limit: Array, done: Array, leak: Array) -> tuple[Array, tuple]:
    return done, (done, limit, leak)


def _leaky_backward(saved: tuple, slope: Array) -> tuple[Array, Array, None, None]:
    done, limit, leak = saved
    shut, full = done <= 0, done >= limit
    inward = jnp.where(shut, slope < 0, slope > 0) & (limit > 0)
    share = jnp.where(shut | full, jnp.where(inward, leak, 0), 1)
    return share * slope, jnp.where(full, slope, 0), None, None


_leaky.defvjp(_leaky_forward, _leaky_backward)
