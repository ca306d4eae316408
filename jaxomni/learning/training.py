"""`train`: improve a rule by gradient descent through the gated simulator."""

from dataclasses import dataclass, field

import jax
import numpy as np
import optax

from jaxomni.bounds.fitting_paths import conditions_of
from jaxomni.bounds.lower import LowerBound, judged, quick_bound
from jaxomni.bounds.worst_case import require_searchable, stress
from jaxomni.distributions.user_paths import Demands
from jaxomni.engine.chunks import in_precision
from jaxomni.engine.monte_carlo import Progress
from jaxomni.learning.baselines import starting_rule
from jaxomni.learning.descent.adversarial import Adversarial
from jaxomni.learning.descent.loop import Checkpoint, optimise
from jaxomni.learning.fingerprint import fingerprint_of
from jaxomni.learning.never_ordering import or_never_ordering
from jaxomni.learning.objective import Objective
from jaxomni.learning.shop_jobs import job_for, ways_for
from jaxomni.learning.splits import split
from jaxomni.model.arrays import to_numpy
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.rules.base import AbstractRule, check_rule, is_entrywise
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import NeuralRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, quietly, require_whole, warn
from jaxomni.runtime.memory import explains_memory
from jaxomni.runtime.results import Shown
from jaxomni.shop.jumps import has_jumps
from jaxomni.shop.measures import CONDITIONS
from jaxomni.shop.model import Shop
from jaxomni.shop.monte_carlo import simulate
from jaxomni.shop.result import Simulation


@dataclass(frozen=True)
class Training(Shown):
    """The best rule seen, and its gated simulation on paths that training never used.

    `losses` has the objective on each step's batch. `choosing` is a dict from every 50th step, and
    the last, to the objective on the validation paths.
    """

    rule: AbstractRule = field(repr=False)
    simulation: Simulation
    best_step: int
    losses: np.ndarray = field(repr=False)
    choosing: dict[int, float] = field(repr=False)
    worst_case: float | None = None  # found by a fresh search
    lower_bound: LowerBound | None = field(default=None, repr=False)

    @property
    def mean(self) -> float:
        return self.simulation.mean

    @property
    def standard_error(self) -> float:
        return self.simulation.standard_error

    def rows(self) -> list[dict]:
        return [{"step": step, "objective": value} for step, value in self.choosing.items()]

    def to_dict(self) -> dict:
        numbers = {**self.simulation.to_dict(), "best_step": self.best_step, "history": self.rows()}
        numbers |= {} if self.worst_case is None else {"worst_case": self.worst_case}
        return numbers | judged(self.lower_bound, self.mean)


