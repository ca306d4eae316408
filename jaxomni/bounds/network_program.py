"""The linear program of one known path of a network's demand."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxomni.bounds.path_program import LinearProgram
from jaxomni.model.network import Network
from jaxomni.network.balances import arrivals, lane_loads, net_flows, point_loads, rescues_under_way
from jaxomni.runtime.errors import SolveError


class NetworkProgram(LinearProgram):
    """Columns: what each lane sends, and each point's stock, backlog and lost sales. Rows: the
    balances, the limits, and where sales are lost that nobody waits but for a rescue. Each goes
    period by period.
    """

    def __init__(self, network: Network) -> None:
        self._network, graph, costs = network, network.graph, network._weighed.costs
        periods, count = network.periods, len(graph.points)
        self._losing = losing = np.flatnonzero(np.tile(graph.loses, periods))
        each = sparse.eye_array(periods * count, format="csr")
        change, space = each - sparse.eye_array(periods * count, k=-count), point_loads(network)
        waiting, self._rescues = (x[losing] for x in rescues_under_way(network))
        blocks = [
            [-net_flows(network), change, -change, -each[:, losing]],
            [lane_loads(network), None, None, None],
            [None, space, -space, None],
            [-waiting, -each[losing], each[losing], None],
            [None, None, None, sparse.eye_array(len(losing))],
        ]
        salvage = np.outer(np.arange(periods) == periods - 1, costs.salvage)
        lost = np.zeros(0) if costs.lost is None else costs.lost.ravel()[losing]
        prices = costs.order, costs.holding - salvage, costs.backlog + salvage, lost
        allowed = (
            network.open > 0.5,
            np.ones(salvage.shape),
            np.tile(graph.has_demand, periods),
            1 + lost,
        )
        cost, exists = (np.concatenate([np.ravel(x) for x in xs]) for xs in (prices, allowed))
        matrix = sparse.block_array(blocks, format="csc")
        super().__init__(network, matrix, cost, np.where(exists, np.inf, 0.0), periods * count)

    def _sides_in_units(self, demands: np.ndarray) -> list[np.ndarray]:
        network = self._network
        by_point = np.zeros((len(demands), network.periods, len(network.points)))
        by_point[..., list(network.graph.with_demand)] = demands
        fixed = network.capacity.lanes, network.capacity.points, self._rescues
        asked = np.maximum(by_point, 0).reshape(len(demands), -1)[:, self._losing]
        return [
            arrivals(network) - by_point,
            *(np.tile(x.ravel(), (len(demands), 1)) for x in fixed),
            asked,
        ]

    def decisions(self) -> np.ndarray:
        """The last plan found, (H, lanes)."""
        shape = self._network.open.shape
        return self._solution()[: np.prod(shape)].reshape(shape)

    def _failure(self, status: Any, path: int) -> SolveError:
        if status.name == "kUnbounded":
            return SolveError(
                "Hindsight is unbounded: some point's salvage is more than a unit costs to bring "
                "there and hold, and no limit stops it. Lower it.",
                "unbounded",
            )
        return SolveError(
            f"Hindsight is infeasible on path {path + 1}: no plan keeps the limits on points. "
            "Raise them, or start with less stock and less under way.",
            "infeasible",
        )
