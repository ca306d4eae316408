"""One period of a network, on all paths. The numbered stages are those of docs/networks.md."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.cuts import least, negative, positive
from jaxomni.model.graph import Graph
from jaxomni.model.network import Network
from jaxomni.network.asking import ask_memory, ask_requests, observation
from jaxomni.network.granting import Pools, after_sending, granted
from jaxomni.network.rows import placed, row_sum, summed, totals
from jaxomni.network.state import News, Record, State
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.xla.fusion import end_of
from jaxomni.shop.gates import Gates


def step(
    network: Network, gates: Gates, rule: AbstractRule, state: State, t: Array, news: News
) -> tuple[State, Record]:
    graph, nothing = network.graph, jnp.zeros_like(state.stock)

    def sent_on(rescue: bool, now: State, pools: Pools) -> tuple[Array, Array, Pools]:
        """What the lanes of a step are asked for and send, and the pools afterwards."""
        if not len(lanes := graph.of_step(rescue)):
            return nothing[:0], nothing[:0], pools
        seen = observation(t, now, news.after if rescue else news.before)
        asked = ask_requests(network, rule, seen, rescue)
        asked = end_of("requests", jnp.where(network.open[t, lanes, None] > 0.5, asked, 0))
        if not gates.apply:
            return asked, asked, after_sending(graph, lanes, asked, pools)
        # A rescue may ask for inf, as in a shop.
        wanted = gates.cut(asked, jnp.full_like(asked, limits.MAGNITUDE if rescue else jnp.inf))
        return asked, *granted(graph, lanes, wanted, pools)

    # 1. Shipments due on ordinary lanes arrive.
    due, *pipeline = *state.pipeline, nothing
    state = state._replace(stock=state.stock + due, pipeline=tuple(pipeline))

    # 2. The ordinary lanes send. Those with no lead time then arrive.
    room = network.capacity.lanes[t][:, None] + nothing[0]
    asked, sent, pools = sent_on(False, state, Pools(room, state.stock))
    at_once, *pipeline = _under_way(graph, False, sent, (nothing, *pipeline))
    supply = end_of("deliveries", pools.stock + at_once)

    # 3. Demand is subtracted.
    sales = least(news.demand, positive(supply))
    state = state._replace(stock=supply - news.demand, pipeline=tuple(pipeline), sales=sales)

    # 4. The rescue lanes send, and then rescues that are due arrive.
    pools = Pools(pools.room, state.stock, positive(supply), sum(state.rescues, nothing))
    begged, rescued, pools = sent_on(True, state, pools)
    due, *rescues = _under_way(graph, True, rescued, (*state.rescues, nothing))
    stock = pools.stock + due
    sales = least(news.demand, positive(supply + due - _sent_from(graph, rescued)))

    # 5. Where sales are lost, customers leave unless a rescue is on its way to them.
    lost = jnp.where(graph.loses[:, None], positive(-sum(rescues, stock)), 0)
    stock = end_of("closing stock", stock + lost)

    # 6. Lanes and points pay.
    order = np.concatenate([graph.of_step(False), graph.of_step(True)])
    requested, flows = (
        placed(jnp.concatenate(pair), order, len(order))
        for pair in ((asked, begged), (sent, rescued))
    )
    held = summed(stock, [points for _, points in graph.point_limits])
    over_space = held - network.capacity.points[t][:, None]
    done = requested, flows, stock, lost, news.demand - sales, over_space
    record = Record(news.demand, *done, *_costs(network, t, (sent, rescued), flows, stock, lost))
    state = State(stock, tuple(pipeline), tuple(rescues), sales, state.memory)
    memory = ask_memory(network, rule, observation(t, state, news.after))
    return state._replace(memory=memory), record


def _under_way(graph: Graph, rescue: bool, sent: Array, slots: tuple[Array, ...]) -> list[Array]:
    """`slots` are by lead time, from 0, and then by receiving point."""
    lanes = graph.of_step(rescue)
    leads, receivers = graph.lead_time[lanes], graph.receiver[lanes]
    return [
        slot + totals(sent, np.where(leads == lead, receivers, -1), len(slot))
        if lead in leads
        else slot
        for lead, slot in enumerate(slots)
    ]


def _sent_from(graph: Graph, rescued: Array) -> Array:
    return totals(rescued, graph.sender[graph.of_step(True)], len(graph.points))


def _costs(
    network: Network,
    t: Array,
    by_step: tuple[Array, Array],
    flows: Array,
    stock: Array,
    lost: Array,
) -> tuple[Array, dict[str, Array], dict[str, Array]]:
    """By lane, by kind and point, and by kind."""
    costs, graph = network.costs, network.graph
    weight = 1.0 if network._weights is None else jnp.asarray(network._weights)[t]

    def paid(prices: Array, units: Array) -> Array:
        return (weight * prices)[:, None] * units

    by_point = {
        "holding": paid(costs.holding[t], positive(stock)),
        "backlog": paid(-costs.backlog[t], negative(stock)),
        "salvage": paid(jnp.where(t == network.periods - 1, -costs.salvage, 0), stock),
    } | ({} if costs.lost is None else {"lost": paid(costs.lost[t], lost)})
    ordinary, rescue = (graph.of_step(kind) for kind in (False, True))
    prices, bought = costs.order[t, ordinary], graph.sender[ordinary] < 0
    by_kind = {
        "order": paid(prices * bought, by_step[0]),
        "transfer": paid(prices * ~bought, by_step[0]),
        "rescue": paid(costs.order[t, rescue], by_step[1]),
    } | by_point
    return paid(costs.order[t], flows), by_point, {kind: row_sum(x) for kind, x in by_kind.items()}
