"""What lies downstream of each lane, and the textbook's stock for it.

Each point has one feeder, the ordinary lane that usually brings its goods. Feeders form trees, and
a point's echelon is the point with all that hangs from it.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.arrays import FULL_PRECISION, safe_divide, safe_sqrt
from jaxomni.model.graph import SUPPLIER, Graph
from jaxomni.model.network import Network
from jaxomni.model.units import forecast_noise
from jaxomni.network.rows import summed

# The textbook's chance of no shortage is kept within these.
_SERVICE = 0.01, 0.9995


class Echelons(NamedTuple):
    members: tuple[tuple[int, ...], ...]  # by point: itself and all below it
    # (lanes, points with demand): the periods of demand that a lane's goods must cover there, or 0
    cover: np.ndarray
    main: np.ndarray  # by lane: whether it is its receiver's feeder
    faster: np.ndarray  # than that
    backwards: np.ndarray  # whether it comes from within its receiver's echelon

    def sums(self, by_point: Array) -> Array:
        return summed(by_point, self.members)


@functools.lru_cache(maxsize=64)
def echelons_of(graph: Graph) -> Echelons:
    feeders = _feeders(graph)
    members, cover = (
        [[p] for p in range(len(graph.points))],
        np.zeros((len(graph.points),) * 2, int),
    )
    for point in range(len(graph.points)):
        above, periods = point, 1
        cover[point, point] = 1
        while (lane := feeders[above]) >= 0 and graph.sender[lane] != SUPPLIER:
            # Goods cannot be sent on in the period in which they were sent.
            periods += max(graph.lead_time[lane], above != point)
            members[above := graph.sender[lane]].append(point)
            cover[above, point] = periods
    onward = cover[graph.receiver]
    further = np.arange(len(graph.points)) != graph.receiver[:, None]
    usual = np.where(feeders >= 0, graph.lead_time[feeders], np.inf)[graph.receiver]
    leads = np.minimum(graph.lead_time, usual)
    by_lane = np.where(onward > 0, onward + np.maximum(leads[:, None], further), 0)
    return Echelons(
        tuple(map(tuple, members)),
        by_lane[:, graph.with_demand].astype(np.int32),
        main=np.isin(np.arange(len(graph.lanes)), feeders),
        faster=graph.lead_time < usual,
        backwards=np.array([route.sender in members[route.receiver] for route in graph.routes]),
    )


def _feeders(graph: Graph) -> np.ndarray:
    """By point, a lane or -1: from a point without demand, or else from a supplier, or else from
    any point. Of several, the slowest, which is usually the cheapest.
    """
    feeders, ordinary = np.full(len(graph.points), -1), graph.of_step(False)
    lanes = ordinary[np.argsort(-graph.lead_time[ordinary], kind="stable")]
    senders, receivers = graph.sender[lanes], graph.receiver[lanes]
    from_depot = (senders != SUPPLIER) & ~graph.has_demand[senders]
    # A supplier's lane waits until it is clear that no depot will reach its point.
    waits = np.isin(receivers, receivers[from_depot])
    ranks = np.select([from_depot, senders == SUPPLIER], [0, 1 + waits], 3)
    # The last entry stands for the suppliers.
    reached = np.append(~np.isin(np.arange(len(graph.points)), receivers), True)
    while not reached.all():
        leading_on = reached[senders] & ~reached[receivers]
        leading_on &= ranks == ranks[leading_on].min(initial=3)
        points, first = np.unique(receivers[leading_on], return_index=True)
        feeders[points] = lanes[leading_on][first]
        # Points that only supply each other have no source, so the first of them becomes one.
        reached[points if len(points) else reached.argmin()] = True
    return feeders


def planned_cover(network: Network, t: Array) -> Array:
    """By lane, the mean demand from period t on that its goods must cover."""
    running = jnp.cumsum(jnp.pad(network.demand.mean, ((1, 0), (0, 0))), axis=0)
    ends = jnp.minimum(t + _spans(network, t), network.periods)
    return (jnp.take_along_axis(running, ends, axis=0) - running[t]).sum(1)


def _spans(network: Network, t: Array) -> Array:
    """`Echelons.cover`, and for a feeder also until it is next open."""
    periods, echelons = jnp.arange(network.periods)[:, None], echelons_of(network.graph)
    following = jnp.where((periods > t) & (network.open > 0.5), periods, network.periods).min(0)
    waits = (following - t - 1) * echelons.main
    return jnp.where(echelons.cover > 0, echelons.cover + waits[:, None], 0)


def lane_noise(network: Network) -> Array:
    """By lane, about the standard deviation of the demand that it must cover. It is never 0."""
    demand, cover = network.demand, echelons_of(network.graph).cover
    noise = jnp.maximum(forecast_noise(demand), 0.01 * jnp.abs(demand.mean).mean(0))
    spread = np.sqrt(cover) * noise
    variance = (jnp.matmul(spread, demand.correlation, precision=FULL_PRECISION) * spread).sum(1)
    # Points whose demands cancel still need stock of their own.
    found = safe_sqrt(jnp.maximum(variance, (spread**2).max(1)))
    return jnp.where(found > 0, found, jnp.where(noise.max() > 0, noise.max(), 1.0))


class Stakes(NamedTuple):
    """By lane, for a unit at its receiver."""

    shortage: Array  # of the demand below it, on average
    holding: Array
    added_holding: Array  # above that at the sender


def stakes_of(network: Network, t: Array) -> Stakes:
    graph, costs = network.graph, network.costs
    below = (echelons_of(graph).cover > 0) * (jnp.abs(network.demand.mean).mean(0) + 1e-9)
    shortage = costs._shortage[t, np.array(graph.with_demand)]
    holding = jnp.append(costs.holding[t], 0)
    here, there = holding[graph.receiver], holding[graph.sender]
    mean_shortage = safe_divide((below * shortage).sum(1), below.sum(1))
    return Stakes(mean_shortage, here, jnp.maximum(here - there, 0.1 * here))


def safety_factors(stakes: Stakes) -> Array:
    """By lane, in standard deviations: a newsvendor's, at the holding cost that the lane adds."""
    service = 1 - safe_divide(stakes.added_holding, stakes.shortage + stakes.holding)
    return jax.scipy.special.ndtri(jnp.clip(service, *_SERVICE))
