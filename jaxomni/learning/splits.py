"""A user's own paths, split into a training set, a validation set and a test set."""

import numpy as np

from jaxomni.distributions.user_paths import Demands, given_factors
from jaxomni.learning.objective import Objective
from jaxomni.model.problem import Problem
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import Pool

_FEWEST_PATHS = 10


def split(
    problem: Problem, demands: Demands, objective: Objective, paths: int, seed: int
) -> tuple[Pool, ...]:
    """The three sets, or nothing if there are no `demands`."""
    if (factors := given_factors(problem, None, demands, paths, seed)) is None:
        return ()
    if len(objective.alphas) or tuple(objective.distributions) != ("default",):
        raise InputError(
            "demands take the place of distributions and alphas: give one or the other."
        )
    if len(factors) < _FEWEST_PATHS:
        raise InputError(
            f"demands has {len(factors)} path(s): give at least {_FEWEST_PATHS}, as two fifths "
            "are held out."
        )
    held = len(factors) // 5
    shuffled = np.random.default_rng(seed).permutation(factors)
    return tuple(map(Pool, np.split(shuffled, [-2 * held, -held])))
