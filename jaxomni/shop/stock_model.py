"""What a shop and a network have in common as the engine's models."""

from typing import Self

import equinox as eqx
from jaxtyping import Array

from jaxomni.engine.model import TrainableModel
from jaxomni.model.arrays import replace
from jaxomni.model.either import AnyProblem
from jaxomni.model.units import Units
from jaxomni.rules.base import AbstractRule, remembers
from jaxomni.shop.gates import Gates


class StockModel(TrainableModel):
    """`typical` is needed for measures and training."""

    problem: AnyProblem
    gates: Gates = eqx.field(default_factory=Gates)
    typical: Units | None = None

    @property
    def periods(self) -> int:
        return self.problem.periods

    @property
    def n_factors(self) -> int:
        return self.problem.demand.n_factors

    @property
    def warm_up(self) -> int:
        return self.problem.warm_up

    @property
    def price(self) -> Array:
        return self._typical.price

    @property
    def noise(self) -> Array:
        return self._typical.noise.mean()

    def is_recurrent(self, rule: AbstractRule) -> bool:
        return remembers(rule)

    def relaxed(self, leak: Array) -> Self:
        return replace(self, gates=Gates(self.gates.apply, leak))

    @property
    def _typical(self) -> Units:
        assert self.typical is not None
        return self.typical
