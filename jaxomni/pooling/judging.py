"""Whether the pooled rule has earned a share in the orders."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array
from scipy.special import ndtr, stdtrit

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.model.arrays import replace
from jaxomni.pooling.replay import Replay
from jaxomni.pooling.rule import PooledRule
from jaxomni.pooling.shelf import Terms
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Given

_SHARES = (0.25, 0.5, 0.75, 1.0)
# What is tried on top of the own rules' safety stock, in standard deviations.
_MORE_SAFETY = np.array([0, -2, -1.5, -1, -0.6, -0.3, -0.1, 0.1, 0.3, 0.6, 1, 1.5, 2.5])
# Goods that spoil need less of it before demand falls. These part `Outlook.onward` into cases.
_FALLS = (-1.0, -0.25, 0.25)
# A blend must save so many standard errors, taken over the shelves; by Student's t, more if few.
_CLEAR = 2.0


class Verdict(NamedTuple):
    share: float  # of the network in each order; 0 if it has not earned one
    gain: float  # the share of the own rules' avoidable cost that the best blend saved


def judge(replay: Replay, layers: list[np.ndarray], start: int) -> Verdict:
    """On all periods from `start` on."""
    replay = _with_best_safety(replace(replay, length=replay.past.known.shape[1] - start), layers)
    own, blends = _costs(replay, layers, 0.0), {x: _costs(replay, layers, x) for x in _SHARES}
    # As in training, a few large sellers do not decide alone.
    weights = replay.stakes()[:, start] ** -0.5
    share = min(blends, key=lambda one: blends[one] @ weights)
    saved = (own - blends[share]) * weights
    gain = float(1 - blends[share].sum() / own.sum()) if own.any() else 0.0
    return Verdict(share if is_clear(saved) and gain > 0 else 0.0, gain)


def is_clear(saved: np.ndarray) -> bool:
    """Whether savings by shelf are too large to be chance."""
    needed = stdtrit(len(saved) - 1, ndtr(_CLEAR))
    return bool(saved.mean() > needed * saved.std(ddof=1) / np.sqrt(len(saved)))


def _with_best_safety(replay: Replay, layers: list[np.ndarray]) -> Replay:
    """A product's plan trains its own rule, which would take too long for every judged period. In
    its place stands a base-stock rule with the safety stock that is best, in hindsight, for shelves
    of its kind.
    """
    alike, outlook = _alike(replay.terms), replay.past.outlook
    cases = np.digitize(outlook.onward, _FALLS) * np.isfinite(replay.terms.life)[:, None]
    for case in np.unique(cases)[::-1]:
        step = outlook.spread * (cases == case)
        costs = [alike @ _costs(_raised(replay, x * step), layers, 0.0) for x in _MORE_SAFETY]
        replay = _raised(replay, _MORE_SAFETY[np.argmin(costs, axis=0), None] * step)
    return replay


def _alike(terms: Terms) -> np.ndarray:
    """(shelves, shelves): whether two have about the same terms. The textbook is a poor guide to
    goods that spoil, so each of those is a kind of its own.
    """
    keeps = np.isinf(terms.life)
    odds = terms.shortage / np.where(keeps, terms.holding, 1)
    apart = np.where(keeps, -1, np.arange(len(keeps)))
    kinds = np.vstack([np.log([1 + terms.lead, odds**0.5]).round(), terms.loses, apart])
    return (kinds[:, :, None] == kinds[:, None]).all(0)


def _raised(replay: Replay, more: np.ndarray) -> Replay:
    outlook = replay.past.outlook
    outlook = outlook._replace(safety=(outlook.safety + more).astype(np.float32))
    return replace(replay, past=replay.past._replace(outlook=outlook))


def _costs(replay: Replay, layers: list[np.ndarray], share: float) -> np.ndarray:
    """By shelf, over the last `replay.length` periods."""
    count, total = replay.past.known.shape
    first = np.full(count, total - replay.length)
    factors = np.vstack([np.arange(count), first, np.ones((2, count))])
    return np.asarray(_totals(replay, PooledRule(layers, np.array(share)), factors), float)


@functools.partial(compiled, purpose="solving")
def _totals(replay: Replay, rule: PooledRule, factors: Array) -> Array:
    return rollout(replay, rule, Given(as_jax(factors))).totals
