"""What a product is expected to cost if today's order is larger or smaller than its own best."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.learning.textbook import cover_std
from jaxomni.model.cuts import positive
from jaxomni.model.lots import ROUNDING, Lots
from jaxomni.model.problem import Problem
from jaxomni.planning.packs import FirstOrders, end_stock, in_whole_packs, selling_off
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Given
from jaxomni.shop.model import Shop
from jaxomni.shop.state import Record

# Orders that are tried on each side of the product's own. Between them, cost is taken as linear.
_TRIED = 6
# Of a unit's holding cost: so much is charged for any change, so that a tie changes nothing.
RELUCTANCE = 0.01


class Curve(NamedTuple):
    """One channel's order. Beyond the smallest that may be placed, `extra` is convex."""

    channel: int
    pack: float  # 0 if any size will do
    own: float  # the order that the product would place alone
    units: list[float]  # rising: 0, the smallest order, and others
    extra: list[float]  # expected cost, less that of `own`
    unmet: list[float]  # units of demand, less those of `own`


class Curves(NamedTuple):
    by_channel: list[Curve]  # none on a day without orders
    # What no order costs if the whole supplier waits, on the scale of a supplier's fee.
    waiting: float
    delay: float  # what it is expected to cost to put the order off until the next order day
    # Units of demand that putting it off would miss, beyond those that a service target allows.
    owed: float = 0.0

    @staticmethod
    def of(lists: list) -> "Curves":
        """From JSON."""
        return Curves([Curve(*curve) for curve in lists[0]], *lists[1:])


class Timing(NamedTuple):
    next_day: int  # periods until the supplier next takes orders
    cycle: float  # periods that its terms make an order last, which may pass the horizon
    service: float | None  # the share of demand to meet while an order is put off


class Trial(NamedTuple):
    """By order tried."""

    cost: np.ndarray
    placed: np.ndarray  # (3,)
    shortage: np.ndarray  # (H,): what the margin lost, waiting and the services cost
    stocking: np.ndarray  # (H,): what holding and waste cost
    unmet: np.ndarray  # (H,) units
    ages: np.ndarray  # as `end_stock` gives them


class ByPeriod(NamedTuple):
    """Of a `Trial` whose last two orders are the product's own and none."""

    shortage: np.ndarray
    stocking: np.ndarray
    unmet: np.ndarray
    demand: np.ndarray  # (H,)


def cost_curves(
    problem: Problem,
    rule: AbstractRule,
    factors: np.ndarray,
    own: np.ndarray,
    reach: float,
    timing: Timing,
    later: np.ndarray,
) -> Curves:
    """Each order is simulated on the same paths, with the rule deciding afterwards. Orders are
    raised by up to `reach` units. `later` (3,) are open orders that the problem leaves out.
    """
    if not problem._order_days[0]:
        return Curves([], 0.0, 0.0)
    std, rates = cover_std(problem)[0], problem.demand.mean.mean(0)
    wait = int(problem.ordering._waits(problem.periods)[0])
    lots = [problem.ordering._lots(c) for c in range(3)]
    usual = np.maximum([one.smallest for one in lots], rates * wait)
    safety = np.maximum(getattr(getattr(rule, "rule", rule), "safety_stock", [std])[0], 0) - later
    # Channels share limits, so where there is one, only the largest is raised.
    limited = any(np.isfinite(limit).any() for limit in vars(problem.capacity).values())
    curves, trial = [], None
    for c in np.flatnonzero(problem.demand.present).tolist():
        raised = rates[c] > 0 and (not limited or c == rates.argmax())
        units = sizes_to_try(lots[c], own[c], std[c] / 4, reach * raised)
        orders = np.vstack([np.where(np.arange(3) == c, units[:, None], own), own, 0 * own])
        trial = Trial(*map(np.asarray, _tried(problem, rule, orders, factors)))
        after = [selling_off(problem, [c], usual, safety, ages) for ages in trial.ages]
        cost = trial.cost.astype(float) + after
        fits = np.isclose(in_whole_packs(trial.placed, problem), orders, rtol=ROUNDING).all(1)[:-2]
        fits &= units <= max(own[c], _room(problem, c, own))
        unmet = trial.unmet.sum(1)
        points = np.column_stack([units, (cost - cost[-2])[:-2], (unmet - unmet[-2])[:-2]])
        least_slope = RELUCTANCE * problem.costs.holding[0, c] + 1e-9
        curves.append(
            curve_through(c, lots[c], own[c], points[fits | (units <= own[c])], least_slope)
        )
    assert trial is not None
    by_period = ByPeriod(trial.shortage, trial.stocking, trial.unmet, problem.demand.mean.sum(1))
    return curves_of(curves, by_period, problem.lead_times.order, wait, timing)


def curves_of(curves: list[Curve], trial: ByPeriod, lead: int, wait: int, timing: Timing) -> Curves:
    """With what it costs to put the order off. It is meant to last for `wait` periods."""
    nothing = sum(curve.extra[0] for curve in curves)
    return Curves(curves, *_waiting(trial, nothing, lead, wait, timing), _owed(trial, lead, timing))


