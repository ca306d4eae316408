"""Asking a rule for its decisions, and finding out what it reads."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.memory import as_memory, like_the_last
from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, Filters, Observation, is_entrywise, remembers
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.indexing import reads_past_the_end
from jaxomni.runtime.xla.scalar_replay import entry_by_entry
from jaxomni.runtime.xla.tables import Row
from jaxomni.shop.state import Information, Scalar, State, initial_state


def observation(
    problem: Problem, period: Array, state: State, free: Sequence[Scalar], known: Information
) -> Observation:
    """With sequences still in the place of arrays."""
    totals = list(zip(*state.ages, strict=True))
    steps = (tuple(b - a for a, b in zip(*pair, strict=True)) for pair in pairwise(totals))
    waits = problem.ordering._waits(problem.periods)
    wait = jnp.array(1) if problem.ordering.open is None else jnp.asarray(waits)[period]
    fields = period, *state[:3], tuple(free), *known[:3], (*totals[:1], *steps), wait
    return Observation._make((*fields, state.sales, known.features, state.memory))


def first_state(problem: Problem, rule: AbstractRule) -> State:
    return initial_state(problem, as_memory(rule.initial_memory(problem), "initial_memory"))


def ask_orders(problem: Problem, rule: AbstractRule, seen: Observation) -> Sequence[Array]:
    if is_entrywise(rule):
        return rule._orders(problem, seen)
    return _ask_on_arrays(problem, rule, seen, "orders", 3)


def ask_services(problem: Problem, rule: AbstractRule, seen: Observation) -> Sequence[Array]:
    if is_entrywise(rule):
        return rule._services(problem, seen)
    return _ask_on_arrays(problem, rule, seen, "services", 2)


def ask_memory(problem: Problem, rule: AbstractRule, seen: Observation) -> Any:
    if not remembers(rule):
        return seen.memory

    def remember(seen: Observation) -> Sequence[Array]:
        return jax.tree.leaves(like_the_last(_asked(problem, rule, seen, "remember"), seen.memory))

    return jax.tree.unflatten(jax.tree.structure(seen.memory), entry_by_entry(remember, seen))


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
    state, free = first_state(problem, rule), tuple(jnp.zeros(lead.max_delay))

    def decide(factors: Array) -> Any:
        known = Information(factors, jnp.zeros((lead.order + 1, 3)), jnp.zeros(0))
        seen = observation(problem, jnp.array(0), state, free, known)
        return [_asked(problem, rule, seen, name) for name in ("orders", "services", "remember")]

    traced = jax.make_jaxpr(decide)(jnp.zeros(problem.demand.n_factors)).jaxpr
    read = [*traced.outvars, *(variable for step in traced.eqns for variable in step.invars)]
    return any(variable is traced.invars[0] for variable in read)


def _ask_on_arrays(
    problem: Problem, rule: AbstractRule, seen: Observation, method: str, count: int
) -> Sequence[Array]:
    def decide(seen: Observation) -> Sequence[Array]:
        return _checked(_asked(problem, rule, seen, method), count, method)

    return entry_by_entry(decide, seen)


def _asked(problem: Problem, rule: AbstractRule, seen: Observation, method: str) -> Any:
    seen = with_arrays(seen)

    def ask(features: Array) -> Any:
        return getattr(rule, method)(problem, seen._replace(features=features))

    try:
        answer = ask(seen.features)
    except (IndexError, TypeError, ValueError) as error:
        if not len(seen.features) and re.search(r"size 0|\(0,\)|got 0", str(error)):
            hint = "If it reads seen.features, give features= beside demands=. Plans have none."
        elif re.search(rf"\({len(seen.features)},\)", str(error)):
            hint = f"If it reads seen.features, {len(seen.features)} are given for each period."
        elif seen.memory is None and "NoneType" in str(error):
            hint = "If it reads seen.memory, give it an initial_memory()."
        else:
            raise
        raise InputError(
            f"The rule's {method}() failed: {str(error).rstrip('.')}. {hint}"
        ) from error
    if len(seen.features) and reads_past_the_end(ask, seen.features):
        raise InputError(
            f"The rule's {method}() reads past the end of seen.features, which has "
            f"{len(seen.features)} for each period."
        )
    return answer


def with_arrays(seen: Observation) -> Observation:
    return seen._replace(
        stock=jnp.array(seen.stock),
        pipeline=_table(seen.pipeline),
        oshds_in_transit=jnp.array(seen.oshds_in_transit),
        free_capacity=jnp.array(seen.free_capacity),
        forecast=_table(seen.forecast),
        ages=_table(seen.ages),
        sales=jnp.array(seen.sales),
        features=jnp.array(seen.features),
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
