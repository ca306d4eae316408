"""Moving numbers between lanes, points and limits, by fixed lists of rows.

A network's step works on all paths at once: arrays have a row for each lane or point, and a column
for each path. Products with a matrix of zeros and ones would take ten times as long.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.runtime.xla.fusion import once


def picked(values: Float[Array, "n ..."], rows: np.ndarray, otherwise: float = 0.0) -> Array:
    """Those rows. A negative number gives a row of `otherwise`."""
    rows = np.asarray(rows, int)
    if not len(rows) or rows.max() < 0:
        return jnp.full((len(rows), *values.shape[1:]), otherwise, values.dtype)
    if rows[0] >= 0 and (np.diff(rows) == 1).all():
        return values[rows[0] : rows[-1] + 1]
    if (rows == rows[0]).all():
        return jnp.broadcast_to(values[rows[0]], (len(rows), *values.shape[1:]))
    found = values.at[np.maximum(rows, 0)].get(mode="promise_in_bounds")
    return jnp.where(column(rows >= 0, values), found, otherwise) if rows.min() < 0 else found


def summed(values: Float[Array, "n ..."], groups: Sequence[Sequence[int]]) -> Array:
    """For each group, the sum of those rows. Groups of one size are summed together."""
    sizes, parts, order = np.array([len(group) for group in groups], int), [], []
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        rows = picked(values, np.ravel([groups[k] for k in alike.tolist()], order="F"))
        parts.append(row_sum(rows.reshape(size, len(alike), *values.shape[1:])))
        order += alike.tolist()
    return placed(jnp.concatenate([values[:0], *parts]), np.array(order, int), len(groups))


def row_sum(values: Float[Array, "n ..."]) -> Array:
    """By halves, and stored. A CPU does not vectorise `sum(0)`, and repeats it for each use."""
    if len(values) < 2:
        return values.sum(0)
    while len(values) > 1:
        half = len(values) // 2
        pairs = values[:half] + values[half : 2 * half]
        values = jnp.concatenate([pairs, values[2 * half :]]) if len(values) % 2 else pairs
    return once(values[0])


def totals(values: Float[Array, "n ..."], targets: np.ndarray, count: int) -> Array:
    """Each row added to number `targets[row]` of so many, or dropped if that is negative."""
    return summed(values, [np.flatnonzero(targets == k).tolist() for k in range(count)])


def placed(values: Float[Array, "n ..."], rows: np.ndarray, count: int) -> Array:
    """At those rows among so many, with zeros in the rest."""
    sources = np.full(count, -1)
    sources[rows] = np.arange(len(rows))
    return picked(values, sources)


def column(by_row: np.ndarray | Array, like: Array) -> Array:
    """One number for each row, shaped to meet every path of `like`."""
    return jnp.reshape(by_row, (-1, *[1] * (like.ndim - 1)))
