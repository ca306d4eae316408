"""What training reports."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.bounds.lower import LowerBound, judged
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.results import Shown
from jaxomni.shop.result import Simulation


@dataclass(frozen=True)
class Training(Shown):
    """The best rule seen, and its gated simulation on paths that training never used.

    `losses` has the objective on each step's batch. `choosing` is a dict from every 50th step, and
    the last, to the objective on the validation paths.

    After a list of problems, `simulations` has one for each, and `simulation` is the first. The
    means are then over the problems too.
    """

    rule: AbstractRule = field(repr=False)
    simulation: Simulation
    best_step: int
    losses: np.ndarray = field(repr=False)
    choosing: dict[int, float] = field(repr=False)
    worst_case: float | None = None  # found by a fresh search
    lower_bound: LowerBound | None = field(default=None, repr=False)
    simulations: tuple[Simulation, ...] = field(default=(), repr=False)

    @property
    def mean(self) -> float:
        return self._average("mean")

    @property
    def mean_per_period(self) -> float:
        return self._average("mean_per_period")

    @property
    def standard_error(self) -> float:
        """Over several problems it is at most this, as they share their random numbers."""
        return self._average("standard_error")

    def _average(self, name: str) -> float:
        return float(np.mean([getattr(one, name) for one in self.simulations or [self.simulation]]))

    def rows(self) -> list[dict]:
        return [{"step": step, "objective": value} for step, value in self.choosing.items()]

    def to_dict(self) -> dict:
        numbers = self.simulation.to_dict()
        if self.simulations:
            numbers = {x: getattr(self, x) for x in ("mean", "mean_per_period", "standard_error")}
            numbers["problems"] = [one.to_dict() for one in self.simulations]
        numbers |= {"best_step": self.best_step, "history": self.rows()}
        numbers |= {} if self.worst_case is None else {"worst_case": self.worst_case}
        return numbers | judged(self.lower_bound, self.mean)
