"""Choosing between the two solvers, and falling back from one to the other."""

import functools
from typing import NamedTuple

import numpy as np

from jaxomni.model.arrays import to_numpy
from jaxomni.model.demand import FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.robust.data import Data
from jaxomni.robust.form import LIMITS, RuleForm, require_a_bound, window
from jaxomni.robust.search import Answer, Solver, search
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.splitting.solver import MOST_STEPS, Progress, Splitting, Warm
from jaxomni.runtime import limits
from jaxomni.runtime.devices import cpu_in_use, has_cpu
from jaxomni.runtime.errors import InputError, SolveError, require_choice, require_whole
from jaxomni.runtime.memory import explains_memory

METHODS = ("auto", "cone", "jax")
# Seconds on one CPU; only their ratios matter. They are fixed, and not measured as we go, so that
# one problem always gets the same answer. They say nothing of a GPU, so `auto` keeps to the CPU.
_COMPILING, _PER_ENTRY, _USUAL_STEPS = 6.0, 8e-9, 700
# The cone method is often quicker than its estimate, and compiling must pay even then.
_CAUTION = 1.5


class Approach(NamedTuple):
    method: str = "auto"
    warm: Warm | None = None
    solves: int = 1  # of this shape, among which the compiling is shared
    progress: Progress | None = None


@explains_memory
def answer(
    problem: Problem, form: RuleForm, approach: Approach, for_gradient: bool = False
) -> Answer:
    check_usable(problem)
    require_a_bound(problem)
    check_form(form, approach.method)
    problem, method = to_numpy(problem), approach.method
    beyond_cone, beyond_jax = why_not_cone(problem), why_not_jax(problem, form)
    if reason := {"cone": beyond_cone, "jax": beyond_jax}.get(method, beyond_jax and beyond_cone):
        raise InputError(beyond_jax if method == "auto" and is_covered(problem) else reason)
    if method == "jax" or beyond_cone:
        return _by_splitting(problem, form, approach, MOST_STEPS)
    cone = functools.partial(_by_cone, problem, form, for_gradient)
    if (
        method == "cone"
        or beyond_jax
        or not has_cpu()
        or not (steps := _steps_worth_trying(problem, form, approach))
    ):
        return cone()
    try:
        with cpu_in_use():
            return _by_splitting(problem, form, approach, steps)
    except SolveError as error:
        if error.status != "failed":
            raise
    return cone()


def check_form(form: RuleForm, method: str) -> None:
    require_choice("method", method, METHODS)
    if form.memory is not None:
        require_whole("memory", form.memory, 0, limits.PERIODS)


def is_covered(problem: Problem) -> bool:
    """Whether the splitting method knows this kind of uncertainty."""
    return problem.demand.support.is_box and problem.demand.deviations is None


def why_not_cone(problem: Problem) -> str | None:
    if problem.periods > limits.EXACT_PERIODS:
        return (
            f"periods is {problem.periods}, and the cone solver takes at most "
            f"{limits.EXACT_PERIODS}; the jax method takes {limits.SPLITTING_PERIODS}, on a box. "
            "Shorten the horizon, or train a base-stock or neural rule."
        )
    demand = problem.demand
    each = 10 + problem.lead_times.max_delay
    each += 0 if demand.support.A is None else np.size(demand.support.b)
    each += demand.n_factors // 10 if isinstance(demand, FactorDemand) else 0
    if problem.periods * demand.n_factors * each > limits.EXACT_SIZE:
        return (
            "The cone program would be too large. Use fewer periods, factors or rows of "
            "demand.support.A, or a shorter lead_times.max_delay; or train a base-stock rule."
        )
    return None


def why_not_jax(problem: Problem, form: RuleForm) -> str | None:
    if not is_covered(problem):
        return (
            "The jax method takes a box alone, with no radius, budget, A or deviations. Use the "
            "cone method, which does not run under jit or vmap."
        )
    if problem.periods > limits.SPLITTING_PERIODS:
        return (
            f"periods is {problem.periods}, and the robust rule can be solved for at most "
            f"{limits.SPLITTING_PERIODS}. Shorten the horizon, or train a base-stock or neural "
            "rule."
        )
    shape = Shape.of(problem, form)
    links = shape.entries // (1 + len(shape.factors)) * shape.chunk * len(shape.decisions)
    if max(shape.entries, links) > limits.SPLITTING_SIZE:
        return (
            "The program would be too large. Use fewer periods or factors, or shorter lead times "
            "and lead_times.max_delay; or train a base-stock rule."
        )
    return None


def _steps_worth_trying(problem: Problem, form: RuleForm, approach: Approach) -> int:
    """Of the splitting method, before the cone method; none if that should be the faster."""
    shape, cone_seconds = Shape.of(problem, form), _cone_seconds(problem, form)
    per_step = _PER_ENTRY * (shape.entries + 5_000)
    compiled = approach.warm is not None and approach.warm.shape == shape
    compiling = 0 if compiled else _COMPILING / approach.solves
    if _CAUTION * compiling + _USUAL_STEPS * per_step >= cone_seconds:
        return 0
    return int(np.clip(cone_seconds / per_step / 2, 3 * _USUAL_STEPS, MOST_STEPS))


def _cone_seconds(problem: Problem, form: RuleForm) -> float:
    """A power of the number of slopes that the rule may choose, fitted to measured times."""
    demand, shape = problem.demand, Shape.of(problem, form)
    sided = np.isfinite(demand.support.lower) | np.isfinite(demand.support.upper)
    usable = window(problem, form.memory, False) & np.resize(sided, demand.n_factors)
    slopes = usable[:, list(shape.factors)].sum() * len(shape.decisions)
    stocks = problem.periods * len(shape.factors) * len(shape.channels) / 2
    # Limits tie the channels together, which fills the factorisation in.
    limited = any(np.isfinite(getattr(problem.capacity, name)).any() for name in LIMITS)
    share = 1 if limited else 0.3
    return 0.06 + share * (0.5 * (slopes / 3_000) ** 1.7 + (stocks / 4_000) ** 1.4)


def _cone_solver(problem: Problem, form: RuleForm, for_gradient: bool = False) -> Solver:
    # cvxpy takes a second to load.
    from jaxomni.robust.cone.solver import cone_solver

    return cone_solver(problem, form, for_gradient)


def _by_cone(problem: Problem, form: RuleForm, for_gradient: bool) -> Answer:
    return search(problem, _cone_solver(problem, form, for_gradient))


def _by_splitting(problem: Problem, form: RuleForm, approach: Approach, steps: int) -> Answer:
    def check_space(values: Data, sizes: np.ndarray) -> bool:
        return not why_not_cone(problem) and _cone_solver(problem, form).check_space(values, sizes)

    splitting = Splitting(problem, form, approach.warm, steps, approach.progress)
    proven = search(problem, Solver(splitting.attempt, check_space, exact=False))
    return proven._replace(method="jax", warm=splitting.warm)
