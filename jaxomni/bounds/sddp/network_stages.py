"""A network as a chain of small linear programs, like those of `stages`.

Lanes keep their limits, and a point without demand sends no more than it has. The other gates and
the limits on points are relaxed.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxomni.bounds.sddp.cells import MOST_FACTORS, cells_of
from jaxomni.bounds.sddp.stages import Builder, Chain
from jaxomni.model.network import Network
from jaxomni.model.units import known_units
from jaxomni.runtime import limits
from jaxomni.sampling.paths import AnyLaw


def why_no_cuts(network: Network) -> str | None:
    graph, demand = network.graph, network.demand
    slots = len(graph.points) * (2 + graph.longest(False) + graph.longest(True))
    if len(demand.names) > MOST_FACTORS:
        return f"Cutting planes take at most {MOST_FACTORS} points with demand."
    if slots + len(graph.lanes) > limits.BOUND_STATE or network.periods > limits.BOUND_PERIODS:
        return "The network has too many points, lanes or periods for cutting planes."
    return "Cutting planes take no demand.impulse in a network." if demand.impulse.size else None


def network_chain(network: Network, law: AnyLaw) -> Chain:
    typical, network = known_units(network), network._weighed
    quantity, price = float(np.sqrt(typical.noise * typical.flows).min()), float(typical.price)
    cells, stages, names = cells_of(network, law, quantity), [], list[Hashable]()
    for t in range(network.periods + 1):
        new = Builder(names, quantity, price, cells[0].points.shape[1])
        state = _first(network, new) if t == 0 else _after_demand(network, new, t - 1)
        if t < network.periods:
            _send_ordinary(network, new, state, t)
        stages.append(new.finish(state := state if t < network.periods else {}))
        names = list(state)
    return Chain(stages, cells, quantity, price)


def _first(network: Network, new: Builder) -> dict:
    """What is on its way is kept by kind of lane, receiver, and periods until it arrives."""
    state: dict[Any, Any] = {("stock", p): x * new.one for p, x in enumerate(network.initial.stock)}
    for k, route in enumerate(network.graph.routes):
        for wait, units in enumerate(network.initial.under_way[: route.lead_time, k]):
            _add(state, (route.rescue, route.receiver, wait), units * new.one)
    lasting = len(network.channels) * bool(network.demand.alpha.any())
    return state | {("level", c): new.zero for c in range(lasting)}


def _send_ordinary(network: Network, new: Builder, state: dict, t: int) -> None:
    _receive(state, False)
    used = _send(network, new, state, t, False, {})
    for p in np.flatnonzero(~network.graph.has_demand):
        new.at_most(new.zero, state["stock", p])
    _receive(state, False)
    _move_on(state, False)
    rescues = set(network.graph.of_step(True))
    for limit, (_, lanes) in enumerate(network.graph.lane_limits):
        if rescues & set(lanes):
            state["used", limit] = used[limit]


def _after_demand(network: Network, new: Builder, t: int) -> dict:
    graph, demand, costs, state = network.graph, network.demand, network.costs, dict(new.state)
    shocks = new.noise[: len(graph.with_demand)]
    lasting = demand.alpha if demand.alpha.ndim else demand.alpha * np.eye(len(shocks))
    for c, p in enumerate(graph.with_demand):
        surprise = shocks[c] + state.get(("level", c), new.zero)
        _add(state, ("stock", p), -demand.mean[t, c] * new.one - demand.scale[t, c] * surprise)
        if ("level", c) in state:
            _add(state, ("level", c), lasting[c] @ shocks)
    used = {key[1]: state.pop(key) for key in list(state) if key[0] == "used"}
    _send(network, new, state, t, True, used)
    _receive(state, True)
    _move_on(state, True)
    for p in range(len(graph.points)):
        stock = state["stock", p]
        if graph.loses[p]:
            stock = stock + new.decision(costs.lost[t, p])
            coming = (x for key, x in state.items() if key[:2] == (True, p))
            new.at_most(-stock, sum(coming, new.zero))
        held = new.decision(costs.holding[t, p])
        owed = new.decision(costs.backlog[t, p] if graph.has_demand[p] else new.prohibitive)
        new.equal(held - owed, stock)
        state["stock", p] = held - owed
        new.pay(-costs.salvage[p] * (t == network.periods - 1), held - owed)
    return state


def _send(network: Network, new: Builder, state: dict, t: int, rescue: bool, used: dict) -> dict:
    """Returns what counts against each limit on lanes, with what was `used` before."""
    graph, sent = network.graph, {}
    for k in graph.of_step(rescue):
        route = graph.routes[k]
        sent[k] = new.decision(network.costs.order[t, k], network.open[t, k])
        _add(state, (rescue, route.receiver, route.lead_time), sent[k])
        if route.sender >= 0:
            _add(state, ("stock", route.sender), -sent[k])
    totals = {}
    for limit, (_, lanes) in enumerate(graph.lane_limits):
        totals[limit] = sum((sent[k] for k in lanes if k in sent), used.get(limit, new.zero))
        if np.isfinite(most := network.capacity.lanes[t, limit]) and sent.keys() & set(lanes):
            new.at_most(totals[limit], most * new.one)
    return totals


def _receive(state: dict, rescue: bool) -> None:
    for key in [key for key in state if key[0] is rescue and key[2] == 0]:
        _add(state, ("stock", key[1]), state.pop(key))


def _move_on(state: dict, rescue: bool) -> None:
    later = {key: state.pop(key) for key in list(state) if key[0] is rescue}
    state |= {(kind, point, wait - 1): units for (kind, point, wait), units in later.items()}


def _add(state: dict, key: tuple, units: np.ndarray) -> None:
    state[key] = state.get(key, 0) + units
