"""What a simulation reports."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.distributions.sources import Origin
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.estimate import Estimate, cvar
from jaxomni.shop.state import Trajectories

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True)
class Details:
    """Averages over the paths, after any warm-up."""

    cost_by_kind: dict[str, float]  # sums to the mean; salvage is negative
    fill_rate: dict[str, float]  # share of demand that is neither lost nor backlog at its close
    units_ordered: float
    units_shipped: float  # by OSHDS
    units_delayed: float
    gate_cuts: dict[str, float]  # share of periods in which each gate changed a decision
    overflow_rate: float  # share of periods over a space limit
    overflow_by_space: dict[str, float]
    units_lost: float = 0.0
    units_wasted: float = 0.0
    orders_placed: float = 0.0  # periods with an order


@dataclass(frozen=True)
class Simulation(Estimate):
    """The total cost of a rule over many paths.

    `costs` holds the first 2^20 paths, and quantiles and CVaR rest on those; all else uses every
    path. The fields of `Details` are attributes too, unless `details=False` skipped them.
    """

    std: float
    minimum: float
    maximum: float
    paths: int
    gated: bool
    sampler: str
    seed: int
    distribution: str  # what was drawn, in words
    fits_problem: bool  # the draws have the problem's moments and support
    costs: np.ndarray = field(repr=False)
    details: Details | None = field(repr=False)
    trajectories: Trajectories | None = field(repr=False)
    mean_per_period: float = field(kw_only=True)  # over the periods after the warm-up
    _origin: Origin | None = field(default=None, repr=False, kw_only=True)

    def quantile(self, level: float) -> float:
        return float(np.quantile(self.costs, _checked(level)))

    def cvar(self, level: float = 0.95) -> float:
        """The mean cost of the worst 1 - level of the paths."""
        return cvar(self.costs, _checked(level))

    @property
    def cost_by_kind(self) -> dict[str, float]:
        return self._details().cost_by_kind

    @property
    def fill_rate(self) -> dict[str, float]:
        return self._details().fill_rate

    @property
    def units_ordered(self) -> float:
        return self._details().units_ordered

    @property
    def units_shipped(self) -> float:
        return self._details().units_shipped

    @property
    def units_delayed(self) -> float:
        return self._details().units_delayed

    @property
    def units_lost(self) -> float:
        return self._details().units_lost

    @property
    def units_wasted(self) -> float:
        return self._details().units_wasted

    @property
    def orders_placed(self) -> float:
        return self._details().orders_placed

    @property
    def gate_cuts(self) -> dict[str, float]:
        return self._details().gate_cuts

    @property
    def overflow_rate(self) -> float:
        return self._details().overflow_rate

    @property
    def overflow_by_space(self) -> dict[str, float]:
        return self._details().overflow_by_space

    @property
    def by_point(self) -> dict[str, dict]:
        """Of a network: each point's cost, mean stock, demand, lost sales and fill rate."""
        return getattr(self._details(), "by_point", {})

    @property
    def by_lane(self) -> dict[str, dict]:
        """Of a network: each lane's cost and units."""
        return getattr(self._details(), "by_lane", {})

    def to_dict(self) -> dict:
        names = "std minimum maximum paths gated sampler seed distribution fits_problem".split()  # noqa: SIM905
        return {
            **super().to_dict(),
            "mean_per_period": self.mean_per_period,
            **{name: getattr(self, name) for name in names},
            "quantiles": {str(level): self.quantile(level) for level in QUANTILES},
            "cvar_95": self.cvar(0.95),
            **(vars(self.details) if self.details else {}),
        }

    def _details(self) -> Details:
        if self.details is None:
            raise InputError("This simulation skipped its details: run it with details=True.")
        return self.details


def _checked(level: float) -> float:
    if not 0 <= level < 1:
        raise InputError(f"level is {level}: give a share from 0 to below 1, such as 0.95.")
    return level
