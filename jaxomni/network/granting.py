"""The gates of a network: lanes draw on pools, one priority after another."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.cuts import least, positive
from jaxomni.model.graph import Graph
from jaxomni.network.rows import picked, placed, summed, totals
from jaxomni.runtime.xla.fusion import once


class Pools(NamedTuple):
    """As things stand. The last two serve rescues alone."""

    room: Array  # by limit on lanes
    stock: Array  # net, by point
    shelf: Array | None = None
    coming: Array | None = None  # rescues on their way


def granted(graph: Graph, lanes: np.ndarray, asked: Array, pools: Pools) -> tuple[Array, Pools]:
    """What those lanes send of what they ask, which is not negative, and the pools afterwards."""
    priorities = np.array([graph.routes[k].priority for k in lanes])
    turns, sent = [np.flatnonzero(priorities == level) for level in np.unique(priorities)], []
    for turn in turns:
        wanted = picked(asked, turn)
        sent.append(once(wanted * _least_share(graph, lanes[turn], wanted, pools)))
        pools = after_sending(graph, lanes[turn], sent[-1], pools)
    return placed(jnp.concatenate(sent), np.concatenate(turns), len(lanes)), pools


def after_sending(graph: Graph, lanes: np.ndarray, sent: Array, pools: Pools) -> Pools:
    count = len(graph.points)
    gone = totals(sent, graph.sender[lanes], count)
    pools = pools._replace(
        room=pools.room - summed(sent, _limited(graph, lanes)), stock=pools.stock - gone
    )
    if pools.shelf is None or pools.coming is None:
        return pools
    coming = pools.coming + totals(sent, graph.receiver[lanes], count)
    return pools._replace(shelf=pools.shelf - gone, coming=coming)


def _least_share(graph: Graph, lanes: np.ndarray, asked: Array, pools: Pools) -> Array:
    def by_point(holds: Array, points: np.ndarray) -> Array:
        return picked(_share(holds, totals(asked, points, len(holds))), points, 1.0)

    senders, early = graph.sender[lanes], [graph.routes[k].before_own_demand for k in lanes]
    shares = [by_point(pools.stock, np.where(early, -1, senders))]
    if pools.shelf is not None and pools.coming is not None:
        shares.append(by_point(pools.shelf, senders))
        shares.append(by_point(-pools.stock - pools.coming, graph.receiver[lanes]))
    groups = _limited(graph, lanes)
    by_limit, own = _share(pools.room, summed(asked, groups)), [list[int]() for _ in lanes]
    for limit, rows in enumerate(groups):
        for row in rows:
            own[row].append(limit)
    # Each lane's first limit, then its second, and so on.
    for k in range(max(map(len, own))):
        shares.append(picked(by_limit, np.array([(*x[k:], -1)[0] for x in own]), 1.0))
    lowest, *others = shares
    for share in others:
        lowest = least(lowest, share)
    return lowest


def _share(holds: Array, asked: Array) -> Array:
    holds = positive(holds)
    short = asked > holds
    return once(jnp.where(short, holds, 1) / jnp.where(short, asked, 1))


def _limited(graph: Graph, lanes: np.ndarray) -> list[list[int]]:
    """For each limit on lanes, the places of its lanes among these."""
    return [np.flatnonzero(np.isin(lanes, members)).tolist() for _, members in graph.lane_limits]
