"""A problem one period at a time, for callers that decide for themselves. All is pure."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import Numbers, is_traced, numbers, safe_divide
from jaxomni.model.demand import AbstractDemand, Demand, FactorDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import require_problem
from jaxomni.rules.base import EntrywiseRule, Observation
from jaxomni.runtime.errors import InputError
from jaxomni.shop import period
from jaxomni.shop.decisions import observation, with_arrays
from jaxomni.shop.demand_process import Outlook, demand_feed
from jaxomni.shop.gates import Gates
from jaxomni.shop.state import Information, News, State, initial_state


class Episode(NamedTuple):
    """Where one path stands before a period's orders."""

    period: Int[Array, ""]
    goods: State
    factors: Float[Array, " N"]  # zero where not yet revealed
    trends: Any  # what they add to later demand, as its feed keeps that


class _Action(EntrywiseRule):
    action: Float[Array, " 5"]

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        return list(self.action[:3])

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        return list(self.action[3:])


def reset(problem: Problem) -> tuple[Episode, Observation]:
    """Begin a path, to be taken one period at a time by `step`. Pure.

    Args:
        problem: What is to be decided, as from `load_problem`.

    Returns:
        The state, a pytree, and what a rule would see before its first orders.

    Examples:
        >>> import jaxomni as jo
        >>> state, seen = jo.reset(jo.load_problem(jo.example("newsvendor")))
        >>> float(seen.forecast[0, 0])
        100.0
    """
    require_problem(problem)
    return _reset(problem)


def step(
    problem: Problem, state: Episode, action: Numbers, demand: Numbers
) -> tuple[Episode, Observation, Float[Array, ""]]:
    """One gated period, as in the simulator. Pure, so jit, vmap and grad apply.

    Args:
        problem: The one that `reset` was given.
        state: From `reset`, or from the last step.
        action: Orders for store, pickup and online, then OSHDS and delay. The gates cut each to
            what can be done, so inf uses a service in full.
        demand: This period's, for the three channels or for those that the problem has.

    Returns:
        The next state, what a rule would see before the next orders, and this period's cost after
        any warm-up and discount. A traced step past the horizon costs NaN.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> state, seen = jo.reset(problem)
        >>> state, seen, cost = jo.step(problem, state, [110, 0, 0, 0, 0], 95)
        >>> float(seen.sales[0]), float(cost)
        (95.0, 15.0)
    """
    require_problem(problem)
    if not isinstance(state, Episode):
        raise InputError(
            f"state is of type {type(state).__name__}: give the one from reset or step."
        )
    sizes = state.factors.shape[-1], len(state.goods.pipeline)
    if sizes != (problem.demand.n_factors, problem.lead_times.order):
        raise InputError("state is of another problem: give the one that reset was given.")
    if not is_traced(state.period) and int(state.period) >= problem.periods:
        raise InputError(f"All {problem.periods:,} periods are over: reset, or give more periods.")
    action, demand = numbers(action, "action"), numbers(demand, "demand").reshape(-1)
    if action.shape != (5,):
        raise InputError(
            f"action has shape {action.shape}: give 5 numbers, the orders for store, pickup and "
            "online, OSHDS and delay."
        )
    if len(demand) not in (3, len(problem.channels)):
        names = ", ".join(problem.channels)
        raise InputError(f"demand has {len(demand)} numbers: give 3, or one each for {names}.")
    return _step(problem, state, action, demand)


@eqx.filter_jit
def _reset(problem: Problem) -> tuple[Episode, Observation]:
    problem = as_jax(problem)
    factors, ahead = jnp.zeros(problem.demand.n_factors), problem.lead_times.order + 1
    trends = demand_feed(problem.demand, factors[:, None], ahead).memory
    episode = Episode(jnp.zeros((), int), initial_state(problem), factors, trends)
    return episode, _seen(problem, episode)


@eqx.filter_jit
def _step(
    problem: Problem, episode: Episode, action: Array, given: Array
) -> tuple[Episode, Observation, Array]:
    problem, action, given = as_jax((problem, action, given))
    t, present = episode.period, problem.demand.present
    demand = (
        given * present if len(given) == 3 else jnp.zeros(3).at[np.flatnonzero(present)].set(given)
    )
    surprise = demand - _outlook(problem, episode)[1].before[0]
    episode = episode._replace(factors=_revealed(problem.demand, episode.factors, t, surprise))
    trends, outlook = _outlook(problem, episode)
    known = (Information(episode.factors, x, jnp.zeros(0)) for x in (outlook.before, outlook.after))
    news = News(tuple(demand), *known)
    goods, record = period.step(problem, Gates(), _Action(action), episode.goods, t, news)
    episode = Episode(t + 1, goods, episode.factors, trends)
    return episode, _seen(problem, episode), jnp.where(t < problem.periods, record.cost, jnp.nan)


def _seen(problem: Problem, episode: Episode) -> Observation:
    t, goods = episode.period, episode.goods
    forecast = jnp.where(t < problem.periods, _outlook(problem, episode)[1].before, 0)
    free = period.free_capacity(problem, t, [*goods.booked, jnp.zeros(())])
    known = Information(episode.factors, forecast, jnp.zeros(0))
    return with_arrays(observation(problem, t, goods, free, known))


def _outlook(problem: Problem, episode: Episode) -> tuple[Any, Outlook]:
    """The next trends, and this period's demand and forecasts, as the factors stand."""
    feed = demand_feed(problem.demand, episode.factors[:, None], problem.lead_times.order + 1)
    row = jax.tree.map(lambda table: table[episode.period], feed.tables)
    trends, outlook = feed.advance(episode.trends, episode.period, row)
    return trends, Outlook(*(jnp.array(part)[..., 0] for part in outlook))


def _revealed(demand: AbstractDemand, factors: Array, t: Array, surprise: Array) -> Array:
    """With the likeliest factors of period t that explain its surprise."""
    if isinstance(demand, Demand):
        new = safe_divide(surprise, demand.scale[t] * demand.present)
        return factors.reshape(-1, 3).at[t].set(new).ravel()
    assert isinstance(demand, FactorDemand)
    known, places = jnp.asarray(demand.known), jnp.arange(len(factors))
    is_new = (places >= known[t]) & (places < known[t + 1])
    loadings = demand.factor_loadings()[t] * is_new
    with jax.default_matmul_precision("highest"):
        together = (demand.covariance @ loadings.T) * is_new[:, None]
        return factors + together @ jnp.linalg.pinv(loadings @ together, hermitian=True) @ surprise
