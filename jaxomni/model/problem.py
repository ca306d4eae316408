"""The problem: everything known before the first order is placed."""

from typing import Any, final

import equinox as eqx

from jaxomni.model.arrays import is_traced, to_numpy
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.parts import Capacity, Costs, Initial, LeadTimes, Services
from jaxomni.model.validation import validate, warn_about
from jaxomni.runtime import limits
from jaxomni.runtime.errors import require_whole


@final
class Problem(eqx.Module):
    """An immutable inventory problem whose numbers are array leaves.

    >>> import jaxomni as jo
    >>> problem = jo.Problem(
    ...     periods=4,
    ...     lead_times=jo.LeadTimes(order=0),
    ...     costs=jo.Costs(order=1.0, holding=0.1, backlog=2.0),
    ...     demand=jo.Demand(mean={"store": 50}, std=5, support=jo.Support(-10, 10)),
    ... )
    >>> problem.costs.holding.shape
    (4, 3)

    The arguments mirror the problem file, and may be traced values. Known values are checked.
    """

    periods: int = eqx.field(static=True)
    lead_times: LeadTimes = eqx.field(static=True)
    services: Services = eqx.field(static=True)
    costs: Costs
    capacity: Capacity
    initial: Initial
    demand: AbstractDemand

    def __init__(
        self,
        periods: int,
        lead_times: LeadTimes,
        costs: Costs,
        demand: AbstractDemand,
        capacity: Capacity | None = None,
        initial: Initial | None = None,
        services: Services | None = None,
    ) -> None:
        require_whole("periods", periods, 1, limits.PERIODS, "Longer periods cover more time.")
        self.periods = int(periods)
        self.lead_times = lead_times
        self.demand = to_numpy(demand._complete(self.periods))
        channels = self.demand.channels
        self.services = (services or Services())._complete(channels)
        self.costs = to_numpy(costs._complete(self.periods, channels, self.services))
        self.capacity = to_numpy((capacity or Capacity())._complete(self.periods))
        self.initial = to_numpy((initial or Initial())._complete(lead_times, channels))

    def __check_init__(self) -> None:
        if not is_traced(self):
            validate(self)
            warn_about(self)

    def replace(self, **parts: Any) -> "Problem":
        """A checked copy with some of the constructor's arguments changed."""
        return Problem(**(vars(self) | parts))

    @property
    def channels(self) -> tuple[str, ...]:
        return self.demand.channels
