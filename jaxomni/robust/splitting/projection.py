"""The linear step: the nearest rows that some rule really gives, for all columns at once.

Columns differ only in when their factor becomes known. Eliminating the latest decisions first makes
those that a column may use a trailing block, so one factorisation serves them all. It is block
tridiagonal, so a step is two sweeps in time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxomni.robust.splitting.shape import Shape, links
from jaxomni.runtime.xla.fusion import once

# Up to this size a product is written out, which XLA runs twice as fast as its own.
_SMALL = 16


class Factors(NamedTuple):
    """Of A'WA = U U', with U upper block bidiagonal. One block for each chunk of periods."""

    weights: Float[Array, "periods rows"]
    inverse: Float[Array, "chunks totals totals"]  # of U's diagonal blocks
    backward: Float[Array, "chunks totals totals"]  # each sweep's term in the chunk before it
    forward: Float[Array, "chunks totals totals"]


def factorise(shape: Shape, weights: Float[Array, "periods rows"]) -> Factors:
    table, size = links(shape), shape.chunk
    both = np.zeros((size, len(table), 2 * size, table.shape[2]))
    for t in range(size):
        both[t, :, t : t + size + 1] = table[:, ::-1]
    before, now = jnp.split(jnp.asarray(both.reshape(size * len(table), -1)), 2, axis=1)
    identity, chunked = jnp.eye(now.shape[1]), weights.reshape(shape.chunks, 1, -1)

    def eliminate(later: Array, terms: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        own, following = now.T * terms[0], before.T * terms[1]
        coupling = following @ now @ later.T
        rest = own @ now + following @ before - coupling @ coupling.T
        # A Cholesky factor of the reversed matrix, reversed, is upper triangular.
        lower = jnp.linalg.cholesky(rest[::-1, ::-1])
        inverse = jax.scipy.linalg.solve_triangular(lower, identity, lower=True)[::-1, ::-1]
        return inverse, (inverse, coupling)

    terms = chunked, _shifted(chunked, -1)
    inverse, coupling = jax.lax.scan(eliminate, identity, terms, reverse=True)[1]
    forward = (_shifted(coupling, 1) @ inverse).swapaxes(1, 2)
    return Factors(weights, inverse, inverse @ coupling, forward)


def project(
    shape: Shape,
    factors: Factors,
    allowed: Bool[Array, "periods decisions columns"],
    target: Float[Array, "periods rows columns"],
) -> Float[Array, "periods rows columns"]:
    table = links(shape)
    pull = _filtered(table.transpose(2, 1, 0), factors.weights[..., None] * target, -1)
    pull = pull.reshape(shape.chunks, -1, target.shape[-1])
    swept = _sweep(factors.backward, _times(factors.inverse, pull), reverse=True)
    swept = jnp.where(allowed.reshape(swept.shape), swept, 0.0)
    totals = _sweep(factors.forward, _times(factors.inverse.swapaxes(1, 2), swept), reverse=False)
    return _filtered(table, totals.reshape(allowed.shape), 1)


def _filtered(table: np.ndarray, series: Array, direction: int) -> Array:
    """Σ table[:, lag] @ series[t - direction × lag], by the few terms that there are."""
    series, reach = once(series), table.shape[1]
    padded = jnp.pad(series, ((reach, reach), (0, 0), (0, 0)))

    def term(lag: int, row: int) -> Array:
        first = reach - direction * lag
        return padded[first : first + len(series), row]

    rows = [
        sum((terms[lag, row] * term(lag, row) for lag, row in np.argwhere(terms)), 0 * series[:, 0])
        for terms in table
    ]
    return jnp.stack(once(rows), axis=1)


def _sweep(matrices: Array, terms: Array, reverse: bool) -> Array:
    def step(last: Array, entry: tuple[Array, Array]) -> tuple[Array, Array]:
        return (entry[1] - _times(entry[0], last),) * 2

    return jax.lax.scan(step, jnp.zeros_like(terms[0]), (matrices, terms), reverse=reverse)[1]


def _times(matrix: Array, table: Array) -> Array:
    if matrix.shape[-1] > _SMALL:
        return matrix @ table
    table = once(table)
    terms = [matrix[..., k, None] * table[..., None, k, :] for k in range(matrix.shape[-1])]
    return sum(terms[1:], terms[0])


def _shifted(table: Array, by: int) -> Array:
    """Entry k is the old k - by; zero where there is none."""
    nothing = jnp.zeros_like(table[:1])
    return jnp.concatenate([nothing, table[:-1]] if by > 0 else [table[1:], nothing])
