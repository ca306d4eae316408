"""A rule's filters applied to the factors, in a few matrix products that skip the zeros."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.problem import Problem
from jaxomni.rules.base import Filters
from jaxomni.simulation.period import positive

_PERIODS_PER_BAND = 16
_MOST_BANDS = 3

# Rows of the weights that are multiplied together, and the factors that any of them uses.
Blocks = tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]


def apply_filters(
    problem: Problem, filters: Filters | None, factors: Float[Array, "N P"], blocks: Blocks | None
) -> tuple[Float[Array, "H signals P"], Float[Array, "H signals P"]]:
    """The signals before, and after, each period's demand."""
    zero = jnp.zeros_like(factors[:1])
    if filters is None:
        return (jnp.zeros((problem.periods, 0, factors.shape[1])),) * 2
    known = _known(problem, filters)
    weights = jnp.concatenate([filters.before, filters.after], axis=1).swapaxes(2, 3)
    weights = jnp.where(known[..., None], weights, 0).reshape(-1, *weights.shape[2:])
    hinges = positive(factors[:, None] - filters.breakpoints.T[..., None])
    features = jnp.concatenate([factors[:, None], hinges], axis=1)

    parts, position = [zero], np.zeros(len(weights), np.int32)
    for rows, columns in _blocks(known) if blocks is None else blocks:
        position[list(rows)] = sum(map(len, parts)) + np.arange(len(rows))
        left = _take(_take(weights, rows, 0), columns, 1).reshape(len(rows), -1)
        right = _take(features, columns, 0).reshape(-1, factors.shape[1])
        parts.append(jnp.matmul(left, right, precision=FULL_PRECISION))
    values = jnp.concatenate(parts)
    before, after = np.split(position.reshape(known.shape[:2]), [filters.before.shape[1]], axis=1)
    return jnp.take(values, before, axis=0, mode="clip"), jnp.take(
        values, after, axis=0, mode="clip"
    )


def sparse_blocks(problem: Problem, filters: Filters | None) -> Blocks | None:
    """Blocks for these particular weights. A robust rule's are mostly zero."""
    if filters is None:
        return None
    used = np.concatenate([filters.before, filters.after], axis=1).any(2)
    return _blocks(_known(problem, filters) & used)


def _known(problem: Problem, filters: Filters) -> np.ndarray:
    """(H, signals, N): which factors each signal may use."""
    known = problem.demand.known
    moments = np.repeat([0, 1], [filters.before.shape[1], filters.after.shape[1]])
    counts = known[np.arange(problem.periods)[:, None] + moments]
    return np.arange(problem.demand.n_factors) < counts[..., None]


def _blocks(used: np.ndarray) -> Blocks:
    """Early periods know few factors, so go by bands of periods; and by signal, where that pays."""
    periods, signals, _ = used.shape
    used = used.reshape(periods * signals, -1)
    band = (
        np.arange(periods) * np.clip(round(periods / _PERIODS_PER_BAND), 1, _MOST_BANDS) // periods
    )
    group = np.repeat(band, signals) * (signals + 1)
    for index in np.unique(group):
        members = group == index
        thin = members & (used.sum(1) <= used[members].any(0).sum() / 3)
        for signal in range(signals):
            rows = thin & (np.arange(len(used)) % signals == signal)
            if used[rows].any(0).sum() <= used[members].any(0).sum() / 2 and _spread(used[rows]):
                group[rows] = index + 1 + signal
    groups = (np.flatnonzero((group == index) & used.any(1)) for index in np.unique(group))
    return tuple(
        (tuple(rows.tolist()), tuple(np.flatnonzero(used[rows].any(0)).tolist()))
        for rows in groups
        if len(rows)
    )


def _spread(used: np.ndarray) -> bool:
    """Whether rows skip factors, as against merely ending early."""
    columns = np.flatnonzero(used.any(0))
    return len(columns) > 0 and columns[-1] >= 2 * len(columns)


def _take(array: Array, indices: tuple[int, ...], axis: int) -> Array:
    if indices[-1] - indices[0] + 1 == len(indices):
        return array[(slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)]
    return jnp.take(array, np.array(indices), axis=axis, mode="clip")
