"""On several devices, JAX 0.11.2 ends the process if one reads an empty array that it was given."""

from typing import Any

import jax
import jax.numpy as jnp


def with_own_empties(arrays: Any) -> Any:
    """For use inside `shard_map`: each device makes its empty arrays itself."""
    return jax.tree.map(lambda x: x if x.size else jnp.zeros(x.shape, x.dtype), arrays)
