"""Settings with some keys changed, as a product's row asks."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxomni.forecasting.history import DAY
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.durations import DAYS_IN, in_periods
from jaxomni.planning.settings import Settings, weekdays_of
from jaxomni.runtime.errors import NeedsAnswer

STOCK = ("initial.stock", "initial.ages")
GOODS = (*STOCK, "initial.on_order", "initial.oshds_in_transit", "initial.booked")
LEAD = ("lead_times.order", "lead_times.days")


def has_a_count(keys: Iterable[str]) -> bool:
    """Of stock."""
    return any(key.startswith(STOCK) for key in keys)


def overridden(
    settings: Settings, changes: Mapping[str, Any], frequency: str = "daily"
) -> Settings:
    """Keys are those of the settings file, dotted, with a channel last or not. Beside them,
    `lead_times.days` is a lead time in days, and `open_orders` lists units by the period in which
    they are due. Those under `product` set nothing.
    """
    _require_one_reading(changes)
    settings = _with_lead_time(settings, changes, frequency)
    changes = {k: v for k, v in changes.items() if k not in LEAD and not k.startswith("product.")}
    settings, changes = _with_open_orders(settings, changes)
    if has_a_count(changes):
        settings = replace(_without_others_stock(settings, changes), states_stock=True)
    if "costs.order" in changes and "costs.salvage" not in changes:
        settings = _with_salvage_for(settings, changes["costs.order"])
    # Shorter keys first, so that one channel's value wins over that for all channels.
    for key in sorted(changes, key=len):
        value, (table, name, *channel) = changes[key], key.split(".")
        if name == "weekdays":
            days = weekdays_of(value)
            if frequency == "daily":
                ordering = replace(settings.ordering, open=None)
                settings = replace(settings, weekdays=days, ordering=ordering)
            else:
                settings = replace(settings, _days_within=days)
            continue
        if table in ("plan", "fit") and not channel:
            settings = dataclasses.replace(settings, **{name: value})
            continue
        if name == "on_order":
            value = _by_period(value, settings.lead_times.order)
            settings = replace(settings, states_open_orders=True)
        part = settings if table == "plan" else getattr(settings, table)
        if channel:
            # One stock figure for the whole shelf cannot be kept for the other channels.
            present = getattr(part, name)
            others = {} if table == "initial" and not isinstance(present, Mapping) else present
            value = _by_name(others) | {channel[0]: value}
        if table == "lead_times" or name == "life":
            part = dataclasses.replace(part, **{name: int(value) if value % 1 == 0 else value})
        else:
            part = replace(part, **{name: value})
        settings = part if table == "plan" else replace(settings, **{table: part})
    return settings


def waiting_for_its_day(settings: Settings, today: np.datetime64, frequency: str) -> Settings:
    """Every week or month has an order day, and the wait for it adds to the lead time."""
    if not settings._days_within or "lead_times.order" in settings._unstated:
        return settings
    placed = np.busday_offset(today, 0, "forward", " ".join(settings._days_within).title())
    if placed == today:
        return settings
    days = settings._lead_days
    days = settings.lead_times.order * DAYS_IN[frequency] if days is None else days
    return _with_lead_time(settings, {"lead_times.days": days + (placed - today) / DAY}, frequency)


def _with_lead_time(settings: Settings, changes: Mapping[str, Any], frequency: str) -> Settings:
    days, periods = changes.get("lead_times.days"), changes.get("lead_times.order")
    if days is None and periods is None:
        days = settings._lead_days
    if days is not None:
        periods = in_periods(days, frequency)
    if periods is None:
        return settings
    whole = int(periods) if periods % 1 == 0 else periods
    return replace(
        settings,
        lead_times=dataclasses.replace(settings.lead_times, order=whole),
        _lead_days=days,
        _unstated=tuple(key for key in settings._unstated if key not in LEAD),
    )


def _with_open_orders(settings: Settings, changes: dict[str, Any]) -> tuple[Settings, dict]:
    """What is due within the lead time becomes `initial.on_order`, and the rest is kept apart."""
    lead = settings.lead_times.order
    listed = {k.partition(".")[2]: x for k, x in changes.items() if k.startswith("open_orders")}
    totals = {
        k[len("initial.on_order.") :]: x
        for k, x in changes.items()
        if k.startswith("initial.on_order")
    }
    if not listed and (lead or not totals):
        return settings, changes
    changes = {
        k: v for k, v in changes.items() if not k.startswith(("open_orders", "initial.on_order"))
    }
    due = listed or totals
    for name, units in due.items():
        changes[f"initial.on_order.{name}".rstrip(".")] = [*units, *[0.0] * lead][:lead]
    start = replace(settings.initial, on_order=0.0)
    late = {name: units[lead:] for name, units in due.items() if any(units[lead:])}
    return replace(settings, initial=start, _late=late), changes


def _require_one_reading(changes: Mapping[str, Any]) -> None:
    for key in (*STOCK, "initial.on_order"):
        for channel in CHANNELS:
            if key in changes and f"{key}.{channel}" in changes:
                name = key.partition(".")[2]
                raise NeedsAnswer(
                    f"Both {name} and {name}_{channel} are given. One figure is a shelf that all "
                    "channels share: give that alone, or a figure for each channel."
                )


def _by_period(on_order: list[float], lead_time: float) -> list[float]:
    """A single figure is all that is on order, and arrives evenly over the lead time."""
    if len(on_order) > 1 or lead_time not in range(2, 1000):
        return on_order
    return [on_order[0] / lead_time] * int(lead_time)


def _with_salvage_for(settings: Settings, price: float) -> Settings:
    """The settings' salvage goes with their order cost, and keeps its share of another."""
    costs = settings.costs
    if costs.salvage is None:
        return settings
    usual = np.min(costs.order)
    share = min(costs.salvage / usual, 1.0) if usual > 0 else 1.0
    return replace(settings, costs=replace(costs, salvage=share * price))


def _without_others_stock(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A product's own stock takes the place of the settings' ages, and the other way round."""
    start = settings.initial
    for name, other in (("stock", "ages"), ("ages", "stock")):
        own = [c for c in CHANNELS if {f"initial.{name}", f"initial.{name}.{c}"} & changes.keys()]
        if own and (given := getattr(start, other)) is not None:
            by_channel = given if isinstance(given, Mapping) else {}
            kept = {c: x for c, x in by_channel.items() if c not in own}
            start = replace(start, **{other: kept or (None if other == "ages" else 0.0)})
    return replace(settings, initial=start)


def _by_name(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    return dict(value) if isinstance(value, Mapping) else dict.fromkeys(CHANNELS, value)
