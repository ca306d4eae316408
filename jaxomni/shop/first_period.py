"""A problem's first period, met with real demand rather than with drawn factors."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import safe_divide
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.sampling.paths import Given
from jaxomni.shop.model import Shop
from jaxomni.shop.state import Record, State


def first_period(
    problem: Problem, rule: AbstractRule, demand: Float[Array, " 3"]
) -> tuple[State, Record]:
    """One gated step. Demand must be in the usual form."""
    shop, rule = as_jax((Shop(problem), rule))
    process, first = shop.problem.demand, jnp.array(0)
    surprise = safe_divide(demand - process.mean[0], process.scale[0])
    feed = shop.demand(rule, Given(jnp.zeros((shop.n_factors, 1)).at[:3, 0].set(surprise)))
    _, news = feed.advance(feed.memory, first, jax.tree.map(lambda rows: rows[0], feed.tables))
    news = jax.tree.map(lambda paths: paths[..., 0], news)._replace(demand=tuple(demand))
    return shop.step(rule, shop.initial_state(rule), first, news)