@explains_memory
def train(
    problem: Problem,
    rule: AbstractRule | str,
    *,
    objective: Objective | None = None,
    steps: int | None = None,
    batch: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    seed: int = 0,
    paths: int = 65_536,
    demands: Demands = None,
    worst_case: bool = False,
    lower_bound: bool = False,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
) -> Training:
    """Improve a rule by descent through the gated simulator.

    Every floating-point array in the rule is trained. The result is the step that did best on
    separate validation paths, the start included, and yet other paths give its figure. A rule whose
    decisions jump, as by rounding or at a threshold, is found out and trained by search too.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: A rule, or the kind of a new one: "affine", "piecewise", "base-stock", "neural" or
            "reorder-point".
        objective: What is minimised, and under which distributions; by default the mean.
        steps: Optimiser steps: 2,000; 1,200 for a neural rule, and 3,000 for a base-stock rule's
            worst case.
        batch: Paths in each step: 256, or 4,096 for a base-stock rule's worst case. A large
            batch is run in chunks, so it takes little more memory.
        optimiser: Any from Optax; by default Adam with a cosine schedule. It sees parameters and a
            loss of order 1.
        seed: The same seed gives the same result.
        paths: How many paths give the reported figure.
        demands: Your own paths, as for `simulate`. They are parted at random: 60% to learn from,
            20% to choose by and 20% to report on.
        worst_case: Train against an adversary's paths as they move, keep the last step, and have
            that judged by a fresh `stress`.
        lower_bound: Also find a quick lower bound, and say how far above it each rule is.
        checkpoint: Where to save the state, such as a `CheckpointFile`.
        progress: Called now and then with the work done and its total.

    Returns:
        The `rule`, its `mean` on fresh paths, and the `losses`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> trained = jo.train(problem, "base-stock", steps=100)
        >>> trained.mean < trained.choosing[0]
        True
    """
    check_usable(problem)
    usual_steps, usual_batch = _usual_effort(rule, worst_case)
    steps = usual_steps if steps is None else steps
    batch = usual_batch if batch is None else batch
    require_whole("steps", steps, 0, 1_000_000)
    require_whole("batch", batch, 2, min(2**20, (2**32 - 1) // max(steps, 1)))
    require_whole("paths", paths, 1, limits.PATHS)
    require_whole("seed", seed, 0, limits.SEED)
    _check_tools(optimiser, checkpoint)
    objective, problem = objective or Objective(), to_numpy(problem)
    allowances = objective.allowances(problem)
    own = split(problem, demands, objective, paths, seed)
    if worst_case:
        require_searchable(problem)
        if own or objective.variants(problem)[1:] or len(objective.distributions) > 1:
            raise InputError(
                "worst_case takes the place of demands, alphas and further distributions."
            )
    if isinstance(rule, str):
        rule = starting_rule(problem, rule, seed=seed)
    check_rule(problem, rule)
    jumps = has_jumps(problem, rule, in_arrays=True)
    job = job_for(problem, rule, objective, steps, own[:1])._replace(
        batch=batch, seed=seed, optimiser=optimiser, validation_laws=own[1:2]
    )
    if worst_case and (conditions := conditions_of(problem)).root.size:
        job = job._replace(adversarial=Adversarial(Shop(problem), conditions, jumps))
    options = objective, steps, batch, seed, optimiser is None
    fingerprint = fingerprint_of(problem, jax.tree.map(in_precision, rule), options, own)
    trained = optimise(job, rule, ways_for(rule, jumps), checkpoint, fingerprint, progress)

    scores, ends = trained.state.scores, job.ends
    _warn_if_broken(scores[trained.best_row, 1:], allowances.most)
    if steps and not is_entrywise(rule) and not trained.has_moved:
        warn(
            f"Training returns {type(rule).__name__} as it was: no small change to its arrays "
            "moved the cost. Check that its decisions use them, with no stop_gradient."
        )
    best = or_never_ordering(problem, trained, job.validation_batches) if steps else trained.rule
    draws: dict = {"paths": paths, "seed": seed, "distribution": objective.distributions[0]}
    with quietly(bool(own)):
        result = simulate(problem, best, **draws, factors=own[2].paths if own else None)
    history = dict(zip(ends, scores[:, 0].tolist(), strict=True))
    worst = stress(problem, best, seed=seed).worst_case if worst_case else None
    floor = (
        quick_bound(problem, seed, None if own else draws["distribution"]) if lower_bound else None
    )
    return Training(
        best, result, ends[trained.best_row], trained.state.losses, history, worst, floor
    )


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


def _usual_effort(rule: AbstractRule | str, worst_case: bool) -> tuple[int, int]:
    """Steps, and paths in each."""
    kind = rule if isinstance(rule, str) else None
    if kind == "neural" or isinstance(rule, NeuralRule):
        return 1_200, 256
    # Rare paths make much of a worst case, so its slope is noisy; and this rule's steps are cheap.
    if worst_case and (kind == "base-stock" or isinstance(rule, BaseStockRule)):
        return 3_000, 4_096
    return 2_000, 256


def _warn_if_broken(rates: np.ndarray, allowances: np.ndarray) -> None:
    for name, rate, allowed in zip(CONDITIONS, rates, allowances, strict=True):
        if rate > allowed:
            message = (
                f"Training left {name} at {rate:.2%}, above the {allowed:.2%} allowed. Some of "
                "it may be beyond any rule's reach, as in the periods before an order can arrive."
            )
            warn(message)
