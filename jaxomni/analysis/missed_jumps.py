"""Which pathwise slopes miss the jumps of a rule's decisions, or of a fixed cost."""

import jax
import numpy as np

from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.either import AnyProblem
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, is_entrywise
from jaxomni.rules.stationary_neural import StationaryNeuralRule
from jaxomni.simulation.gradient import CostGradient
from jaxomni.simulation.jumps import decides_alike, has_jumps


def without_wrong_slopes(
    found: CostGradient, problem: AnyProblem, rule: AbstractRule
) -> CostGradient:
    """With NaN for each slope in a number that moves such a jump."""
    if problem.costs.fixed is None and not has_jumps(problem, rule):
        return found
    wrong = jax.tree.map(np.isfinite, problem)
    # Costs and space limits move no jump unless the rule reads them.
    blind = is_entrywise(rule) and not isinstance(rule, StationaryNeuralRule)
    if isinstance(problem, Problem) and (blind or decides_alike(problem, _repriced(problem), rule)):
        none = jax.tree.map(np.zeros_like, wrong)
        capacity = replace(none.capacity, order=wrong.capacity.order)
        wrong = replace(wrong, costs=none.costs, capacity=capacity)
    gradients = [
        jax.tree.map(lambda flags, slopes: np.where(flags, np.nan, slopes), wrong, gradient)
        for gradient in found.by_problem
    ]
    return CostGradient(found.values, gradients, found.by_rule)


def _repriced(problem: Problem) -> Problem:
    """With other costs and space limits."""
    rng, capacity = np.random.default_rng(0), problem.capacity
    costs, store, online = jax.tree.map(
        lambda x: (x + 1) * rng.uniform(0.1, 3), (problem.costs, capacity.store, capacity.online)
    )
    capacity = replace(capacity, store=store, online=online)
    return to_numpy(replace(problem, costs=costs, capacity=capacity))
