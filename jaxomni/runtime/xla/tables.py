"""Reading tables inside a loop. Each read costs the gradient a pass over the whole table."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def rows_from(table: Array, first: Array, count: int) -> Array:
    """In one read, and not one for each entry."""
    return jax.lax.dynamic_slice_in_dim(table, first, count, allow_negative_indices=False)


@dataclass(frozen=True)
class Row:
    """Stands for a table of which the loop hands over one row, the only one that is read."""

    row: Array

    @property
    def ndim(self) -> int:
        return 1 + jnp.ndim(self.row)

    def __getitem__(self, index: Any) -> Array:
        return self.row[index[1:]] if isinstance(index, tuple) else self.row
