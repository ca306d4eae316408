"""The problem: everything known before the first order is placed."""

import copy
import weakref
from typing import Any, final

import equinox as eqx

from jaxomni.model.arrays import concrete, is_traced, to_numpy
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.parts import Capacity, Costs, Initial, LeadTimes, Services
from jaxomni.model.validation import validate, warn_about
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice, require_whole

# The arguments of each living problem, for `replace`. As a field they would make two problems
# with equal numbers unequal as pytrees.
_GIVEN: dict[int, dict[str, Any]] = {}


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
        for name, part, kind in (
            ("lead_times", lead_times, LeadTimes),
            ("costs", costs, Costs),
            ("demand", demand, AbstractDemand),
            ("capacity", capacity or Capacity(), Capacity),
            ("initial", initial or Initial(), Initial),
            ("services", services or Services(), Services),
        ):
            if not isinstance(part, kind):
                wanted = kind.__name__.removeprefix("Abstract")
                raise InputError(f"{name} is a {type(part).__name__}: give a jaxomni.{wanted}.")
        self.periods = int(periods)
        self.lead_times = lead_times
        self.demand = to_numpy(demand._complete(self.periods))
        channels = self.demand.channels
        self.services = (services or Services())._complete(channels)
        self.costs = to_numpy(costs._complete(self.periods, channels, self.services))
        self.capacity = to_numpy((capacity or Capacity())._complete(self.periods))
        self.initial = to_numpy((initial or Initial())._complete(lead_times, channels))
        given: dict[str, Any] = {"costs": costs, "demand": demand, "capacity": capacity}
        given |= {"initial": initial, "services": services}
        if not is_traced(given):
            _GIVEN[id(self)] = copy.deepcopy(given)
            weakref.finalize(self, _GIVEN.pop, id(self), None)

    def __check_init__(self) -> None:
        # Under `jax.grad` the values are known, and are checked like any others.
        if (known := concrete(self) if is_traced(self) else self) is not None:
            validate(known)
            warn_about(known)

    def replace(self, **parts: Any) -> "Problem":
        """The problem built afresh, with some of the constructor's arguments changed."""
        arguments = {**self._as_given(), "periods": self.periods, "lead_times": self.lead_times}
        for name in parts:
            require_choice("argument of replace", name, arguments)
        return Problem(**(arguments | parts))

    def _as_given(self) -> dict[str, Any]:
        """The parts before defaults were filled in; of a copy, as near as the numbers tell."""
        if id(self) in _GIVEN:
            return _GIVEN[id(self)]
        return {
            "costs": self.costs._as_given(self.channels, self.services),
            "demand": self.demand,
            "capacity": self.capacity,
            "initial": self.initial._as_given(),
            "services": self.services._as_given(self.channels),
        }

    @property
    def channels(self) -> tuple[str, ...]:
        return self.demand.channels
