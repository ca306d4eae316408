"""Open orders that are due no sooner than today's order would arrive."""

import numpy as np

from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.model.problem import Problem
from jaxomni.planning.settings import Settings
from jaxomni.rules.reorder_point import planned_cover
from jaxomni.runtime.errors import NeedsAnswer


def late_orders(settings: Settings, channels: tuple[str, ...]) -> np.ndarray:
    """(periods from the lead time on, 3), for the channels that have a stock of their own."""
    table = np.zeros((max(map(len, settings._late.values()), default=0), 3))
    for name, units in settings._late.items():
        if len(channels) > 1 and name not in channels:
            raise NeedsAnswer(
                "An open order names no channel that has stock of its own. Give --open-orders a "
                "channel column, or give the stock as one figure if the channels share a shelf."
            )
        table[: len(units), CHANNELS.index(name if len(channels) > 1 else channels[0])] += units
    return table


def with_late_orders(problem: Problem, late: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The problem with what they spare today's order counted as on order, and (3,) the rest.

    Today's order must last until the delivery after it. A late order takes over from the day that
    it is due, and no sooner. One that comes with today's counts in full.
    """
    if not late.any():
        return problem, np.zeros(3)
    lead, start = problem.lead_times.order, problem.initial
    needed = problem.demand.mean[lead : planned_cover(problem)[1][0]]
    counted = np.zeros(3)
    for t in reversed(range(1, min(len(late), len(needed)))):
        counted = np.minimum(counted + late[t], needed[t:].sum(0))
    counted += late[0]

    def in_last_row(table: np.ndarray) -> np.ndarray:
        return np.vstack([table[:-1], table[-1] + counted])

    if lead:
        start = replace(start, on_order=in_last_row(start.on_order))
    else:
        ages = None if start.ages is None else in_last_row(start.ages)
        start = replace(start, stock=start.stock + counted, ages=ages)
    return replace(problem, initial=start), late.sum(0) - counted
