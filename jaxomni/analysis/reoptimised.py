"""How simulated cost moves through the robust rule, when the rule is solved afresh."""

from typing import NamedTuple

import jax
import numpy as np

from jaxomni.model.parameters import Parameter, as_tangent
from jaxomni.model.problem import Problem
from jaxomni.robust.form import RuleForm
from jaxomni.robust.methods import why_not_jax
from jaxomni.robust.splitting import pure
from jaxomni.robust.splitting.shape import Shape

REOPTIMISED = (
    "alpha",
    "spread",
    "order_cost",
    "oshds_cost",
    "delay_cost",
    "holding_cost",
    "backlog_cost",
)
NOT_UNIQUE = "several rules share the bound, so the solution is not unique"
KINK = "the rule has a kink here: its two sides disagree"
FAILED = "a solve that the slope needs did not reach its tolerance"
NOT_CONVERGED = "the adjoint did not converge: it disagrees with differences"
FROM_ABOVE = "the rule has a kink here, so this is the slope for an increase"


class Chained(NamedTuple):
    """What the rule's moving adds to a slope, batch by batch; or None. `reason` qualifies it."""

    by_batch: np.ndarray | None
    reason: str | None = None


class FixedPoint(NamedTuple):
    shape: Shape
    coefficients: jax.Array
    point: tuple


def fixed_point(problem: Problem, form: RuleForm) -> FixedPoint | None:
    """None if the splitting method does not cover the problem, or does not converge."""
    if why_not_jax(problem, form):
        return None
    shape = Shape.of(problem, form)
    with jax.enable_x64(True):
        found = FixedPoint(shape, *pure.rule(shape, problem))
        return None if np.isnan(found.coefficients).any() else found


def chain_through_fixed_point(
    problem: Problem,
    fixed: FixedPoint,
    parameters: dict[str, Parameter],
    steps: dict[str, float],
    by_rule: np.ndarray,
) -> dict[str, Chained]:
    """`by_rule` is the cost's gradient in the coefficients, a batch per row."""
    (shape, rule, point), results = fixed, {}

    def slope(at: Problem, point: tuple, parameter: Parameter) -> np.ndarray:
        tangent = as_tangent(at, parameter.direction(at))
        return (by_rule * np.asarray(pure.strict_slope(shape, at, point, tangent))).sum((1, 2, 3))

    with jax.enable_x64(True):
        for name, parameter in parameters.items():
            results[name] = Chained(found := slope(problem, point, parameter))
            if np.isnan(found).any():
                moved = parameter.moved(problem, steps[name] / 10)
                rule_above, point_above = pure.rule(shape, moved)
                found = slope(moved, point_above, parameter)
                reason = FAILED if np.isnan(rule_above).any() else KINK
                results[name] = Chained(None, reason)
                # If the rule jumped on the way, its slope there says nothing of here.
                if np.isfinite(found).all() and _is_near(rule_above, rule):
                    results[name] = Chained(found, FROM_ABOVE)
    return results


def _is_near(moved: jax.Array, rule: jax.Array) -> bool:
    return bool(np.abs(moved - rule).max() <= 0.02 * np.abs(rule).max())
