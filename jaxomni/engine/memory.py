"""A rule's memory: any pytree of numbers, which keeps its form from period to period."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxomni.runtime.errors import InputError


def as_memory(tree: Any, method: str) -> Any:
    """With JAX arrays for leaves, in the precision now in force."""

    def as_array(leaf: Any) -> jax.Array:
        try:
            array = jnp.asarray(leaf)
        except (TypeError, ValueError):
            raise InputError(
                f"The rule's {method}() returned a {type(leaf).__name__}: memory may hold only "
                "numbers and arrays, in tuples, lists or dictionaries."
            ) from None
        return array.astype(float) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(as_array, tree)


def like_the_last(memory: Any, last: Any) -> Any:
    """What `remember` returned, if a loop can carry it in the place of the last memory."""
    memory = as_memory(memory, "remember")
    if jax.tree.flatten(_shapes(memory)) != jax.tree.flatten(_shapes(last)):
        raise InputError(
            f"The rule's memory changes its shape: initial_memory() gave {_shapes(last)}, and "
            f"remember() gives {_shapes(memory)}. Keep its shapes and containers; "
            "for a window of the past, drop the oldest entry as you add one."
        )

    def cast(new: jax.Array, old: jax.Array) -> jax.Array:
        if new.dtype == old.dtype:
            return new
        if not jnp.can_cast(new.dtype, old.dtype, "same_kind"):
            raise InputError(
                f"The rule's memory changes its type: initial_memory() gave {old.dtype}, and "
                f"remember() gives {new.dtype}. Start it in that type, as with 0.0 for 0."
            )
        return new.astype(old.dtype)

    return jax.tree.map(cast, memory, last)


def _shapes(memory: Any) -> Any:
    return jax.tree.map(lambda leaf: f"shape {leaf.shape}", memory)
