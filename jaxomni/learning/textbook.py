"""The textbook's answers: safety stock for normal demand, on whatever shelves the problem has."""

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr, ndtri

from jaxomni.model.arrays import to_numpy
from jaxomni.model.demand import Demand, FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import require_problem
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.reorder_point import ReorderPointRule, planned_cover


def normal_safety_stock(problem: Problem) -> BaseStockRule:
    r"""The textbook rule, without services.

    Its safety stock is $\Phi^{-1}(b / (b + h))\,\sigma$, with $b$ the backlog cost, $h$ the holding
    cost and $\sigma$ the standard deviation of demand until the next delivery but one. Where sales
    are lost, $b$ is the margin lost. With order days, $h$ is paid until the next delivery. With a
    shelf life, the chance that the last unit spoils is charged too.

    Args:
        problem: What is to be decided, as from `load_problem`.

    Returns:
        A base-stock rule.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> round(float(jo.normal_safety_stock(problem).safety_stock[0, 0]))
        17
    """
    require_problem(problem)
    problem = to_numpy(problem)
    rule, std = BaseStockRule.start(problem), cover_std(problem)
    safety = jnp.asarray(ndtri(service_levels(problem, std)) * std, float)
    return BaseStockRule(safety, rule.trend_cover, rule.oshds_share, rule.delay_share)


def textbook_rule(problem: Problem, std: np.ndarray) -> BaseStockRule | ReorderPointRule:
    """Of the kind that suits the problem, in NumPy arrays. `std` is as from `cover_std`."""
    if problem.costs.fixed is not None:
        return power_approximation(problem, std)
    none = np.zeros(problem.periods)
    return BaseStockRule(ndtri(service_levels(problem, std)) * std, 0 * std, none, none)  # type: ignore[arg-type]


def service_levels(problem: Problem, std: np.ndarray) -> np.ndarray:
    """(H, 3): the chance with which each order should last."""
    holding, shortage, spoilt = unit_costs(problem)
    cover, spans = planned_cover(problem)
    holding = holding * np.maximum(spans - problem.lead_times.order, 1)[:, None]
    total = holding + shortage
    levels = np.where(total > 0, shortage / np.where(total > 0, total, 1), 0.5)
    if problem._ages:
        # After Nahmias (1976): the last unit spoils if its whole life's demand falls short.
        longer = ((problem.lead_times.order + problem._ages) / spans)[:, None]
        low, high = 0 * levels, levels
        for _ in range(30):
            levels = (low + high) / 2
            spare = ndtri(levels + 1e-12) * std - (longer - 1) * cover
            spoils = ndtr(spare / (np.sqrt(longer) * std + 1e-300))
            pays = shortage * (1 - levels) > holding * levels + spoilt * spoils
            low, high = np.where(pays, levels, low), np.where(pays, high, levels)
    return np.clip(levels, 1e-4, 1 - 1e-4)


def power_approximation(problem: Problem, std: np.ndarray) -> ReorderPointRule:
    """Ehrhardt and Mosier's (1984) (s, S), with one cycle for all channels."""
    (holding, shortage, _), (cover, spans) = unit_costs(problem), planned_cover(problem)
    rate, none = problem.demand.mean.mean(0), np.zeros(problem.periods)
    lots = order_cycles(problem, std)[:, None] * rate
    ratio = np.sqrt(np.clip(lots * holding / (std * shortage + 1e-300), 1e-3, 1e3))
    low = 0.973 * cover + std * (0.183 / ratio + 1.063 - 2.192 * ratio)
    # With a short cycle, the level of a base-stock rule is the most that either should be.
    level = cover + ndtri(service_levels(problem, std)) * std
    often = lots <= 1.5 * rate * np.maximum(spans - problem.lead_times.order, 1)[:, None]
    low = np.clip(low, np.minimum(cover - lots, level), np.where(often, level, np.inf))
    left = np.cumsum(problem.demand.mean[::-1], axis=0)[::-1] + 3 * std
    worthless = problem.costs.salvage < problem.costs.order.mean() / 2 or not problem.costs.salvage
    high = np.where(often, level, np.minimum(low + lots, left if worthless else np.inf))
    if problem._ages:
        # No more than can be sold while it keeps.
        longer = ((problem.lead_times.order + problem._ages) / spans)[:, None]
        high = np.minimum(high, np.maximum(longer * cover, level))
    return ReorderPointRule(np.minimum(low, high), high, none, none)  # type: ignore[arg-type]


def order_cycles(problem: Problem, std: np.ndarray) -> np.ndarray:
    """(H,): the periods of demand that are worth one fixed cost."""
    rate, holding = problem.demand.mean.mean(0), unit_costs(problem)[0]
    fixed = np.zeros(problem.periods) if problem.costs.fixed is None else problem.costs.fixed
    spread = (1 + (std.sum(1) / max(rate.sum(), 1e-300)) ** 2) ** 0.116
    cycles = 1.3 * (fixed / np.maximum(holding @ rate, 1e-300)) ** 0.506 * spread
    return np.minimum(cycles, problem._ages or 10 * problem.periods)


def unit_costs(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(H, 3), when each period's order arrives: of a unit held, a unit short and a unit spoilt."""
    costs, periods = problem.costs, problem.periods
    arrival = np.minimum(np.arange(periods) + problem.lead_times.order, periods - 1)
    shortage, waste = costs.backlog[arrival], 0 if costs.waste is None else costs.waste[arrival]
    if costs.lost is not None:
        margin = np.maximum(costs.lost[arrival] - costs.order[:, None], 0)
        shortage = np.where(problem._loses, margin, shortage)
    return costs.holding[arrival], shortage, costs.order[:, None] + waste


def cover_std(problem: Problem) -> np.ndarray:
    """(H, 3): the error of the forecast, made before each period, of demand in `planned_cover`."""
    spans = np.maximum(planned_cover(problem)[1], problem.lead_times.order + 1)
    std = np.zeros((problem.periods, 3))
    for span in np.unique(spans):
        std[spans == span] = _sum_std(problem, np.flatnonzero(spans == span), span)
    return std


def _sum_std(problem: Problem, firsts: np.ndarray, span: int) -> np.ndarray:
    """Of demand in the `span` periods from each of `firsts`."""
    demand = problem.demand
    if isinstance(demand, FactorDemand):
        unknown = np.arange(demand.n_factors) >= demand.known[firsts, None, None]
        sums = np.stack([demand.loadings[t : t + span].sum(0) for t in firsts]) * unknown
        return np.sqrt(np.maximum((sums @ demand.covariance * sums).sum(2), 0))
    assert isinstance(demand, Demand)
    lasting = demand.alpha if demand.alpha.ndim else demand.alpha * np.eye(3)
    responses = np.array([np.eye(3), *demand.impulse, *[lasting] * span])[:span]
    scale = np.pad(demand.scale, ((0, span), (0, 0)))[firsts[:, None] + np.arange(span)]
    covariance = np.outer(demand.std, demand.std) * demand.correlation
    variance = np.zeros((len(firsts), 3))
    for start in range(span):
        effect = np.einsum("tjc,jcd->tcd", scale[:, start:], responses[: span - start])
        variance += (effect @ covariance * effect).sum(2)
    return np.sqrt(np.maximum(variance, 0))
