"""The problem: everything known before the first order is placed."""

import copy
from typing import Any, final

import equinox as eqx
import jax
import numpy as np

from jaxomni.engine.long_run import period_weights, require_long_run
from jaxomni.model.arrays import concrete, is_traced, replace, to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.parts import Capacity, Costs, Initial, LeadTimes, Services
from jaxomni.model.shelves import Ordering, Shelf
from jaxomni.model.validation import validate, warn_about
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice, require_whole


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
    The first `warm_up` periods cost nothing, and period t, from 0, counts `discount`^t.
    """

    periods: int = eqx.field(static=True)
    lead_times: LeadTimes = eqx.field(static=True)
    services: Services = eqx.field(static=True)
    costs: Costs
    capacity: Capacity
    initial: Initial
    demand: AbstractDemand
    ordering: Ordering
    shelf: Shelf = eqx.field(static=True)
    lost_channels: tuple[str, ...] = eqx.field(static=True)
    warm_up: int = eqx.field(static=True, default=0)
    discount: float = eqx.field(static=True, default=1.0)

    def __init__(
        self,
        periods: int,
        lead_times: LeadTimes,
        costs: Costs,
        demand: AbstractDemand,
        capacity: Capacity | None = None,
        initial: Initial | None = None,
        services: Services | None = None,
        ordering: Ordering | None = None,
        shelf: Shelf | None = None,
        warm_up: int = 0,
        discount: float = 1.0,
    ) -> None:
        require_whole("periods", periods, 1, limits.PERIODS, "Longer periods cover more time.")
        for name, part, kind in (
            ("lead_times", lead_times, LeadTimes),
            ("costs", costs, Costs),
            ("demand", demand, AbstractDemand),
            ("capacity", capacity or Capacity(), Capacity),
            ("initial", initial or Initial(), Initial),
            ("services", services or Services(), Services),
            ("ordering", ordering or Ordering(), Ordering),
            ("shelf", shelf or Shelf(), Shelf),
        ):
            if not isinstance(part, kind):
                wanted = kind.__name__.removeprefix("Abstract")
                raise InputError(f"{name} is a {type(part).__name__}: give a jaxomni.{wanted}.")
        require_long_run(periods, warm_up, discount)
        self.periods, self.warm_up, self.discount = int(periods), int(warm_up), float(discount)
        self.lead_times = lead_times
        self.demand = to_numpy(demand._complete(self.periods))
        channels = self.demand.channels
        self.services = (services or Services())._complete(channels)
        start = initial or Initial()
        self.ordering = to_numpy((ordering or Ordering())._complete(self.periods, channels))
        self.shelf = (shelf or Shelf())._complete(self.periods, start.ages is not None)
        life = self.shelf.life
        self.costs = to_numpy(costs._complete(self.periods, channels, self.services, bool(life)))
        self.lost_channels = costs._losing(channels)
        self.capacity = to_numpy((capacity or Capacity())._complete(self.periods))
        self.initial = to_numpy(start._complete(lead_times, channels, life))
        given: dict[str, Any] = {"costs": costs, "demand": demand, "capacity": capacity}
        given |= {"initial": initial, "services": services, "ordering": ordering, "shelf": shelf}
        if not is_traced(given):
            # For `replace`. As a field, it would make problems with equal numbers unequal pytrees.
            vars(self)["_given"] = copy.deepcopy(given)

    def __getstate__(self) -> dict[str, Any]:
        """A copy may get other numbers, so it leaves the arguments behind."""
        return {name: value for name, value in vars(self).items() if name != "_given"}

    def __check_init__(self) -> None:
        # Under `jax.grad` the values are known, and are checked like any others.
        if (known := concrete(self) if is_traced(self) else self) is not None:
            validate(known)
            warn_about(known)

    def replace(self, **parts: Any) -> "Problem":
        """The problem built afresh, with some of the constructor's arguments changed."""
        plain = "periods", "lead_times", "warm_up", "discount"
        arguments = self._as_given() | {name: getattr(self, name) for name in plain}
        for name in parts:
            require_choice("argument of replace", name, arguments)
        return Problem(**(arguments | parts))

    def _as_given(self) -> dict[str, Any]:
        """The parts before defaults were filled in; of a copy, as near as the numbers tell."""
        if "_given" in vars(self):
            return vars(self)["_given"]
        return {
            "costs": self.costs._as_given(self.channels, self.services, self.lost_channels),
            "demand": self.demand,
            "capacity": self.capacity,
            "initial": self.initial._as_given(),
            "services": self.services._as_given(self.channels),
            "ordering": self.ordering,
            "shelf": self.shelf,
        }

    @property
    def channels(self) -> tuple[str, ...]:
        return self.demand.channels

    @property
    def _weights(self) -> np.ndarray | None:
        return period_weights(self.periods, self.warm_up, self.discount)

    @property
    def _weighed(self) -> "Problem":
        """The same problem with the warm-up and the discount worked into its costs. Pure."""
        if (weights := self._weights) is None:
            return self
        costs = jax.tree.map(lambda x: (x.T * weights).T if x.ndim else x * weights[-1], self.costs)
        return replace(self, costs=costs, warm_up=0, discount=1.0)

    @property
    def _loses(self) -> np.ndarray:
        """Which of the three channels lose what they cannot serve."""
        return np.array([name in self.lost_channels for name in CHANNELS])

    @property
    def _ages(self) -> int:
        """How many ages are told apart: none if nothing can spoil within the horizon."""
        life = self.shelf.life or 0
        return life if life <= self.periods or self.initial.ages is not None else 0

    @property
    def _beyond_robust(self) -> list[str]:
        """The keys for which the robust rule has no bound."""
        used = {"costs.lost": self.lost_channels, "shelf.life": self._ages}
        return [
            key for key, on in (used | {"costs.fixed": self.costs.fixed is not None}).items() if on
        ]

    @property
    def _after_demand(self) -> np.ndarray:
        """Which decisions know their own period's demand: OSHDS and delay."""
        return np.arange(5) >= 3

    @property
    def _limits_space(self) -> bool:
        return bool(np.isfinite([self.capacity.store, self.capacity.online]).any())

    @property
    def _has_limits(self) -> bool:
        return any(np.isfinite(limit).any() for limit in vars(self.capacity).values())

    @property
    def _has_shelves(self) -> bool:
        return bool(self._beyond_robust) or self.ordering.open is not None

    @property
    def _order_days(self) -> np.ndarray:
        """(H,): where an order can be placed, and arrives within the horizon. Pure."""
        arrives = np.arange(self.periods) + self.lead_times.order < self.periods
        return self.ordering._flags(self.periods) & arrives
