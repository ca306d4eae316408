"""From a fit to the rule that places today's order. Plans and backtests share it."""

from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.history import History
from jaxomni.model.arrays import replace
from jaxomni.model.parts import Costs
from jaxomni.model.problem import Problem
from jaxomni.planning.cost_curves import Curves, Timing, cost_curves
from jaxomni.planning.fitting import Fit
from jaxomni.planning.horizon import next_order_day, order_days
from jaxomni.planning.packs import (
    FirstOrders,
    NoOrders,
    cheapest_packs,
    rounded_up,
    todays_orders,
    with_lots,
    without_lots,
)
from jaxomni.planning.policy import REPLAYED, choose_rule, replay_of
from jaxomni.planning.pooled import may_take_part, pooled_orders, revised
from jaxomni.planning.resuming import Resumed
from jaxomni.planning.service import LONG_RUN, for_service
from jaxomni.planning.settings import Settings
from jaxomni.pooling.lesson import Lesson
from jaxomni.robust.solving import Solution
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime.errors import quietly

_READABLE = ("base-stock", "reorder-point")


class Decision(NamedTuple):
    problem: Problem  # with its packs and minimums
    rule: AbstractRule  # before they are applied
    packed: AbstractRule
    paths: np.ndarray  # (paths, factors): the replayed errors
    timing: Timing
    later: np.ndarray  # (3,): open orders that are due too late to count today
    stakes: Costs  # by which other orders than its own are judged
    apart: np.ndarray | None  # (3,): its own rule's orders, if the catalogue's has a share

    def curves(self, own: np.ndarray, minimum_value: float) -> Curves:
        """They go far enough for this product alone to reach the supplier's minimum."""
        cost = self.problem.costs.order[0]
        reach = minimum_value / cost if cost > 0 and not isinstance(self.packed, NoOrders) else 0
        problem = replace(self.problem, costs=self.stakes)
        return cost_curves(problem, self.packed, self.paths, own, reach, self.timing, self.later)


class Target(NamedTuple):
    """The fit without packs and minimums, and with the shortage cost that a service implies."""

    fit: Fit
    rule: AbstractRule | None  # that meets the service
    stakes: Costs  # a shortage costs what was given, if that is more than the service implies


def targeted(fit: Fit, settings: Settings, history: History) -> Target:
    problem, rule = with_lots(fit.problem, settings), None
    if settings.service is not None:
        days = order_days(settings, history, LONG_RUN)
        sales = (history._as_one_channel() if settings._one_shelf else history).sales
        peak = np.nan_to_num(sales).max(0)
        problem, rule = for_service(problem, replay_of(fit), settings.service, days, peak)
    stakes, given = problem.costs, fit.problem.costs
    if "costs.lost" not in settings._unstated:
        lost = None if given.lost is None else np.maximum(given.lost, stakes.lost)
        stakes = replace(stakes, lost=lost, backlog=np.maximum(given.backlog, stakes.backlog))
    return Target(replace(fit, problem=without_lots(problem)), rule, stakes)


def decide(
    target: Target,
    settings: Settings,
    history: History,
    kind: str,
    solution: Solution | None,
    later: np.ndarray,
    given: Resumed | None = None,
    lesson: Lesson | None = None,
) -> Decision:
    fit, problem = target.fit, with_lots(target.fit.problem, settings)
    paths = replay_of(fit).paths(REPLAYED, problem.periods)
    if target.rule is not None and kind in _READABLE:
        rule, packed = target.rule, rounded_up(problem, target.rule)
    else:
        rule = choose_rule(fit, kind, solution) if given is None else given.rule
        check_rule(problem, rule)
        with quietly():
            packed = cheapest_packs(problem, given or rule, paths, later)
    timing = Timing(next_order_day(settings, history), settings._cycle, settings.service)
    own = None
    if lesson is not None and given is None and may_take_part(settings):
        pooled, factors = pooled_orders(fit, problem, rule, history, lesson)
        if np.isfinite(pooled).any():
            own = todays_orders(problem, packed)
            problem, rule, packed = revised(problem, factors, rule, packed)
            packed = FirstOrders(packed, np.where(np.isnan(pooled), own, pooled))  # type: ignore[arg-type]
    packed = NoOrders(rule) if settings.discontinued else packed
    return Decision(problem, rule, packed, paths, timing, later, target.stakes, own)
