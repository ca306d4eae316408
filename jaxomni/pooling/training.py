"""Training the pooled rule."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.pooling.replay import Replay
from jaxomni.pooling.rule import PooledRule, first_layers
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Given

# A step takes about so many periods, in runs of `Replay.length`.
_STEPS, _PERIODS = 600, 2560
_RATE, _DECAY = 0.005, 0.05


def train(replay: Replay, end: int, year: int) -> list[np.ndarray]:
    """On the periods before `end`. Those of a `year` earlier count half as much."""
    rng, length = np.random.default_rng(0), replay.length
    counts = np.pad(replay.past.known[:, :end].cumsum(1), ((0, 0), (1, 0)))
    shelf, first = np.nonzero(counts[:, length:] - counts[:, :-length] > length / 2)
    # Large stakes are drawn more often, and count a little less than in proportion.
    stakes = replay.stakes()[shelf, first]
    chances = stakes**0.5 * 0.5 ** ((end - first) / year)
    drawn = rng.choice(len(shelf), (_STEPS, _PERIODS // length), p=chances / chances.sum())
    opening = rng.uniform(0, [[3], [2]], (_STEPS, 2, drawn.shape[1]))
    factors = np.concatenate([np.stack([shelf[drawn], first[drawn]], 1), opening], axis=1)
    weights = stakes[drawn] ** -0.75 / np.mean(stakes[drawn] ** 0.25)
    start = first_layers(replay.past.outlook.inputs.shape[-1], rng)
    return [np.asarray(layer) for layer in _descend(replay, start, factors, weights)]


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
