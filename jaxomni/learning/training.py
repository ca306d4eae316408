"""`train`: improve a rule by gradient descent through the gated simulator."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax

from jaxomni.bounds.lower import quick_bound
from jaxomni.bounds.near_paths import require_radius
from jaxomni.bounds.worst_case import require_searchable, stress
from jaxomni.distributions.user_paths import Demands, drawn_demands
from jaxomni.engine.chunks import in_precision
from jaxomni.engine.monte_carlo import Progress
from jaxomni.learning.baselines import starting_rule, stationary_form, version_1_start
from jaxomni.learning.descent.job import Job
from jaxomni.learning.descent.loop import Checkpoint, Trained, optimise
from jaxomni.learning.families import is_family, members_of
from jaxomni.learning.fingerprint import fingerprint_of
from jaxomni.learning.never_ordering import or_never_ordering
from jaxomni.learning.objective import Objective
from jaxomni.learning.result import Training
from jaxomni.learning.shop_jobs import job_for_all, opponent_for, ways_for
from jaxomni.learning.splits import OwnPaths, split
from jaxomni.model.arrays import Numbers
from jaxomni.model.either import AnyProblem, has_lots
from jaxomni.model.network import Network
from jaxomni.rules.base import AbstractRule, check_rule, is_built_in
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import NeuralRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, OtherCheckpoint, quietly, require_whole, warn
from jaxomni.runtime.memory import explains_memory
from jaxomni.sampling.paths import Pool
from jaxomni.shop.result import Simulation
from jaxomni.simulation.jumps import has_jumps
from jaxomni.simulation.monte_carlo import simulate

_STEPS_FOR_SEVERAL = 6_000


@explains_memory
def train(
    problem: AnyProblem | Sequence[AnyProblem],
    rule: AbstractRule | str,
    *,
    stationary: bool = False,
    objective: Objective | None = None,
    steps: int | None = None,
    batch: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    seed: int = 0,
    paths: int = 65_536,
    demands: Demands = None,
    features: Numbers = None,
    validation: Any = None,
    test: Any = None,
    worst_case: bool = False,
    radius: float | None = None,
    lower_bound: bool = False,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
) -> Training:
    """Improve a rule by descent through the gated simulator.

    Every floating-point array in the rule is trained. The result is the step that did best on
    separate validation paths, the start included, and yet other paths give its figure. A rule whose
    decisions jump, as by rounding or at a threshold, is found out and trained by search too.

    Args:
        problem: What is to be decided, as from `load_problem`. For a list or a stack of problems,
            one rule minimises the mean of their objectives.
        rule: A rule, or the kind of a new one: "affine", "piecewise", "base-stock", "neural" or
            "reorder-point".
        stationary: Give a built-in kind the same numbers in every period, for any horizon.
        objective: What is minimised, and under which distributions; by default the mean.
        steps: Optimiser steps: 2,000; 1,200 for a `NeuralRule`, 3,000 for a base-stock rule's worst
            case, and 6,000 for several problems.
        batch: Paths in each step: 256, or 4,096 for a base-stock rule's worst case. A large
            batch is run in chunks, so it takes little more memory.
        optimiser: Any from Optax; by default Adam with a cosine schedule. It sees parameters and a
            loss of order 1.
        seed: The same seed gives the same result.
        paths: How many paths give the reported figure.
        demands: Your own paths to learn from, as for `simulate`.
        features: What a rule sees as `seen.features` on them, (paths, periods, F).
        validation: Paths of demand to choose the best step by, or with features a pair of both. By
            default, a random fifth of `demands`.
        test: Paths to report on, likewise.
        worst_case: Train against an adversary's paths as they move, keep the last step, and have
            that judged by a fresh `stress`.
        radius: With `demands`, the adversary keeps within so many units of them, as in `stress`.
        lower_bound: Also find a quick lower bound, and say how far above it each rule is.
        checkpoint: Where to save the state, such as a `CheckpointFile`.
        progress: Called now and then with the work done and its total.

    Returns:
        The `rule`, its `mean` on fresh paths, the `losses`, and for several problems their
        `simulations`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> trained = jo.train(problem, "base-stock", steps=100)
        >>> trained.mean < trained.choosing[0]
        True
    """
    problems, family = members_of(problem), is_family(problem)
    first, objective = problems[0], objective or Objective()
    stationary = stationary or (
        isinstance(rule, str) and rule == "neural" and (family or isinstance(first, Network))
    )
    usual_steps, usual_batch = _usual_effort(rule, stationary, worst_case and radius is None)
    if steps is None:
        steps = usual_steps if len(problems) == 1 else _STEPS_FOR_SEVERAL
    batch = usual_batch if batch is None else batch
    require_whole("steps", steps, 0, 1_000_000)
    require_whole("batch", batch, 2, min(2**20, (2**32 - 1) // max(steps, 1)))
    require_whole("paths", paths, 1, limits.PATHS)
    require_whole("seed", seed, 0, limits.SEED)
    _check_tools(optimiser, checkpoint)
    if family and (worst_case or lower_bound):
        raise InputError("worst_case and lower_bound take one problem: ask for each apart.")
    demands = drawn_demands(first, demands, paths, seed)
    given = OwnPaths(demands, features, validation, test)
    own = [split(one, given, objective, seed) for one in problems]
    if worst_case or radius is not None:
        _check_worst_case(first, objective, demands, worst_case, radius)

    def trained_from(start: AbstractRule) -> tuple[Job, Trained]:
        job = job_for_all(problems, start, objective, steps, own)
        job = job._replace(batch=batch, seed=seed, optimiser=optimiser)
        features_of = own[0][0].paths if features is not None else None
        jumps = any(has_jumps(one, start, True, features_of) for one in _unlike(problems))
        if worst_case:
            job = job._replace(adversarial=opponent_for(first, own[0], radius, jumps, seed))
        options = objective, steps, batch, seed, optimiser is None, *[radius] * (radius is not None)
        fingerprint = "".join(
            fingerprint_of(one, jax.tree.map(in_precision, start), options, sets)
            for one, sets in zip(problems, own, strict=True)
        )
        return job, optimise(job, start, ways_for(start, jumps), checkpoint, fingerprint, progress)

    start = _start(problems, rule, stationary, seed)
    if features is not None and is_built_in(start):
        warn("The built-in kinds of rule read no features. Write a rule that reads seen.features.")
    if isinstance(rule, str) and not stationary and first.costs.order[: first.warm_up].any():
        warn(
            "Purchases during warm_up are free, and a rule with numbers for each period stocks up "
            "on them. For a long-run cost, give stationary=True (--stationary)."
        )
    try:
        job, trained = trained_from(start)
    except OtherCheckpoint:
        if (
            not isinstance(rule, str)
            or stationary
            or isinstance(first, Network)
            or not first.lost_channels
        ):
            raise
        job, trained = trained_from(version_1_start(first, rule, seed))

    scores, ends = trained.state.scores, job.ends
    _warn_if_broken(first, scores[trained.best_row, 1:], job.allowances.most)
    if steps and not is_built_in(start) and not trained.has_moved:
        warn(
            f"Training returns {type(start).__name__} as it was: no small change to its arrays "
            "moved the cost. Check that its decisions use them, with no stop_gradient."
        )
    best = or_never_ordering(first, trained, job.validation_batches) if steps else trained.rule
    drawn = objective.distributions[0]
    results = [
        _tested(one, best, sets, paths, seed, drawn)
        for one, sets in zip(problems, own, strict=True)
    ]
    near = {} if radius is None else {"demands": demands, "features": features, "radius": radius}
    return Training(
        best,
        results[0],
        ends[trained.best_row],
        trained.state.losses,
        dict(zip(ends, scores[:, 0].tolist(), strict=True)),
        stress(first, best, seed=seed, **near).worst_case if worst_case else None,
        quick_bound(first, seed, None if own[0] else drawn) if lower_bound else None,
        tuple(results) * family,
    )


def _start(
    problems: list[AnyProblem], rule: AbstractRule | str, stationary: bool, seed: int
) -> AbstractRule:
    if isinstance(rule, str) and not stationary and len({one.periods for one in problems}) > 1:
        raise InputError("The problems' horizons differ: give stationary=True (--stationary).")
    if isinstance(rule, str):
        rule = starting_rule(problems[0], rule, seed=seed, stationary=stationary)
    rule = stationary_form(rule) if stationary else rule
    for problem in problems:
        check_rule(problem, rule)
    return rule


def _unlike(problems: list[AnyProblem]) -> list[AnyProblem]:
    """One with packs or minimums and one without, as far as there are any."""
    return list({has_lots(problem): problem for problem in problems}.values())


def _tested(
    problem: AnyProblem,
    rule: AbstractRule,
    own: tuple[Pool, ...],
    paths: int,
    seed: int,
    drawn: str,
) -> Simulation:
    if not own:
        return simulate(problem, rule, paths=paths, seed=seed, distribution=drawn)
    factors, rest = np.split(own[2].paths, [problem.demand.n_factors], axis=1)
    features = rest.reshape(len(factors), problem.periods, -1) if rest.size else None
    with quietly():
        return simulate(problem, rule, seed=seed, factors=factors, features=features)


def _check_worst_case(
    problem: AnyProblem,
    objective: Objective,
    demands: Numbers,
    worst_case: bool,
    radius: float | None,
) -> None:
    require_searchable(problem)
    if radius is not None or demands is not None:
        require_radius(radius, demands, worst_case)
    if radius is not None and objective.cvar is not None:
        raise InputError("Within a radius, the worst case is of the mean cost: leave cvar out.")
    if objective.variants(problem)[1:] or len(objective.distributions) > 1:
        raise InputError("worst_case takes the place of alphas and further distributions.")


def _check_tools(optimiser: object, checkpoint: object) -> None:
    if optimiser is not None and not all(hasattr(optimiser, name) for name in ("init", "update")):
        raise InputError(
            f"optimiser is of type {type(optimiser).__name__}: give one that Optax has made, such "
            "as optax.adam(0.05)."
        )
    if checkpoint and not all(hasattr(checkpoint, name) for name in ("load", "save")):
        raise InputError(
            f"checkpoint is of type {type(checkpoint).__name__}: give CheckpointFile(path), or "
            "CheckpointFile(path, resume=True) to go on from it."
        )


def _usual_effort(rule: AbstractRule | str, stationary: bool, worst_case: bool) -> tuple[int, int]:
    """Steps, and paths in each."""
    kind = rule if isinstance(rule, str) else None
    if (kind == "neural" and not stationary) or isinstance(rule, NeuralRule):
        return 1_200, 256
    # Rare paths make much of a worst case, so its slope is noisy; and this rule's steps are cheap.
    if worst_case and (kind == "base-stock" or isinstance(rule, BaseStockRule)):
        return 3_000, 4_096
    return 2_000, 256


def _warn_if_broken(problem: AnyProblem, rates: np.ndarray, allowances: np.ndarray) -> None:
    names = "overflow", *(f"unmet {name} demand" for name in problem.demand.names)
    for name, rate, allowed in zip(names, rates, allowances, strict=True):
        if rate > allowed:
            message = (
                f"Training left {name} at {rate:.2%}, above the {allowed:.2%} allowed. Some of "
                "it may be beyond any rule's reach, as in the periods before an order can arrive."
            )
            warn(message)
