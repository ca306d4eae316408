"""What a compiled run of training is given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from jaxomni.engine.chunks import Layout
from jaxomni.engine.model import TrainableModel
from jaxomni.learning.descent.scoring import Allowances
from jaxomni.sampling.paths import AnyLaw

# Any pytree. Its floating-point arrays are trained.
Rule = Any
_ADAM = optax.with_extra_args_support(optax.adam(0.05, b2=0.99, eps=1e-10))


class Setting(NamedTuple):
    """The arrays that stay the same throughout. A scenario is a model under a law."""

    models: TrainableModel  # stacked
    laws: tuple[AnyLaw, ...]
    start: Rule
    step_sizes: Rule | None  # None if the model nudges the rule
    allowances: Allowances
    steps: Any
    reference: TrainableModel | None = None  # sets the sizes of steps, if not the first model

    @property
    def model(self) -> TrainableModel:
        """The first."""
        return jax.tree.map(lambda x: x[0], self.models)

    @property
    def yardstick(self) -> TrainableModel:
        return self.model if self.reference is None else self.reference


class Position(NamedTuple):
    step: Any
    change: Rule
    optimiser_state: Any
    log_penalties: Any  # by condition: per unit, in typical prices


@dataclass(frozen=True)
class Method:
    """What is compiled in."""

    given: optax.GradientTransformationExtraArgs | None  # or else Adam, on a cosine schedule
    cvar: float | None
    watched: tuple[bool, ...]  # by condition
    batch: int
    mesh: Mesh
    chunk: int  # about how many paths a device runs at once
    # To compare rules moved at random, as a gradient would miss their jumps: the share by which
    # those moves have shrunk at the end. None takes gradients.
    narrowing: float | None

    @property
    def optimiser(self) -> optax.GradientTransformationExtraArgs:
        return self.given or _ADAM

    def layout(self, paths: int) -> Layout:
        return Layout.of(paths, self.chunk, self.mesh)


def rule_at(setting: Setting, change: Rule) -> Rule:
    if setting.step_sizes is None:
        return setting.yardstick.nudged(setting.start, change)
    return eqx.apply_updates(setting.start, jax.tree.map(jnp.multiply, change, setting.step_sizes))
