"""What is counted on a network's paths."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.model import Condition
from jaxomni.model.cuts import positive
from jaxomni.model.graph import Graph
from jaxomni.model.network import Network
from jaxomni.model.units import Units
from jaxomni.network.state import Record
from jaxomni.shop.measures import MARGIN, NEGLIGIBLE
from jaxomni.shop.result import Details


@dataclass(frozen=True)
class NetworkDetails(Details):
    """`units_ordered` come from suppliers, and `units_shipped` go by rescue lanes."""

    by_point: dict[str, dict[str, float | None]] = field(default_factory=dict)
    by_lane: dict[str, dict[str, float]] = field(default_factory=dict)


class Measures(NamedTuple):
    """Of one period, or their means over whole paths."""

    costs: dict[str, Any]
    point_costs: Any
    lane_costs: Any
    demand: Any
    unmet: Any
    lost: Any
    held: Any
    flows: Any
    cuts: tuple  # whether a gate changed an ordinary request, and a rescue
    overflows: Any  # by limit on points
    any_overflow: Any
    any_order: Any


def measures_of(graph: Graph, record: Record, typical: Units) -> Measures:
    """On all paths."""
    cut = jnp.abs(record.requested - record.flows) > NEGLIGIBLE * typical.flows.max()
    overflows = _overflows(record, typical)
    return Measures(
        record.costs,
        sum(record.point_costs.values()),
        record.lane_costs,
        positive(record.demand),
        record.unmet,
        record.lost,
        positive(record.stock),
        record.flows,
        tuple((cut & (graph.rescue == rescue)[:, None]).any(0) for rescue in (False, True)),
        overflows,
        overflows.any(0),
        ((record.flows > 0) & (graph.sender < 0)[:, None]).any(0),
    )


def details_of(network: Network, mean: Measures) -> NetworkDetails:
    graph, counted = network.graph, network.periods - network.warm_up
    fill = 1 - mean.unmet / np.where(mean.demand > 0, mean.demand, np.inf)
    by_point = {
        name: {
            "cost": float(mean.point_costs[p]),
            "mean_stock": float(mean.held[p] / counted),
            "demand": float(mean.demand[p]),
            "units_lost": float(mean.lost[p]),
            "fill_rate": float(fill[p]) if graph.has_demand[p] else None,
        }
        for p, name in enumerate(graph.points)
    }
    by_lane = {
        name: {"cost": cost, "units": units, "units_per_period": units / counted}
        for name, cost, units in zip(
            graph.lanes, mean.lane_costs.tolist(), mean.flows.tolist(), strict=True
        )
    }
    spaces = zip(graph.point_limits, mean.overflows.tolist(), strict=True)
    return NetworkDetails(
        cost_by_kind={kind: mean.costs[kind] for kind in cost_kinds(network)},
        fill_rate={graph.points[p]: float(fill[p]) for p in graph.with_demand},
        units_ordered=float(mean.flows[graph.sender < 0].sum()),
        units_shipped=float(mean.flows[graph.rescue].sum()),
        units_delayed=0.0,
        gate_cuts={"order": mean.cuts[0] / counted, "rescue": mean.cuts[1] / counted},
        overflow_rate=mean.any_overflow / counted,
        overflow_by_space={name: periods / counted for (name, _), periods in spaces},
        units_lost=float(mean.lost.sum()),
        orders_placed=mean.any_order,
        by_point=by_point,
        by_lane=by_lane,
    )


def cost_kinds(network: Network) -> tuple[str, ...]:
    lost = ("lost",) * bool(network.graph.losing)
    return "order", "transfer", "rescue", "holding", "backlog", "salvage", *lost


def conditions_of(graph: Graph, record: Record, typical: Units) -> tuple[Condition, ...]:
    """On one path: overflow, and then the unmet demand of each point that has some."""
    near = positive(record.over_space + MARGIN * typical.noise.mean()).sum()
    over = _overflows(record, typical).any().astype(float)
    unmet = ((record.unmet[p], positive(record.demand[p])) for p in graph.with_demand)
    return Condition(near, over, jnp.ones_like(over)), *(Condition(x, x, d) for x, d in unmet)


def _overflows(record: Record, typical: Units) -> Array:
    return record.over_space > NEGLIGIBLE * typical.flows.max()
