"""What a rule can work out from an observation: where stock is heading, and what is needed."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.channels import ONLINE, STORE
from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem
from jaxomni.rules.ageing import aged
from jaxomni.rules.base import Observation


class Outlook(NamedTuple):
    """For one channel, if demand follows the forecast."""

    left: Array  # when an order placed now arrives, after losses and waste
    served: Array  # demand from then until the next delivery
    lost: Array  # demand before then


def usual_demand(problem: Problem, seen: Observation) -> list[Array]:
    """By channel, the planned mean in the period when an order placed now arrives."""
    last = jnp.minimum(seen.period + problem.lead_times.order, problem.periods - 1)
    return list(problem.demand.mean[last])


def surprise(problem: Problem, seen: Observation) -> list[Array]:
    """By channel, how far the furthest forecast has moved from the planned mean."""
    return [seen.forecast[-1][c] - usual for c, usual in enumerate(usual_demand(problem, seen))]


def gaps(problem: Problem, seen: Observation) -> list[Array]:
    """By channel: forecast demand until an order placed now has served, less what will be there."""
    if problem._has_shelves:
        return [ahead.served - ahead.left for ahead in outlooks(problem, seen)]
    supply = [seen.stock[c] + sum(row[c] for row in seen.pipeline) for c in range(3)]
    supply[STORE] += sum(seen.oshds_in_transit)
    return [sum(row[c] for row in seen.forecast) - supply[c] for c in range(3)]


def outlooks(problem: Problem, seen: Observation) -> list[Outlook]:
    first, found = seen.period + problem.lead_times.order + 1, []
    planned = jnp.cumsum(jnp.pad(problem.demand.mean, ((1, 0), (0, 0))), axis=0)
    for c, trend in enumerate(surprise(problem, seen)):
        left = seen.stock[c] + (sum(seen.oshds_in_transit) if c == STORE else 0)
        totals = [sum(row[c] for row in seen.ages[: k + 1]) for k in range(len(seen.ages))]
        lost = jnp.zeros(())
        for arriving, demand in zip(seen.pipeline, seen.forecast, strict=False):
            left = left + arriving[c] - demand[c]
            if problem._loses[c]:
                left, lost = positive(left), lost + positive(-left)
            if totals:
                totals, waste = aged(totals, arriving[c], left, problem.shelf.issue[c])  # type: ignore
                left = left - waste
        served = seen.forecast[-1][c]
        if problem.ordering.open is not None:
            # What would spoil before it is needed is not worth having.
            wait = jnp.minimum(seen.next_order, problem.shelf.life or problem.periods)
            start, end = (jnp.minimum(t, problem.periods) for t in (first, first + wait - 1))
            served = served + planned[end, c] - planned[start, c] + (end - start) * trend
        found.append(Outlook(left, served, lost))
    return found


def rescues(
    problem: Problem, seen: Observation, oshds_share: Array, delay_share: Array
) -> list[Array]:
    """OSHDS for a share of the store's shortage, and delay for a share of that online."""
    store, online = -seen.stock[STORE] - sum(seen.oshds_in_transit), -seen.stock[ONLINE]
    oshds = oshds_share[seen.period] * jnp.where(store > 0, store, 0)
    if problem.services.oshds:
        online += jnp.where(oshds > 0, jnp.where(oshds < store, oshds, store), 0)
    return [oshds, delay_share[seen.period] * jnp.where(online > 0, online, 0)]
