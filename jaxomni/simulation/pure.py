"""Path costs and trajectories as pure functions, so that jit, vmap and grad all apply."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.distributions.user_paths import given_features
from jaxomni.engine.rollout import rollout
from jaxomni.model.arrays import Numbers
from jaxomni.model.either import AnyProblem
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import Given, joined
from jaxomni.shop.state import Trajectories
from jaxomni.simulation.models import model_of


def path_costs(
    problem: AnyProblem,
    rule: AbstractRule,
    factors: Float[Array, "P N"],
    *,
    gated: bool = True,
    features: Numbers = None,
) -> Float[Array, " P"]:
    """The total cost of each path. Pure, so jit, vmap and grad apply.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        factors: Paths of surprises, (paths, factors), or one path.
        gated: Cut each decision to what can really be done.
        features: What a rule sees as `seen.features`, (paths, periods, F).

    Returns:
        A cost for each path.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> round(float(jo.path_costs(problem, rule, [0.0, 0.0, 0.0])))
        15
    """
    return _path_costs(problem, rule, _checked(problem, rule, factors, features), gated)


# These are compiled, or else every eager call would trace and compile its scans again.
@eqx.filter_jit
def _path_costs(problem: AnyProblem, rule: AbstractRule, factors: Array, gated: bool) -> Array:
    paths = Given(factors.reshape(-1, factors.shape[-1]).T)
    return rollout(model_of(problem, gated), rule, paths).totals.reshape(factors.shape[:-1])


def trajectories(
    problem: AnyProblem,
    rule: AbstractRule,
    factors: Float[Array, "P N"],
    *,
    gated: bool = True,
    features: Numbers = None,
) -> Trajectories:
    """Demand, decisions, stock and cost in every period of each path. Pure.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        factors: Paths of surprises, (paths, factors), or one path.
        gated: Cut each decision to what can really be done.
        features: What a rule sees as `seen.features`, (paths, periods, F).

    Returns:
        Arrays with a row for each path, then each period. One path gives the periods alone.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> jo.trajectories(problem, rule, [[5.0, 0.0, 0.0]]).stock.shape
        (1, 1, 3)
    """
    return traced(problem, rule, _checked(problem, rule, factors, features), gated)


@eqx.filter_jit
def traced(problem: AnyProblem, rule: AbstractRule, factors: Array, gated: bool) -> Any:
    """Of factors that any features are `joined` to."""
    paths = Given(factors.reshape(-1, factors.shape[-1]).T)
    model = model_of(problem, gated)

    def paths_first(field: Array) -> Array:
        return jnp.moveaxis(field, -1, 0).reshape(*factors.shape[:-1], *field.shape[:-1])

    return jax.tree.map(paths_first, rollout(model, rule, paths, keep=model.traced).kept)


def _checked(problem: AnyProblem, rule: AbstractRule, factors: Array, features: Numbers) -> Array:
    check_rule(problem, rule)
    count, factors = problem.demand.n_factors, jnp.asarray(factors, float)
    if factors.ndim == 0 or factors.shape[-1] != count:
        raise InputError(f"factors has shape {factors.shape}: give {count} numbers per path.")
    if features is None:
        return factors
    rows = factors.reshape(-1, count)
    table = given_features(problem, [features] if factors.ndim == 1 else features, len(rows))
    return joined(rows, table).reshape(*factors.shape[:-1], -1)
