"""Rules that meet a share of demand from stock, and the shortage cost that this implies."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.learning.textbook import cover_std, order_cycles
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem
from jaxomni.planning.packs import InPacks, rounded_up, smallest_orders
from jaxomni.planning.policy import Replay
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.reorder_point import ReorderPointRule, planned_cover
from jaxomni.runtime.compiling import compiled
from jaxomni.runtime.errors import warn
from jaxomni.sampling.paths import Given
from jaxomni.shop.model import Shop
from jaxomni.shop.state import Record

Rule = BaseStockRule | ReorderPointRule
# The long run on which a safety stock is tried.
LONG_RUN, _PATHS = 364, 8
# Safety stocks to try first, in standard deviations. The lowest stands for the least of all.
_FACTORS = np.array([0, -3, -2, -1.2, -0.6, 0, 0.5, 1, 1.5, 2, 2.7, 3.6, 5, 8, 14, 30])
# A share of demand too small to be worth more stock, where the target is out of reach.
_NEGLIGIBLE = 2e-3
# The largest errors that show how long the tail is.
_TAIL = 5


class Served(NamedTuple):
    """Sums over a long run, by safety stock and channel."""

    demand: np.ndarray
    unmet: np.ndarray
    short: np.ndarray  # what a shortage cost is paid on: units lost, or periods waited
    stock_cost: np.ndarray  # holding and waste

    @property
    def fill(self) -> np.ndarray:
        return 1 - self.unmet / np.maximum(self.demand, 1e-9)


def for_service(
    problem: Problem, replay: Replay, target: float, order_days: np.ndarray | None, peak: np.ndarray
) -> tuple[Problem, Rule]:
    """The rule with the least safety stock that meets the target in the long run, on replayed
    errors and rounded up to packs, and the problem with the shortage cost at which that is best.

    `order_days` are the flags of `LONG_RUN` periods, and `peak` (3,) the largest sales so far.
    """
    spread = _spread(problem)
    steady, errors = _long_run(problem, replay, order_days, peak)
    long_spread, channels = _spread(steady), np.arange(3)
    start, least = rounded_up(steady, _with_safety(steady, 0 * long_spread)), _least(steady, target)

    def served(factors: np.ndarray) -> Served:
        sums = _served(steady, start, np.maximum(factors[:, None] * long_spread, least), errors)
        return Served(*(np.asarray(x, float) for x in sums))

    coarse = np.tile(_FACTORS[:, None], 3)
    coarse[0] = _FACTORS[1] + least.mean(0) / np.maximum(long_spread.mean(0), 1e-9)
    first = served(coarse)
    goal = np.minimum(target, first.fill.max(0) - _NEGLIGIBLE * (first.fill.max(0) < target))
    above = np.maximum(np.argmax(first.fill >= goal, axis=0), 1)
    fine = np.linspace(coarse[above - 1, channels], coarse[above, channels], len(_FACTORS))
    second = served(fine)
    factor = fine[np.argmax(second.fill >= np.minimum(goal, second.fill[-1]), axis=0), channels]
    for c in np.flatnonzero(goal < target - 2 * _NEGLIGIBLE):
        warn(
            f"With these limits, order days and shelves, at most {goal[c]:.0%} of {CHANNELS[c]} "
            f"demand can be met from stock, and plan.service is {target:.0%}."
        )
    # What a little more stock costs there, for each unit of shortage that it saves.
    saved = np.maximum(second.short[0] - second.short[-1], 1e-3 * (1 - target) * second.demand[0])
    implied = (second.stock_cost[-1] - second.stock_cost[0]) / np.maximum(saved, 1e-9)
    problem = with_shortage_cost(problem, np.maximum(implied, problem.costs.holding.mean(0)))
    safety = np.maximum(factor * spread, _least(problem, target)) * problem.demand.mean.any(0)
    return problem, _with_safety(problem, safety)


def _least(problem: Problem, target: float) -> np.ndarray:
    """(H, 3) safety stocks. A large pack could meet the target with less, by leaving the shelf
    empty for days between packs.
    """
    return (target / 2 - 1) * planned_cover(problem)[0]


def with_shortage_cost(problem: Problem, cost: np.ndarray) -> Problem:
    """`cost` is by channel: the margin where sales are lost, and else a period's wait."""
    costs, waits = problem.costs, problem.demand.present & ~problem._loses
    lost = None if costs.lost is None else (costs.order[:, None] + cost) * problem._loses
    backlog = np.where(waits, cost, costs.backlog)
    return replace(problem, costs=replace(costs, lost=lost, backlog=backlog))


def textbook_for_service(problem: Problem, std: np.ndarray, target: float) -> Rule:
    """For normal demand: the units short in a cycle, std × loss(z), are its share of an order."""
    waits = np.maximum(planned_cover(problem)[1] - problem.lead_times.order, 1)[:, None]
    waits = np.maximum(waits, order_cycles(problem, std)[:, None])
    order = np.maximum(waits * problem.demand.mean.mean(0), smallest_orders(problem))
    z = np.linspace(5, -5, 201)
    loss = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)
    safety = std * np.interp((1 - target) * order / np.maximum(std, 1e-9), loss, z)
    none = np.zeros(problem.periods)
    return replace(_with_safety(problem, safety), oshds_share=none, delay_share=none)


