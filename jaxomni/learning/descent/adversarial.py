"""Training against the worst case: the rule and an opponent take turns."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.bounds import adversary, near_paths
from jaxomni.bounds.adversary import Adversary
from jaxomni.bounds.fitting_paths import Conditions, product
from jaxomni.bounds.near_paths import Ball, Moves
from jaxomni.engine.chunks import replicated
from jaxomni.engine.model import Model
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.setting import Method, Position, Rule, Setting
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import AnyLaw, Pool, WeightedPool
from jaxomni.sampling.samplers import Sampler

PATHS, POOL = 2_048, 4_096
# A turn: so many of the rule's steps, and of the adversary's at a steady pace, or tries near data.
_RULE_STEPS, _PACES, _TRIES = 10, np.full(10, 0.7), 20


class Opponent(Protocol):
    def begun(self, rule: Rule, seed: int) -> Any:
        """Its state, a pytree of arrays."""

    def turn(self, rule: Rule, state: Any, step: int) -> tuple[Any, AnyLaw]:
        """Its next state, and the paths that the rule is to meet."""


class WithinMoments(NamedTuple):
    model: Model
    conditions: Conditions
    probing: bool  # as in `adversary.climb`

    def begun(self, rule: Rule, seed: int) -> Adversary:
        return adversary.begun(self.model, rule, self.conditions, PATHS, [seed, 1])

    def turn(self, rule: Rule, state: Adversary, step: int) -> tuple[Adversary, Pool]:
        state = adversary.climb(self.model, rule, self.conditions, state, _PACES, self.probing)[0]
        return state, _pool(self.conditions, state)


class NearPaths(NamedTuple):
    model: Model
    ball: Ball
    seed: int

    def begun(self, rule: Rule, seed: int) -> Moves:
        return Moves.none(self.ball)

    def turn(self, rule: Rule, state: Moves, step: int) -> tuple[Moves, WeightedPool]:
        state = near_paths.improved(
            self.model, rule, self.ball, state, [self.seed, 1, step], _TRIES
        )
        moves, weights = state.weighted()
        # Half the draws go by the distance moved, or else a rare spike would never be met.
        spent = weights * np.abs(moves).sum(2)
        chances = ((weights + spent / spent.sum()) / 2 if spent.any() else weights).ravel()
        paths = self.ball.moved(moves).reshape(len(chances), -1)
        ratios = weights.ravel() / np.where(chances > 0, chances, 1)
        return state, WeightedPool(paths, chances.cumsum(), ratios)


def against(
    opponent: Opponent,
    method: Method,
    setting: Setting,
    sampler: Sampler,
    position: Position,
    worst: Any,
    count: int,
) -> tuple[Setting, Position, Any, np.ndarray]:
    """`count` of the rule's steps. The setting's law is left at the opponent's paths."""
    losses = []
    for first in range(0, count, _RULE_STEPS):
        rule = jax.device_get(steps.compiled_rule_at(setting, position.change))
        worst, law = opponent.turn(rule, worst, int(position.step))
        setting = setting._replace(laws=replicated((law,), method.mesh))
        now = min(_RULE_STEPS, count - first)
        position, values = steps.compiled_descend(
            method, setting, sampler, position, np.array(now, np.int32)
        )
        losses.append(np.asarray(values)[:now])
    return setting, position, worst, np.concatenate(losses)


@compiled
def _pool(conditions: Conditions, worst: Adversary) -> Pool:
    """Each path about as often as its weight asks."""
    edges = jnp.cumsum(jax.nn.softmax(worst.logits))
    chosen = jnp.searchsorted(edges, (jnp.arange(POOL) + 0.5) / POOL)
    return Pool(product(jnp.take(worst.paths, chosen, axis=0, mode="clip"), conditions.placing))
