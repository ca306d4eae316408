"""The summary parameters: named ways to move many of a problem's numbers together."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxomni.model.arrays import to_numpy
from jaxomni.model.either import AnyProblem
from jaxomni.model.graph import Graph
from jaxomni.model.network import Network
from jaxomni.model.validation import named_leaves
from jaxomni.runtime.errors import InputError, require_choice

_BOX = {"demand.support.lower": 1, "demand.support.upper": 1, "demand.support.b": 1}
_MOMENTS = {
    "demand.std": 1,
    "demand.covariance": 2,
    "demand.deviations.forward": 1,
    "demand.deviations.backward": 1,
}
# These two are measured in standard deviations.
_RELATIVE = ("demand.support.radius", "demand.support.budget")


@dataclass(frozen=True)
class Parameter:
    """Either a shift of the array `key`, or a factor (1 at present) raised to `powers`."""

    words: str
    key: str | None = None
    powers: dict[str, int] = field(default_factory=dict)
    lanes: str | None = None  # the kind of lane whose cost it is, in a network

    def direction(self, problem: AnyProblem) -> dict[str, np.ndarray]:
        """How fast each array moves."""
        leaves = named_leaves(problem)
        if self.key is None:
            return {k: p * _finite(leaves[k]) for k, p in self.powers.items() if k in leaves}
        values = leaves[self.key]
        if self.key == "demand.alpha":
            return {self.key: np.eye(len(values)) if values.ndim else np.ones(())}
        if isinstance(problem, Network):
            return {self.key: np.isfinite(values) * 1.0 * self._columns(problem.graph)}
        channels = problem._loses if self.key == "costs.lost" else problem.demand.present
        return {self.key: np.isfinite(values) * (channels if values.ndim == 2 else 1.0)}

    def _columns(self, graph: Graph) -> np.ndarray | bool:
        """The lanes or points that it applies to."""
        if self.lanes is not None:
            kinds = np.where(
                graph.rescue, "rescue", np.where(graph.sender < 0, "order", "transfer")
            )
            return kinds == self.lanes
        return {"costs.backlog": graph.has_demand, "costs.lost": graph.loses}.get(
            str(self.key), True
        )

    def level(self, problem: AnyProblem) -> float:
        """The average of the numbers that it shifts; 1 for a factor; inf for no limit."""
        if self.key is None:
            return 1.0
        values, moves = named_leaves(problem)[self.key], self.direction(problem)[self.key] != 0
        return float(values[moves].mean()) if moves.any() else np.inf

    def slope(self, problem: AnyProblem, gradient: AnyProblem) -> float:
        return float(self.slopes(problem, [named_leaves(gradient)])[0])

    def slopes(self, problem: AnyProblem, gradients: list[dict[str, np.ndarray]]) -> np.ndarray:
        """For each of several gradients, given as `named_leaves`."""
        moves = self.direction(problem).items()
        return np.array([sum(_dot(one[k], d) for k, d in moves) for one in gradients], float)

    def proportional_slope(self, problem: AnyProblem, gradient: AnyProblem) -> float:
        """The derivative when all of its numbers grow in proportion."""
        if self.key is None:
            return self.slope(problem, gradient)
        values = _finite(named_leaves(problem)[self.key]) * self.direction(problem)[self.key]
        return _dot(named_leaves(gradient)[self.key], values)

    def moved(self, problem: AnyProblem, step: float) -> Any:
        if self.key is None:
            return _edit(problem, lambda k, x: x * (1 + step) ** self.powers.get(k, 0))
        direction = self.direction(problem)
        return _edit(problem, lambda k, x: x + step * direction.get(k, 0.0))

    def at(self, problem: AnyProblem, level: float) -> Any:
        if self.key is None and level <= 0:
            raise InputError(f"{self.words} is a factor, and {level:g} is not above 0.")
        if np.isinf(self.level(problem)):
            return _edit(problem, lambda k, x: np.full_like(x, level) if k == self.key else x)
        return self.moved(problem, level - self.level(problem))


PARAMETERS = {
    "alpha": Parameter("How much of a surprise persists", "demand.alpha"),
    "support": Parameter("Size of the support", powers=_BOX | dict.fromkeys(_RELATIVE, 1)),
    "std": Parameter("Standard deviations", powers=_MOMENTS | dict.fromkeys(_RELATIVE, -1)),
    "spread": Parameter("Size of all surprises", powers=_BOX | _MOMENTS),
    "mean": Parameter("Mean demand", "demand.mean"),
    "order_cost": Parameter("Purchase cost", "costs.order", lanes="order"),
    "transfer_cost": Parameter("Cost of a transfer", "costs.order", lanes="transfer"),
    "rescue_cost": Parameter("Cost of a rescue", "costs.order", lanes="rescue"),
    "oshds_cost": Parameter("OSHDS cost", "costs.oshds"),
    "delay_cost": Parameter("Cost of a delayed unit", "costs.delay"),
    "holding_cost": Parameter("Holding cost", "costs.holding"),
    "backlog_cost": Parameter("Backlog cost", "costs.backlog"),
    "lost_cost": Parameter("Cost of a lost sale", "costs.lost"),
    "waste_cost": Parameter("Cost of waste", "costs.waste"),
    "fixed_cost": Parameter("Fixed cost of an order", "costs.fixed"),
    "order_capacity": Parameter("Supplier's limit", "capacity.order"),
    "store_capacity": Parameter("Store space", "capacity.store"),
    "online_capacity": Parameter("Online space", "capacity.online"),
    "lane_capacity": Parameter("Limits on lanes", "capacity.lanes"),
    "point_capacity": Parameter("Limits on points", "capacity.points"),
}


def parameters_of(problem: AnyProblem) -> dict[str, Parameter]:
    """All of them, except those that shift what this problem lacks."""
    leaves = named_leaves(problem)
    found = {name: p for name, p in PARAMETERS.items() if p.key is None or p.key in leaves}
    if isinstance(problem, Network):
        return {n: p for n, p in found.items() if any(map(np.any, p.direction(problem).values()))}
    return {name: p for name, p in found.items() if p.lanes in (None, "order")}


def parameter_named(problem: AnyProblem, name: str) -> Parameter:
    require_choice("parameter", name, parameters_of(problem))
    return PARAMETERS[name]


def as_tangent(problem: AnyProblem, direction: dict[str, np.ndarray]) -> Any:
    return _edit(problem, lambda key, values: direction.get(key, np.zeros_like(values)))


def _edit(problem: AnyProblem, change: Callable[[str, np.ndarray], np.ndarray]) -> Any:
    leaves = [change(key, values) for key, values in named_leaves(to_numpy(problem)).items()]
    return to_numpy(jax.tree.unflatten(jax.tree.structure(problem), leaves))


def _dot(slopes: np.ndarray, moves: np.ndarray) -> float:
    """A missing slope counts only in a number that moves."""
    return float(np.where(moves != 0, slopes * moves, 0).sum())


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
