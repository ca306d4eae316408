"""The tamer problem that a solver is really given, and how it is scaled.

No solver resolves costs twelve orders of magnitude apart. So a prohibitive cost is lowered, which
keeps the solver's lower bound valid, and is raised again only while the rule found still pays it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxomni.model.arrays import namespace
from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import OWNERS, Certified, Proposal
from jaxomni.robust.data import Data, Scales
from jaxomni.robust.region import Region

_COSTS = ("decision_cost", "holding", "backlog")
# In ordinary prices: where a cost counts as prohibitive, and by how much it is raised at a time.
_CAP = 1e3
# In a channel's size: how far stock is kept from the side that has a prohibitive cost.
_MARGIN = 1e-7
_UNPAID = 1e-8


class Tuning(NamedTuple):
    values: Data  # with the working costs and margins
    sizes: np.ndarray  # (3,): of each channel's quantities
    prices: np.ndarray  # (3,): of a unit in each channel
    stretch: np.ndarray  # (H, 3): how many sizes a stock is expected to lie from zero
    boost: np.ndarray  # (H, 3): by how many deviations it is expected to avoid its dearer side
    effort: int = 0  # 1 asks for all the accuracy there is, and 2 for that by other means


class Attempt(NamedTuple):
    """What a solver gives back. Nothing in it has been checked."""

    proposal: Proposal | None
    lower: float = -np.inf  # no rule has a lower bound than this
    dual_residual: float = np.inf
    # The optimal value's derivative in the data; given a later attempt, at that one's rule.
    slopes: Callable[["Attempt"], Data] | None = None
    primal: np.ndarray | None = None
    ray: np.ndarray | None = None  # (H, 4+τ): decisions that seem to lower the cost for ever
    rough: bool = False  # a small channel is resolved no more finely than the largest


def first_tuning(problem: Problem, values: Data, scales: Scales, sizes: np.ndarray) -> Tuning:
    """Pure."""
    xp, cap = namespace(values), _CAP * scales.price
    # Costs above the cap are compressed by a root, which keeps their order.
    costs = [xp.minimum(c, cap * (xp.maximum(c, cap) / cap) ** 0.125) for c in _costs(values)]
    order, holding, backlog = (xp.minimum(c, 30 * scales.price) for c in costs)
    prices = xp.maximum((order[:, :3].mean(0) + (holding + backlog).mean(0)) / 2, scales.price)
    ones, present = xp.ones((problem.periods, 3)), sizes[problem.demand.present]
    wide = xp.stack([c.max() for c in costs]).max() > cap / 10
    wide |= present.max() > 30 * present.min()
    return Tuning(_with_costs(values, costs, sizes, cap), sizes, prices, ones, ones, 1 * wide)


def dearer(problem: Problem, values: Data, tuning: Tuning, found: Certified) -> Tuning | None:
    """The lowered costs that `found` pays, raised a step; None if it pays none."""
    if all(map(np.array_equal, _raised(values, tuning, found), _costs(tuning.values))):
        return None
    return stepped_up(problem, values, tuning, found)._replace(effort=max(tuning.effort, 1))


def stepped_up(problem: Problem, values: Data, tuning: Tuning, found: Certified) -> Tuning:
    """Pure. The same step, with the scales that go with it."""
    xp, working, sizes = namespace(values), _costs(tuning.values), tuning.sizes
    raised = _raised(values, tuning, found)
    # With no bound on demand, safety stock grows with the square root of a cost's rise.
    level, spread = found.stock[..., 0], Region(problem, values).deviation(found.stock[..., 1:])
    safe = xp.where(values.backlog > values.holding, level, -level)
    fleeing = (safe > 3 * spread) & (spread > 0)
    rise = (raised[1] + raised[2] + 1e-300) / (working[1] + working[2] + 1e-300)
    growth = xp.where(fleeing, xp.sqrt(rise), 1.0)
    on_stock = working[1] * found.amounts[1] + working[2] * found.amounts[2]
    expected = (raised[0] * found.amounts[0]).sum(0) @ OWNERS
    expected += (on_stock * xp.where(fleeing, growth, rise)).sum(0)
    prices = xp.maximum(expected / sizes / problem.periods / 10, tuning.prices)
    # Raise the other capped costs too, or the rule would only move from paying one to paying the
    # next.
    raised = [
        xp.maximum(new, xp.minimum(true, _CAP * xp.minimum(w, prices.max())))
        for true, w, new in zip(_costs(values), working, raised, strict=True)
    ]
    return tuning._replace(
        values=_with_costs(values, raised, sizes, 10 * prices),
        prices=prices,
        stretch=xp.maximum(xp.abs(level) * growth.max(0) / sizes / 10, 1.0),
        boost=xp.where(fleeing & (rise > 1), safe / (spread + 1e-300) * growth, tuning.boost),
    )


def _raised(values: Data, tuning: Tuning, found: Certified) -> list[np.ndarray]:
    xp, working = namespace(values), _costs(tuning.values)
    paid = [w * amount for w, amount in zip(working, found.amounts, strict=True)]
    turnover = paid[0].sum(0) @ OWNERS + (paid[1] + paid[2]).sum(0)
    turnover = xp.maximum(turnover, tuning.prices * tuning.sizes)
    owners = OWNERS @ turnover, turnover, turnover
    return [
        xp.where((true - w) * amount > _UNPAID * own, xp.minimum(true, _CAP * w), w)
        for true, w, amount, own in zip(_costs(values), working, found.amounts, owners, strict=True)
    ]


def resized(problem: Problem, tuning: Tuning, found: Certified) -> Tuning | None:
    """In the units of the stocks that were found, if those are far smaller than was expected."""
    seen = np.clip(np.abs(found.stock).max((0, 2)), 1e-3 * tuning.sizes, tuning.sizes)
    if not np.any((seen < 0.03 * tuning.sizes) & problem.demand.present):
        return None
    values = tuning.values._replace(margin=tuning.values.margin * seen / tuning.sizes)
    return tuning._replace(values=values, sizes=seen)


def frugal(tuning: Tuning, share: float) -> Tuning:
    """With a slight extra cost on holding, so that among equal rules the leanest wins."""
    values = tuning.values
    return tuning._replace(
        values=values._replace(holding=values.holding + share * tuning.prices),
        effort=max(tuning.effort, 1),
    )


def _costs(values: Data) -> list[np.ndarray]:
    return [getattr(values, name) for name in _COSTS]


def _with_costs(values: Data, costs: list[np.ndarray], sizes: np.ndarray, dear: np.ndarray) -> Data:
    side = 1.0 * (values.backlog > dear) - (values.holding > dear)
    return values._replace(**dict(zip(_COSTS, costs, strict=True)), margin=_MARGIN * side * sizes)
