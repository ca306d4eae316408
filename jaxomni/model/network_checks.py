"""Checks on a network: on how it hangs together, and on its numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxomni.model.arrays import is_traced
from jaxomni.model.demand import Demand
from jaxomni.model.graph import SUPPLIER, Graph, Route
from jaxomni.model.network_parts import Lane, Limit, Point
from jaxomni.model.validation import EAGER, check_definite
from jaxomni.runtime import limits as sizes
from jaxomni.runtime.errors import InputError, require_choice, require_whole

# Wide enough for a matrix that has been through float32.
_ROUNDING = 1e-6


def check_parts(points: Any, lanes: Any, limits: Any, demand: Any) -> None:
    for key, parts, kind, least, most in (
        ("points", points, Point, 1, sizes.POINTS),
        ("lanes", lanes, Lane, 1, sizes.LANES),
        ("limits", limits, Limit, 0, sizes.POINTS),
    ):
        if not isinstance(parts, Mapping) or not all(isinstance(x, kind) for x in parts.values()):
            raise InputError(f"{key} must be a dictionary of jaxomni.{kind.__name__} by name.")
        for name in (name for name in parts if not isinstance(name, str) or not name.strip()):
            raise InputError(f"One of the {key} is called {name!r}: give it a name, as text.")
        if not least <= len(parts) <= most:
            raise InputError(f"The network has {len(parts):,} {key}: give {least} to {most:,}.")
    if not isinstance(demand, Demand):
        raise InputError(f"demand is of type {type(demand).__name__}: give a jaxomni.Demand.")


def graph_of(
    points: Mapping[str, Point],
    lanes: Mapping[str, Lane],
    limits: Mapping[str, Limit],
    with_demand: tuple[str, ...],
) -> Graph:
    places = {name: number for number, name in enumerate(points)}
    for name, point in points.items():
        priced = point.backlog is not None or point.lost is not None
        if name in with_demand and not priced:
            raise InputError(f"points.{name} has demand: give it backlog, or lost if they leave.")
        if priced and name not in with_demand:
            raise InputError(
                f"points.{name} has a cost of shortage, but demand.mean does not name it. Give it "
                "demand, or remove that cost."
            )
    for name, limit in limits.items():
        if bool(len(limit.lanes)) == bool(len(limit.points)):
            raise InputError(f"limits.{name} must name either lanes or points, and at least one.")

    def members(key: str, known: Sequence[str]) -> tuple:
        named = {name: getattr(limit, key) for name, limit in limits.items()}
        return tuple(
            (n, _members(f"limits.{n}.{key}", x, known)) for n, x in named.items() if len(x)
        )

    return Graph(
        tuple(points),
        tuple(lanes),
        tuple(_route(name, lane, places) for name, lane in lanes.items()),
        members("lanes", list(lanes)),
        members("points", list(points)),
        tuple(places[name] for name in with_demand),
        tuple(places[name] for name, point in points.items() if point.lost is not None),
    )


def _members(key: str, names: Sequence[str], known: Sequence[str]) -> tuple[int, ...]:
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        require_choice(f"name in {key}", name, known)
        if names.count(name) > 1:
            raise InputError(f"{key} names '{name}' twice: remove one.")
    return tuple(known.index(name) for name in names)


def _route(name: str, lane: Lane, places: dict[str, int]) -> Route:
    require_choice(f"point in lanes.{name}.to", lane.to, places)
    if lane.source not in places and str(lane.source).lower() == "supplier":
        raise InputError(f"lanes.{name}.from is no point. For a supplier's lane, leave it out.")
    if lane.source is not None:
        require_choice(f"point in lanes.{name}.from", lane.source, places)
    if lane.source == lane.to:
        raise InputError(f"lanes.{name} leads from {lane.to} to itself: change one of its ends.")
    if lane.before_own_demand and not (lane.rescue and lane.source is not None):
        raise InputError(f"lanes.{name}.before_own_demand needs a rescue lane from a point.")
    require_whole(f"lanes.{name}.lead_time", lane.lead_time, 0, sizes.LEAD_TIME)
    require_whole(f"lanes.{name}.priority", lane.priority, -(10**9), 10**9)
    sender = SUPPLIER if lane.source is None else places[lane.source]
    flags = bool(lane.rescue), bool(lane.before_own_demand)
    return Route(sender, places[lane.to], int(lane.lead_time), int(lane.priority), *flags)


def check_network(network: Any, slack: float = 1e-2) -> None:
    """What every computation needs. A finite difference may take a zero `slack` below zero."""
    if is_traced(network):
        raise InputError(EAGER)
    if np.ndim(network.open) != 2:
        raise InputError("The network is a stack of several. Give each alone.")
    graph, costs, demand, start = network.graph, network.costs, network.demand, network.initial
    limited = [[name for name, _ in kind] for kind in (graph.lane_limits, graph.point_limits)]
    # The key, what fills its gap, the values, their least and their most.
    top, floor = sizes.MAGNITUDE, -slack
    for key, names, values, least, most in (
        ("lanes.{}.cost", graph.lanes, costs.order, floor, top),
        ("lanes.{}.under_way", graph.lanes, start.under_way, floor, top),
        ("points.{}.holding", graph.points, costs.holding, floor, top),
        ("points.{}.backlog", graph.points, costs.backlog, floor, top),
        ("points.{}.lost", graph.points, 0 if costs.lost is None else costs.lost, floor, top),
        ("points.{}.salvage", graph.points, costs.salvage, -top, top),
        ("points.{}.stock", graph.points, start.stock, -top, top),
        ("limits.{}.most", limited[0], network.capacity.lanes, floor, np.inf),
        ("limits.{}.most", limited[1], network.capacity.points, floor, np.inf),
        ("demand.mean.{}", demand.names, demand.mean, -top, top),
        ("demand.std.{}", demand.names, demand.std, floor, top),
        ("demand.scale.{}", demand.names, demand.scale, floor, top),
        ("demand.support.lower.{}", demand.names, demand.support.lower, -np.inf, 0),
        ("demand.support.upper.{}", demand.names, demand.support.upper, 0, np.inf),
        ("demand.alpha", demand.names, demand.alpha, -top, top),
        ("demand.impulse", demand.names, demand.impulse, -top, top),
        ("demand.correlation", demand.names, demand.correlation, -1 - _ROUNDING, 1 + _ROUNDING),
    ):
        values = np.atleast_1d(values)
        for place in np.argwhere(~((values >= least) & (values <= most)))[:1]:
            raise InputError(
                f"{key.format(names[place[-1]])} has the value {values[tuple(place)]:g}: give "
                f"numbers from {0 if least == floor else least:.3g} to {most:.3g}."
            )
    check_definite("demand.correlation", np.asarray(demand.correlation))


def validate_network(network: Any) -> None:
    check_network(network, 0.0)
    graph, start, matrix = network.graph, network.initial, network.demand.correlation
    if np.abs(matrix - matrix.T).max() > _ROUNDING or np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise InputError("demand.correlation must have 1 on its diagonal, and equal its mirror.")
    for k in np.flatnonzero(~np.isin(network.open, (0, 1)).all(0))[:1]:
        raise InputError(f"lanes.{graph.lanes[k]}.open must be true or false in each period.")
    coming = start.under_way.sum(0)
    position = start.stock + np.bincount(graph.receiver, coming * graph.rescue, len(graph.points))
    for p in np.flatnonzero((position < 0) & (graph.loses | ~graph.has_demand))[:1]:
        raise InputError(
            f"points.{graph.points[p]}.stock is {start.stock[p]:g}, but nobody waits there. Start "
            "it with 0 or more."
        )
    stocked = (start.stock > 0) | (np.bincount(graph.receiver, coming, len(graph.points)) > 0)
    for p in np.flatnonzero(graph.has_demand & ~graph.reached_from(stocked))[:1]:
        raise InputError(
            f"points.{graph.points[p]} has demand that no lane or stock can reach. Give it a lane "
            "from a supplier or from a point with goods, or stock of its own."
        )
    for k in np.flatnonzero(graph.rescue & ~graph.has_demand[graph.receiver])[:1]:
        raise InputError(
            f"lanes.{graph.lanes[k]} is a rescue lane to a point without demand, which is never "
            "short. Make it an ordinary lane, or remove it."
        )