def _with_safety(problem: Problem, safety: np.ndarray) -> Rule:
    """Services that are offered are used in full."""
    shares = [np.full(problem.periods, float(bool(on))) for on in vars(problem.services).values()]
    if problem.costs.fixed is None:
        return BaseStockRule(safety, 0 * safety, *shares)  # type: ignore[arg-type]
    low = planned_cover(problem)[0] + safety
    lots = order_cycles(problem, cover_std(problem))[:, None] * problem.demand.mean.mean(0)
    return ReorderPointRule(low, low + lots, *shares)  # type: ignore[arg-type]


def _spread(problem: Problem) -> np.ndarray:
    """(H, 3): the unit of safety stock. Demand that never varies needs one too."""
    return cover_std(problem) + 0.01 * planned_cover(problem)[0]


def _long_run(
    problem: Problem, replay: Replay, order_days: np.ndarray | None, peak: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """The horizon repeated from an empty shelf, and (factors, paths) of replayed errors.

    Surprises that last would carry demand far off in so long a run. So none lasts, and each is
    made larger, by as much as leaves the error over a lead time the same.
    """
    demand, weeks = problem.demand, problem.periods // 7 * 7 or problem.periods

    def repeated(table: np.ndarray) -> np.ndarray:
        return table[np.arange(LONG_RUN) % weeks] if np.ndim(table) else table

    passing = replace(demand, alpha=0 * demand.alpha, impulse=0 * demand.impulse[:0])  # type: ignore[attr-defined]
    larger = cover_std(problem)[0] / np.maximum(
        cover_std(replace(problem, demand=passing))[0], 1e-9
    )
    mean, scale = repeated(demand.mean), repeated(demand.scale) * larger  # type: ignore[attr-defined]
    steady = replace(
        problem,
        periods=LONG_RUN,
        demand=replace(passing, mean=mean, scale=scale),
        costs=jax.tree.map(repeated, problem.costs),
        capacity=jax.tree.map(repeated, problem.capacity),
        initial=replace(jax.tree.map(np.zeros_like, problem.initial), ages=None),
        ordering=replace(problem.ordering, open=order_days),
        shelf=problem.shelf if problem._ages else replace(problem.shelf, life=None),
    )
    past = _with_a_record(replay.errors[: int(replay.count)])
    count = len(past)
    # Starts one apart modulo 7, so that each error meets every weekday.
    starts = np.arange(_PATHS) * (count // _PATHS // 7 * 7 + 1)
    errors = past[(starts[:, None] + np.arange(LONG_RUN)) % count]
    # A quiet day's spike, scaled up to a busy day, could dwarf all that was ever sold.
    sizes = np.maximum(scale, 1e-9)
    errors = np.clip(errors, -mean / sizes, 2 * np.maximum(peak, mean) / sizes)
    return steady, errors.reshape(_PATHS, -1).T


def _with_a_record(errors: np.ndarray) -> np.ndarray:
    """And one more, above them all. After n errors the next is a record with the chance 1/(n + 1),
    and where sales are lumpy, records are much of what goes unmet. In a Pareto tail, a record
    is as many times the last as the largest few are the one below them (Hill, 1975).
    """
    top = np.sort(errors, axis=0)[-_TAIL - 1 :]
    floor = np.maximum(top[0], errors.std(0) + 1e-9)
    return np.vstack([errors, top[-1] * np.maximum(top / floor, 1).prod(0) ** (1 / _TAIL)])


def _raised(rule: Any, safety: Array) -> AbstractRule:
    if isinstance(rule, InPacks):
        return replace(rule, rule=_raised(rule.rule, safety))
    names = (
        ["safety_stock"] if isinstance(rule, BaseStockRule) else ["reorder_point", "order_up_to"]
    )
    return replace(rule, **{name: getattr(rule, name) + safety for name in names})


@functools.partial(compiled, purpose="solving")
def _served(
    problem: Problem, rule: AbstractRule, more: Float[Array, "tries H 3"], errors: Array
) -> tuple[Array, ...]:
    problem, rule, errors = as_jax((problem, rule, errors))
    costs = problem.costs
    spoilt = costs.order.mean() + (0 if costs.waste is None else costs.waste.mean(0))
    ordered = jnp.cumsum(jnp.asarray(problem.ordering._flags(LONG_RUN))) > 0
    reached = jnp.pad(ordered, (problem.lead_times.order, 0))[:LONG_RUN]

    def measures(record: Record) -> tuple[Array, ...]:
        stock, demand = jnp.array(record.stock), jnp.array(record.demand)
        lost, wasted = (jnp.array(x) if x else 0 * stock for x in (record.lost, record.wasted))
        short = positive(-stock) + lost
        paid = positive(stock).T * costs.holding.mean(0) + wasted.T * spoilt
        return demand, jnp.minimum(short, positive(demand)), short, paid.T

    def tried(safety: Array) -> tuple[Array, ...]:
        raised = _raised(rule, safety)
        kept = rollout(Shop(problem), raised, Given(errors), keep=measures).kept
        return tuple((values * reached[:, None, None]).sum((0, 2)) for values in kept)

    return jax.vmap(tried)(more)
