"""The stock that a plan starts from. One figure for several channels is one shelf."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxomni.forecasting.history import History
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.model.demand import Demand
from jaxomni.model.parts import Services
from jaxomni.model.shelves import Ordering
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import NeedsAnswer, quietly, warn

# The channels' costs are weighed by their sales in so many periods.
_RECENT = 91
BY_CHANNEL = (
    "Give it by channel, as in stock = { store = 40, online = 20 } or a column stock_store."
)


def states_stock(settings: Settings) -> bool:
    stock, ages = settings.initial.stock, settings.initial.ages
    return settings.states_stock or ages is not None or _by_channel(stock, 1) or bool(stock)


def shares_a_shelf(settings: Settings, channels: tuple[str, ...]) -> bool:
    if settings._one_shelf or len(channels) < 2:
        return settings._one_shelf
    start = settings.initial
    apart = _by_channel(start.stock, 1) or _by_channel(start.ages, 2)
    total = not apart and states_stock(settings)
    incoming = not _by_channel(start.on_order, 2) and bool(np.any(start.on_order))
    if apart and incoming:
        raise NeedsAnswer(
            "Stock is given by channel, and the open orders as one figure. Give them by channel "
            "too, or the stock as one figure if the channels share a shelf."
        )
    # A stock of zero beside open orders by channel is zero for each.
    nothing = not np.any(start.stock) and start.ages is None if total else False
    return incoming or (total and not (nothing and _by_channel(start.on_order, 2)))


def with_its_shelf(settings: Settings, history: History) -> Settings:
    """Where the channels share a shelf, the settings of a store that serves them all."""
    channels, settings = history.channels, _not_below_zero(settings)
    _require_one_count(settings, channels)
    if settings._one_shelf or not shares_a_shelf(settings, channels):
        return settings
    apart = replace(settings, services=Services(False, False), rule="auto")
    with quietly():
        problem = apart.problem(Demand(mean=1.0, std=0.0, channels=channels))
    if problem.lost_channels not in ((), channels):
        raise NeedsAnswer(
            "One stock figure is one shelf, but customers leave in some channels and wait in "
            f"others. {BY_CHANNEL} Or give costs.lost for all channels, or for none."
        )
    sold = np.nansum(np.maximum(history.sales[-_RECENT:], 0), axis=0) + 1e-9 * history.present
    weighed = {
        name: _for_any_horizon(getattr(problem.costs, name) @ (sold / sold.sum()))
        for name in ("holding", "backlog", "lost", "waste")
        if getattr(settings.costs, name) is not None and getattr(problem.costs, name) is not None
    }
    start, given, space = problem.initial, settings.initial, problem.capacity
    totals = {
        name: _total(getattr(start, name), _by_channel(getattr(given, name), axes), history)
        for name, axes in (("stock", 1), ("on_order", 2), ("ages", 2))
        if getattr(start, name) is not None
    }
    totals["on_order"] = totals["on_order"] + _in_transit(
        start.oshds_in_transit, totals["on_order"]
    )
    both = space.store + space.online
    both = np.where(np.isfinite(both), both, np.minimum(space.store, space.online))
    return replace(
        settings,
        costs=replace(settings.costs, **{"waste": None} | _stores(weighed)),
        initial=replace(given, oshds_in_transit=0.0, **_stores(totals)),
        capacity=replace(settings.capacity, store=_for_any_horizon(both), online=np.inf),
        services=Services(False, False),
        ordering=Ordering(settings.ordering.open),
        **{name: float(settings._sizes(name, channels).max()) for name in ("pack", "minimum")},
        _one_shelf=True,
    )


def in_stock(settings: Settings, channels: tuple[str, ...]) -> np.ndarray:
    """(3,): on the shelf now."""
    start, stocked = settings.initial, settings._stocked(channels)
    with quietly():
        return np.asarray(start._complete(settings.lead_times, stocked, settings.shelf.life).stock)


def without_a_figure(settings: Settings, channels: tuple[str, ...]) -> list[str]:
    """The channels whose stock is not given, and so is zero."""
    tables = [x for x in (settings.initial.stock, settings.initial.ages) if isinstance(x, Mapping)]
    if tables:
        return [name for name in channels if not any(name in table for table in tables)]
    return [] if states_stock(settings) else list(channels)


def _not_below_zero(settings: Settings) -> Settings:
    """A till's count goes below zero when a delivery was not booked."""
    stock = settings.initial.stock
    leaves = settings.costs.lost is not None and not _by_channel(settings.costs.lost, 2)
    if not (settings._from_export and leaves) or _by_channel(stock, 1) or not np.less(stock, 0):
        return settings
    warn(
        f"The stock is {stock:g}, and is taken as 0. Count the shelf; if customers wait for those "
        "units, add them to the order."
    )
    return replace(settings, initial=replace(settings.initial, stock=0.0), states_stock=True)


def _require_one_count(settings: Settings, channels: tuple[str, ...]) -> None:
    if settings.initial.ages is None:
        return
    by_age = in_stock(settings, channels)
    stated = in_stock(replace(settings, initial=replace(settings.initial, ages=None)), channels)
    for c in np.flatnonzero((stated != 0) & ~np.isclose(stated, by_age)):
        raise NeedsAnswer(
            f"initial.stock is {stated[c]:g} for {CHANNELS[c]}, and initial.ages add up to "
            f"{by_age[c]:g}. Keep the one that is today's, and remove the other."
        )


def _by_channel(value: Any, axes: int) -> bool:
    """`axes` is how many an array by channel has."""
    return isinstance(value, Mapping) or np.ndim(value) == axes


def _for_any_horizon(series: np.ndarray) -> Any:
    """One number if it never changes, as the horizon may yet be lengthened."""
    return series[0] if np.allclose(series, series[0], rtol=1e-12, atol=0) else series


def _total(table: np.ndarray, by_channel: bool, history: History) -> np.ndarray:
    """One figure stands in each channel's column."""
    return table.sum(-1) if by_channel else table[..., np.argmax(history.present)]


def _in_transit(shipments: np.ndarray, on_order: np.ndarray) -> np.ndarray:
    """OSHDS on its way comes with the first delivery."""
    return np.sum(shipments) * (np.arange(len(on_order)) == 0)


def _stores(values: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: {CHANNELS[STORE]: value} for name, value in values.items()}
