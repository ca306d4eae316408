"""One run of training, by gradient or by search: its start, and its next 50 steps."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax

from jaxomni.bounds.adversary import Adversary, begun
from jaxomni.learning import descent
from jaxomni.learning.coarse_search import coarsely_improved, starts_far_off
from jaxomni.learning.objective import CONDITIONS, Objective, best_of
from jaxomni.learning.preparing import CHOOSING_PATHS, prepare
from jaxomni.learning.setting import Method, Position, Setting
from jaxomni.learning.sparring import PATHS, Sparring
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.errors import SolveError
from jaxomni.simulation.chunks import replicated
from jaxomni.simulation.given import Pool
from jaxomni.simulation.samplers import Sampler, make_sampler

# Stream 0 of a seed gives the reported figure, as in `simulate`.
_TRAINING_STREAM, _CHOOSING_STREAM = 101, 102


class Plan(NamedTuple):
    """What `train` was asked for."""

    problem: Problem
    objective: Objective
    steps: int
    batch: int
    optimiser: optax.GradientTransformation | None
    seed: int
    own: tuple[Pool, ...]  # as from `parted`
    sparring: Sparring | None

    @property
    def ends(self) -> list[int]:
        """The steps at which the rule is scored."""
        return [*range(0, self.steps, descent.STEPS_PER_RUN), self.steps]

    @property
    def choosing_batches(self) -> int:
        return -(-CHOOSING_PATHS // self.batch)


class Run(NamedTuple):
    plan: Plan
    start: AbstractRule
    method: Method
    setting: Setting
    judging: Setting  # with the choosing paths, where those are the user's own
    learning: Sampler
    choosing: Sampler


class State(NamedTuple):
    """What a checkpoint holds."""

    position: Position
    best: AbstractRule  # its arrays only
    losses: np.ndarray
    scores: np.ndarray  # per assessment: the objective, then the conditions' rates
    rival: Adversary | None


def begin(plan: Plan, rule: AbstractRule, search: bool) -> tuple[Run, State]:
    run, position = _prepared(plan, rule, search)
    scores = np.full((len(plan.ends), 1 + len(CONDITIONS)), np.nan)
    scores[0], best = _assessed(run, run.judging, position.change)
    _require_finite(scores[0], 0)
    if plan.steps and (moved := _after_long_moves(run)) is not None:
        run, position = _prepared(plan, moved, search)
    rival, start = None, run.setting.start
    if plan.sparring:
        rival = begun(plan.problem, start, plan.sparring.conditions, True, PATHS, [plan.seed, 1])
    return run, State(position, best, np.zeros(plan.steps), scores, rival)


def advanced(run: Run, state: State) -> State:
    """At the next of `Plan.ends`. The losses and scores are filled in in place."""
    plan, judging, rival = run.plan, run.judging, state.rival
    row = plan.ends.index(int(state.position.step)) + 1
    first, last = plan.ends[row - 1 : row + 1]
    given = run.method, run.setting, run.learning, replicated(state.position, run.method.mesh)
    if plan.sparring and rival:
        judging, position, rival, losses = plan.sparring.run(*given, rival, last - first)
    else:
        position, losses = descent.compiled_descend(*given, np.array(last - first, np.int32))
    state.losses[first:last] = np.asarray(losses)[: last - first]
    state.scores[row], found = _assessed(run, judging, position.change)
    _require_finite((state.losses[first:last], state.scores[row], position.change), last)
    allowances = plan.objective.allowances(plan.problem)
    improved = bool(plan.sparring) or best_of(state.scores[: row + 1], allowances) == row
    return state._replace(position=position, best=found if improved else state.best, rival=rival)


def has_moved(state: State) -> bool:
    """Whether any step changed the rule, or the start's long moves changed its score."""
    stepped = any(np.any(leaf) for leaf in jax.tree.leaves(state.position.change))
    return stepped or bool(state.scores[-1, 0] != state.scores[0, 0])


def _prepared(plan: Plan, rule: AbstractRule, search: bool) -> tuple[Run, Position]:
    effort = plan.steps, plan.batch, plan.optimiser
    method, setting, position = prepare(
        plan.problem, rule, plan.objective, *effort, plan.own[:1], search
    )
    judging = setting._replace(laws=replicated(plan.own[1:2], method.mesh) or setting.laws)
    learning, choosing = (
        make_sampler("antithetic", plan.problem.demand.n_factors, plan.batch, plan.seed, stream)
        for stream in (_TRAINING_STREAM, _CHOOSING_STREAM)
    )
    return Run(plan, rule, method, setting, judging, learning, choosing), position


def _after_long_moves(run: Run) -> AbstractRule | None:
    """A better start, or None to keep it. A rule that states its own steps keeps it."""
    problem, mesh, step_sizes = run.plan.problem, run.method.mesh, run.setting.step_sizes
    if step_sizes is None:
        return None
    unscaled = replicated(jax.tree.map(np.ones_like, step_sizes), mesh)
    judging = run.judging._replace(step_sizes=unscaled)

    def score(change: AbstractRule) -> np.ndarray:
        return _assessed(run, judging, replicated(change, mesh))[0]

    rule, allowances = run.start, run.plan.objective.allowances(problem)
    if run.method.searches or starts_far_off(rule, step_sizes, score, allowances):
        return coarsely_improved(problem, rule, score, allowances)
    return None


def _assessed(run: Run, judging: Setting, change: AbstractRule) -> tuple[np.ndarray, AbstractRule]:
    """A row of scores, and the rule's arrays."""
    value, rates, found = descent.compiled_assess(
        run.method, judging, run.choosing, change, run.plan.choosing_batches
    )
    scores = np.append(np.sum(np.asarray(value, float)), rates)
    return scores, eqx.filter(found, eqx.is_inexact_array)


def _require_finite(tree: Any, step: int) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise SolveError(
            f"Training met a NaN or an infinity by step {step}, and stopped. Lower the learning "
            "rate, or check the rule's arithmetic (free capacity can be inf)."
        )
