"""What goes into a network's period, and what comes out. Paths are the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxomni.model.network import Network
from jaxomni.network.rows import totals


class NetworkObservation(NamedTuple):
    """What a rule knows of a network, by point.

    For `orders`, this period's ordinary deliveries have arrived. For `services`, the ordinary lanes
    have sent their goods and demand is subtracted, but no rescue has arrived yet.
    """

    period: Int[Array, ""]  # from 0
    stock: Float[Array, " points"]  # net: negative is backlog
    pipeline: Float[Array, "lead points"]  # on ordinary lanes; row k arrives in k + 1 periods
    rescues: Float[Array, "rescue_lead points"]  # on their way, the next to arrive first
    forecast: Float[Array, " points"]  # of the next demand
    sales: Float[Array, " points"]  # the latest; 0 before the first demand
    factors: Float[Array, " N"]  # zero where not yet revealed
    features: Float[Array, " F"]
    memory: Any


class State(NamedTuple):
    stock: Array
    pipeline: tuple[Array, ...]  # by period of arrival, from this one, and then by point
    rescues: tuple[Array, ...]
    sales: Array
    memory: Any


class Information(NamedTuple):
    forecast: Array
    factors: Array
    features: Array


class News(NamedTuple):
    demand: Array  # by point
    before: Information
    after: Information


class Record(NamedTuple):
    """What happened in a period."""

    demand: Array  # by point
    requested: Array  # by lane
    flows: Array
    stock: Array  # at the close
    lost: Array
    unmet: Array  # of this period's demand: lost, or still backlog
    over_space: Array  # by limit on points; negative while there is room
    lane_costs: Array
    point_costs: dict[str, Array]  # by kind
    costs: dict[str, Array]  # by kind, in all

    @property
    def cost(self) -> Array:
        first, *others = self.costs.values()
        return sum(others, first)


class NetworkTrajectories(NamedTuple):
    """Every period of every path. Flows are the quantities that were granted."""

    demand: Float[Array, "P H points"]
    flows: Float[Array, "P H lanes"]
    stock: Float[Array, "P H points"]
    cost: Float[Array, "P H"]
    lost: Float[Array, "P H points"]


def initial_state(network: Network, memory: Any = None) -> State:
    graph, start = network.graph, network.initial

    def arriving(rescue: bool) -> tuple[Array, ...]:
        receivers = np.where(graph.rescue == rescue, graph.receiver, -1)
        rows = jnp.asarray(start.under_way)[: graph.longest(rescue)]
        return tuple(totals(row, receivers, len(graph.points)) for row in rows)

    stock = jnp.asarray(start.stock)
    return State(stock, arriving(False), arriving(True), jnp.zeros_like(stock), memory)
