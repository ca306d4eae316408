"""A user's own paths, as a training set, a validation set and a test set."""

from typing import Any, NamedTuple

import numpy as np

from jaxomni.distributions.user_paths import Demands, given_factors, given_features
from jaxomni.learning.objective import Objective
from jaxomni.model.arrays import Numbers
from jaxomni.model.either import AnyProblem
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import Pool, joined

_FEWEST_PATHS = 10


class OwnPaths(NamedTuple):
    """As `train` is given them."""

    demands: Demands
    features: Numbers
    validation: Any
    test: Any


def split(problem: AnyProblem, own: OwnPaths, objective: Objective, seed: int) -> tuple[Pool, ...]:
    """The three sets, or nothing if there are no `demands`. A set that is not given takes a fifth
    of those, at random.
    """
    if own.demands is None:
        for name in (name for name, paths in own._asdict().items() if paths is not None):
            raise InputError(f"{name} goes with paths of your own to learn from: give demands.")
        return ()
    if len(objective.alphas) or tuple(objective.distributions) != ("default",):
        raise InputError(
            "demands take the place of distributions and alphas: give one or the other."
        )
    learning = _paths(problem, own.demands, own.features)
    held = [_held_out(problem, own, name, learning.shape[1]) for name in ("validation", "test")]
    if missing := [k for k in (1, 0) if held[k] is None]:
        if len(learning) < _FEWEST_PATHS:
            raise InputError(
                f"demands has {len(learning)} path(s): give at least {_FEWEST_PATHS}, as some "
                "are held out, or give validation and test paths too."
            )
        fifth, learning = len(learning) // 5, np.random.default_rng(seed).permutation(learning)
        for k in missing:
            learning, held[k] = learning[:-fifth], learning[-fifth:]
    return tuple(map(Pool, (learning, *held)))  # type: ignore[arg-type]


def _paths(problem: AnyProblem, demands: Numbers, features: Numbers) -> np.ndarray:
    factors = given_factors(problem, None, demands, 0, 0)
    assert factors is not None
    return joined(factors, given_features(problem, features, len(factors)))


def _held_out(problem: AnyProblem, own: OwnPaths, name: str, width: int) -> np.ndarray | None:
    if (given := getattr(own, name)) is None:
        return None
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) > 1
    if callable(given) or is_pair != (own.features is not None):
        form = (
            "an array of demands, as features is not given"
            if own.features is None
            else "a pair (demands, features)"
        )
        raise InputError(f"{name} is of type {type(given).__name__}: give {form}.")
    demands, features = (given, None) if own.features is None else given
    try:
        paths = _paths(problem, demands, features)
    except InputError as error:
        raise InputError(f"In {name}, {error}") from None
    if paths.shape[1] != width:
        ours, theirs = (
            (x - problem.demand.n_factors) // problem.periods for x in (width, paths.shape[1])
        )
        raise InputError(f"{name} has {theirs} feature(s) a period, and features has {ours}.")
    return paths
