"""A rule's filters applied to the factors, in a few matrix products that skip the zeros."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem
from jaxomni.rules.base import Filters

_PERIODS_PER_BAND = 16
_MOST_BANDS = 3
# Putting a row back in its place takes as long as this many more factors in a product.
_GATHER = 12
# Likewise, each further product takes as long as this many more rows.
_PACKING = 8

# Rows of the weights that are multiplied together, and the factors that any of them uses.
Block = tuple[tuple[int, ...], tuple[int, ...]]
# By band of periods.
Blocks = tuple[tuple[Block, ...], ...]


def apply_filters(
    problem: Problem, filters: Filters | None, factors: Float[Array, "N P"], blocks: Blocks | None
) -> list[Float[Array, "periods signals P"]]:
    """The signals, those before demand first. With `blocks` they come in bands of periods, which
    saves joining them.
    """
    if filters is None:
        return [jnp.zeros((problem.periods, 0, factors.shape[1]))]
    known = _known(problem, filters)
    weights = jnp.concatenate([filters.before, filters.after], axis=1).swapaxes(2, 3)
    weights = jnp.where(known[..., None], weights, 0).reshape(-1, *weights.shape[2:])
    hinges = positive(factors[:, None] - filters.breakpoints.T[..., None])
    features = jnp.concatenate([factors[:, None], hinges], axis=1)

    def product(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        left = _take(_take(weights, rows, 0), columns, 1).reshape(len(rows), -1)
        right = _take(features, columns, 0).reshape(-1, factors.shape[1])
        return jnp.matmul(left, right, precision=FULL_PRECISION)

    def assembled(band: tuple[int, ...], parts: tuple[Block, ...]) -> Array:
        order = [row for rows, _ in parts for row in rows]
        if order == list(band):
            return jnp.concatenate([product(*part) for part in parts])
        values = jnp.concatenate([jnp.zeros_like(factors[:1]), *(product(*p) for p in parts)])
        position = np.zeros(len(band), np.int32)
        position[np.array(order, int) - band[0]] = 1 + np.arange(len(order))
        return jnp.take(values, position, 0, mode="clip")

    if blocks is None:
        # No gather here: its transpose, which a gradient needs, is slow.
        tables = [jnp.concatenate([product(*band) for band in _bands(known)])]
    else:
        tables = [assembled(b[0], parts) for b, parts in zip(_bands(known), blocks, strict=True)]
    return [table.reshape(-1, known.shape[1], factors.shape[1]) for table in tables]


def sparse_blocks(problem: Problem, filters: Filters | None) -> Blocks | None:
    """Blocks for these particular weights. A robust rule's are mostly zero."""
    if filters is None:
        return None
    known, used = _known(problem, filters), np.concatenate([filters.before, filters.after], 1) != 0
    used = (known & used.any(2)).reshape(-1, known.shape[2])
    return tuple(_split(band, used, known.shape[1]) for band in _bands(known))


def _known(problem: Problem, filters: Filters) -> np.ndarray:
    """(H, signals, N): which factors each signal may use."""
    known = problem.demand.known
    moments = np.repeat([0, 1], [filters.before.shape[1], filters.after.shape[1]])
    counts = known[np.arange(problem.periods)[:, None] + moments]
    return np.arange(problem.demand.n_factors) < counts[..., None]


def _bands(known: np.ndarray) -> Iterator[Block]:
    """Early periods know few factors, so bands of periods skip most of the zero half."""
    periods, signals, _ = known.shape
    count = np.clip(round(periods / _PERIODS_PER_BAND), 1, _MOST_BANDS)
    for band in np.array_split(np.arange(periods), count):
        rows = range(band[0] * signals, (band[-1] + 1) * signals)
        yield tuple(rows), tuple(range(max(known[band].any((0, 1)).sum(), 1)))


def _split(band: Block, used: np.ndarray, signals: int) -> tuple[Block, ...]:
    """A signal's rows go alone if they use few of the band's factors, and if that saves enough."""
    rows, width = np.array(band[0])[used[list(band[0])].any(1)], len(band[1])
    thin = used[rows].sum(1) <= 0.4 * width
    groups = [rows[thin & (rows % signals == signal)] for signal in range(signals)]
    groups = [group for group in groups if used[group].any(0).sum() <= width / 2]
    rest = np.setdiff1d(rows, np.concatenate([rows[:0], *groups]))
    parts = tuple(
        (tuple(group.tolist()), tuple(np.flatnonzero(used[group].any(0)).tolist()))
        for group in (*groups, rest)
        if len(group)
    )
    work = sum((len(rows) + _PACKING) * len(columns) for rows, columns in parts)
    return parts if work + _GATHER * len(band[0]) < (len(band[0]) + _PACKING) * width else (band,)


def _take(array: Array, indices: tuple[int, ...], axis: int) -> Array:
    if indices[-1] - indices[0] + 1 == len(indices):
        return array[(slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)]
    return jnp.take(array, np.array(indices), axis=axis, mode="clip")
