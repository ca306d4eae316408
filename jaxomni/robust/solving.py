"""`solve`: the robust linear order policy and its bound."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.robust.cone.checks import Residuals
from jaxomni.robust.cone.diagnosis import explain
from jaxomni.robust.cone.optimum import Optimum, optimise
from jaxomni.robust.cone.program import RobustProgram, RuleForm, build_program
from jaxomni.rules.affine import AffineRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole
from jaxomni.runtime.shown import Shown

# In the program's units, where a typical quantity is 1.
_SOLVER_NOISE = 1e-6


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
    return solution_of(*solve_program(problem, RuleForm(reactive, memory)))


def solve_program(
    problem: Problem, form: RuleForm, for_gradient: bool = False
) -> tuple[RobustProgram, Optimum]:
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
    program = build_program(problem, form, for_gradient)
    result = optimise(program.cone.matrices(), program.cone.layout)
    if result.status != "optimal":
        raise explain(problem, form, program, result)
    return program, result


def solution_of(program: RobustProgram, result: Optimum) -> Solution:
    scales = program.scales
    coefficients = program.coefficients(result.primal)
    # An interior-point method leaves traces where a coefficient should be 0.
    coefficients[
        np.abs(coefficients * np.append(1, scales.factors)) < _SOLVER_NOISE * scales.quantity
    ] = 0.0
    first = np.maximum(coefficients[0, :3, 0], 0)
    with jax.enable_x64(True):
        exact = jnp.asarray(coefficients)
    return Solution(
        bound=float(result.value * scales.quantity * scales.price),
        status=result.status,
        rule=AffineRule(exact),
        first_orders=dict(zip(CHANNELS, first.tolist(), strict=True)),
        residuals=result.residuals,
    )
