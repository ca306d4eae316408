"""A network's ungated balances as sparse matrices, for its linear and cone programs.

Vectors go period by period: of flows, by lane within each, and of stocks, by point.
"""

from typing import Any

import numpy as np
from scipy import sparse

from jaxomni.model.arrays import namespace
from jaxomni.model.network import Network


def net_flows(network: Network) -> Any:
    """From flows to what each point gains in each period."""
    graph = network.graph
    return _reaching(network, graph.receiver, graph.lead_time) - _reaching(network, graph.sender, 0)


def rescues_under_way(network: Network) -> tuple[Any, np.ndarray]:
    """At each period's close: from flows, and what is left of those at the start."""
    graph, size = network.graph, network.periods * len(network.points)
    from_flows, left = (
        sparse.csr_array((size, network.open.size)),
        np.zeros((network.periods, len(graph.points))),
    )
    for wait in range(graph.longest(True)):
        slow = graph.rescue & (graph.lead_time > wait)
        from_flows += _reaching(network, np.where(slow, graph.receiver, -1), wait)
        left[:wait] += np.bincount(
            graph.receiver, network.initial.under_way[wait] * slow, left.shape[1]
        )
    return from_flows, left.ravel()


def arrivals(network: Network) -> np.ndarray:
    """(H, points): the starting stock, and what was under way. Pure."""
    xp, start, count = namespace(network), network.initial, len(network.points)
    coming = start.under_way @ np.eye(count)[network.graph.receiver]
    coming = xp.concatenate([coming, np.zeros((network.periods, count))])[: network.periods]
    return coming + (np.arange(network.periods) == 0)[:, None] * start.stock


def lane_loads(network: Network) -> Any:
    """From flows to what counts against each limit on lanes."""
    return _sums(network.periods, network.graph.lane_limits, len(network.lanes))


def point_loads(network: Network) -> Any:
    """From stocks to what counts against each limit on points."""
    return _sums(network.periods, network.graph.point_limits, len(network.points))


def _sums(periods: int, limits: tuple, count: int) -> Any:
    members = np.reshape([np.isin(np.arange(count), rows) for _, rows in limits], (-1, count))
    return sparse.kron(sparse.eye_array(periods), sparse.csr_array(members * 1.0), format="csr")


def _reaching(network: Network, points: np.ndarray, wait: Any) -> Any:
    """Each lane's flow, at its point so many periods later. A negative point takes none."""
    count, then = len(network.points), np.arange(network.periods)[:, None] + wait + 0 * points
    kept = (points >= 0) & (then < network.periods)
    cells = (then * count + points)[kept], np.flatnonzero(kept)
    return sparse.csr_array((np.ones(kept.sum()), cells), (network.periods * count, kept.size))
