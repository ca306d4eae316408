"""A problem's first period, met with real demand rather than with drawn factors."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.arrays import as_jax, safe_divide
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.simulation.asking import ask_filters
from jaxomni.simulation.period import Information, Record, State, initial_state, step
from jaxomni.simulation.signals import apply_filters


def first_period(
    problem: Problem, rule: AbstractRule, demand: Float[Array, " 3"]
) -> tuple[State, Record]:
    """One gated step. Demand must be in the usual form."""
    problem, rule = as_jax((problem, rule))
    model = problem.demand
    surprise = safe_divide(demand - model.mean[0], model.scale[0])  # type: ignore[attr-defined]
    factors = jnp.zeros(model.n_factors).at[:3].set(surprise)
    forecasts = model.forecasts(factors[:, None], problem.lead_times.order + 1)[..., 0]
    filters = ask_filters(problem, rule)
    signals = apply_filters(problem, filters, factors[:, None])[0, :, 0]
    split = 0 if filters is None else filters.before.shape[1]
    before = Information(0 * factors, forecasts[0], signals[:split])
    after = Information(factors, forecasts[1], signals[split:])
    return step(problem, rule, initial_state(problem), jnp.array(0), tuple(demand), before, after)
