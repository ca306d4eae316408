"""Holding and backlog charged when the order is placed.

In a channel that no service, loss or waste touches, a period's closing stock is what was expected
when its order was placed, less an error that nothing later can answer. Its mean cost is then a
known curve in one number, which cuts in the whole state would take far longer to learn.
"""

import numpy as np

from jaxomni.bounds.sddp.cells import Cells
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem

_POINTS = 128
# Tangents touch the curve where these shares of the chance lie between it and its lowest point.
_NEAR = np.array([0.04, 0.12, 0.25, 0.42, 0.6, 0.78, 0.92, 1])


def untouched(problem: Problem) -> np.ndarray:
    """(3,): the channels that can be charged ahead."""
    services = problem.services
    served = np.array([services.oshds, False, services.oshds or services.delay], bool)
    return problem.demand.present & ~served & ~problem._loses & (not problem._ages)


def tangents(problem: Problem, cells: list[Cells], first: int, last: int, c: int) -> np.ndarray:
    """(lines, 2) heights at zero and slopes, under the mean cost of period `last` as a function of
    the closing stock that is expected before period `first`. Units are those of the cells.
    """
    demand = problem.demand
    assert isinstance(demand, Demand)
    lasting = demand.alpha if demand.alpha.ndim else demand.alpha * np.eye(3)
    responses = np.array([np.eye(3), *demand.impulse, *[lasting] * (last - first)])[:, c]
    errors = np.zeros(1)
    for t in range(first, last + 1):
        effect = demand.scale[t : last + 1, c] @ responses[: last + 1 - t] * demand.present
        errors = _merged(np.add.outer(errors, _merged(cells[t].points[:, :3] @ effect)).ravel())
    holding, backlog = problem.costs.holding[last, c], problem.costs.backlog[last, c]
    best = backlog / (holding + backlog) if holding + backlog else 0.5
    shares = np.concatenate([best * (1 - _NEAR), best + (1 - best) * _NEAR])
    below = np.unique(np.round(shares * _POINTS).astype(int))
    sums = np.append(0, np.cumsum(errors))[below] / _POINTS
    heights = backlog * (errors.mean() - sums) - holding * sums
    return np.column_stack([heights, (holding + backlog) * below / _POINTS - backlog])


def _merged(values: np.ndarray) -> np.ndarray:
    """Equally likely values as `_POINTS` means of neighbours, which is Jensen's step once more."""
    totals = np.append(0, np.cumsum(np.sort(values))) / len(values)
    edges = np.interp(np.linspace(0, 1, _POINTS + 1), np.linspace(0, 1, len(totals)), totals)
    return np.diff(edges) * _POINTS
