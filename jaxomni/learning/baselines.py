"""Untrained rules to measure others against, and where each kind of rule starts training."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxomni.bounds.network_program import NetworkProgram
from jaxomni.bounds.path_program import PathProgram
from jaxomni.learning.textbook import cover_std, normal_safety_stock, power_approximation
from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering, Shelf
from jaxomni.model.units import known_units
from jaxomni.network.echelon_rule import EchelonRule
from jaxomni.network.neural_rule import NetworkNeuralRule
from jaxomni.robust.networks import why_no_bound
from jaxomni.robust.solving import solve
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import NeuralRule
from jaxomni.rules.piecewise import PiecewiseRule
from jaxomni.rules.reorder_point import ReorderPointRule
from jaxomni.rules.stationary_neural import StationaryNeuralRule
from jaxomni.rules.tables import made_stationary
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice

KINDS = ("affine", "base-stock", "piecewise", "neural", "reorder-point")
_BY_PERIOD = (
    "has numbers for each period, and no stationary form. Start from the kind base-stock or neural."
)


def fixed_plan(problem: AnyProblem) -> AffineRule:
    """The cheapest plan for mean demand, followed whatever happens.

    Args:
        problem: What is to be decided, as from `load_problem`.

    Returns:
        An affine rule with constants alone.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> round(float(jo.fixed_plan(problem).decide(1).orders[0]))
        100
    """
    shape = (problem.periods, len(problem._after_demand), 1 + problem.demand.n_factors)
    if np.prod(shape) > limits.DENSE_ENTRIES:
        raise InputError(f"periods is {problem.periods}, too many for an affine rule. Shorten it.")
    problem = to_numpy(problem)
    program = NetworkProgram(problem) if isinstance(problem, Network) else PathProgram(problem)
    coefficients = np.zeros(shape)
    program.least_cost(problem.demand.mean, 0)
    coefficients[..., 0] = program.decisions()
    return AffineRule(jnp.asarray(coefficients, float))


def suited_kind(problem: AnyProblem) -> str:
    """The kind of rule that people can read, and that suits the problem."""
    return "base-stock" if problem.costs.fixed is None else "reorder-point"


def starting_rule(
    problem: AnyProblem,
    kind: str,
    *,
    seed: int = 0,
    breakpoints: Sequence[float] = (),
    stationary: bool = False,
) -> AbstractRule:
    """Affine and piecewise rules start from the robust one. The others start from the textbook's
    on real shelves, and otherwise from no safety stock.
    """
    if str(kind).endswith(".json"):
        raise InputError(f"'{kind}' is not a kind of rule. For a file, give load_rule('{kind}').")
    require_choice("kind", kind, KINDS)
    if len(breakpoints) and kind != "piecewise":
        raise InputError(f"breakpoints apply to a piecewise rule, not to a {kind} one.")
    problem = to_numpy(problem)
    if isinstance(problem, Network):
        return _network_start(problem, kind, seed, stationary)
    if stationary and kind == "neural":
        return StationaryNeuralRule.start(seed=seed)
    if stationary:
        if kind in ("affine", "piecewise"):
            raise InputError(f"The kind {kind} {_BY_PERIOD}")
        return made_stationary(starting_rule(problem, kind))
    if kind == "reorder-point":
        return power_approximation(problem, cover_std(problem))
    if kind in ("affine", "piecewise"):
        robust = nearest_robust_rule(problem)
        return robust if kind == "affine" else PiecewiseRule.start(problem, robust, breakpoints)
    base = BaseStockRule.start(problem)
    if problem._has_shelves:
        base = capped(problem, normal_safety_stock(problem))
    if problem.lost_channels and problem.lead_times.order:
        # The capped base-stock policy, with a tight cap: one that never binds has no slope.
        ones = np.ones((problem.periods, 3))
        base = replace(base, order_cap=ones * known_units(problem).noise / 4, loss_cover=ones)
    return base if kind == "base-stock" else NeuralRule.start(problem, base, seed=seed)


def _network_start(network: Network, kind: str, seed: int, stationary: bool) -> AbstractRule:
    if kind == "neural":
        return NetworkNeuralRule.start(seed=seed)
    if kind == "base-stock":
        return EchelonRule.start(network, stationary=stationary)
    if kind != "affine":
        raise InputError(
            f"The kind {kind} is for one shop. A network takes affine, base-stock or neural."
        )
    if stationary:
        raise InputError(f"The kind {kind} {_BY_PERIOD}")
    return fixed_plan(network) if why_no_bound(network) else solve(network).rule


def version_1_start(problem: Problem, kind: str, seed: int) -> AbstractRule:
    """Where sales are lost, a checkpoint of release 0.2.0 holds the steps from this start."""
    if kind not in ("base-stock", "neural"):
        return starting_rule(problem, kind, seed=seed)
    base = capped(problem, normal_safety_stock(problem))
    return base if kind == "base-stock" else NeuralRule.start(problem, base, seed=seed)


def stationary_form(rule: AbstractRule) -> AbstractRule:
    """A user's own rule is left as it is."""
    if isinstance(rule, BaseStockRule | ReorderPointRule | EchelonRule):
        return made_stationary(rule)
    if isinstance(rule, AffineRule | PiecewiseRule | NeuralRule):
        raise InputError(f"The class {type(rule).__name__} {_BY_PERIOD}")
    return rule


def capped(problem: Problem, rule: BaseStockRule) -> BaseStockRule:
    """Where sales are lost, with a cap that binds now and then, so that it can be learnt."""
    if not problem.lost_channels:
        return rule
    return replace(rule, order_cap=np.maximum(rule.safety_stock, 0) + cover_std(problem) / 2)


def nearest_robust_rule(problem: Problem) -> AffineRule:
    """If the problem has none, that of one in which customers wait and goods keep."""
    if problem._beyond_robust:
        costs = replace(problem.costs, backlog=problem.costs._shortage)
        costs, start = replace(costs, lost=None, waste=None, fixed=None), problem.initial
        plain = {"shelf": Shelf(), "lost_channels": (), "initial": replace(start, ages=None)}
        problem = replace(problem, costs=costs, **plain)
    return solve(replace(problem, ordering=Ordering(problem.ordering.open))).rule
