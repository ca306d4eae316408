"""The linear program of one known path of demand."""

import abc
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from jaxomni.bounds.highs import highs_model, solves
from jaxomni.bounds.path_rows import columns, shelf_sides
from jaxomni.engine.long_run import FREE_GOODS
from jaxomni.model.channels import STORE
from jaxomni.model.either import AnyProblem
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.runtime.errors import SolveError

_FEASIBLE = 1e-9
# A basis is tried on this many paths at a time, and is worth it if it settles a few.
_TRIED, _WORTHWHILE = 512, 16


class LinearProgram(abc.ABC):
    """One HiGHS model. A new path changes only right-hand sides, so the last basis restarts it."""

    def __init__(
        self, problem: AnyProblem, matrix: Any, cost: np.ndarray, upper: np.ndarray, balances: int
    ) -> None:
        """The first rows are `balances`, which are equations. The rest are at most their sides."""
        # HiGHS's tolerances are absolute, so the small channel and the cheap costs set the units.
        typical = known_units(problem)
        flows = typical.flows[problem.demand.present]
        self._quantity, self._price = max(flows.min(), 1e-6 * flows.max()), typical.price / 100
        self._matrix, self._cost, self._upper = matrix, cost, upper
        self._rows = np.arange(matrix.shape[0], dtype=np.int32)
        self._balances = self._rows < balances
        sides = np.zeros((2, len(self._rows)))
        self._highs = highs_model(matrix, cost / self._price, (0 * cost, upper), tuple(sides))

    @abc.abstractmethod
    def _sides_in_units(self, demands: np.ndarray) -> list[np.ndarray]:
        """For each group of rows, with the paths first."""

    @abc.abstractmethod
    def _failure(self, status: Any, path: int) -> SolveError:
        """For a program that is infeasible or unbounded."""

    def least_costs(self, demands: np.ndarray, first: int) -> np.ndarray:
        """Costs for (P, H, 3) demands. A basis that is optimal for one path is so for every path
        that it leaves feasible, and testing that is far cheaper than a solve.
        """
        sides, costs = self._sides(demands), np.full(len(demands), np.nan)
        wait = patience = 0
        for path in range(len(demands)):
            if not np.isnan(costs[path]):
                continue
            costs[path] = self.least_cost(demands[path], first + path)
            if (wait := wait - 1) < 0:
                others = np.flatnonzero(np.isnan(costs))[:_TRIED]
                costs[others] = self._costs_in_basis(sides[others])
                settled = np.isfinite(costs[others]).sum()
                wait = patience = 0 if settled >= _WORTHWHILE else 4 * patience + 1
        return costs

    def _costs_in_basis(self, sides: np.ndarray) -> np.ndarray:
        """NaN where the last basis is infeasible."""
        basic = np.asarray(self._highs.getBasicVariables()[1])
        chosen, rows = basic[basic >= 0], -1 - basic[basic < 0]
        bounds = sides.T
        tight = np.setdiff1d(np.arange(len(bounds)), rows)
        matrix = self._matrix[:, chosen]
        values = splu(matrix[tight].tocsc()).solve(bounds[tight]) if len(tight) else bounds[:0]
        slack = bounds[rows] - matrix[rows] @ values
        slack = np.where(self._balances[rows, None], -np.abs(slack), slack)
        room_left = np.concatenate([slack, values, self._upper[chosen, None] - values])
        costs = self._cost[chosen] @ values * self._quantity
        return np.where(room_left.min(0) >= -_FEASIBLE, costs, np.nan)

    def _sides(self, demands: np.ndarray) -> np.ndarray:
        """(P, rows): what each row equals, or is at most."""
        sides = self._sides_in_units(demands)
        return np.hstack([side.reshape(len(demands), -1) for side in sides]) / self._quantity

    def least_cost(self, demand: np.ndarray, path: int) -> float:
        sides, highs = self._sides(demand[None])[0], self._highs
        lower = np.where(self._balances, sides, -np.inf)
        highs.changeRowsBounds(len(sides), self._rows, lower, sides)
        if not solves(highs):
            status = highs.getModelStatus()
            if status.name in ("kInfeasible", "kUnbounded"):
                raise self._failure(status, path)
            raise SolveError(f"Hindsight failed on path {path + 1}: HiGHS reports {status.name}.")
        return float(highs.getObjectiveValue() * self._quantity * self._price)

    def _solution(self) -> np.ndarray:
        return np.array(self._highs.getSolution().col_value) * self._quantity


class PathProgram(LinearProgram):
    """A shop's."""

    def __init__(self, problem: Problem) -> None:
        self._problem, periods, start = problem, problem.periods, problem.initial
        self._supply = np.concatenate([start.on_order, np.zeros((periods, 3))])[:periods]
        self._supply[0] += start.stock
        self._supply[:, STORE] += np.append(start.oshds_in_transit, np.zeros(periods))[:periods]
        booked = np.append(start.booked, np.zeros(periods))[:periods]
        capacity = problem.capacity
        self._room = np.concatenate([capacity.order - booked, capacity.store, capacity.online])
        super().__init__(problem, *columns(problem._weighed), 3 * periods)

    def _sides_in_units(self, demands: np.ndarray) -> list[np.ndarray]:
        nets = (self._supply - demands) * self._problem.demand.present
        sides = [nets.swapaxes(1, 2), np.tile(self._room, (len(demands), 1))]
        return sides + shelf_sides(self._problem, demands)

    def decisions(self) -> np.ndarray:
        """The last plan found, (H, 5)."""
        values = self._solution().reshape(-1, self._problem.periods)
        delayed = values[10 : 10 + self._problem.lead_times.max_delay].sum(0)
        return np.column_stack([*values[[0, 3, 6, 9]], delayed])

    def _failure(self, status: Any, path: int) -> SolveError:
        periods = self._problem.periods
        if status.name == "kUnbounded" and self._problem.warm_up:
            return SolveError(f"Hindsight is unbounded: {FREE_GOODS}", "unbounded")
        if status.name == "kUnbounded":
            return SolveError(
                "Hindsight is unbounded: costs.salvage is more than a unit costs to buy and hold "
                f"until period {periods}, and capacity.order does not stop it. Lower it.",
                "unbounded",
            )
        blame = np.abs(self._highs.getDualRay()[2][3 * periods : 6 * periods])
        limit, t = divmod(int(blame.argmax()), periods)
        return SolveError(
            f"Hindsight is infeasible on path {path + 1}: no plan keeps within "
            f"capacity.{('order', 'store', 'online')[limit]} in period {t + 1}. "
            "Raise the limit, or start with less stock and fewer open orders.",
            "infeasible",
        )
