"""`plan`: today's orders."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.bounds.path_program import PathProgram
from jaxomni.forecasting.history import History
from jaxomni.learning.textbook import cover_std
from jaxomni.model.channels import CHANNELS, ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.planning.fitting import Fit, fit_history
from jaxomni.planning.horizon import long_enough
from jaxomni.planning.outlook import Outlook
from jaxomni.planning.policy import REPLAYED, choose_rule, kind_for, replay_of
from jaxomni.planning.settings import Settings
from jaxomni.planning.sheet import Line, order_sheet, reachable_fill_rate
from jaxomni.robust.solving import Solution, solve
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import SolveError, quietly, warn
from jaxomni.runtime.shown import Shown
from jaxomni.simulation.monte_carlo import simulate
from jaxomni.simulation.result import Simulation


@dataclass(frozen=True)
class Plan(Shown):
    """`simulation` replays the history's forecast errors against `rule`, before any rounding.

    `bound` belongs to the robust rule, whichever rule the plan follows. It is None if no robust
    rule exists.
    """

    first_orders: dict[str, float]
    kind: str
    fit: Fit = field(repr=False)
    rule: AbstractRule = field(repr=False)
    solution: Solution | None = field(repr=False)
    simulation: Simulation = field(repr=False)

    @property
    def bound(self) -> float | None:
        return self.solution.bound if self.solution else None

    @property
    def reachable_fill_rate(self) -> dict[str, float]:
        """The fill rate without the first periods, which no order can reach."""
        assert self.simulation.trajectories is not None
        return reachable_fill_rate(self.fit, self.simulation.trajectories)

    def _sheet(self) -> dict[str, Line]:
        return order_sheet(self.fit, self.rule, self.first_orders)

    def _outlook(self) -> Outlook:
        assert self.simulation.trajectories is not None
        low, high = np.quantile(self.simulation.trajectories.demand, [0.1, 0.9], axis=0).clip(0)
        return Outlook(self.fit.history, self.fit.problem.demand.mean, low, high, self.fit._events)

    def rows(self) -> list[dict]:
        """Expected orders with an 80% range, for the periods whose orders arrive in time.

        Today's rows also have the columns of the order sheet.
        """
        problem, paths = self.fit.problem, self.simulation.trajectories
        assert paths is not None
        low, high = np.quantile(paths.orders, [0.1, 0.9], axis=0)
        mean = np.mean(paths.orders, axis=0, dtype=float)
        low[0] = mean[0] = high[0] = list(self.first_orders.values())
        sheet = self._sheet()
        return [
            {
                "date": str(self.fit.dates[t]),
                "channel": name,
                "forecast": float(problem.demand.mean[t, c]),
                "order": float(mean[t, c]),
                "low": float(low[t, c]),
                "high": float(high[t, c]),
            }
            | (sheet[name]._asdict() if t == 0 else dict.fromkeys(Line._fields[:-1]))
            for t in range(problem.periods - problem.lead_times.order)
            for c, name in enumerate(CHANNELS)
            if name in problem.channels
        ]

    def to_dict(self) -> dict:
        return {
            "first_orders": self.first_orders,
            "bound": self.bound,
            "rule": self.kind,
            "expected_cost": self.simulation.mean,
            "fill_rate": self.simulation.fill_rate,
            "reachable_fill_rate": self.reachable_fill_rate,
            "units_lost": self.simulation.units_lost,
            "units_wasted": self.simulation.units_wasted,
            "orders": self.rows(),
            **self.fit.to_dict(),
        }


def plan_history(
    history: History,
    settings: Settings,
    forecast: History | None = None,
    rule: AbstractRule | None = None,
) -> Plan:
    settings = long_enough(settings, history)
    packs = settings.packs(history.channels)
    fit = fit_history(history, settings, forecast, fixed_shape=True)
    problem = fit.problem
    kind = kind_for(problem, settings.rule) if rule is None else "given"
    solution = _robust(problem, needed=kind == "robust")
    if rule is None:
        rule = choose_rule(fit, kind, solution)
    paths = replay_of(fit).paths(REPLAYED, problem.periods)
    with quietly():
        simulation = simulate(problem, rule, factors=paths, trajectories=True)
    assert simulation.trajectories is not None
    wanted = np.asarray(simulation.trajectories.orders[0, 0], float)
    orders = in_packs(wanted, packs, problem)
    # A cut within the forecast's own error changes the figures little.
    for c in np.flatnonzero(wanted - orders > np.maximum(cover_std(problem)[0], 1)):
        warn(
            f"Whole packs cut the {CHANNELS[c]} order from {wanted[c]:,.1f} to {orders[c]:g}. The "
            "demand met and the costs shown are those before the cut: think of one more pack."
        )
    return Plan(
        dict(zip(CHANNELS, orders.tolist(), strict=True)), kind, fit, rule, solution, simulation
    )


def in_packs(orders: np.ndarray, packs: np.ndarray, problem: Problem) -> np.ndarray:
    """The nearest whole number of packs that the supplier has room for."""
    free = max(problem.capacity.order[0] - problem.initial.booked[:1].sum(), 0.0)
    rounded = np.zeros(3)
    for channel in (PICKUP, STORE, ONLINE):
        wanted, pack = orders[channel], packs[channel]
        if pack:
            wanted = pack * min(np.floor(wanted / pack + 0.5), np.floor(free / pack + 1e-9))
        rounded[channel] = min(wanted, free)
        free -= rounded[channel]
    return rounded


def _robust(problem: Problem, needed: bool) -> Solution | None:
    """A wide support can rule out a guarantee while leaving a perfectly good plan."""
    if problem._beyond_robust and not needed:
        return None
    if problem.periods > limits.EXACT_PERIODS and not needed:
        reason = f"Beyond {limits.EXACT_PERIODS} periods it is found only for --rule robust."
    else:
        try:
            return solve(problem)
        except SolveError as error:
            if needed or error.status != "infeasible":
                raise
            reason = str(error)
            try:
                PathProgram(problem).least_cost(problem.demand.mean, 0)
            except SolveError:
                raise error from None
    warn(f"The plan has no robust bound. {reason}")
    return None
