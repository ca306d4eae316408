"""A problem and an objective as a job for the training loop."""

import numpy as np

from jaxomni.bounds.fitting_paths import conditions_of
from jaxomni.bounds.worst_case import PATHS, ball_around
from jaxomni.distributions.laws import make_law
from jaxomni.learning.descent.adversarial import NearPaths, Opponent, WithinMoments
from jaxomni.learning.descent.job import Job
from jaxomni.learning.objective import Objective
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, is_built_in
from jaxomni.rules.neural import NeuralRule
from jaxomni.rules.stationary_neural import StationaryNeuralRule
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import AnyLaw, Pool
from jaxomni.simulation.models import model_of

# A search minimises a smoothed cost, and the smoothing shrinks by this share. A user's rule has
# rougher step sizes, so its smoothing shrinks more.
_NARROWING, _OWN_NARROWING = 0.6, 0.9


def job_for(
    problem: AnyProblem,
    rule: AbstractRule,
    objective: Objective,
    steps: int,
    laws: tuple[AnyLaw, ...] = (),
) -> Job:
    """`laws` replace the objective's distributions."""
    typical = known_units(problem)
    return Job(
        [model_of(variant, typical=typical) for variant in objective.variants(problem)],
        laws or tuple(make_law(problem, name) for name in objective.distributions),
        steps,
        cvar=objective.cvar,
        allowances=objective.allowances(problem),
        has_layers=isinstance(rule, NeuralRule | StationaryNeuralRule)
        or isinstance(problem, Network),
    )


def job_for_all(
    problems: list[AnyProblem],
    rule: AbstractRule,
    objective: Objective,
    steps: int,
    own: list[tuple[Pool, ...]],
) -> Job:
    """`own` has each problem's sets of a user's paths, or none."""
    first, *others = (
        job_for(problem, rule, objective, steps, sets[:1])._replace(validation_laws=sets[1:2])
        for problem, sets in zip(problems, own, strict=True)
    )
    if len({len(job.allowances.most) for job in (first, *others)}) > 1:
        raise InputError("Networks that are trained together need as many points with demand.")
    # A space limit in any of them is watched.
    most = np.min([job.allowances.most for job in (first, *others)], axis=0)
    return first._replace(allowances=first.allowances._replace(most=most), others=tuple(others))


def opponent_for(
    problem: AnyProblem, own: tuple[Pool, ...], radius: float | None, jumps: bool, seed: int
) -> Opponent | None:
    """None if demand cannot vary."""
    if radius is not None:
        ball = ball_around(problem, own[0].paths, radius).repeated(PATHS)
        return NearPaths(model_of(problem), ball, seed)
    conditions = conditions_of(problem)
    return WithinMoments(model_of(problem), conditions, jumps) if conditions.root.size else None


def ways_for(rule: AbstractRule, jumps: bool) -> tuple[float | None, ...]:
    """By gradient or by search. A rule that was only found to jump may still pass its gradient
    straight through, so it is trained both ways.
    """
    search = _NARROWING if is_built_in(rule) else _OWN_NARROWING
    return (search,) if rule.jumps else (None, search) if jumps else (None,)
