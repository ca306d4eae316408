"""Training against the worst case: the rule and an adversary take turns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.bounds import adversary
from jaxomni.bounds.adversary import Adversary
from jaxomni.bounds.fitting_paths import Conditions, product
from jaxomni.engine.chunks import replicated
from jaxomni.engine.model import Model
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.setting import Method, Position, Setting
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Pool
from jaxomni.sampling.samplers import Sampler

PATHS, POOL = 2_048, 4_096
# A turn: so many of the rule's steps, and of the adversary's at a steady pace.
_RULE_STEPS, _PACES = 10, np.full(10, 0.7)


class Adversarial(NamedTuple):
    model: Model
    conditions: Conditions
    probing: bool  # as in `adversary.climb`

    def run(
        self,
        method: Method,
        setting: Setting,
        sampler: Sampler,
        position: Position,
        worst: Adversary,
        count: int,
    ) -> tuple[Setting, Position, Adversary, np.ndarray]:
        """`count` of the rule's steps. The setting's law is left at the adversary's paths."""
        losses = []
        for first in range(0, count, _RULE_STEPS):
            rule = jax.tree.map(np.asarray, steps.compiled_rule_at(setting, position.change))
            contest = self.model, rule, self.conditions
            worst = adversary.climb(*contest, worst, _PACES, self.probing)[0]
            setting = setting._replace(
                laws=replicated((_pool(self.conditions, worst),), method.mesh)
            )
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
