"""`hindsight`: the least cost of each path had it been known from the start (EV|PI)."""

from dataclasses import dataclass, field
from typing import Any

import highspy
import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxomni import limits
from jaxomni.errors import InputError, SolveError, require_whole
from jaxomni.model.arrays import ONLINE, PICKUP, STORE, Numbers, to_numpy
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.model.validation import check_usable
from jaxomni.simulation.chunks import run_chunks
from jaxomni.simulation.estimate import Estimate, estimate
from jaxomni.simulation.monte_carlo import Progress
from jaxomni.simulation.result import Simulation
from jaxomni.simulation.source import make_source


@dataclass(frozen=True)
class Hindsight(Estimate):
    """No rule that respects the space limits costs less than this, on any path."""

    paths: int
    costs: np.ndarray = field(repr=False)
    _draws: tuple = field(repr=False)

    def excess(self, simulation: Simulation) -> Estimate:
        """A simulation's cost above hindsight, path by path. Both must have the same paths."""
        sampler, *settings = self._draws
        theirs = [simulation.paths, simulation.seed, simulation.sampler, simulation.distribution]
        if theirs != settings:
            raise InputError(
                f"The paths differ: paths, seed, sampler and distribution are {theirs} in the "
                f"simulation and {settings} in hindsight. Give both the same."
            )
        return estimate(simulation.costs - self.costs, sampler)

    def to_dict(self) -> dict:
        return {**super().to_dict(), "paths": self.paths}


def hindsight(
    problem: Problem,
    *,
    paths: int = 2_048,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    factors: Numbers = None,
    progress: Progress | None = None,
) -> Hindsight:
    """Solve one linear program per path. The same arguments give `simulate` the same paths."""
    check_usable(problem)
    source, paths = make_source(problem, paths, seed, sampler, distribution, factors)
    require_whole("paths", paths, 1, limits.HINDSIGHT_PATHS, "Each is a linear program.")
    model = PathProgram(to_numpy(problem))
    costs: list[float] = []
    for demands, _ in run_chunks(_demands, (problem, source), paths, problem.demand.n_factors):
        for demand in demands.astype(np.float64):
            costs.append(model.least_cost(demand, len(costs)))
            if progress and len(costs) % 256 == 0:
                progress(len(costs), paths)
    name = sampler if factors is None else "given"
    draws = source.sampler, paths, seed, name, source.drawn(problem, distribution).description
    mean = estimate(np.array(costs), source.sampler)
    return Hindsight(**vars(mean), paths=paths, costs=np.array(costs), _draws=draws)


def _demands(inputs: Any, paths: jax.Array, counted: jax.Array) -> tuple[jax.Array, None]:
    problem, source = inputs
    return jnp.moveaxis(problem.demand.realise(source.factors(paths)), -1, 0), None


class PathProgram:
    """One HiGHS model. A new path changes only right-hand sides, so the last basis restarts it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, periods = problem, problem.periods
        self._quantity, _, self._price = known_units(problem)
        matrix, cost, upper = _columns(problem)
        start = problem.initial
        self._supply = np.concatenate([start.on_order, np.zeros((periods, 3))])[:periods]
        self._supply[0] += start.stock
        self._supply[:, STORE] += np.append(start.oshds_in_transit, np.zeros(periods))[:periods]
        booked = np.append(start.booked, np.zeros(periods))[:periods]
        capacity = problem.capacity
        self._room = np.concatenate([capacity.order - booked, capacity.store, capacity.online])
        self._balances = np.arange(3 * periods, dtype=np.int32)

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = cost / self._price, 0 * cost, upper
        lp.row_lower_ = np.repeat([0, -np.inf], 3 * periods)
        lp.row_upper_ = np.append(np.zeros(3 * periods), self._room / self._quantity)
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.passModel(lp)

    def least_cost(self, demand: np.ndarray, path: int) -> float:
        net = ((self._supply - demand) * self._problem.demand.present).T.ravel() / self._quantity
        highs = self._highs
        highs.changeRowsBounds(len(net), self._balances, net, net)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise self._failure(path)
        return float(highs.getObjectiveValue() * self._quantity * self._price)

    def decisions(self) -> np.ndarray:
        """The last plan found, (H, 5)."""
        values = np.array(self._highs.getSolution().col_value).reshape(-1, self._problem.periods)
        return np.column_stack([*values[[0, 3, 6, 9]], values[10:].sum(0)]) * self._quantity

    def _failure(self, path: int) -> SolveError:
        status, periods = self._highs.getModelStatus(), self._problem.periods
        if status == highspy.HighsModelStatus.kUnbounded:
            return SolveError(
                "Hindsight is unbounded: costs.salvage is more than a unit costs to buy and hold "
                f"until period {periods}, and capacity.order does not stop it. Lower it.",
                "unbounded",
            )
        if status != highspy.HighsModelStatus.kInfeasible:
            return SolveError(f"Hindsight failed on path {path + 1}: HiGHS reports {status.name}.")
        blame = np.abs(self._highs.getDualRay()[2][3 * periods :])
        limit, t = divmod(int(blame.argmax()), periods)
        return SolveError(
            f"Hindsight is infeasible on path {path + 1}: no plan keeps within "
            f"capacity.{('order', 'store', 'online')[limit]} in period {t + 1}. "
            "Raise the limit, or start with less stock and fewer open orders.",
            "infeasible",
        )


def _columns(problem: Problem) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
    """Rows, H each: three balances, then the supplier, the store's space and online space."""
    periods, lead, costs = problem.periods, problem.lead_times, problem.costs
    supplier, store_space, online_space = 3, 4, 5

    def later(wait: int) -> Any:
        return sparse.eye_array(periods, k=-wait) if wait < periods else 0 * now

    now = sparse.eye_array(periods)
    salvage = costs.salvage * (np.arange(periods) == periods - 1)
    columns = []
    for channel, space in ((STORE, store_space), (PICKUP, store_space), (ONLINE, online_space)):
        exists = problem.demand.present[channel]
        held = {channel: now - later(1), space: now}
        owed = {row: -block for row, block in held.items()}
        columns.append(({channel: -later(lead.order), supplier: now}, costs.order, exists))
        columns.append((held, costs.holding[:, channel] - salvage, exists))
        columns.append((owed, costs.backlog[:, channel] + salvage, exists))
    columns.append(({STORE: -later(lead.oshds), ONLINE: now}, costs.oshds, problem.services.oshds))
    for wait in range(lead.max_delay):
        entries = {ONLINE: -now, supplier: later(wait), online_space: -now}
        columns.append((entries, costs.delay, problem.services.delay))
    blocks = [[entries.get(row) for entries, _, _ in columns] for row in range(6)]
    matrix = sparse.block_array(blocks, format="csc")
    matrix.eliminate_zeros()
    upper = np.repeat([np.inf if exists else 0.0 for _, _, exists in columns], periods)
    return matrix, np.concatenate([cost for _, cost, _ in columns]), upper
