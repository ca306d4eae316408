"""Demand and forecasts, period by period.

Working them out inside the period keeps a chunk's arrays in the cache whatever the horizon.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.runtime.barriers import once
from jaxomni.simulation.loops import rows_from

# With more impulse responses than this, one product for the whole horizon is faster.
_MOST_LAGS = 16


class News(NamedTuple):
    """Lists of rows of paths. Forecasts are by period ahead, then channel."""

    demand: Any
    before: Any
    after: Any


class Feed(NamedTuple):
    memory: Any  # carried from one period to the next
    inputs: Any  # scanned over
    advance: Callable[[Any, Array, Any], tuple[Any, News]]  # (memory, period, input)


def can_stream(demand: AbstractDemand) -> bool:
    return isinstance(demand, Demand) and len(demand.impulse) <= _MOST_LAGS


def laid_out(demand: AbstractDemand, factors: Float[Array, "N P"], ahead: int) -> Feed:
    if isinstance(demand, Demand) and can_stream(demand):
        shocks = factors.reshape(-1, 3, factors.shape[1])
        return streamed(demand, factors.shape[1], ahead)._replace(inputs=shocks)
    forecasts = demand.forecasts(factors, ahead)
    news = News(demand.realise(factors), forecasts[:-1], forecasts[1:])
    return Feed(None, news, lambda _, __, news: (None, news))


def streamed(demand: Demand, count: int, ahead: int) -> Feed:
    """The memory is what past shocks add to every later period, and what more to the next few."""
    channels = [c for c in range(3) if demand.present[c]]
    excess, zero = demand.impulse - demand._alpha_matrix(), jnp.zeros(count)
    mean, scale = (jnp.pad(table, ((0, ahead), (0, 0))) for table in (demand.mean, demand.scale))

    def advance(memory: tuple, t: Array, shock: Array) -> tuple[tuple, News]:
        # A loop for the shocks' slopes that also slices the scales is not vectorised.
        means, scales = rows_from(mean, t, ahead + 1), once(rows_from(scale, t, ahead + 1))

        @functools.cache
        def planned(j: int, c: int) -> tuple[Array, Array]:
            """Spread over the paths once, so that a gradient sums over them once."""
            return jnp.full(count, means[j, c]), jnp.full(count, scales[j, c])

        def expected(memory: tuple, j: int, first: int = 0, shock: Any = None) -> list[Array]:
            (level, pending), rows = memory, [zero] * 3
            for k, c in enumerate(channels):
                carried = level[k] + pending[j][k] if j < len(pending) else level[k]
                usual, size = planned(first + j, c)
                rows[c] = usual + size * (carried if shock is None else carried + shock[c])
            return rows

        def plus(rows: list[Array], response: Array) -> list[Array]:
            if response.ndim == 0:
                return [row + response * shock[c] for row, c in zip(rows, channels, strict=True)]
            return [
                sum((response[c, source] * shock[source] for source in channels), row)
                for row, c in zip(rows, channels, strict=True)
            ]

        level, pending = memory
        later = [*pending[1:], [zero] * len(channels)]
        moved = (
            plus(level, demand.alpha),
            [plus(*pair) for pair in zip(later, excess, strict=False)],
        )
        before = [expected(memory, j) for j in range(ahead)]
        after = [expected(moved, j, first=1) for j in range(ahead)]
        return moved, News(expected(memory, 0, shock=shock), before, after)

    nothing = [zero] * len(channels)
    return Feed((nothing, [nothing] * len(excess)), None, advance)
