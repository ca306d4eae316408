"""What is guaranteed of a rule's ungated mean cost, if anything."""

import jax

from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.units import known_units
from jaxomni.robust.affine_bound import affine_bound
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled, compiled_set_up
from jaxomni.shop.measures import NEGLIGIBLE


def guarantee(problem: AnyProblem, rule: AbstractRule) -> float | None:
    """Any affine rule that keeps every constraint on the whole box has a bound."""
    if not isinstance(rule, AffineRule) or problem._beyond_robust or isinstance(problem, Network):
        return None
    if problem.periods > limits.EXACT_PERIODS:
        return None
    with jax.enable_x64(True):
        if _violation(problem, rule) > NEGLIGIBLE * known_units(problem).flows.min():
            return None
        return float(_bound(problem, rule))


_violation = compiled_set_up(lambda problem, rule: affine_bound(problem, rule).violation)
_bound = compiled(lambda problem, rule: affine_bound(problem, rule).bound)
