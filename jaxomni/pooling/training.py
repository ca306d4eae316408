"""Training the pooled rule, and judging it against the products' own."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.model.arrays import replace
from jaxomni.pooling.replay import Replay
from jaxomni.pooling.rule import PooledRule, first_layers
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Given

# A step takes about so many periods, in runs of `Replay.length`.
_STEPS, _PERIODS = 600, 2560
_RATE, _DECAY = 0.005, 0.05
# The shares of the network, and of the own safety stock, that are judged.
_SHARES, _SAFETIES = (0.25, 0.5, 0.75, 1.0), (0.5, 0.75, 1.0, 1.25, 1.5)
# A blend must save this share of the cost, and this many standard errors over the shelves.
_LEAST_GAIN, _CLEAR = 0.01, 2.0


class Verdict(NamedTuple):
    share: float  # of the network in each order; 0 if it has not earned one
    gain: float  # the share of the own rules' avoidable cost that the best blend saved


def train(replay: Replay, end: int, year: int) -> list[np.ndarray]:
    """On the periods before `end`. Those of a `year` earlier count half as much."""
    rng, length = np.random.default_rng(0), replay.length
    counts = np.pad(replay.past.known[:, :end].cumsum(1), ((0, 0), (1, 0)))
    shelf, first = np.nonzero(counts[:, length:] - counts[:, :-length] > length / 2)
    # Large stakes are drawn more often, and count a little less than in proportion.
    stakes = _stakes(replay)[shelf, first]
    chances = stakes**0.5 * 0.5 ** ((end - first) / year)
    drawn = rng.choice(len(shelf), (_STEPS, _PERIODS // length), p=chances / chances.sum())
    opening = rng.uniform(0, [[3], [2]], (_STEPS, 2, drawn.shape[1]))
    factors = np.concatenate([np.stack([shelf[drawn], first[drawn]], 1), opening], axis=1)
    weights = stakes[drawn] ** -0.75 / np.mean(stakes[drawn] ** 0.25)
    start = first_layers(replay.past.outlook.inputs.shape[-1], rng)
    return [np.asarray(layer) for layer in _descend(replay, start, factors, weights)]


def judge(replay: Replay, layers: list[np.ndarray], start: int) -> Verdict:
    """On all periods from `start` on. The own rules get the safety stock that is best in hindsight."""
    count, total = replay.past.known.shape
    factors = np.vstack([np.arange(count), np.full(count, start), np.ones((2, count))])

    def costs(share: float, safety: float) -> np.ndarray:
        rule = PooledRule(layers, np.array(share), np.array(safety))
        return np.asarray(_costs(replace(replay, length=total - start), rule, factors), float)

    safety = min(_SAFETIES, key=lambda one: costs(0.0, one).sum())
    own, blends = costs(0.0, safety), {share: costs(share, safety) for share in _SHARES}
    # As in training, a few large sellers do not decide alone.
    weights = _stakes(replay)[:, start] ** -0.5
    share = min(blends, key=lambda one: blends[one] @ weights)
    saved = (own - blends[share]) * weights
    gain = float(1 - blends[share].sum() / own.sum()) if own.any() else 0.0
    clear = saved.mean() > _CLEAR * saved.std() / np.sqrt(count)
    return Verdict(share if clear and gain > _LEAST_GAIN else 0.0, gain)


def _stakes(replay: Replay) -> np.ndarray:
    """(shelves, periods): about what a period's uncertainty costs."""
    terms, outlook = replay.terms, replay.past.outlook
    price = np.sqrt((terms.holding + terms.spoilt / terms.life) * terms.shortage)
    return np.asarray(price[:, None] * (outlook.spread + 0.1 * outlook.unit), float)


@functools.partial(compiled, purpose="solving")
def _costs(replay: Replay, rule: PooledRule, factors: Array) -> Array:
    return rollout(replay, rule, Given(as_jax(factors))).totals


@functools.partial(compiled, purpose="solving")
def _descend(replay: Replay, layers: list[Array], factors: Array, weights: Array) -> list[Array]:
    layers, factors, weights = as_jax((layers, factors, weights))
    rates = optax.cosine_decay_schedule(_RATE, _STEPS)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(rates, weight_decay=_DECAY))

    def loss(layers: list[Array], factors: Array, weights: Array) -> Array:
        totals = rollout(replay, PooledRule(layers), Given(factors)).totals
        return jnp.mean(totals * weights) / replay.length

    def step(carry: tuple, batch: tuple) -> tuple[tuple, None]:
        layers, state = carry
        change, state = optimiser.update(jax.grad(loss)(layers, *batch), state, layers)
        return (optax.apply_updates(layers, change), state), None

    return jax.lax.scan(step, (layers, optimiser.init(layers)), (factors, weights))[0][0]
