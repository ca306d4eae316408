"""A rule's filters applied to the factors, in a few matrix products that skip the zeros."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.problem import Problem
from jaxomni.rules.base import Filters
from jaxomni.simulation.gates import positive

_PERIODS_PER_BAND = 16
_MOST_BANDS = 3

# Rows of the weights that are multiplied together, and the factors that any of them uses.
Block = tuple[tuple[int, ...], tuple[int, ...]]
Blocks = tuple[Block, ...]


def apply_filters(
    problem: Problem, filters: Filters | None, factors: Float[Array, "N P"], blocks: Blocks | None
) -> tuple[Float[Array, "H signals P"], Float[Array, "H signals P"]]:
    """The signals before, and after, each period's demand."""
    if filters is None:
        return (jnp.zeros((problem.periods, 0, factors.shape[1])),) * 2
    known = _known(problem, filters)
    weights = jnp.concatenate([filters.before, filters.after], axis=1).swapaxes(2, 3)
    weights = jnp.where(known[..., None], weights, 0).reshape(-1, *weights.shape[2:])
    hinges = positive(factors[:, None] - filters.breakpoints.T[..., None])
    features = jnp.concatenate([factors[:, None], hinges], axis=1)

    def product(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        left = _take(_take(weights, rows, 0), columns, 1).reshape(len(rows), -1)
        right = _take(features, columns, 0).reshape(-1, factors.shape[1])
        return jnp.matmul(left, right, precision=FULL_PRECISION)

    split = filters.before.shape[1]
    if blocks is None:
        # No gather here: its transpose, which a gradient needs, is slow.
        values = jnp.concatenate([product(*block) for block in _bands(known)])
        values = values.reshape(*known.shape[:2], -1)
        return values[:, :split], values[:, split:]
    values = jnp.concatenate([jnp.zeros_like(factors[:1]), *(product(*block) for block in blocks)])
    order = [row for rows, _ in blocks for row in rows]
    position = np.zeros(len(weights), np.int32)
    position[order] = 1 + np.arange(len(order))
    before, after = np.split(position.reshape(known.shape[:2]), [split], axis=1)
    return jnp.take(values, before, 0, mode="clip"), jnp.take(values, after, 0, mode="clip")


def sparse_blocks(problem: Problem, filters: Filters | None) -> Blocks | None:
    """Blocks for these particular weights. A robust rule's are mostly zero."""
    if filters is None:
        return None
    used = np.concatenate([filters.before, filters.after], axis=1) != 0
    return tuple(_split_bands(_known(problem, filters), used.sum(2) > 0))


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


def _split_bands(known: np.ndarray, used: np.ndarray) -> Iterator[Block]:
    """Within a band, a signal's rows go alone if they use few of the band's factors."""
    signals = known.shape[1]
    used = (known & used).reshape(-1, known.shape[2])
    for band, columns in _bands(known):
        rows = np.array(band)[used[list(band)].any(1)]
        thin = used[rows].sum(1) <= 0.4 * len(columns)
        groups = [rows[thin & (rows % signals == signal)] for signal in range(signals)]
        groups = [group for group in groups if used[group].any(0).sum() <= len(columns) / 2]
        rest = np.setdiff1d(rows, np.concatenate([rows[:0], *groups]))
        for group in (*groups, rest):
            if len(group):
                yield tuple(group.tolist()), tuple(np.flatnonzero(used[group].any(0)).tolist())


def _take(array: Array, indices: tuple[int, ...], axis: int) -> Array:
    if indices[-1] - indices[0] + 1 == len(indices):
        return array[(slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)]
    return jnp.take(array, np.array(indices), axis=axis, mode="clip")
