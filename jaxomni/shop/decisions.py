"""Asking a rule for its decisions, and finding out what it reads."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, Filters, Observation, is_entrywise
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.scalar_replay import entry_by_entry
from jaxomni.runtime.xla.tables import Row
from jaxomni.shop.state import Information, Scalar, State


def observation(
    problem: Problem, period: Array, state: State, free: Sequence[Scalar], known: Information
) -> Observation:
    """With sequences still in the place of arrays."""
    totals = list(zip(*state.ages, strict=True))
    steps = (tuple(b - a for a, b in zip(*pair, strict=True)) for pair in pairwise(totals))
    waits = problem.ordering._waits(problem.periods)
    wait = jnp.array(1) if problem.ordering.open is None else jnp.asarray(waits)[period]
    return Observation._make((period, *state[:3], tuple(free), *known, (*totals[:1], *steps), wait))


def ask_orders(problem: Problem, rule: AbstractRule, seen: Observation) -> Sequence[Array]:
    if is_entrywise(rule):
        return rule._orders(problem, seen)
    return _ask_on_arrays(problem, rule, seen, "orders", 3)


def ask_services(problem: Problem, rule: AbstractRule, seen: Observation) -> Sequence[Array]:
    if is_entrywise(rule):
        return rule._services(problem, seen)
    return _ask_on_arrays(problem, rule, seen, "services", 2)


def ask_filters(problem: Problem, rule: AbstractRule) -> Filters | None:
    filters = rule.filters(problem)
    if filters is None:
        return None
    periods, factors = problem.periods, problem.demand.n_factors
    features = 1 + len(filters.breakpoints)
    for name in ("before", "after"):
        shape = jnp.shape(getattr(filters, name))
        if len(shape) != 4 or not (
            shape[0] in (1, periods) and shape[2] == features and shape[3] in (1, factors)
        ):
            raise InputError(
                f"The rule's filters() gave `{name}` the shape {shape}: it needs ({periods}, any, "
                f"{features}, {factors}), for periods, signals, 1 + breakpoints, and factors."
            )
    return filters


def rule_by_period(
    problem: Problem, rule: AbstractRule
) -> tuple[dict[str, Array], Callable[[dict[str, Array]], AbstractRule]]:
    """As `Model.rule_by_period`. Only the built-in rules say which tables they read by the row."""
    tables = rule._tables() if is_entrywise(rule) else {}

    def rule_from(rows: dict[str, Array]) -> AbstractRule:
        return replace(rule, **{name: Row(row) for name, row in rows.items()})

    return {name: x for name, x in tables.items() if len(x) == problem.periods}, rule_from


def needs_all_factors(problem: Problem, rule: AbstractRule) -> bool:
    """Whether the rule has filters, or may read `Observation.factors`."""
    if type(rule).filters is not AbstractRule.filters:
        return True
    return not is_entrywise(rule) and _reads_factors(problem, rule)


@eqx.filter_jit
def _reads_factors(problem: Problem, rule: AbstractRule) -> bool:
    """Found by tracing, which `filter_jit` does once for each shape."""
    (problem, rule), lead = as_jax((problem, rule)), problem.lead_times
    shapes = 3, (lead.order, 3), lead.oshds, lead.max_delay, 0, (lead.order + 1, 3), 0

    def decide(factors: Array) -> Any:
        arrays = map(jnp.zeros, (*shapes, (problem._ages, 3)))
        seen = Observation._make((jnp.array(0), *arrays, jnp.array(1)))._replace(factors=factors)
        return rule.orders(problem, seen), rule.services(problem, seen)

    traced = jax.make_jaxpr(decide)(jnp.zeros(problem.demand.n_factors)).jaxpr
    read = [*traced.outvars, *(variable for step in traced.eqns for variable in step.invars)]
    return any(variable is traced.invars[0] for variable in read)


def _ask_on_arrays(
    problem: Problem, rule: AbstractRule, seen: Observation, method: str, count: int
) -> Sequence[Array]:
    def decide(seen: Observation) -> Sequence[Array]:
        return _checked(getattr(rule, method)(problem, _with_arrays(seen)), count, method)

    return entry_by_entry(decide, seen)


def _with_arrays(seen: Observation) -> Observation:
    return seen._replace(
        stock=jnp.array(seen.stock),
        pipeline=_table(seen.pipeline),
        oshds_in_transit=jnp.array(seen.oshds_in_transit),
        free_capacity=jnp.array(seen.free_capacity),
        forecast=_table(seen.forecast),
        ages=_table(seen.ages),
    )


def _table(rows: Any) -> Array:
    return jnp.array(rows).reshape(-1, 3)


def _checked(decisions: Array, count: int, method: str) -> Sequence[Array]:
    try:
        decisions = jnp.asarray(decisions, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The rule's {method}() returned {type(decisions).__name__}, which could not be read "
            f"as an array: return {count} numbers, in an array or a list."
        ) from error
    if decisions.shape != (count,):
        raise InputError(
            f"The rule's {method}() returned shape {decisions.shape}: return {count} numbers."
        )
    return [decisions[index] for index in range(count)]
