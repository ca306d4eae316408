"""Everything about a shop except its demand."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from jaxomni.forecasting.calendars import Calendar
from jaxomni.model.arrays import Numbers, by_channel, replace, series
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.parts import Capacity, Costs, Initial, LeadTimes, Services
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering, Shelf
from jaxomni.planning.suppliers import Supplier
from jaxomni.planning.warehouse import Supplied, Warehouse
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice, require_whole

MODELS = ("auto", "alpha", "varma")
RULES = ("auto", "base-stock", "robust", "affine", "piecewise", "neural", "reorder-point")
OUTLIERS, SILENCES = ("ignore", "keep"), ("auto", "sold-out", "stopped")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKDAYS = tuple(name[:3] for name in _DAYS)
_DASH = r"\s*[-\N{EN DASH}]\s*"
# More is a percentage, typed for a share.
_MOST_YEARLY = 4


@dataclass(frozen=True)
class Settings:
    """A problem without demand; `periods` is the planning horizon."""

    periods: int
    lead_times: LeadTimes
    costs: Costs
    capacity: Capacity = field(default_factory=Capacity)
    initial: Initial = field(default_factory=Initial)
    services: Services = field(default_factory=Services)
    model: str = "auto"
    coverage: float = 0.99  # the share of each channel's errors that the support holds
    rule: str = "auto"
    pack: Numbers = None  # by channel: orders are multiples of it; 0 leaves them as they are
    reading: dict[str, Any] = field(default_factory=dict)  # the [history] table
    states_open_orders: bool = True  # if not, a backtest starts with the trailing mean on order
    ordering: Ordering = field(default_factory=Ordering)
    shelf: Shelf = field(default_factory=Shelf)
    weekdays: Sequence[str] | None = None  # the order days, in the place of `ordering`
    calendar: Calendar = field(default_factory=Calendar)
    outliers: str = "ignore"
    silence: str = "auto"  # what a sudden end to sales means
    states_stock: bool = False  # a stock of zero was given, and is not just the default
    _one_shelf: bool = field(default=False, repr=False)  # these are a store's that serves all
    _never_asks: bool = field(default=False, repr=False)
    _: KW_ONLY
    minimum: Numbers = None  # by channel: the least order, if any is placed
    service: float | None = None  # the share of demand to meet from stock
    yearly_holding: float | None = None  # a share of the order cost, where `costs.holding` is None
    budget: float | None = None  # the most that a catalogue may spend today
    suppliers: Mapping[str, Supplier] = field(default_factory=dict)
    warehouse: Warehouse | None = None
    discontinued: bool = False
    apart: bool = False  # no product of a catalogue learns from another
    _lead_days: float | None = field(default=None, repr=False)  # if it was given as a time
    _days_within: tuple[str, ...] = field(default=(), repr=False)  # order days in weeks or months
    _unstated: tuple[str, ...] = field(default=(), repr=False)  # keys whose values only stand in
    _defaults: tuple[str, ...] = field(default=(), repr=False)  # those that were used, in words
    _from_export: bool = field(default=False, repr=False)  # some came from a stock export
    _cycle: float = field(default=0.0, repr=False)  # periods between orders, for a supplier's terms
    _supplied: Supplied | None = field(default=None, repr=False)  # if a warehouse supplies it
    # Open orders by channel, or under "" for all, and by period from the lead time on.
    _late: Mapping[str, list[float]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        require_whole("periods", self.periods, 1, limits.PLAN_PERIODS, "--weekly reaches further.")
        require_choice("model", self.model, MODELS)
        require_choice("rule", self.rule, RULES)
        require_choice("outliers", self.outliers, OUTLIERS)
        require_choice("silence", self.silence, SILENCES)
        if not 0.5 <= self.coverage <= 1:
            raise InputError(f"coverage is {self.coverage}: give a share from 0.5 to 1.")
        self._check_buying()
        if self.weekdays is not None:
            if self.ordering.open is not None:
                raise InputError("ordering.open and ordering.weekdays are both given: keep one.")
            if self.reading.get("weekly"):
                raise InputError("ordering.weekdays needs daily sales: remove it, or --weekly.")
            object.__setattr__(self, "weekdays", weekdays_of(self.weekdays))

    def _check_buying(self) -> None:
        if self.service is not None and not 0 < self.service < 1:
            raise InputError(
                f"service is {self.service:g}: give a share above 0 and below 1, such as 0.95."
            )
        if self.yearly_holding is not None and not 0 < self.yearly_holding <= _MOST_YEARLY:
            raise InputError(
                f"costs.yearly_holding is {self.yearly_holding:g}: give a share of the unit cost "
                f"above 0 and up to {_MOST_YEARLY}, such as 0.25 for 25% a year."
            )
        if self.budget is not None and not self.budget > 0:
            raise InputError(
                f"budget is {self.budget:g}, too small for any order. Give more than 0."
            )
        for name, supplier in self.suppliers.items():
            supplier._check(name)
            if supplier.order_days is not None:
                weekdays_of(supplier.order_days, f"suppliers.{name}.order_days")
        if self.warehouse is not None:
            self.warehouse._check()
            if self.warehouse.send_days is not None:
                weekdays_of(self.warehouse.send_days, "warehouse.send_days")

    def problem(self, demand: AbstractDemand, initial: Initial | None = None) -> Problem:
        """`weekdays` need dates, so only `fit`, `plan` and `backtest` apply them."""
        parts = self.capacity, initial or self.initial, self.services, self.ordering, self.shelf
        costs = self.costs
        if costs.salvage is None:
            # The shop goes on after the horizon, so what is left saves buying as much.
            prices = series(costs.order, self.periods, "costs.order")
            costs = replace(costs, salvage=prices.min())
        return Problem(self.periods, self.lead_times, costs, demand, *parts)

    def _stocked(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        """The channels that have a stock and an order of their own."""
        return (CHANNELS[STORE],) if self._one_shelf else channels

    def packs(self, channels: tuple[str, ...]) -> np.ndarray:
        return self._sizes("pack", channels)

    def _sizes(self, name: str, channels: tuple[str, ...]) -> np.ndarray:
        """(3,) packs or minimums. A plan's own come before those of `ordering`."""
        given = [x for x in (getattr(self, name), getattr(self.ordering, name), 0) if x is not None]
        sizes = by_channel(given[0], None, name, channels, 0.0)
        if not np.all(np.isfinite(sizes) & (sizes >= 0)):
            raise InputError(f"{name} is {given[0]}: give a size above 0, or 0 for none.")
        return sizes

    def require_an_arrival(self, unit: str = "period") -> None:
        if self.periods <= self.lead_times.order:
            raise InputError(
                f"periods is {self.periods}, so an order with lead_times.order = "
                f"{self.lead_times.order} would arrive after the horizon. Both count {unit}s, as "
                f"the history does. Give the lead time in {unit}s, or plan more periods."
            )


def weekdays_of(names: Sequence[str], key: str = "ordering.weekdays") -> tuple[str, ...]:
    """Short names in order, from English ones of any length from two letters, or spans of them."""
    found: set[str] = set()
    text = names if isinstance(names, str) else " ".join(map(str, names))
    for span in re.findall(r"[^\s,;|/]+", re.sub(_DASH, "-", text)):
        ends = [_day_of(word, key) for word in span.split("-", maxsplit=1)]
        found.update(WEEKDAYS[(ends[0] + k) % 7] for k in range((ends[-1] - ends[0]) % 7 + 1))
    if not found:
        raise InputError(f"{key} has no open day. Name one.")
    return tuple(day for day in WEEKDAYS if day in found)


def _day_of(name: str, key: str) -> int:
    word = name.strip().lower().rstrip(".")
    matches = [day[:3] for day in _DAYS if len(word) > 1 and day.startswith(word)]
    require_choice(f"day in {key}", (*matches, word)[0], WEEKDAYS)
    return WEEKDAYS.index(matches[0])
