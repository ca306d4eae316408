"""What training minimises, and the side conditions it keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxomni.distributions.laws import require_distribution
from jaxomni.learning.descent.scoring import Allowances
from jaxomni.model.arrays import numbers
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.parameters import parameter_named
from jaxomni.runtime.errors import InputError, require_choice

OVERFLOW_LIMIT = 1e-3
# Overflow is rare, so its rate is the least certain.
_AIM, _SAFE = (0.3, 0.92), (0.7, 0.99)


@dataclass(frozen=True)
class Objective:
    """The mean cost or, given `cvar`, the mean of the worst 1 - cvar of the paths.

    With several `distributions` or `alphas`, the worst over every combination counts.
    `fill_rate` is a target for all channels, or a table by channel.
    """

    cvar: float | None = None
    distributions: Sequence[str] = ("default",)
    alphas: Sequence[float] = ()
    fill_rate: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.cvar is not None and not 0 < self.cvar < 1:
            raise InputError(f"cvar is {self.cvar}: give a level between 0 and 1, such as 0.95.")
        if isinstance(self.distributions, str) or not self.distributions:
            raise InputError(f"distributions is {self.distributions!r}: give a list of names.")
        for name in self.distributions:
            require_distribution(name)
        if not np.isfinite(self.alphas).all():
            raise InputError(f"alphas is {list(self.alphas)}: give finite numbers.")

    def variants(self, problem: AnyProblem) -> list[Any]:
        if not len(self.alphas):
            return [problem]
        return [parameter_named(problem, "alpha").at(problem, alpha) for alpha in self.alphas]

    def allowances(self, problem: AnyProblem) -> Allowances:
        """For overflow, and each channel's unmet demand."""
        wanted = 0.0 if self.fill_rate is None else self.fill_rate
        for name in wanted if isinstance(wanted, Mapping) else ():
            require_choice(
                "point in fill_rate" if isinstance(problem, Network) else "channel in fill_rate",
                name,
                problem.channels,
            )
        named = wanted if isinstance(wanted, Mapping) else dict.fromkeys(problem.channels, wanted)
        targets = numbers([named.get(name, 0.0) for name in problem.demand.names], "fill_rate")
        if not np.all((targets >= 0) & (targets < 1)):
            raise InputError(f"fill_rate is {wanted}: give a share below 1, such as 0.98.")
        overflow = OVERFLOW_LIMIT if problem._limits_space else np.inf
        most = np.append(overflow, np.where(targets > 0, 1 - targets, np.inf))
        return Allowances(most, *(np.repeat(pair, [1, len(targets)]) for pair in (_AIM, _SAFE)))
