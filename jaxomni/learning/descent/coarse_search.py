"""Long moves before training. Far from its best, a rule that jumps often costs the same all
around, as when it never orders, and any rule may be further off than short steps can go.
"""

import itertools
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np

from jaxomni.learning.descent.scoring import Allowances, best_of
from jaxomni.learning.descent.setting import Rule
from jaxomni.learning.descent.step_sizes import LADDER

_ROUNDS = 8
# Pairs are formed of so many arrays, as their number grows with the square.
_MOST_PAIRED = 4
# A move must save this share of the objective. Training itself does the rest.
_WORTHWHILE = 0.02
# In step sizes. The usual 2,000 steps of descent go about 50 at most.
_WITHIN_REACH, _OUT_OF_REACH = (4, 16), (32, 256, 2048)

# The objective and the conditions' rates, for a change to the rule's arrays in their own units.
Score = Callable[[Rule], np.ndarray]


def starts_far_off(rule: Rule, step_sizes: Rule, score: Score, allowances: Allowances) -> bool:
    """Whether some array gains more from a shift out of descent's reach than from any within it."""
    steps = np.diag(np.array(jax.tree.leaves(step_sizes), float))
    near, far = (
        [sign * length * step for length in lengths for sign in (1, -1) for step in steps]
        for lengths in (_WITHIN_REACH, _OUT_OF_REACH)
    )
    near.append(np.zeros(len(steps)))
    scores = np.stack([score(_change(rule, shifts)) for shifts in near + far])
    return _best(scores, len(near), allowances) >= len(near)


def coarsely_improved(noise: float, rule: Rule, score: Score, allowances: Allowances) -> Rule:
    """In each round, the array that gains most is shifted as a whole; if none does, two are."""
    arrays = jax.tree.leaves(eqx.filter(rule, eqx.is_inexact_array))
    singles = np.eye(len(arrays))
    # A higher level may pay only together with a higher threshold.
    paired = itertools.combinations(singles[:_MOST_PAIRED], 2)
    pairs = [first + sign * second for first, second in paired for sign in (1, -1)]
    lengths = np.append(LADDER, -LADDER) * noise

    def best_among(tried: list[np.ndarray]) -> np.ndarray:
        scores = np.stack([score(_change(rule, shifts)) for shifts in tried])
        return tried[_best(scores, 1, allowances)]

    def improved(shifts: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            for ways in (singles, pairs):
                moved = [shifts + length * way for length in lengths for way in ways]
                if (better := best_among([shifts, *moved])) is not shifts:
                    break
            else:
                return shifts
            shifts = better
        return shifts

    # Small moves change nothing if a threshold is never met, so also start from arrays centred on
    # zero.
    centred = -np.array([np.sum(array) / max(array.size, 1) for array in arrays], float)
    starts = [np.zeros(len(arrays)), centred] if centred.any() else [centred]
    return eqx.apply_updates(rule, _change(rule, best_among([improved(one) for one in starts])))


def _change(rule: Rule, shifts: np.ndarray) -> Rule:
    """Each of the rule's arrays, filled with its shift."""
    leaves, structure = jax.tree.flatten(eqx.filter(rule, eqx.is_inexact_array))
    pairs = zip(leaves, shifts, strict=True)
    return jax.tree.unflatten(structure, [np.full(x.shape, by, x.dtype) for x, by in pairs])


def _best(scores: np.ndarray, favoured: int, allowances: Allowances) -> int:
    """The best finite row. It is among the first `favoured` unless another is worthwhile."""
    scores = scores.copy()
    scores[:favoured, 0] -= _WORTHWHILE * np.abs(scores[:favoured, 0])
    finite = np.flatnonzero(np.isfinite(scores).all(1))
    return int(finite[best_of(scores[finite], allowances)]) if finite.size else 0
