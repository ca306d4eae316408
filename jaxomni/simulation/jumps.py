"""Finding out whether a rule's decisions jump, as they do when it rounds or has a threshold.

Each trial follows a line through demand and the rule's arrays, and zooms in on the piece where
decisions change most unevenly. A continuous change shrinks with the piece, and a jump does not.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.model.either import AnyProblem, has_lots
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, Filters, Observation, is_built_in, remembers
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.paths import Given
from jaxomni.simulation.models import model_of

# Trials, and about the most numbers that they may hold together.
_TRIALS, _NUMBERS = 64, 2**17
_PIECES, _ZOOMS = 8, 10
# A jump is this many times the change in any other piece, and more than float32's rounding.
_STANDS_OUT, _ROUNDING = 1e3, 1e-6


class _Moved(AbstractRule):
    """Decides with moved arrays, and remembers with its own. A recurrent network whose weights are
    moved far is chaotic, and that looks like jumps.
    """

    moved: AbstractRule
    own: AbstractRule

    def orders(self, problem: Problem, seen: Observation) -> Array:
        return self.moved.orders(problem, seen)

    def services(self, problem: Problem, seen: Observation) -> Array:
        return self.moved.services(problem, seen)

    def filters(self, problem: Problem) -> Filters | None:
        return self.moved.filters(problem)

    def initial_memory(self, problem: Problem) -> Any:
        return self.own.initial_memory(problem)

    def remember(self, problem: Problem, seen: Observation) -> Any:
        return self.own.remember(problem, seen)


def has_jumps(
    problem: AnyProblem,
    rule: AbstractRule,
    in_arrays: bool = False,
    given: np.ndarray | None = None,
) -> bool:
    """Whether decisions jump as demand moves, or with `in_arrays` also as the rule's arrays do.

    Packs and minimums make every rule jump. The built-in kinds say so themselves, and any other
    rule that does not is tried, with the features of any `given` paths.
    """
    if has_lots(problem) or rule.jumps:
        return True
    if is_built_in(rule):
        return False
    try:
        with jax.enable_x64(True):
            return _finds_jump(problem, rule, _lines(problem, rule, in_arrays, given))
    except TypeError:
        # A rule that insists on float32 cannot be zoomed in on, so it may jump.
        return True


def _finds_jump(problem: AnyProblem, rule: AbstractRule, lines: tuple) -> bool:
    trials, noise = np.arange(len(lines[0])), known_units(problem).noise.min()
    first, width = np.full(len(trials), -1.0), 2.0
    for _ in range(_ZOOMS):
        width /= _PIECES
        found = _decisions(problem, rule, lines, first[:, None] + width * np.arange(_PIECES + 1))
        changes = np.nan_to_num(np.diff(found, axis=1), posinf=0, neginf=0)
        uneven = np.abs(changes - np.median(changes, axis=1, keepdims=True)).sum(2)
        first += width * uneven.argmax(1)
    *_, second, largest = np.sort(np.abs(changes), axis=1).swapaxes(0, 1)
    least = _STANDS_OUT * second + _ROUNDING * np.maximum(np.abs(found).max((1, 2)), noise)[:, None]
    return bool(np.any(largest > least))


def decides_alike(problem: AnyProblem, other: AnyProblem, rule: AbstractRule) -> bool:
    """Whether the rule does the same in both problems, on a few paths."""
    lines = _lines(problem, rule, False, None)
    places = np.tile(np.linspace(-1, 1, _PIECES + 1), (len(lines[0]), 1))
    ours, theirs = (_decisions(one, rule, lines, places) for one in (problem, other))
    return np.array_equal(ours, theirs)


def _lines(
    problem: AnyProblem, rule: AbstractRule, in_arrays: bool, given: np.ndarray | None
) -> tuple:
    """For each trial: a path, a direction to move it in, and one for the rule's arrays."""
    arrays, rng = eqx.filter(rule, eqx.is_inexact_array), np.random.default_rng(0)
    count, typical = problem.demand.n_factors, known_units(problem)
    size = count + sum(array.size for array in jax.tree.leaves(arrays))
    trials = int(np.clip(_NUMBERS // size, 8, _TRIALS))

    def directions(array: np.ndarray) -> np.ndarray:
        # An array may be a pure number or in units of demand, and far from where it matters.
        sizes = [0, 1, typical.noise.mean(), 4 * typical.quantity, np.abs(array).max(initial=0)]
        size = rng.choice(np.array(sizes, float), (trials, *[1] * array.ndim))
        return in_arrays * size * rng.normal(size=(trials, *array.shape))

    std = np.resize(problem.demand.block_moments()[0], count)
    paths, moves = std * rng.normal(size=(2, trials, count))
    if given is not None:
        features = given[np.arange(trials) % len(given), count:]
        paths, moves = np.hstack([paths, features]), np.hstack([moves, 0 * features])
    return paths, moves, jax.tree.map(directions, arrays)


def _decisions(
    problem: AnyProblem, rule: AbstractRule, lines: tuple, places: np.ndarray
) -> np.ndarray:
    return np.asarray(_compiled_decisions(problem, rule, lines, places))


@compiled_set_up
def _compiled_decisions(
    problem: AnyProblem, rule: AbstractRule, lines: tuple, places: Float[Array, "trials places"]
) -> Float[Array, "trials places decisions"]:
    def at(line: tuple, place: Array) -> Array:
        path, direction, moves = line
        moved = eqx.apply_updates(as_jax(rule), jax.tree.map(lambda move: place * move, moves))
        if remembers(rule):
            moved = _Moved(moved, as_jax(rule))
        paths = Given((path + place * direction)[:, None])
        model = model_of(problem)
        return jnp.ravel(rollout(model, moved, paths, keep=model.decisions).kept)

    return jax.vmap(jax.vmap(at, in_axes=(None, 0)))(lines, places)
