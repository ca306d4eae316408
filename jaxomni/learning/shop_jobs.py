"""A problem and an objective as a job for the training loop."""

from jaxomni.distributions.laws import make_law
from jaxomni.learning.descent.job import Job
from jaxomni.learning.objective import Objective
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, is_entrywise
from jaxomni.rules.neural import NeuralRule
from jaxomni.sampling.paths import AnyLaw
from jaxomni.shop.model import Shop

# A search minimises a smoothed cost, and the smoothing shrinks by this share. A user's rule has
# rougher step sizes, so its smoothing shrinks more.
_NARROWING, _OWN_NARROWING = 0.6, 0.9


def job_for(
    problem: Problem,
    rule: AbstractRule,
    objective: Objective,
    steps: int,
    laws: tuple[AnyLaw, ...] = (),
) -> Job:
    """`laws` replace the objective's distributions."""
    typical = known_units(problem)
    return Job(
        [Shop(variant, typical=typical) for variant in objective.variants(problem)],
        laws or tuple(make_law(problem, name) for name in objective.distributions),
        steps,
        cvar=objective.cvar,
        allowances=objective.allowances(problem),
        has_layers=isinstance(rule, NeuralRule),
    )


def ways_for(rule: AbstractRule, jumps: bool) -> tuple[float | None, ...]:
    """By gradient or by search. A rule that was only found to jump may still pass its gradient
    straight through, so it is trained both ways.
    """
    search = _NARROWING if is_entrywise(rule) else _OWN_NARROWING
    return (search,) if rule.jumps else (None, search) if jumps else (None,)
