"""Slopes of simulated cost where a path's cost jumps: differences on common paths.

A pathwise gradient sees only how cost moves between the jumps. They come from demand in counts or
at two points, from a rule that rounds or has a threshold, and from a fixed cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxomni.distributions.counts import COUNT
from jaxomni.distributions.laws import make_law
from jaxomni.engine.gradient import BATCHES, Batches, batch_costs
from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.model.parameters import PARAMETERS, as_tangent
from jaxomni.model.units import known_units
from jaxomni.model.validation import named_leaves
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.estimate import estimate
from jaxomni.simulation.gradient import CostGradient
from jaxomni.simulation.models import model_of

# Each period's price of the supplier's limit takes two simulations.
_PRICED_PERIODS = 120
# A difference is noisier than a gradient, and its paths are cheaper, so it takes more of them.
_MORE_PATHS = 4
# A step that spans a kink is biased. It is cut by this factor, at most so many times.
_CUT, _MOST_CUTS = 4, 4
# Two steps agree within so many standard errors, a share of the slope, and rounding of the cost.
_ERRORS, _SHARE, _ROUNDING = 3, 2e-3, 1e-6

_Moved = Callable[[float], AnyProblem]


class Slope(NamedTuple):
    by_batch: np.ndarray
    bias: float = 0.0  # what the length of a difference's step may add

    @property
    def mean(self) -> float:
        return float(self.by_batch.mean())

    @property
    def standard_error(self) -> float:
        return float(np.hypot(estimate(self.by_batch, None).standard_error, self.bias))


@dataclass(frozen=True)
class Differences:
    """On the batches of `cost_gradient`. A result is None if the problem cannot be moved either
    way, or if mean cost itself jumps there.
    """

    problem: AnyProblem
    rule: AbstractRule
    cost: float
    paths: int
    seed: int
    sampler: str
    distribution: str
    gated: bool

    def slope(self, name: str) -> Slope | None:
        return self._settled(partial(PARAMETERS[name].moved, self.problem), name)

    def proportional_slope(self, name: str, slope: float) -> float | None:
        """When all of the parameter's numbers grow in proportion."""
        parameter = PARAMETERS[name]
        if parameter.key is None:
            return slope
        moves = parameter.direction(self.problem)[parameter.key] != 0
        values = np.where(moves, named_leaves(self.problem)[parameter.key], 0)
        if np.ptp(values[moves]) == 0:
            return slope * parameter.level(self.problem)
        size = float(np.abs(values[moves]).mean())
        found = self._settled(partial(self._shifted, {parameter.key: values / size}), name)
        return None if found is None else found.mean * size

    def with_capacity_prices(self, found: CostGradient) -> CostGradient:
        """With differences in the place of NaN for the supplier's limit, unless that takes long."""
        if isinstance(self.problem, Network):
            return found
        slopes = np.array([named_leaves(one)["capacity.order"] for one in found.by_problem])
        periods = np.flatnonzero(np.isnan(slopes[0]))
        if not 0 < len(periods) <= _PRICED_PERIODS:
            return found
        name = "order_capacity"
        for t in periods:
            direction = {"capacity.order": np.arange(self.problem.periods) == t}
            moved = partial(self._shifted, direction)
            priced = self._difference(moved, name, self._first_step(name), self.paths)
            slopes[:, t] = np.nan if priced is None else priced
        gradients = [
            replace(gradient, capacity=replace(gradient.capacity, order=row))
            for gradient, row in zip(found.by_problem, slopes, strict=True)
        ]
        return CostGradient(found.values, gradients, found.by_rule)

    def _settled(self, moved: _Moved, name: str) -> Slope | None:
        """The difference over the longest step that a shorter one agrees with."""
        step, paths = self._first_step(name), _MORE_PATHS * self.paths
        long = self._difference(moved, name, step, paths)
        for _ in range(_MOST_CUTS):
            step /= _CUT
            short = self._difference(moved, name, step, paths)
            if long is not None and short is not None:
                gap = estimate(long - short, None)
                slack = _SHARE * abs(long.mean()) + _ROUNDING * abs(self.cost) / step
                if abs(gap.mean) <= _ERRORS * gap.standard_error + slack:
                    noise = 2 * gap.standard_error
                    return Slope(long, max(gap.mean**2 - noise**2, 0) ** 0.5)
            long = short
        return None

    def _difference(self, moved: _Moved, name: str, step: float, paths: int) -> np.ndarray | None:
        """Central, or of second order to one side if the other side is no valid problem."""

        def costs(by: float) -> np.ndarray | None:
            problem = moved(by)
            try:
                check_either(problem)
                # Alpha is no part of a law, and counts can be tabulated only without it.
                law = make_law(self.problem if name == "alpha" else problem, self.distribution)
            except InputError:
                return None
            batches = Batches(-(-paths // BATCHES), self.seed, self.sampler)
            return batch_costs(model_of(problem, self.gated), self.rule, law, batches)

        up, down = costs(step), costs(-step)
        if up is not None and down is not None:
            return (up - down) / (2 * step)
        near, step = (up, step) if down is None else (down, -step)
        here, far = costs(0.0), costs(2 * step)
        if here is None or near is None or far is None:
            return None
        return (4 * near - 3 * here - far) / (2 * step)

    def _first_step(self, name: str) -> float:
        """A short step meets few jumps and a long one is biased. This rate balances the two."""
        problem, typical = self.problem, known_units(self.problem)
        share, level = 0.35 * self.paths**-0.2, PARAMETERS[name].level(problem)
        if PARAMETERS[name].key is None:
            return share
        if name.endswith("_cost"):
            return share * max(level, float(typical.price) / 100)
        size = 1.0 if name == "alpha" else float(typical.noise[problem.demand.present].mean())
        if name == "mean" and self.distribution == COUNT and level > 0:
            size = min(size, level)
        # A shift in every period can pile up in the stock.
        return share * size / problem.periods**0.25

    def _shifted(self, direction: dict[str, np.ndarray], step: float) -> AnyProblem:
        tangent = as_tangent(self.problem, direction)
        return to_numpy(jax.tree.map(lambda x, move: x + step * move, self.problem, tangent))
