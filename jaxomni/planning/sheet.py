"""Today's order as a sum that a planner can check."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.history import calendar
from jaxomni.learning.textbook import normal_safety_stock
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.planning.fitting import Fit
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.reorder_point import ReorderPointRule, planned_cover
from jaxomni.shop.state import Trajectories


class Line(NamedTuple):
    """order = forecast_until_next + safety_stock - stock - open_orders + adjustment"""

    arrival: str
    forecast_until_next: float  # from today until the delivery after this one
    safety_stock: float
    stock: float
    open_orders: float
    adjustment: float  # for packs, limits, goods that will spoil, or stock that is ample already
    order: float


def order_sheet(fit: Fit, rule: AbstractRule, orders: dict[str, float]) -> dict[str, Line]:
    problem, start = fit.problem, fit.problem.initial
    arrival = calendar(fit.dates[0], problem.lead_times.order + 1, fit.history.frequency)[-1]
    cover, coming = planned_cover(problem)[0][0], start.on_order.sum(0)
    coming[STORE] += start.oshds_in_transit.sum()
    wanted = np.array([orders[name] for name in CHANNELS])
    # What the order leaves beyond the forecast.
    spare = wanted + start.stock + coming - cover
    if isinstance(rule, ReorderPointRule):
        safety = np.atleast_2d(rule.order_up_to)[0] - cover
    elif hasattr(rule, "safety_stock"):
        safety = np.atleast_2d(rule.safety_stock)[0]
    else:
        safety = np.where(
            wanted > 0, spare, np.asarray(normal_safety_stock(problem).safety_stock)[0]
        )
    table = np.column_stack([cover, safety, start.stock, coming, spare - safety, wanted])
    # Do not show the simulator's rounding error as an adjustment.
    table[:, 4] *= np.abs(table[:, 4]) > 1e-5 * np.abs(table).max(1)
    return {
        name: Line(str(arrival), *table[CHANNELS.index(name)].tolist()) for name in problem.channels
    }


def reachable_fill_rate(fit: Fit, paths: Trajectories) -> dict[str, float]:
    """From the first period that an order placed now or later can reach."""
    first = int(np.argmax(fit.problem._order_days)) + fit.problem.lead_times.order
    demand = np.maximum(np.asarray(paths.demand, float), 0)[:, first:]
    short = np.asarray(np.maximum(-paths.stock, 0) + paths.lost, float)[:, first:]
    wanted, unmet = demand.sum((0, 1)), np.minimum(short, demand).sum((0, 1))
    rates = 1 - unmet / np.maximum(wanted, 1e-300)
    return {name: float(rates[CHANNELS.index(name)]) for name in fit.problem.channels}
