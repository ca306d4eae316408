"""The training loop: runs of 50 steps, each scored on validation paths and saved."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.engine.chunks import replicated
from jaxomni.engine.monte_carlo import Progress
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.adversarial import against
from jaxomni.learning.descent.coarse_search import coarsely_improved, starts_far_off
from jaxomni.learning.descent.job import Job, Run, prepare
from jaxomni.learning.descent.scoring import best_of
from jaxomni.learning.descent.setting import Position, Rule, Setting
from jaxomni.runtime.errors import SolveError


class Checkpoint(Protocol):
    """Where training keeps its state; see `CheckpointFile`."""

    def load(self, fingerprint: str, like: list[np.ndarray]) -> list[np.ndarray] | None: ...

    def save(self, fingerprint: str, arrays: list[np.ndarray]) -> None: ...


class State(NamedTuple):
    """What a checkpoint holds."""

    position: Position
    best: Rule  # its arrays only
    losses: np.ndarray
    scores: np.ndarray  # at each of `Job.ends`: the objective, then the conditions' rates
    worst: Any  # the opponent's, if there is one


class Trained(NamedTuple):
    rule: Rule
    run: Run
    state: State
    best_row: int  # of `state.scores`
    has_moved: bool  # whether any step changed the rule, or the start's long moves its score


def optimise(
    job: Job,
    rule: Rule,
    ways: Sequence[float | None] = (None,),
    checkpoint: Checkpoint | None = None,
    fingerprint: str = "",
    progress: Progress | None = None,
) -> Trained:
    """The `ways` run side by side, and the best is kept. None follows the gradient. A number, the
    `Method.narrowing`, searches at random, for a rule whose decisions jump.
    """
    runs, states = zip(*(_begin(job, rule, way) for way in ways), strict=True)
    leaves, structure = jax.tree.flatten(states)
    if checkpoint and (saved := checkpoint.load(fingerprint, list(map(np.asarray, leaves)))):
        states = jax.tree.unflatten(structure, saved)

    while int(states[0].position.step) < job.steps:
        states = tuple(map(_advanced, runs, states))
        if checkpoint:
            checkpoint.save(fingerprint, list(map(np.asarray, jax.tree.leaves(states))))
        if progress:
            progress(int(states[0].position.step), job.steps)

    rows = [_best_row(job, state.scores) for state in states]
    finals = np.stack([state.scores[row] for state, row in zip(states, rows, strict=True)])
    winner = best_of(finals, job.allowances)
    arrays = jax.tree.map(lambda x: jnp.asarray(np.asarray(x)), states[winner].best)
    moved = any(map(_has_moved, states))
    return Trained(eqx.combine(arrays, rule), runs[winner], states[winner], rows[winner], moved)


def scored(run: Run, setting: Setting, change: Rule, batches: int) -> tuple[np.ndarray, Rule]:
    """A row of scores on the validation paths, and the rule's arrays."""
    settings = [setting._replace(models=x.models, laws=x.validation_laws) for x in run.cases[1:]]
    found = [
        steps.compiled_assess(run.method, own, case.validation_sampler, change, batches)
        for own, case in zip([setting, *settings], run.cases, strict=True)
    ]
    values, rates, rules = zip(*found, strict=True)
    scores = np.append(np.asarray(values, float).sum(1).mean(), np.max(rates, axis=0))
    return scores, eqx.filter(rules[0], eqx.is_inexact_array)


def _begin(job: Job, rule: Rule, narrowing: float | None) -> tuple[Run, State]:
    run, position = prepare(job, rule, narrowing)
    scores = np.full((len(job.ends), 1 + len(run.method.watched)), np.nan)
    scores[0], best = _validated(run, run.validation, position.change)
    _require_finite(scores[0], 0)
    if job.steps and (moved := _after_long_moves(run)) is not None:
        run, position = prepare(job, moved, narrowing)
    worst = job.adversarial.begun(run.setting.start, job.seed) if job.adversarial else None
    return run, State(position, best, np.zeros(job.steps), scores, worst)


