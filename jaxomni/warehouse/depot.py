"""The warehouse's side: its goods, and the terms on which it buys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxomni.forecasting.history import History
from jaxomni.model.arrays import replace
from jaxomni.model.lots import Lots
from jaxomni.planning.costs import mean_cost, recent_flows
from jaxomni.planning.horizon import longest_wait, next_order_day, order_days, planned_cycle
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import in_stock
from jaxomni.planning.suppliers import Supplier
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole, warn


class Goods(NamedTuple):
    held: np.ndarray  # by the period at whose close it spoils; one number if it keeps
    coming: np.ndarray  # entry k can be sent on in k + 1 periods

    @property
    def stock(self) -> float:
        return float(self.held.sum())

    def arrivals(self, periods: int) -> np.ndarray:
        """By period, from today's."""
        return np.pad(self.coming, (1, periods))[:periods]

    def more(self, units: float) -> "Goods":
        return self._replace(held=np.append(self.held[:-1], self.held[-1] + units))

    def less(self, units: float) -> "Goods":
        """The oldest go first."""
        return self._replace(held=np.diff(np.maximum(self.held.cumsum() - units, 0), prepend=0))

    def next_period(self, order: float, terms: "Buying") -> tuple["Goods", float]:
        """After today's order and tomorrow's delivery, and the units that spoil between."""
        due = self.arrivals(max(len(self.coming), terms.lead) + 1)
        due[terms.lead] += order
        if terms.keeps is None:
            return Goods(self.held + due[1], due[2:]), 0.0
        return Goods(np.append(self.held[1:], due[1]), due[2:]), float(self.held[0])


class Buying(NamedTuple):
    """As of today."""

    lead: int  # periods until an order can be sent on
    is_open: bool  # whether an order can be placed
    wait: int  # periods until the next order is planned
    next_day: int  # and until the supplier next takes one
    cycle: float  # periods that a fee, a minimum value or a fixed cost makes an order last
    lots: Lots
    most: float  # that the supplier takes
    space: float
    unit_cost: float
    fixed: float
    holding: float
    spoilt: float  # the cost of a unit that spoils
    keeps: int | None

    @property
    def fresh_goods(self) -> int:
        """The first period that a new order can reach."""
        return self.lead + (0 if self.is_open else self.wait)

    @property
    def end(self) -> int:
        """Of the periods that no later order can reach."""
        return self.lead + self.wait

    @staticmethod
    def of(settings: Settings, history: History) -> "Buying":
        flags, costs = order_days(settings, history, limits.PLAN_PERIODS), settings.costs
        lots = (settings._sizes(name, history.channels).max() for name in ("pack", "minimum"))
        cost, waste = _today(costs.order), 0 if costs.waste is None else mean_cost(costs.waste)
        return Buying(
            lead=max(settings.lead_times.order, 1),
            is_open=flags is None or bool(flags[0]),
            wait=1 if flags is None else 1 + int(np.argmax(flags[1:])),
            next_day=next_order_day(settings, history),
            cycle=settings._cycle,
            lots=Lots(*map(float, Lots.of(*lots))),
            most=0.0 if settings.discontinued else _today(settings.capacity.order),
            space=_today(settings.capacity.store),
            unit_cost=cost,
            fixed=0.0 if costs.fixed is None else _today(costs.fixed),
            holding=mean_cost(costs.holding),
            spoilt=cost + waste,
            keeps=settings.shelf.life,
        )


def as_warehouse(settings: Settings, shops: list[Settings], pasts: list[History]) -> Settings:
    """With the cycle that a fixed cost asks for, and the periods in which goods can be sent: while
    they will still last a shop until its next delivery.
    """
    life, fixed, cycle = settings.shelf.life, settings.costs.fixed, settings._cycle
    if fixed is not None and np.any(fixed):
        flows = np.sum([recent_flows(settings, past) for past in pasts], axis=0)
        cycle = max(cycle, round(Supplier(fee=mean_cost(fixed))._cycle(*flows)))
    if life is not None:
        require_whole("shelf.life", life, 1, limits.LIFE, "Leave it out for goods that keep.")
        life = max(life + 1 - max(x.lead_times.order + max(longest_wait(x), 1) for x in shops), 1)
    return replace(settings, shelf=replace(settings.shelf, life=life), _cycle=float(cycle))


def as_delivered(shop: Settings, warehouse: Settings, channels: tuple[str, ...]) -> Settings:
    """With the life that goods usually have left when they reach the shop: they have made the
    journey, and waited for half of the time between two purchases.
    """
    whole, own = warehouse.shelf.life, shop.shelf.life
    if whole is None or own is None:
        return shop
    left = whole - shop.lead_times.order - max(longest_wait(warehouse) - 1, 0) // 2
    # Goods that would not last until the shop's next delivery are never sent.
    life = max(int(left), longest_wait(shop), 1)
    if life >= own:
        return shop
    ages = shop.initial.ages
    if ages is not None:
        # A wrong number of ages is refused by the life that the user gave.
        in_stock(shop, channels)
        ages = _no_fresher_than(life, ages)
    start = replace(shop.initial, ages=ages)
    return replace(shop, shelf=replace(shop.shelf, life=life), initial=start)


def _no_fresher_than(life: int, ages: Any) -> Any:
    if isinstance(ages, Mapping):
        return {name: _no_fresher_than(life, units) for name, units in ages.items()}
    return np.add.reduceat(np.asarray(ages), np.arange(life))


def warn_of_gaps(settings: Settings) -> None:
    if (keeps := settings.shelf.life) and (wait := longest_wait(settings)) > keeps:
        warn(
            f"The supplier delivers up to {wait} periods apart, and goods can be sent on for only "
            f"{keeps}, so the shops will run out in between. It needs more order days."
        )


def reach_of(settings: Settings, history: History) -> int:
    """The most periods from an order until all of it is sent on or spoilt."""
    cycle = round(planned_cycle(settings, history))
    wait = max(longest_wait(settings), 1) + cycle * (cycle > 1)
    return max(settings.lead_times.order, 1) + max(wait, settings.shelf.life or 0)


def goods_of(settings: Settings) -> tuple[Goods, float]:
    """Of all channels together, once today's deliveries are in, and the units that those bring."""
    start, lead, keeps = settings.initial, settings.lead_times.order, settings.shelf.life or 1
    stock = sum(map(float, _each(start.stock)))
    if stock < 0:
        warn(f"The warehouse's stock is {stock:g}, and is taken as 0. Count it.")
    held = max(stock, 0) * (np.arange(keeps) == keeps - 1)
    if start.ages is not None:
        ages = _summed(_each(start.ages))
        held = np.bincount(np.arange(len(ages)).clip(max=keeps - 1), ages, keeps)
    late = ([0.0] * lead + units for units in settings._late.values())
    due = _summed([*_each(start.on_order), *late])
    if min(due.min(), held.min()) < 0:
        raise InputError("The warehouse has goods on order, or of some age, below 0. Mend its row.")
    return Goods(held, due[1:]).more(due[0]), float(due[0])


def _each(value: Any) -> list:
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _summed(series: list) -> np.ndarray:
    rows = [np.atleast_1d(np.asarray(one, float)) for one in series]
    longest = max([1, *map(len, rows)])
    return sum((np.pad(row, (0, longest - len(row))) for row in rows), np.zeros(longest))


def _today(series: Any) -> float:
    return float(np.ravel(series)[0])
