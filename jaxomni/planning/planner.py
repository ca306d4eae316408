"""`plan`: today's orders."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.bounds.path_program import PathProgram
from jaxomni.forecasting.history import History
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.model.problem import Problem
from jaxomni.planning.costs import require_sound_costs
from jaxomni.planning.decision import Decision, decide, targeted
from jaxomni.planning.durations import DAYS_IN
from jaxomni.planning.fitting import Fit, fit_history
from jaxomni.planning.horizon import long_enough
from jaxomni.planning.open_orders import late_orders, with_late_orders
from jaxomni.planning.outlook import Outlook
from jaxomni.planning.packs import in_whole_packs, packs_that_do_not_fit, smallest_orders
from jaxomni.planning.policy import kind_for
from jaxomni.planning.resuming import Resumed, require_stock_by_channel
from jaxomni.planning.settings import Settings
from jaxomni.planning.sheet import Line, order_sheet, reachable_fill_rate
from jaxomni.planning.stock import with_its_shelf
from jaxomni.pooling.lesson import Lesson
from jaxomni.robust.solving import Solution, solve
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import NeedsAnswer, SolveError, collected, distinct, quietly, warn
from jaxomni.runtime.results import Shown
from jaxomni.shop.result import Simulation
from jaxomni.simulation.monte_carlo import simulate

# An order that a service target forces, and that would last longer, is a question.
_MOST_YEARS = 2


@dataclass(frozen=True)
class Plan(Shown):
    """`simulation` replays the history's forecast errors against `rule`, in whole packs.

    `bound` belongs to the robust rule, whichever rule the plan follows. It is None if no robust
    rule exists.
    """

    first_orders: dict[str, float]
    kind: str
    fit: Fit = field(repr=False)
    rule: AbstractRule = field(repr=False)
    solution: Solution | None = field(repr=False)
    simulation: Simulation = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    _headlines: tuple[str, ...] = field(default=(), repr=False)  # the warnings to read first
    _decision: Decision | None = field(default=None, repr=False, compare=False)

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
        fit = self.fit
        history = fit.history._as_one_channel() if fit._one_shelf else fit.history
        return Outlook(history, fit.dates, fit.problem.demand.mean, low, high, fit._events)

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
            "warnings": list(self.warnings),
        }


def plan_history(
    history: History,
    settings: Settings,
    forecast: History | None = None,
    rule: AbstractRule | None = None,
    lesson: Lesson | None = None,
) -> Plan:
    with collected() as warnings:
        settings = long_enough(with_its_shelf(settings, history), history)
        require_stock_by_channel(settings, rule)
        require_sound_costs(settings, history.channels)
        late = late_orders(settings, settings._stocked(history.channels))
        settings = replace(settings, _never_asks=settings._never_asks or settings.discontinued)
        fit = fit_history(history, settings, forecast, fixed_shape=True)
        problem, later = with_late_orders(fit.problem, late)
        target = targeted(replace(fit, problem=problem), settings, history)
        fit = target.fit
        kind = kind_for(problem, settings.rule) if rule is None else "given"
        # The bound takes supply for granted, which a warehouse's shop cannot.
        bounded = settings._supplied is None or kind == "robust"
        solution = _robust(fit.problem, needed=kind == "robust") if bounded else None
        given = None if rule is None else Resumed.after(history, rule)
        decision = decide(target, settings, history, kind, solution, later, given, lesson)
    problem, packed = decision.problem, decision.packed
    fit = replace(fit, problem=replace(fit.problem, demand=problem.demand))
    with quietly():
        simulation = simulate(problem, packed, factors=decision.paths, trajectories=True)
    assert simulation.trajectories is not None
    orders = in_whole_packs(np.asarray(simulation.trajectories.orders[0, 0]), problem)
    if settings.service is not None and not settings._never_asks:
        _require_a_sale(orders, problem, history.frequency)
    idle = [] if settings.discontinued else _never_orders(problem, simulation)
    headlines = (*(packs_that_do_not_fit(problem, packed, decision.paths) or idle), *fit._headlines)
    first_orders = dict(zip(CHANNELS, orders.tolist(), strict=True))
    warned = distinct(headlines, warnings, () if settings._supplied else _too_late(later))
    return Plan(
        first_orders, kind, fit, decision.rule, solution, simulation, warned, headlines, decision
    )


def _require_a_sale(orders: np.ndarray, problem: Problem, frequency: str) -> None:
    """A service target asks for a pack however slowly it sells."""
    yearly = problem.demand.mean.mean(0) * 365.25 / DAYS_IN[frequency]
    smallest = smallest_orders(problem)
    for c in np.flatnonzero((orders > 0) & (smallest > np.maximum(_MOST_YEARS * yearly, 1))):
        raise NeedsAnswer(
            f"Its service target takes an order of {smallest[c]:,.6g}, the smallest allowed, and "
            f"it sells about {yearly[c]:,.0f} a year. Order it by hand, give it a smaller pack or "
            "minimum, or mark it discontinued."
        )


def _too_late(later: np.ndarray) -> list[str]:
    return [
        f"{later.sum():,.0f} units on order are due too late to count towards today's order. The "
        "expected later orders and costs leave them out."
    ] * bool(later.sum() >= 0.5)


def _never_orders(problem: Problem, simulation: Simulation) -> list[str]:
    """Says so where a channel runs out on most paths, and still nothing is ordered for it."""
    paths = simulation.trajectories
    assert paths is not None
    reachable = slice(problem.lead_times.order, None)
    short = np.asarray(np.maximum(-paths.stock, 0) + paths.lost)[:, reachable].sum(1) > 1e-6
    idle = (np.asarray(paths.orders).max((0, 1)) <= 1e-6) & (short.mean(0) > 0.5)
    names = " or ".join(CHANNELS[c] for c in np.flatnonzero(idle))
    return [
        f"This plan never orders for {names}, though stock runs out: with these costs, packs and "
        "limits, no order pays for itself. Check them."
    ] * bool(names)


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