def _advanced(run: Run, state: State) -> State:
    """At the next of `Job.ends`. The losses and scores are filled in in place."""
    job, validation, worst = run.job, run.validation, state.worst
    row = job.ends.index(int(state.position.step)) + 1
    first, last = job.ends[row - 1 : row + 1]
    position = replicated(state.position, run.method.mesh)
    given = run.method, run.setting, run.cases[0].sampler, position
    if job.adversarial:
        validation, position, worst, losses = against(job.adversarial, *given, worst, last - first)
    elif job.others:
        position, losses = _in_turn(run, position, first, last)
    else:
        position, losses = steps.compiled_descend(*given, np.array(last - first, np.int32))
    state.losses[first:last] = np.asarray(losses)[: last - first]
    state.scores[row], found = _validated(run, validation, position.change)
    _require_finite((state.losses[first:last], state.scores[row], position.change), last)
    best = found if _best_row(job, state.scores[: row + 1]) == row else state.best
    return state._replace(position=position, best=best, worst=worst)


def _in_turn(run: Run, position: Position, first: int, last: int) -> tuple[Position, np.ndarray]:
    """A step is for one case, as cases may differ in shape. Each round takes all in a new order."""
    penalties, losses = (
        list(replicated(list(np.asarray(position.log_penalties)), run.method.mesh)),
        [],
    )
    for step in range(first, last):
        rounds, place = divmod(step, len(run.cases))
        k = np.random.default_rng([run.job.seed, rounds]).permutation(len(run.cases))[place]
        case, position = run.cases[k], position._replace(log_penalties=penalties[k])
        setting = run.setting._replace(models=case.models, laws=case.laws)
        position, loss = steps.compiled_descend(
            run.method, setting, case.sampler, position, np.array(1, np.int32)
        )
        penalties[k] = position.log_penalties
        losses.append(loss)
    return position._replace(log_penalties=np.stack(penalties)), np.stack(losses)[:, 0]


def _validated(run: Run, setting: Setting, change: Rule) -> tuple[np.ndarray, Rule]:
    if run.job.validates:
        return scored(run, setting, change, run.job.validation_batches)
    rule = steps.compiled_rule_at(setting, change)
    return np.zeros(1 + len(run.method.watched)), eqx.filter(rule, eqx.is_inexact_array)


def _best_row(job: Job, scores: np.ndarray) -> int:
    """An adversary's paths move, so scores on them do not compare, and the last step is kept."""
    return (
        best_of(scores, job.allowances)
        if job.validates and not job.adversarial
        else len(scores) - 1
    )


def _has_moved(state: State) -> bool:
    stepped = any(np.any(leaf) for leaf in jax.tree.leaves(state.position.change))
    return stepped or bool(state.scores[-1, 0] != state.scores[0, 0])


def _after_long_moves(run: Run) -> Rule | None:
    """A better start, or None to keep it. A rule that states its own steps keeps it."""
    job, mesh, step_sizes = run.job, run.method.mesh, run.setting.step_sizes
    if step_sizes is None:
        return None
    unscaled = replicated(jax.tree.map(np.ones_like, step_sizes), mesh)
    setting = run.validation._replace(step_sizes=unscaled)

    def score(change: Rule) -> np.ndarray:
        return scored(run, setting, replicated(change, mesh), job.validation_batches)[0]

    searches = run.method.narrowing is not None
    if searches or starts_far_off(run.start, step_sizes, score, job.allowances):
        return coarsely_improved(float(job.models[0].noise), run.start, score, job.allowances)
    return None


def _require_finite(tree: Any, step: int) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise SolveError(
            f"Training met a NaN or an infinity by step {step}, and stopped. Lower the learning "
            "rate, or check the rule's arithmetic (free capacity can be inf)."
        )
