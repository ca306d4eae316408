"""Untrained rules to measure others against, and where each kind of rule starts training."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from jaxomni.bounds.path_program import PathProgram
from jaxomni.model.arrays import to_numpy
from jaxomni.model.demand import Demand, FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.robust.solving import solve
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import NeuralRule
from jaxomni.rules.piecewise import PiecewiseRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice

KINDS = ("affine", "base-stock", "piecewise", "neural")


def fixed_plan(problem: Problem) -> AffineRule:
    """The cheapest plan for mean demand, followed whatever happens."""
    shape = (problem.periods, 5, 1 + problem.demand.n_factors)
    if np.prod(shape) > limits.DENSE_ENTRIES:
        raise InputError(f"periods is {problem.periods}, too many for an affine rule. Shorten it.")
    problem = to_numpy(problem)
    program, coefficients = PathProgram(problem), np.zeros(shape)
    program.least_cost(problem.demand.mean, 0)
    coefficients[..., 0] = program.decisions()
    return AffineRule(jnp.asarray(coefficients, float))


def normal_safety_stock(problem: Problem) -> BaseStockRule:
    """The textbook rule: Φ⁻¹(b / (b + h)) standard deviations of lead-time demand; no services."""
    problem = to_numpy(problem)
    arrival = np.minimum(np.arange(problem.periods) + problem.lead_times.order, problem.periods - 1)
    factor = safety_factor(problem.costs.holding[arrival], problem.costs.backlog[arrival])
    rule = BaseStockRule.start(problem)
    safety = jnp.asarray(factor * lead_time_std(problem), float)
    return BaseStockRule(safety, rule.trend_cover, rule.oshds_share, rule.delay_share)


def critical_ratio(holding: np.ndarray, backlog: np.ndarray) -> np.ndarray:
    total = holding + backlog
    return np.clip(
        np.where(total > 0, backlog / np.where(total > 0, total, 1), 0.5), 1e-4, 1 - 1e-4
    )


def safety_factor(holding: np.ndarray, backlog: np.ndarray) -> np.ndarray:
    return ndtri(critical_ratio(holding, backlog))


def lead_time_std(problem: Problem) -> np.ndarray:
    """(H, 3): the error of the forecast, made before period t, of demand in t to t + L."""
    demand, periods, span = problem.demand, problem.periods, problem.lead_times.order + 1
    if isinstance(demand, FactorDemand):
        unknown = np.arange(demand.n_factors) >= demand.known[:-1, None, None]
        sums = np.stack([demand.loadings[t : t + span].sum(0) for t in range(periods)]) * unknown
        return np.sqrt(np.maximum((sums @ demand.covariance * sums).sum(2), 0))
    assert isinstance(demand, Demand)
    lasting = demand.alpha if demand.alpha.ndim else demand.alpha * np.eye(3)
    responses = np.array([np.eye(3), *demand.impulse, *[lasting] * span])[:span]
    scale = np.pad(demand.scale, ((0, span), (0, 0)))
    covariance = np.outer(demand.std, demand.std) * demand.correlation
    variance = np.zeros((periods, 3))
    for start in range(span):
        effect = sum(
            scale[j : j + periods, :, None] * responses[j - start] for j in range(start, span)
        )
        variance += (effect @ covariance * effect).sum(2)
    return np.sqrt(np.maximum(variance, 0))


def starting_rule(
    problem: Problem, kind: str, *, seed: int = 0, breakpoints: Sequence[float] = ()
) -> AbstractRule:
    """Affine and piecewise rules start from the robust one; the others from no safety stock."""
    require_choice("kind", kind, KINDS)
    if len(breakpoints) and kind != "piecewise":
        raise InputError(f"breakpoints apply to a piecewise rule, not to a {kind} one.")
    if kind == "base-stock":
        return BaseStockRule.start(problem)
    if kind == "neural":
        return NeuralRule.start(problem, seed=seed)
    robust = solve(problem).rule
    return robust if kind == "affine" else PiecewiseRule.start(problem, robust, breakpoints)
