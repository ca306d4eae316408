"""`sensitivities`: what each parameter does to the bound or to simulated cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxomni.analysis.differences import Differences, Slope
from jaxomni.analysis.missed_jumps import without_wrong_slopes
from jaxomni.analysis.reoptimised import (
    FAILED,
    REOPTIMISED,
    Chained,
    chain_through_fixed_point,
    fixed_point,
)
from jaxomni.model.arrays import precise, to_numpy
from jaxomni.model.either import AnyProblem, check_either, has_lots
from jaxomni.model.network import Network
from jaxomni.model.parameters import PARAMETERS, parameters_of
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.model.validation import named_leaves
from jaxomni.robust.envelope import solve_with_gradient
from jaxomni.robust.form import RuleForm
from jaxomni.robust.methods import Approach, why_not_cone
from jaxomni.robust.solving import Solution, solve, solve_by
from jaxomni.robust.splitting.solver import GAP
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.errors import InputError, JaxomniError, quietly, require_choice
from jaxomni.runtime.results import Shown
from jaxomni.simulation.gradient import CostGradient, cost_gradient

_STEP = 1e-3
_KINK = 0.02
_BY_DIFFERENCE = "a path's cost jumps, so this is a difference over a short step, on common paths"
_NO_SIDE = "There is no solution on either side of this value."
_NO_DIFFERENCE = "mean cost jumps at this very value, or the value cannot be moved either way"
# The share of the value by which two solves of one problem can differ.
_SOLVER_NOISE = 2e-8


class Sides(NamedTuple):
    """One-sided differences; None where the moved problem has no solution."""

    left: float | None
    right: float | None
    kink: bool


@dataclass(frozen=True)
class Sensitivities(Shown):
    """`slopes[name]` is the change in `value` per unit of a summary parameter.

    An elasticity is the change in percent when all of a parameter's numbers grow by 1%. A slope
    that cannot be trusted is None, and `reasons` says why; it also marks a one-sided one, and one
    that is a difference because cost jumps. `gradient` is NaN in the numbers that move such jumps.
    """

    of: str
    value: float
    slopes: dict[str, float | None]
    elasticities: dict[str, float | None]
    gradient: AnyProblem | None = field(repr=False)
    standard_errors: dict[str, float] = field(default_factory=dict)
    gradient_error: AnyProblem | None = field(default=None, repr=False)
    sides: dict[str, Sides] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    @property
    def capacity_prices(self) -> dict[str, np.ndarray]:
        """What one more unit of each limit saves, period by period."""
        if self.gradient is None:
            return {}
        slopes = vars(self.gradient.capacity)
        if isinstance(self.gradient, Network):
            limits = self.gradient.graph.lane_limits + self.gradient.graph.point_limits
            slopes = dict(zip(dict(limits), np.hstack(list(slopes.values())).T, strict=True))
        return {} if np.isnan([*slopes.values()]).any() else {n: 0.0 - x for n, x in slopes.items()}

    def ranked(self) -> list[str]:
        """The parameters by the size of their elasticity, largest first."""
        return sorted(self.slopes, key=lambda name: -abs(self.elasticities[name] or 0.0))

    def rows(self) -> list[dict]:
        return [
            {"parameter": name, "slope": self.slopes[name], "elasticity": self.elasticities[name]}
            | ({"standard_error": self.standard_errors.get(name)} if self.standard_errors else {})
            for name in self.ranked()
        ]

    def to_dict(self) -> dict:
        extras = {
            "standard_errors": self.standard_errors,
            "capacity_prices": self.capacity_prices,
            "check": {name: sides._asdict() for name, sides in self.sides.items()},
            "reasons": self.reasons,
        }
        main = {name: getattr(self, name) for name in ("of", "value", "slopes", "elasticities")}
        return main | {name: part for name, part in extras.items() if part}


def sensitivities(
    problem: AnyProblem,
    rule: AbstractRule | None = None,
    *,
    of: str | None = None,
    check: bool = False,
    reoptimise: bool = False,
    reactive: bool = False,
    memory: int | None = None,
    paths: int = 16_384,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    gated: bool = True,
    method: str = "auto",
) -> Sensitivities:
    r"""What each parameter does to the bound, or to simulated cost.

    A slope is $\partial V / \partial \theta$, and an elasticity is
    $(\theta / V)\,\partial V / \partial \theta$.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: The rule to simulate, held fixed; by default the robust one.
        of: "bound" (the default), or "simulated" (the default given a rule).
        check: Compare the bound's slopes with one-sided differences, at two solves each.
        reoptimise: Let the robust rule follow each parameter.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.
        paths: How many paths of demand to draw. It is rounded up to a multiple of 16.
        seed: The same seed gives the same result.
        sampler: "sobol", "antithetic" or "random".
        distribution: One of `DISTRIBUTIONS`, or "count".
        gated: Cut each decision to what can really be done.
        method: "cone", "jax", or "auto" for whichever should be faster.

    Returns:
        `slopes` and `elasticities` by name, and the whole `gradient`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> round(jo.sensitivities(problem).slopes["std"], 1)
        40.0
    """
    of = of or ("simulated" if rule is not None or reoptimise else "bound")
    require_choice("quantity", of, ("bound", "simulated"))
    if of == "bound" and (rule is not None or reoptimise):
        raise InputError("A rule and reoptimise apply to simulated cost: ask for of=simulated.")
    if of == "simulated" and check:
        raise InputError("check applies to the bound; simulated slopes come with standard errors.")
    if reoptimise and rule is not None:
        raise InputError("reoptimise solves for the robust rule itself: give no rule with it.")
    check_either(problem)
    problem, form = to_numpy(problem), RuleForm(reactive, memory)
    if rule is None and problem._beyond_robust:
        raise InputError(
            f"With {' or '.join(problem._beyond_robust)} there is no robust rule and no bound. "
            "Train a rule, and give it (--rule) for the slopes of its simulated cost."
        )
    shop = problem if isinstance(problem, Problem) else None
    if reoptimise and shop is None:
        raise InputError("reoptimise takes one shop's problem, and not a network.")
    if reoptimise and gated and has_lots(problem):
        raise InputError(
            "With ordering.pack or ordering.minimum, the cost has no slope in the rule, which "
            "reoptimise needs. Leave it out, or remove those keys."
        )
    if of == "bound":
        solution, gradient = solve_with_gradient(problem, form, Approach(method))
        result = summarise(problem, of, solution.bound, gradient)
        if check:
            # Differences need more digits than the jax method gives.
            fits = shop is None or not why_not_cone(shop)
            exact = Approach("cone" if method == "auto" and fits else method)
            with quietly():
                sides = _sides(problem, result, lambda p: solve_by(p, form, exact))
            return replace(result, sides=sides)
        return result

    fixed = fixed_point(shop, form) if shop and reoptimise and method != "cone" else None
    if fixed is not None:
        # Where rules tie, the one that is simulated must be the one that is differentiated.
        rule = AffineRule(precise(fixed.coefficients))
    if rule is None:
        rule = solve(problem, reactive=reactive, memory=memory, method=method).rule
    draws: dict = {"paths": paths, "seed": seed, "sampler": sampler, "distribution": distribution}
    found = cost_gradient(problem, rule, **draws, gated=gated, with_rule=reoptimise)
    differences = Differences(problem, rule, found.value.mean, **draws, gated=gated)
    result, held = _with_rule_fixed(without_wrong_slopes(found, problem, rule), differences)
    if not reoptimise or shop is None:
        return result
    names = [name for name in REOPTIMISED if name in result.slopes]
    parameters = {name: PARAMETERS[name] for name in names if name in held}
    steps = {name: _step(problem, name) for name in parameters}
    by_rule = np.array([gradient.coefficients for gradient in found.by_rule])  # type: ignore[union-attr]
    if fixed is not None:
        chained = chain_through_fixed_point(shop, fixed, parameters, steps, by_rule)
    elif method == "jax" or why_not_cone(shop):
        chained = dict.fromkeys(parameters, Chained(None, FAILED))
    else:
        # cvxpy takes a second to load.
        from jaxomni.analysis.through_cone import chain_through_cone

        direct = {name: held[name].mean for name in parameters}
        floor = {name: _SOLVER_NOISE * abs(result.value) / steps[name] for name in parameters}
        chained = chain_through_cone(shop, form, parameters, steps, by_rule, direct, floor)
    totals = {
        name: Slope(held[name].by_batch + part.by_batch, held[name].bias)
        for name, part in chained.items()
        if part.by_batch is not None
    }
    per_level = {
        n: _share(e.mean * PARAMETERS[n].level(problem), result.value) for n, e in totals.items()
    }
    return Sensitivities(
        of="reoptimised",
        value=result.value,
        slopes={name: totals[name].mean if name in totals else None for name in names},
        elasticities={name: per_level.get(name) for name in names},
        gradient=None,
        standard_errors={name: total.standard_error for name, total in totals.items()},
        reasons={name: _NO_DIFFERENCE for name in names if name not in held}
        | {name: part.reason for name, part in chained.items() if part.reason},
    )


def _with_rule_fixed(
    found: CostGradient, differences: Differences
) -> tuple[Sensitivities, dict[str, Slope]]:
    """Pathwise slopes, and differences for the parameters that move a number whose slope is NaN."""
    problem, value = differences.problem, differences.cost
    lacking = {key: np.isnan(x) for key, x in named_leaves(found.gradient).items()}
    # Zero in the place of NaN, which would spread to the parameters that do not move that number.
    known = [named_leaves(jax.tree.map(np.nan_to_num, one)) for one in found.by_problem]
    pathwise = summarise(problem, "simulated", value, jax.tree.map(np.nan_to_num, found.gradient))
    slopes, elasticities, reasons = {}, dict(pathwise.elasticities), {}
    for name, parameter in parameters_of(problem).items():
        if not any(np.any(lacking[k] * d) for k, d in parameter.direction(problem).items()):
            slopes[name] = Slope(parameter.slopes(problem, known))
        elif (slope := differences.slope(name)) is None:
            elasticities[name], reasons[name] = None, _NO_DIFFERENCE
        else:
            slopes[name], reasons[name] = slope, _BY_DIFFERENCE
            change = differences.proportional_slope(name, slope.mean)
            elasticities[name] = None if change is None else _share(change, value)
    found = differences.with_capacity_prices(found)
    result = Sensitivities(
        of="simulated",
        value=value,
        slopes={name: slopes[name].mean if name in slopes else None for name in elasticities},
        elasticities=elasticities,
        gradient=found.gradient,
        standard_errors={name: slope.standard_error for name, slope in slopes.items()},
        gradient_error=found.standard_error,
        reasons=reasons,
    )
    return result, slopes


def summarise(problem: AnyProblem, of: str, value: float, gradient: AnyProblem) -> Sensitivities:
    parameters = parameters_of(problem).items()
    slopes = {name: p.slope(problem, gradient) for name, p in parameters}
    return Sensitivities(
        of,
        value,
        {name: None if np.isnan(slope) else slope for name, slope in slopes.items()},
        {name: _share(p.proportional_slope(problem, gradient), value) for name, p in parameters},
        gradient,
        reasons={name: _NO_SIDE for name, slope in slopes.items() if np.isnan(slope)},
    )


def _share(change: float, value: float) -> float | None:
    return change / abs(value) if value else None


def _step(problem: AnyProblem, name: str) -> float:
    typical = known_units(problem)
    if name.endswith("_cost"):
        return _STEP * max(PARAMETERS[name].level(problem), float(typical.price) / 100)
    if name.endswith(("mean", "_capacity")):
        return _STEP * float(np.sqrt(typical.quantity * typical.noise.mean()))
    return _STEP / 4 if name == "alpha" else _STEP


def _sides(
    problem: AnyProblem, result: Sensitivities, solved: Callable[[AnyProblem], Solution]
) -> dict[str, Sides]:
    centre = solved(problem)
    share = _SOLVER_NOISE if centre.method == "cone" else GAP

    def difference(name: str, step: float) -> float | None:
        if not any(np.any(d) for d in PARAMETERS[name].direction(problem).values()):
            return 0.0
        try:
            return (solved(PARAMETERS[name].moved(problem, step)).bound - centre.bound) / step
        except JaxomniError:
            return None

    found = {}
    for name in result.slopes:
        step = _step(problem, name)
        left, right = difference(name, -step), difference(name, step)
        noise = share * abs(result.value) / step
        kink = (
            left is None
            or right is None
            or (abs(left - right) > _KINK * max(abs(left), abs(right)) + 2 * noise)
        )
        found[name] = Sides(left, right, kink)
    return found
