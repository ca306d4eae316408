"""The parts of a problem other than demand.

Each takes numbers, lists or tables by channel. `Problem` brings them to the shapes noted here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxomni.model.arrays import (
    Numbers,
    by_channel,
    is_traced,
    namespace,
    numbers,
    replace,
    series,
    shaped,
)
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole, warn


@dataclass(frozen=True)
class LeadTimes:
    """Periods until an order (L_m) or an OSHDS shipment (L_r) arrives, and the longest delay τ."""

    order: int
    oshds: int = 0
    max_delay: int = 1

    def __post_init__(self) -> None:
        for name, least in (("order", 0), ("oshds", 0), ("max_delay", 1)):
            remedy = (
                "It counts periods: days for daily sales, weeks for weekly ones, months for "
                "monthly ones. For a longer lead time use longer periods, as with --weekly."
            )
            require_whole(
                f"lead_times.{name}", getattr(self, name), least, limits.LEAD_TIME, remedy
            )


@dataclass(frozen=True)
class Services:
    """Whether OSHDS and delayed delivery are offered. None: wherever their channels exist."""

    oshds: bool | None = None
    delay: bool | None = None

    def _complete(self, channels: tuple[str, ...]) -> "Services":
        chosen = {}
        for name, needs in (("oshds", ("store", "online")), ("delay", ("online",))):
            possible = set(needs) <= set(channels)
            wanted = getattr(self, name)
            if wanted and not possible:
                raise InputError(
                    f"services.{name} is true, but it needs {' and '.join(needs)} demand: "
                    "add that to demand.mean, or switch the service off."
                )
            chosen[name] = possible if wanted is None else bool(wanted)
        return Services(**chosen)

    def _as_given(self, channels: tuple[str, ...]) -> "Services":
        """A service that was off only for want of its channels is left open."""
        possible = vars(Services()._complete(channels))
        return Services(**{name: on if possible[name] else None for name, on in vars(self).items()})


class Costs(eqx.Module):
    """Unit costs. `delay` is the whole cost of a delayed unit, goods included.

    A channel that `lost` names loses the demand that it cannot serve, and needs no `backlog`; one
    number names them all. `waste` is paid on top of a spoilt unit's purchase, and `fixed` once in
    each period with an order.
    """

    order: Numbers  # (H,)
    holding: Numbers  # (H, 3)
    backlog: Numbers = None  # (H, 3)
    oshds: Numbers = None  # (H,)
    delay: Numbers = None  # (H,)
    salvage: Numbers = None  # (); if left out, 0 in a problem and the order cost in settings
    lost: Numbers = None  # (H, 3); these three stay None where they do not apply
    waste: Numbers = None  # (H, 3)
    fixed: Numbers = None  # (H,)

    @property
    def _shortage(self) -> Numbers:
        return self.backlog if self.lost is None else self.backlog + self.lost

    def _losing(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        if isinstance(self.lost, Mapping) or self.lost is None:
            return tuple(name for name in channels if name in (self.lost or ()))
        # A full table, such as another problem's, marks a backlog channel by a column of zeros.
        table = np.ndim(self.lost) == 2 and np.shape(self.lost)[1] == 3 and not _is_zero(self.lost)
        return tuple(
            n
            for n in channels
            if not (table and _is_zero(_named(numbers(self.lost, "costs.lost"), channels)[n]))
        )

    def _complete(
        self, periods: int, channels: tuple[str, ...], services: Services, perishes: bool
    ) -> "Costs":
        def service_cost(name: str) -> Numbers:
            value = getattr(self, name)
            if value is None and getattr(services, name):
                raise InputError(
                    f"costs.{name} is missing: give it, or set services.{name} to false."
                )
            return series(0.0 if value is None else value, periods, f"costs.{name}")

        losing, backlog = self._losing(channels), {} if self.backlog is None else self.backlog
        if isinstance(backlog, Mapping):
            if not backlog and (waiting := [name for name in channels if name not in losing]):
                raise InputError(
                    f"costs.backlog is missing for {waiting[0]}: give it, or name that channel in "
                    "costs.lost if its customers leave."
                )
            backlog = dict.fromkeys(losing, 0.0) | dict(backlog)
        lost, waste = (
            by_channel(0.0 if cost is None else cost, periods, f"costs.{name}", channels, 0.0)
            for name, cost in (("lost", self.lost), ("waste", self.waste))
        )
        fixed = series(0.0 if self.fixed is None else self.fixed, periods, "costs.fixed")
        salvage = 0.0 if self.salvage is None else self.salvage
        return Costs(
            order=series(self.order, periods, "costs.order"),
            holding=by_channel(self.holding, periods, "costs.holding", channels),
            backlog=by_channel(backlog, periods, "costs.backlog", channels),
            oshds=service_cost("oshds"),
            delay=service_cost("delay"),
            salvage=shaped(salvage, (), "costs.salvage", "one number"),
            lost=lost if losing else None,
            waste=waste if perishes else None,
            fixed=None if _is_zero(fixed) else fixed,
        )

    def _as_given(
        self, channels: tuple[str, ...], services: Services, losing: tuple[str, ...]
    ) -> "Costs":
        """Without the zeros that stand for what is absent, so that nothing new is free."""
        oshds, delay = (
            cost if on or not _is_zero(cost) else None
            for cost, on in ((self.oshds, services.oshds), (self.delay, services.delay))
        )
        holding, backlog = (_named(cost, channels) for cost in (self.holding, self.backlog))
        lost = _named(self.lost, losing) or None
        return Costs(
            self.order, holding, backlog, oshds, delay, self.salvage, lost, self.waste, self.fixed
        )


class Capacity(eqx.Module):
    """The supplier's limit, the store's space (pickup included) and online space; inf is none."""

    order: Numbers = np.inf  # (H,)
    store: Numbers = np.inf  # (H,)
    online: Numbers = np.inf  # (H,)

    def _complete(self, periods: int) -> "Capacity":
        given = {name: np.inf if limit is None else limit for name, limit in vars(self).items()}
        return Capacity(
            **{n: series(limit, periods, f"capacity.{n}") for n, limit in given.items()}
        )


class Initial(eqx.Module):
    """The state before period 1. Goods on their way are paid for already.

    `ages`, by channel, is stock by age in the place of `stock`: `life` numbers, of which the first
    spoils at the end of period 1. Stock without ages is as fresh as what arrives in period 1.
    """

    stock: Numbers = 0.0  # (3,)
    on_order: Numbers = 0.0  # (L_m, 3), arriving in periods 1..L_m
    oshds_in_transit: Numbers = 0.0  # (L_r,)
    booked: Numbers = 0.0  # (τ - 1,), supplier capacity already promised
    ages: Numbers = None  # (life, 3), oldest first

    def _complete(
        self, lead_times: LeadTimes, channels: tuple[str, ...], life: int | None
    ) -> "Initial":
        for key in ("stock", "on_order", "ages"):
            _refuse_goods_without_channel(getattr(self, key), f"initial.{key}", channels)
        on_order = _or_nothing(self.on_order)
        if isinstance(on_order, Mapping):
            on_order = {name: _or_nothing(value) for name, value in on_order.items()}
        stock, ages = by_channel(self.stock, None, "initial.stock", channels, 0.0), None
        if self.ages is not None and life is not None:
            stock, ages = self._by_age(stock, channels, life)
        return Initial(
            stock=stock,
            ages=ages,
            on_order=by_channel(on_order, lead_times.order, "initial.on_order", channels, 0.0),
            oshds_in_transit=series(
                _or_nothing(self.oshds_in_transit),
                lead_times.oshds,
                "initial.oshds_in_transit",
                "period of lead_times.oshds",
            ),
            booked=series(
                _or_nothing(self.booked),
                lead_times.max_delay - 1,
                "initial.booked",
                "period before lead_times.max_delay",
            ),
        )

    def _by_age(self, stock: Numbers, channels: tuple[str, ...], life: int) -> tuple:
        table, meaning = self.ages, f"{life}, as shelf.life is {life}, with the oldest first"
        if isinstance(table, Mapping):
            table = {n: shaped(x, (life,), f"initial.ages.{n}", meaning) for n, x in table.items()}
        elif np.shape(numbers(table, "initial.ages")) != (life, 3):
            table = dict.fromkeys(channels, shaped(table, (life,), "initial.ages", meaning))
        ages = by_channel(table, life, "initial.ages", channels, 0.0)
        xp, total = namespace((ages, stock)), ages.sum(0)
        given = np.isin(CHANNELS, list(table)) if isinstance(table, Mapping) else total != 0
        if xp is np and np.any(given & (stock != 0) & ~np.isclose(stock, total)):
            warn("initial.stock differs from the sum of initial.ages, which takes its place.")
        fresh = (np.arange(life) == life - 1)[:, None] * xp.maximum(stock, 0)
        return xp.where(given, total, stock), xp.where(given, ages, fresh)

    def _as_given(self) -> "Initial":
        """Nothing on its way fits any lead time."""
        given = jax.tree.map(lambda values: 0.0 if _is_zero(values) else values, self)
        return replace(
            given, ages=None if self.ages is None or _is_zero(self.ages[:-1]) else self.ages
        )


def _is_zero(values: Numbers) -> bool:
    return not is_traced(values) and not np.any(values)


def _named(values: Numbers, channels: tuple[str, ...]) -> dict[str, Numbers]:
    return {name: values[..., CHANNELS.index(name)] for name in channels}


def _or_nothing(value: Any) -> Any:
    return 0.0 if isinstance(value, list | tuple) and not value else value


def _refuse_goods_without_channel(value: Any, key: str, channels: tuple[str, ...]) -> None:
    if not isinstance(value, Mapping):
        return
    for name in CHANNELS:
        if name in value and name not in channels and np.any(numbers(value[name], key)):
            raise InputError(
                f"{key}.{name} is {value[name]}, but there is no {name} demand: "
                "remove it, or add that channel."
            )
