"""Each period's randomness, parted into cells and replaced by its mean in each.

Cost to go is convex in it, so by Jensen's inequality that can only lower the cost.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxomni.distributions.counts import CountLaw
from jaxomni.model.arrays import replace
from jaxomni.model.demand import Demand
from jaxomni.model.either import AnyProblem
from jaxomni.model.problem import Problem
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.paths import AnyLaw
from jaxomni.sampling.sobol import sobol_points

# Cell means come from 2^17 Sobol points. Shrinking them by more than their error keeps the bound
# valid.
_BITS, _DRAWN_IN = 17, 0.9995
# Cells along each factor, by how many factors vary. Powers of two part the points evenly.
_CELLS = {0: 1, 1: 256, 2: 32, 3: 16, 4: 8, 5: 4}
MOST_FACTORS = max(_CELLS)


class Cells(NamedTuple):
    points: np.ndarray  # (cells, noise), equally likely, in the chain's quantities
    varying: int  # how many factors are parted
    cuts: int  # into how many each


_factors = compiled_set_up(lambda law, uniform: law.factors(uniform))


def cells_of(problem: AnyProblem, law: AnyLaw, quantity: float) -> list[Cells]:
    """One for each period."""
    demand = problem.demand
    assert isinstance(demand, Demand)
    live = demand.present & ((demand.std > 0) | isinstance(law, CountLaw))
    cube = (sobol_points(len(live), _BITS) / 2.0**32 + 0.5 / 2**_BITS)[
        np.maximum(np.cumsum(live) - 1, 0)
    ]
    cuts = _CELLS[int(live.sum())]
    cell = (cuts ** np.arange(live.sum())) @ (cube[live] * cuts).astype(int)
    counts = np.bincount(cell)

    def means(values: np.ndarray) -> np.ndarray:
        sums = np.reshape([np.bincount(cell, row) for row in values], (-1, len(counts)))
        return (sums / counts).T

    counts_returns = isinstance(problem, Problem) and (problem._ages or problem.lost_channels)
    found, known = [], dict[bytes, Any]()
    for t in range(problem.periods):
        own = _of_period(law, slice(*demand.known[t : t + 2]))
        key = b"".join(np.asarray(x).tobytes() for x in jax.tree.leaves(own) if np.size(x) < 10)
        if key not in known:
            with jax.enable_x64(True):
                factors = np.asarray(_factors(own, 2 * cube - 1))
            points = _DRAWN_IN * (means(factors) - factors.mean(1))
            known = {key: (factors, points, factors.min(1), factors.max(1))}
        factors, points, *ends = known[key]
        # Demand below zero adds to what is fresh. That is not convex, so it is noise of its own.
        least = demand.mean[t] + demand.scale[t] * _least_carried(demand, t, *ends)
        returns = 0 * points
        if counts_returns and np.any(least + demand.scale[t] * ends[0] < 0):
            returns = means(np.maximum(-least[:, None] - demand.scale[t, :, None] * factors, 0))
        found.append(Cells(np.hstack([points, returns]) / quantity, int(live.sum()), cuts))
    return found


def _of_period(law: AnyLaw, factors: slice) -> AnyLaw:
    if not isinstance(law, CountLaw):
        return law
    names = "table", "first", "spacing"
    return replace(law, **{name: getattr(law, name)[factors] for name in names})


def _least_carried(demand: Demand, t: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    lasting = demand.alpha if demand.alpha.ndim else demand.alpha * np.eye(len(low))
    responses = np.concatenate([demand.impulse[:t], [lasting * max(t - len(demand.impulse), 0)]])
    return np.minimum(responses * low, responses * high).sum((0, 2))