def sizes_to_try(lots: Lots, own: float, step: float, reach: float) -> np.ndarray:
    """Always as many, and closer together near the product's own."""
    step = max(step, lots.pack, 1e-3 * own, 1e-6)
    down = np.geomspace(step, max(own / 2, step), _TRIED - 1)
    start = max(own, lots.smallest)
    up = np.geomspace(step, max(reach + lots.pack, step), _TRIED) * (reach > 0)
    first = lots.smallest if own or reach else 0.0
    sizes = lots.nearest(np.concatenate([np.maximum(own - down, min(own, first)), start + up]))
    return np.array([0, first, own, *sizes]) * (own > 0 or reach > 0)


def _room(problem: Problem, channel: int, own: np.ndarray) -> float:
    """The most that fits the space on arrival, even if nothing is sold until then."""
    beside = np.arange(3) == 2 if channel == 2 else np.arange(3) < 2
    space = problem.capacity.online if channel == 2 else problem.capacity.store
    goods = problem.initial.stock + problem.initial.on_order.sum(0) + own
    return float(space[problem.lead_times.order] - goods[beside].sum() + own[channel])


def curve_through(
    channel: int, lots: Lots, own: float, points: np.ndarray, least_slope: float
) -> Curve:
    """`points` are rows of units, extra cost and unmet demand. The product's own order was chosen
    with more care than a curve can show, so cost is made to rise on both sides of it.
    """
    units, extra, unmet = points[np.unique(points[:, 0], return_index=True)[1]].T
    at = int(np.searchsorted(units, own))
    extra[at] = 0
    extra[at:] = np.maximum.accumulate(extra[at:])
    extra[at::-1] = np.maximum.accumulate(extra[at::-1])
    extra += least_slope * np.abs(units - own)
    # A minimum or a fee may make the step from no order to the smallest unlike the others.
    first, hull = int(lots.smallest > 0), list[int]()
    for k in range(first, len(units)):
        while (
            len(hull) > 1
            and np.interp(units[hull[-1]], units[[hull[-2], k]], extra[[hull[-2], k]])
            <= extra[hull[-1]]
        ):
            hull.pop()
        hull.append(k)
    kept = [0, *hull]
    return Curve(
        int(channel),
        float(lots.pack),
        float(own),
        *(x[kept].tolist() for x in (units, extra, unmet)),
    )


def _waiting(
    trial: ByPeriod, nothing: float, lead: int, wait: int, timing: Timing
) -> tuple[float, float]:
    """An order that lasts several order days is put off by waiting, and not saved. That pays while
    a period without it costs less than an average period of the cycle with it, fee included.
    """
    if timing.next_day >= wait:
        return nothing * max(timing.cycle / wait, 1), nothing
    soon, cycle = slice(lead, lead + timing.next_day), slice(lead, lead + wait)
    shortage = trial.shortage[-1, soon].mean() - trial.shortage[-2, cycle].mean()
    # Much stock is no reason to order.
    stocking = min(trial.stocking[-1, soon].mean() - trial.stocking[-2, cycle].mean(), 0)
    waiting = min(wait * float(shortage + stocking), nothing)
    delay = max(float(trial.shortage[-1, soon].sum() - trial.shortage[-2, soon].sum()), 0)
    return waiting * (max(timing.cycle / wait, 1) if waiting > 0 else 1), delay


def _owed(trial: ByPeriod, lead: int, timing: Timing) -> float:
    if timing.service is None:
        return 0.0
    soon = slice(lead, lead + timing.next_day)
    allowed = (1 - timing.service) * trial.demand[soon].sum()
    return float(trial.unmet[-1, soon].sum() - trial.unmet[-2, soon].sum() - allowed)


@functools.partial(compiled, purpose="solving")
def _tried(
    problem: Problem, rule: AbstractRule, orders: Float[Array, "tries 3"], factors: Array
) -> tuple[Array, ...]:
    problem, factors = as_jax((problem, factors))
    cost = problem.costs.order.mean()

    def measures(record: Record) -> tuple[Array, ...]:
        paid, zero = record.costs, jnp.zeros(len(factors))
        lost, wasted = sum(record.lost, zero), sum(record.wasted, zero)
        rescues = paid["oshds"] + paid["delay"] - cost * record.delayed
        shortage = paid["backlog"] + paid.get("lost", 0) - cost * lost + rescues
        stocking = paid["holding"] + paid.get("waste", 0) + cost * wasted
        waiting = (positive(-x) for x in record.stock)
        unmet = lost + sum(map(jnp.minimum, waiting, map(positive, record.demand)))
        return jnp.array(record.orders)[:, 0], shortage.mean(), stocking.mean(), unmet.mean()

    def tried(first: Array) -> tuple[Array, ...]:
        run = rollout(Shop(problem), FirstOrders(rule, first), Given(factors.T), keep=measures)
        placed, shortage, stocking, unmet = run.kept
        return run.totals.mean(), placed[0], shortage, stocking, unmet, end_stock(run.state)

    return jax.vmap(tried)(orders)
