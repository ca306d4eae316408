"""A rule's filters applied to the factors, in a few matrix products that skip the zeros."""

from collections.abc import Callable, Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.model import Feed
from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem
from jaxomni.rules.base import Filters
from jaxomni.runtime.xla.fusion import once
from jaxomni.runtime.xla.tables import rows_from

# The periods wanted in a band, and the most bands. Fine ones pay only where each is one product.
_COARSE, _FINE = (16, 3), (7, 8)
# Putting a row back in its place takes as long as this many more factors in a product.
_GATHER = 12
# Likewise, each further product takes as long as this many more rows.
_PACKING = 8

# Rows of the weights that are multiplied together, and the factors that any of them uses.
Block = tuple[tuple[int, ...], tuple[int, ...]]
Blocks = tuple[Block, ...]


def signal_feed(
    problem: Problem, filters: Filters | None, factors: Float[Array, "N P"], blocks: Blocks | None
) -> Feed:
    """Each period's signals before and after demand. `blocks` are for runs without a gradient."""
    if filters is None:
        return Feed(None, None, lambda memory, *_: (memory, (factors[:0], factors[:0])))
    known, product = _known(problem, filters), _multiplier(problem, filters, factors)
    split = filters.before.shape[1]
    if blocks is None:
        table = jnp.concatenate([product(*band) for band in _bands(known, _count(known, *_COARSE))])

        def from_row(memory: None, t: Array, row: Array) -> tuple:
            # A loop that takes several rows from one slice of the table is not vectorised.
            row = once(row)
            return memory, (row[:split], row[split:])

        return Feed(table.reshape(*known.shape[:2], -1), None, from_row)

    # Signals without any weight read the row of zeros in front.
    values = jnp.concatenate([jnp.zeros_like(factors[:1]), *(product(*block) for block in blocks)])
    order = [row for rows, _ in blocks for row in rows]
    places = np.zeros(known.shape[:2], np.int32)
    places.flat[order] = 1 + np.arange(len(order))

    def from_places(memory: None, t: Array, places: Array) -> tuple:
        rows = [rows_from(values, place, 1) for place in places]
        return memory, tuple(
            jnp.concatenate([values[:0], *x]) for x in (rows[:split], rows[split:])
        )

    return Feed(jnp.asarray(places), None, from_places)


def sparse_blocks(problem: Problem, filters: Filters | None) -> Blocks | None:
    """Blocks for these particular weights. A robust rule's are mostly zero."""
    if filters is None:
        return None
    known, used = _known(problem, filters), np.concatenate([filters.before, filters.after], 1) != 0
    used = (known & used.any(2)).reshape(-1, known.shape[2])
    bands = [(band,) for band in _bands(known, _count(known, *_COARSE))]
    blocks = [_split(band, used, known.shape[1]) for (band,) in bands]
    if blocks == bands:
        blocks = [(band,) for band in _bands(known, _count(known, *_FINE))]
    return tuple(block for band in blocks for block in band)


def _multiplier(problem: Problem, filters: Filters, factors: Array) -> Callable[..., Array]:
    """Gives the product for a block."""
    weights = jnp.concatenate([filters.before, filters.after], axis=1).swapaxes(2, 3)
    weights = jnp.where(_known(problem, filters)[..., None], weights, 0)
    hinges = positive(factors[:, None] - filters.breakpoints.T[..., None])
    each = 1 + hinges.shape[1]
    # As plain matrices, which XLA can hand to a loop without copying them.
    features = jnp.concatenate([factors[:, None], hinges], axis=1).reshape(-1, factors.shape[1])
    weights = weights.reshape(-1, len(features))

    def product(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        columns = tuple(each * factor + k for factor in columns for k in range(each))
        left, right = _take(_take(weights, rows, 0), columns, 1), _take(features, columns, 0)
        # From the weights' transpose, their gradient takes less time.
        return jnp.tensordot(once(left.T), right, (0, 0), precision=FULL_PRECISION)

    return product


def _known(problem: Problem, filters: Filters) -> np.ndarray:
    """(H, signals, N): which factors each signal may use."""
    known = problem.demand.known
    moments = np.repeat([0, 1], [filters.before.shape[1], filters.after.shape[1]])
    counts = known[np.arange(problem.periods)[:, None] + moments]
    return np.arange(problem.demand.n_factors) < counts[..., None]


def _count(known: np.ndarray, length: int, most: int) -> int:
    return int(np.clip(round(len(known) / length), 1, most))


def _bands(known: np.ndarray, count: int) -> Iterator[Block]:
    """Early periods know few factors, so bands of periods skip most of the zero half."""
    periods, signals, _ = known.shape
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
    if indices == tuple(range(indices[0], indices[-1] + 1)):
        return array[(slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)]
    return jnp.take(array, np.array(indices), axis=axis, mode="clip")
