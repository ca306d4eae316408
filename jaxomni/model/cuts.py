"""Keeping a quantity above zero, or under a limit.

Both are faster than maximum and minimum, whose slope of 1/2 at a tie would also be wrong here: ties
are the rule at an empty shelf or a shut gate. A NaN in x comes through.
"""

import jax.numpy as jnp
from jaxtyping import Array


def positive(x: Array) -> Array:
    return jnp.where(x <= 0, 0, x)


def least(x: Array, limit: Array) -> Array:
    return jnp.where(x >= limit, limit, x)
