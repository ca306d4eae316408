"""What goes into a period of one path, and what comes out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem

Scalar = Float[Array, ""]
Scalars = tuple[Scalar, ...]


class State(NamedTuple):
    """What carries over from one period to the next."""

    stock: Scalars  # net, by channel
    pipeline: tuple[Scalars, ...]  # by period of arrival, then channel
    oshds_in_transit: Scalars
    booked: Scalars  # supplier capacity promised in this and later periods
    ages: tuple[Scalars, ...]  # by channel, running totals as in `ageing`; empty if nothing spoils
    sales: Scalars  # the latest, by channel
    memory: Any  # the rule's


class Information(NamedTuple):
    """The parts of an `Observation` that come from the path, at one moment."""

    factors: Float[Array, " N"]
    forecast: Float[Array, "order_lead+1 3"] | Sequence[Sequence[Scalar]]
    signals: Float[Array, " signals"]
    features: Scalars = ()


class News(NamedTuple):
    """A period's demand, and what is known before and after it."""

    demand: Scalars
    before: Information
    after: Information


class Record(NamedTuple):
    """What happened in a period."""

    demand: Scalars
    requested: Scalars  # three orders, OSHDS and delay, as the rule stated them
    orders: Scalars
    oshds: Scalar
    delayed: Scalar
    stock: Scalars  # at the close
    lost: Scalars  # by channel; empty if none is ever lost
    wasted: Scalars  # likewise
    costs: dict[str, Scalar]  # by kind
    over_space: Scalars  # in the store and online; negative while there is room

    @property
    def cost(self) -> Scalar:
        first, *others = self.costs.values()
        return sum(others, first)


class Trajectories(NamedTuple):
    """Every period of every path. Decisions are the quantities after cutting."""

    demand: Float[Array, "P H 3"]
    orders: Float[Array, "P H 3"]
    oshds: Float[Array, "P H"]
    delayed: Float[Array, "P H"]
    stock: Float[Array, "P H 3"]
    cost: Float[Array, "P H"]
    lost: Float[Array, "P H 3"]
    wasted: Float[Array, "P H 3"]


def initial_state(problem: Problem, memory: Any = None) -> State:
    start, present = problem.initial, problem.demand.present
    ages = start.ages
    if ages is None:
        ages = jnp.zeros((problem._ages, 3)).at[-1:].set(positive(start.stock))
    return State(
        tuple(jnp.asarray(start.stock * present)),
        tuple(tuple(row) for row in jnp.asarray(start.on_order * present)),
        tuple(jnp.asarray(start.oshds_in_transit)),
        tuple(jnp.asarray(start.booked)),
        tuple(map(tuple, jnp.cumsum(ages, axis=0).T)) if problem._ages else (),
        (jnp.zeros(()),) * 3,
        memory,
    )
