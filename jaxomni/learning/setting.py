"""What a compiled run of training is given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from jaxomni.model.arrays import Numbers
from jaxomni.model.problem import Problem
from jaxomni.model.units import Units
from jaxomni.rules.base import AbstractRule
from jaxomni.simulation.distributions import AnyLaw

_ADAM = optax.with_extra_args_support(optax.adam(0.05, b2=0.99, eps=1e-10))


class Setting(NamedTuple):
    """The arrays that stay the same throughout."""

    problems: Problem  # stacked over the values of alpha
    laws: tuple[AnyLaw, ...]
    start: AbstractRule
    step_sizes: AbstractRule | None
    typical: Units
    allowances: Numbers  # by condition
    steps: Numbers


class Position(NamedTuple):
    step: Numbers
    change: AbstractRule
    optimiser_state: Any
    log_penalties: Numbers  # by condition: per unit, in typical prices


@dataclass(frozen=True)
class Method:
    """What is compiled in."""

    given: optax.GradientTransformationExtraArgs | None  # or else Adam, on a cosine schedule
    cvar: float | None
    watched: tuple[bool, ...]
    batch: int
    mesh: Mesh
    chunk: int  # about how many paths a device runs at once
    searches: bool  # compares rules moved at random, as a gradient would miss their jumps

    @property
    def optimiser(self) -> optax.GradientTransformationExtraArgs:
        return self.given or _ADAM

    def chunks(self, paths: int) -> int:
        """How many each device makes of its share."""
        return max(round(paths / self.mesh.size / self.chunk), 1)


def rule_at(setting: Setting, change: AbstractRule) -> AbstractRule:
    if setting.step_sizes is not None:
        return eqx.apply_updates(
            setting.start, jax.tree.map(jnp.multiply, change, setting.step_sizes)
        )
    rule = setting.start.nudged(jax.tree.map(lambda x: x[0], setting.problems), change)
    assert rule is not None
    return rule
