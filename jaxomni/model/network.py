"""A network: stock points joined by lanes."""

import copy
from collections.abc import Mapping
from typing import Any, final

import equinox as eqx
import numpy as np

from jaxomni.engine.long_run import period_weights, require_long_run
from jaxomni.model.arrays import (
    Numbers,
    concrete,
    is_traced,
    namespace,
    numbers,
    replace,
    series,
    shaped,
    to_numpy,
)
from jaxomni.model.demand import Demand
from jaxomni.model.graph import Graph
from jaxomni.model.network_checks import check_parts, graph_of, validate_network
from jaxomni.model.network_parts import (
    Lane,
    Limit,
    NetworkCapacity,
    NetworkCosts,
    NetworkStart,
    Point,
)
from jaxomni.model.point_demand import PointDemand
from jaxomni.runtime import limits as sizes
from jaxomni.runtime.errors import InputError, require_choice, require_whole


@final
class Network(eqx.Module):
    """An immutable network whose numbers are array leaves. Points and lanes keep their order.

    >>> import jaxomni as jo
    >>> network = jo.Network(
    ...     periods=4,
    ...     points={"depot": jo.Point(0.3, stock=50), "north": jo.Point(1, backlog=9)},
    ...     lanes={"buy": jo.Lane("depot", lead_time=1), "send": jo.Lane("north", source="depot")},
    ...     demand=jo.Demand(mean={"north": 30}, std=4),
    ... )
    >>> network.costs.holding.shape
    (4, 2)

    The arguments mirror the network file, and may hold traced values. Known values are checked.
    """

    periods: int = eqx.field(static=True)
    graph: Graph = eqx.field(static=True, repr=False)
    costs: NetworkCosts
    capacity: NetworkCapacity
    initial: NetworkStart
    open: Numbers  # (H, lanes) of 0 and 1
    demand: PointDemand
    warm_up: int = eqx.field(static=True, default=0)
    discount: float = eqx.field(static=True, default=1.0)

    def __init__(
        self,
        periods: int,
        points: Mapping[str, Point],
        lanes: Mapping[str, Lane],
        demand: Demand,
        limits: Mapping[str, Limit] | None = None,
        warm_up: int = 0,
        discount: float = 1.0,
    ) -> None:
        require_whole("periods", periods, 1, sizes.PERIODS, "Longer periods cover more time.")
        require_long_run(periods, warm_up, discount)
        self.periods, self.warm_up, self.discount = int(periods), int(warm_up), float(discount)
        check_parts(points, lanes, limits := limits or {}, demand)
        self.demand = to_numpy(PointDemand.of(demand, self.periods, tuple(points)))
        self.graph = graph = graph_of(points, lanes, limits, self.demand.channels)

        def table(kind: str, parts: Mapping[str, Any], key: str, rows: int = periods) -> Numbers:
            """A column for each part."""
            given = {f"{kind}.{name}.{key}": getattr(part, key) for name, part in parts.items()}
            columns = [series(0.0 if x is None else x, rows, name) for name, x in given.items()]
            return to_numpy(_side_by_side(columns, rows))

        def single(key: str) -> Numbers:
            given = {f"points.{name}.{key}": getattr(x, key) for name, x in points.items()}
            columns = [shaped(x, (), name, "one number")[None] for name, x in given.items()]
            return to_numpy(_side_by_side(columns, 1)[0])

        holding, backlog, lost = (
            table("points", points, x) for x in ("holding", "backlog", "lost")
        )
        lost = lost if graph.losing else None
        self.costs = NetworkCosts(
            table("lanes", lanes, "cost"), holding, backlog, single("salvage"), lost
        )
        kinds = graph.lane_limits, graph.point_limits
        self.capacity = NetworkCapacity(
            *(table("limits", {name: limits[name] for name, _ in kind}, "most") for kind in kinds)
        )
        self.initial = NetworkStart(single("stock"), to_numpy(_under_way(lanes)))
        self.open = table("lanes", lanes, "open")
        if not is_traced(self):
            # For `replace`. As a field, it would make equal networks unequal pytrees.
            given = {"points": points, "lanes": lanes, "demand": demand, "limits": limits}
            vars(self)["_given"] = copy.deepcopy(given)

    def __getstate__(self) -> dict[str, Any]:
        """A copy may get other numbers, so it leaves the arguments behind."""
        return {name: value for name, value in vars(self).items() if name != "_given"}

    def __check_init__(self) -> None:
        if (known := concrete(self) if is_traced(self) else self) is not None:
            validate_network(known)

    def replace(self, **parts: Any) -> "Network":
        """The network built afresh, with some of the constructor's arguments changed."""
        arguments = {name: getattr(self, name) for name in ("periods", "warm_up", "discount")}
        arguments |= vars(self).get("_given") or self._parts()
        for name in parts:
            require_choice("argument of replace", name, arguments)
        return Network(**(arguments | parts))

    @property
    def points(self) -> tuple[str, ...]:
        return self.graph.points

    @property
    def lanes(self) -> tuple[str, ...]:
        return self.graph.lanes

    @property
    def channels(self) -> tuple[str, ...]:
        """The points with demand, which are to paths of demand what a shop's channels are."""
        return self.demand.channels

    def _parts(self) -> dict[str, Any]:
        """The constructor's arguments, from the arrays."""
        graph, costs, start = self.graph, self.costs, self.initial
        points = {
            name: Point(
                costs.holding[:, p],
                backlog=costs.backlog[:, p] if graph.has_demand[p] else None,
                lost=costs.lost[:, p] if graph.loses[p] else None,
                stock=start.stock[p],
                salvage=costs.salvage[p],
            )
            for p, name in enumerate(graph.points)
        }
        lanes = {
            name: Lane(
                graph.points[route.receiver],
                source=(*graph.points, None)[route.sender],
                lead_time=route.lead_time,
                cost=costs.order[:, k],
                under_way=start.under_way[: route.lead_time, k],
                open=self.open[:, k] > 0.5,
                priority=route.priority,
                rescue=route.rescue,
                before_own_demand=route.before_own_demand,
            )
            for k, (name, route) in enumerate(zip(graph.lanes, graph.routes, strict=True))
        }
        limits = {
            name: Limit(self.capacity.lanes[:, m], lanes=[graph.lanes[k] for k in members])
            for m, (name, members) in enumerate(graph.lane_limits)
        } | {
            name: Limit(self.capacity.points[:, m], points=[graph.points[p] for p in members])
            for m, (name, members) in enumerate(graph.point_limits)
        }
        return {"points": points, "lanes": lanes, "demand": self.demand, "limits": limits}

    @property
    def _weights(self) -> np.ndarray | None:
        return period_weights(self.periods, self.warm_up, self.discount)

    @property
    def _weighed(self) -> "Network":
        """As a `Problem`'s."""
        if (weights := self._weights) is None:
            return self
        tables = {k: x * weights[:, None] for k, x in vars(self.costs).items() if np.ndim(x) == 2}
        costs = replace(self.costs, **tables, salvage=self.costs.salvage * weights[-1])
        return replace(self, costs=costs, warm_up=0, discount=1.0)

    @property
    def _after_demand(self) -> np.ndarray:
        """Which decisions know their own period's demand."""
        return self.graph.rescue

    @property
    def _beyond_robust(self) -> list[str]:
        return [f"points.{self.points[p]}.lost" for p in self.graph.losing[:1]]

    @property
    def _limits_space(self) -> bool:
        return bool(np.isfinite(self.capacity.points).any())

    @property
    def _has_shelves(self) -> bool:
        return bool(self.graph.losing)


def _side_by_side(columns: list[Numbers], rows: int) -> Numbers:
    return namespace(columns).stack(columns, axis=-1) if columns else np.zeros((rows, 0))


def _under_way(lanes: Mapping[str, Lane]) -> Numbers:
    longest, columns = max(lane.lead_time for lane in lanes.values()), []
    for name, lane in lanes.items():
        key = f"lanes.{name}.under_way"
        given = numbers(lane.under_way, key)
        if not lane.lead_time and not is_traced(given) and np.any(given):
            raise InputError(f"{key} is given, but nothing is under way with a lead time of 0.")
        column = series(
            given if given.size else 0.0, lane.lead_time, key, "period of its lead time"
        )
        columns.append(namespace(column).pad(column, (0, longest - lane.lead_time)))
    return _side_by_side(columns, longest)
