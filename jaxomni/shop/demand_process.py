"""Demand and forecasts, period by period.

Working them out inside the period keeps a chunk's arrays in the cache whatever the horizon.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.model import Feed
from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.runtime.xla.fusion import once
from jaxomni.runtime.xla.tables import rows_from
from jaxomni.sampling.paths import Draws

# With more lags of the impulse response, over all channels, one product for the whole horizon is
# faster.
_MOST_LAGS = 48


class Outlook(NamedTuple):
    """Rows of paths. Forecasts are by period ahead, then channel."""

    demand: Any
    before: Any
    after: Any


def is_recursive(demand: AbstractDemand) -> bool:
    return isinstance(demand, Demand) and len(demand.impulse) * len(demand.channels) <= _MOST_LAGS


def demand_feed(demand: AbstractDemand, factors: Array, ahead: int) -> Feed:
    """From the factors of the whole horizon, (N, P)."""
    if isinstance(demand, Demand) and is_recursive(demand):
        feed = _recursion(demand, factors.shape[1], ahead)
        # A loop that reads its shocks from the whole horizon's table is not vectorised.
        return Feed(
            factors.reshape(-1, 3, factors.shape[1]),
            feed.memory,
            lambda memory, t, shocks: feed.advance(memory, t, once(shocks)),
        )
    forecasts = demand.forecasts(factors, ahead)
    return Feed(Outlook(demand.realise(factors), forecasts[:-1], forecasts[1:]))


def streamed_feed(demand: Demand, draws: Draws, ahead: int) -> Feed:
    """Draws each period's factors inside it, so that none are kept."""
    feed, draw = _recursion(demand, len(draws), ahead), draws.by_period()
    return feed._replace(advance=lambda memory, t, _: feed.advance(memory, t, draw(t)))


def _recursion(demand: Demand, count: int, ahead: int) -> Feed:
    """The memory is what past shocks add to every later period, and what more to the next few."""
    channels = [c for c in range(3) if demand.present[c]]
    excess, zero = demand.impulse - demand._alpha_matrix(), jnp.zeros(count)
    mean, scale = (jnp.pad(table, ((0, ahead), (0, 0))) for table in (demand.mean, demand.scale))

    def advance(memory: tuple, t: Array, shock: Array) -> tuple[tuple, Outlook]:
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
        return moved, Outlook(expected(memory, 0, shock=shock), before, after)

    nothing = [zero] * len(channels)
    return Feed(None, (nothing, [nothing] * len(excess)), advance)
