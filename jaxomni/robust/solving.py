"""`solve`: the robust linear order policy and its bound."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import precise, to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import FactorDemand
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import Residuals
from jaxomni.robust.form import RuleForm, window
from jaxomni.robust.methods import Approach, answer, check_form
from jaxomni.robust.networks import robust_network_rule
from jaxomni.robust.search import Answer
from jaxomni.robust.splitting.solver import Progress, Warm
from jaxomni.rules.affine import AffineRule
from jaxomni.runtime.errors import InputError, warn
from jaxomni.runtime.results import Shown
from jaxomni.simulation.pure import path_costs

# The share of its bound by which a network's gated cost may pass it without a warning.
_FAR_ABOVE = 0.5
_OPEN_SUPPORT = (
    "The support of {} is open, so the robust rule's orders cannot react to it: one that rose with "
    "it could turn negative or pass its limit. The bound holds, but may be no better than a fixed "
    "plan's. Give demand.support a lower and an upper side."
)


@dataclass(frozen=True)
class Solution(Shown):
    """`bound` is at least the rule's ungated mean cost under every distribution that fits."""

    bound: float
    status: str  # always "optimal": anything else raises SolveError
    rule: AffineRule = field(repr=False)
    first_orders: dict[str, float]  # by channel, or for a network by lane
    residuals: Residuals
    method: str = "cone"  # the one that answered: "cone" or "jax"
    _warm: Warm | None = field(default=None, repr=False, compare=False, kw_only=True)

    def rows(self) -> list[dict]:
        return [{"channel": name, "order": units} for name, units in self.first_orders.items()]

    def to_dict(self) -> dict:
        return {
            "bound": self.bound,
            "status": self.status,
            "method": self.method,
            "first_orders": self.first_orders,
            "residuals": self.residuals._asdict(),
        }


def solve(
    problem: AnyProblem,
    *,
    reactive: bool = False,
    memory: int | None = None,
    method: str = "auto",
    start: Solution | None = None,
    progress: Progress | None = None,
) -> Solution:
    r"""Find the affine rule with the least guaranteed expected cost, in float64.

    It minimises
    $\sum_t c_t^\top E(x_t) + \sum_{t,i} (h_{ti} + b_{ti})\,\pi(u_{ti}) - b_{ti} E(u_{ti})$, less
    salvage, where the decisions $x$ and the stocks $u$ are affine in the surprises, $c$, $h$ and
    $b$ are `problem.costs`, and $\pi$ is `pi_bound`. Every limit holds on the whole support. It
    raises `SolveError` if the problem is infeasible, unbounded or not solved to tolerance.

    Args:
        problem: What is to be decided, as from `load_problem`.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.
        method: "cone", "jax", or "auto" for whichever should be faster.
        start: An earlier solution by "jax" to go on from, if it is of the same shape.
        progress: Called now and then with the work done and its total.

    Returns:
        The `bound`, the `rule`, its `first_orders` and the `method` that answered.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> round(jo.solve(problem).bound)
        40
    """
    if not isinstance(start, Solution | None):
        raise InputError(f"start has type {type(start).__name__}: give an earlier solution.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}: give a function of work done and its total.")
    return solve_by(
        problem, RuleForm(reactive, memory), following(start, method, progress=progress)
    )


def following(
    last: Solution | None, method: str = "auto", solves: int = 1, progress: Progress | None = None
) -> Approach:
    """How to solve the next of a series of `solves` like problems."""
    return Approach(method, last._warm if last else None, solves, progress)


def solve_by(problem: AnyProblem, form: RuleForm, approach: Approach) -> Solution:
    if isinstance(problem, Network):
        return solve_network(problem, form, approach.method)[0]
    return solution_of(problem, form, answer(problem, form, approach))


def solve_network(
    network: Network, form: RuleForm, method: str, for_gradient: bool = False
) -> tuple[Solution, Any]:
    """With the bound's gradient, if it is asked for."""
    check_either(network)
    check_form(form, method)
    if method == "jax":
        raise InputError("The jax method takes one shop. Use the cone method for a network.")
    found, demand = robust_network_rule(to_numpy(network), form, for_gradient), network.demand
    for name in np.array(demand.names)[(demand.std > 0) & np.isinf(demand.support.lower)][:1]:
        warn(_OPEN_SUPPORT.format(f"{name} demand"))
    first = dict(zip(network.lanes, found.coefficients[0, :, 0].tolist(), strict=True))
    rule = AffineRule(precise(found.coefficients))
    gated = float(path_costs(network, rule, jnp.zeros(demand.n_factors)))
    if gated - found.bound > _FAR_ABOVE * abs(found.bound) > 0:
        warn(
            "The robust rule counts on goods that the gates hold back, as when a point sends "
            f"what it does not yet have. Gated, it costs {gated:,.6g} even at mean demand, "
            f"against a bound of {found.bound:,.6g}. Train a rule instead."
        )
    return Solution(found.bound, "optimal", rule, first, found.residuals), found.gradient


def solution_of(problem: Problem, form: RuleForm, proven: Answer) -> Solution:
    _warn_if_static(problem, form)
    if problem.ordering._has_lots:
        warn(
            "The robust rule leaves packs and minimums out. Its bound is for orders of any size, "
            "and a gated simulation rounds them."
        )
    found = proven.found
    coefficients = found.rule / np.append(1, proven.scales.factors)
    return Solution(
        bound=float(found.bound),
        status="optimal",
        rule=AffineRule(precise(coefficients)),
        first_orders=dict(zip(CHANNELS, coefficients[0, :3, 0].tolist(), strict=True)),
        residuals=Residuals(float(found.violation), proven.dual_residual, float(proven.gap)),
        method=proven.method,
        _warm=proven.warm,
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
        warn(_OPEN_SUPPORT.format(which))
