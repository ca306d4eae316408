"""`solve`: the robust linear order policy and its bound."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.model.arrays import precise, to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.robust.certificate import Residuals
from jaxomni.robust.cone.solver import cone_solver
from jaxomni.robust.form import RuleForm, window
from jaxomni.robust.search import Answer, search
from jaxomni.rules.affine import AffineRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole, warn
from jaxomni.runtime.shown import Shown


@dataclass(frozen=True)
class Solution(Shown):
    """`bound` is at least the rule's ungated mean cost under every distribution that fits."""

    bound: float
    status: str  # always "optimal": anything else raises SolveError
    rule: AffineRule = field(repr=False)
    first_orders: dict[str, float]
    residuals: Residuals

    def rows(self) -> list[dict]:
        return [{"channel": name, "order": units} for name, units in self.first_orders.items()]

    def to_dict(self) -> dict:
        return {
            "bound": self.bound,
            "status": self.status,
            "first_orders": self.first_orders,
            "residuals": self.residuals._asdict(),
        }


def solve(problem: Problem, *, reactive: bool = False, memory: int | None = None) -> Solution:
    """Find the affine rule with the least guaranteed expected cost, in float64.

    With `reactive`, OSHDS and delay may use the current period's factors. With `memory` K, a
    decision uses only the last K periods' factors; 0 gives a fixed plan. Raises `SolveError` if
    the problem is infeasible, unbounded or not solved to tolerance.
    """
    form = RuleForm(reactive, memory)
    return solution_of(problem, form, answer(problem, form))


def answer(problem: Problem, form: RuleForm, for_gradient: bool = False) -> Answer:
    check_usable(problem)
    if form.memory is not None:
        require_whole("memory", form.memory, 0, limits.PERIODS)
    if problem.periods > limits.EXACT_PERIODS:
        raise InputError(
            f"periods is {problem.periods}, and the exact solver takes at most "
            f"{limits.EXACT_PERIODS}. Shorten the horizon, or train a base-stock or neural rule."
        )
    demand = problem.demand
    per_coefficient = (
        10
        + problem.lead_times.max_delay
        + np.size(demand.support.b if demand.support.A is not None else ())
    )
    per_coefficient += demand.n_factors // 10 if isinstance(demand, FactorDemand) else 0
    if problem.periods * demand.n_factors * per_coefficient > limits.EXACT_SIZE:
        raise InputError(
            "The cone program would be too large. Use fewer periods, factors or rows of "
            "demand.support.A, or a shorter lead_times.max_delay; or train a base-stock rule."
        )
    problem = to_numpy(problem)
    return search(problem, cone_solver(problem, form, for_gradient))


def solution_of(problem: Problem, form: RuleForm, proven: Answer) -> Solution:
    _warn_if_static(problem, form)
    found = proven.found
    coefficients = found.rule / np.append(1, proven.scales.factors)
    return Solution(
        bound=found.bound,
        status="optimal",
        rule=AffineRule(precise(coefficients)),
        first_orders=dict(zip(CHANNELS, coefficients[0, :3, 0].tolist(), strict=True)),
        residuals=Residuals(float(found.violation), proven.dual_residual, proven.gap),
    )


def _warn_if_static(problem: Problem, form: RuleForm) -> None:
    """An order that rises with a factor is negative, or over its limit, at an open side."""
    demand = problem.demand
    support, arriving = demand.support, slice(max(problem.periods - problem.lead_times.order, 0))
    general = isinstance(demand, FactorDemand)
    varies = np.asarray(np.diag(demand.covariance) if general else demand.std) > 0  # type: ignore[attr-defined]
    capped = np.isfinite(problem.capacity.order[arriving]).all()
    stuck = varies & (np.isinf(support.lower) | (np.isinf(support.upper) & capped))
    seen = window(problem, form.memory, False)[arriving].any(0)
    if support.is_box and np.any(np.resize(stuck, demand.n_factors) & seen):
        which = "some factors" if general else ", ".join(np.array(CHANNELS)[stuck]) + " demand"
        warn(
            f"The support of {which} is open, so the robust rule cannot react to it: an order that "
            "followed it could turn negative or pass its limit. The bound holds, but is that of a "
            "fixed plan. Give demand.support a lower and an upper side."
        )
