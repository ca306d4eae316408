"""Float64 work inside a program that may be in float32.

JAX rounds whatever it rewrites to the precision in force at that time, and it rewrites a traced
function for `vmap` or for reverse mode long after our float64 block has ended. So the work is
sealed off, with rules of its own for both.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree

from jaxomni.runtime.devices import on_cpu


def precisely(function: Callable) -> Callable:
    """In float64, and without the rounded matrix products of accelerators."""

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        with jax.enable_x64(True), jax.default_matmul_precision("highest"):
            return function(*arguments)

    return wrapper


def sealed(function: Callable) -> Callable:
    """It takes and gives arrays in the caller's precision, and is never differentiated."""
    inner = precisely(jax.jit(function))
    outer = custom_vmap(inner)

    @outer.def_vmap
    def batched(size: int, flags: list, *arguments: Any) -> tuple[Any, Any]:
        def over_batch(*arguments: Any) -> Any:
            def one(index: jax.Array) -> Any:
                pairs = tuple(flags), arguments
                return inner(*jax.tree.map(lambda mapped, x: x[index] if mapped else x, *pairs))

            # A CPU is quicker at one problem after another, each stopping when it is done.
            if on_cpu():
                return jax.lax.map(one, jnp.arange(size))
            return jax.vmap(one)(jnp.arange(size))

        results = sealed(over_batch)(*arguments)
        return results, jax.tree.map(lambda _: True, results)

    return outer


def linear(forward: Callable, backward: Callable, tangent: Any, like: jax.Array) -> jax.Array:
    """forward(tangent), shaped as `like`, with `backward` as its transpose.

    `custom_linear_solve` is JAX's one way to pair two such functions that also works under `vmap`.
    It wants a square map, so this one acts on the input followed by the output.
    """
    flat, unravel = ravel_pytree(tangent)
    before, after = jnp.zeros(flat.shape, like.dtype), jnp.zeros(like.size, like.dtype)

    def onward(_: Any, both: jax.Array) -> jax.Array:
        return jnp.append(before, forward(unravel(both[: len(flat)])))

    def back(_: Any, both: jax.Array) -> jax.Array:
        return jnp.append(ravel_pytree(backward(both[len(flat) :].reshape(like.shape)))[0], after)

    both = jax.lax.custom_linear_solve(lambda x: x, jnp.append(flat, after), onward, back)
    return both[len(flat) :].reshape(like.shape)


def packed(tree: Any) -> Any:
    """Float64 arrays as pairs of words, which nothing rounds."""
    return jax.tree.map(lambda x: jax.lax.bitcast_convert_type(x.astype(float), jnp.uint32), tree)


def unpacked(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.lax.bitcast_convert_type(x, jnp.float64), tree)
