"""Counting what happens on the paths, for `Details`.

Each sum is a pass over a row of paths in every period, so as few are taken as will do.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jaxomni.model.channels import CHANNELS, ONLINE, STORE
from jaxomni.model.cuts import least, positive
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.simulation.asking import ask_filters
from jaxomni.simulation.charges import cost_kinds
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.gates import once
from jaxomni.simulation.period import Record, blank_record
from jaxomni.simulation.result import Details
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.signals import Blocks

# Share of a channel's demand in a period below which a cut or an overflow is rounding.
NEGLIGIBLE = 1e-4
_FLAGS = 7
_PRICED = ("order", "oshds", "delay")


class Tally(NamedTuple):
    costs: dict
    demand: tuple
    unmet: tuple
    units: dict
    flags: tuple  # periods with each gate cutting, any overflow, each space's, and an order


def unmet_demand(record: Record) -> tuple[Array, ...]:
    """By channel, the part of this period's demand that is lost, or still backlog at its close."""
    short = [positive(-stock) for stock in record.stock]
    short = [a + b for a, b in zip(short, record.lost, strict=False)] or short
    return tuple(least(a, positive(b)) for a, b in zip(short, record.demand, strict=True))


def overflows(record: Record, flows: Array) -> tuple[Array, Array]:
    """Whether the store's space, and online space, are passed by more than rounding."""
    store, online = record.excess
    return store > NEGLIGIBLE * flows[:ONLINE].max(), online > NEGLIGIBLE * flows[ONLINE]


def tallied(
    problem: Problem,
    rule: AbstractRule,
    paths: Float[Array, "N P"] | Draws,
    counted: Bool[Array, " P"],
    flows: Float[Array, " 3"],
    gated: bool,
    blocks: Blocks | None,
) -> tuple[Float[Array, " P"], Tally]:
    """Each path's cost, and sums over the paths that count."""
    weights = once(counted.astype(float))
    # Several counts of periods share one whole number.
    bits = problem.periods.bit_length()
    places = [divmod(flag + 1, min(32 // bits, 4)) for flag in range(_FLAGS)]
    filtered = ask_filters(problem, rule) is not None

    def summed(values: Any) -> Array:
        return (values * weights).sum()

    def by_path(record: Record) -> tuple:
        words = [jnp.uint32(0)] * (places[-1][0] + 1)
        for (word, place), flag in zip(places, _flags(record, flows, filtered), strict=True):
            words[word] += jnp.where(flag, jnp.uint32(1 << bits * place), 0)
        costs = dict(record.costs)
        priced = sum(costs.pop(kind) for kind in (*_PRICED, "salvage"))
        return priced, costs, words

    def by_period(record: Record) -> tuple:
        units = {"order": sum(record.orders), "oshds": record.oshds, "delay": record.delayed}
        units |= {k: sum(x) for k, x in (("lost", record.lost), ("wasted", record.wasted)) if x}
        demand = tuple(map(positive, record.demand))
        return jax.tree.map(summed, (units, demand, unmet_demand(record)))

    # In one row, a period's sums are stored in one step.
    unravel = ravel_pytree(by_period(blank_record(problem, weights)))[1]
    run = run_paths(
        problem, rule, paths, gated, by_path, lambda x: ravel_pytree(by_period(x))[0], blocks
    )
    (priced, others, words), (units, *served) = run.totals, jax.vmap(unravel)(run.kept)
    costs = {kind: (getattr(problem.costs, kind) * units[kind]).sum() for kind in _PRICED}
    costs |= jax.tree.map(summed, others)
    costs["salvage"] = -problem.costs.salvage * summed(sum(run.state.stock))
    flags = tuple(summed(words[word] >> bits * place & 2**bits - 1) for word, place in places)
    units, (demand, unmet) = jax.tree.map(jnp.sum, (units, served))
    return sum(others.values(), priced), Tally(costs, demand, unmet, units, flags)


def _flags(record: Record, flows: Array, filtered: bool) -> tuple[Array, ...]:
    done = (*record.orders, record.oshds, record.delayed)
    sizes = *flows, jnp.minimum(flows[STORE], flows[ONLINE]), flows[ONLINE]
    asked = zip(record.requested, done, sizes, strict=True)
    cut = [jnp.abs(a - b) > NEGLIGIBLE * size for a, b, size in asked]
    if filtered:
        # XLA does not vectorise a loop that reads several of a rule's signals, so each has its own.
        cut = once(cut)
    store, online = overflows(record, flows)
    return (
        cut[0] | cut[1] | cut[2],
        cut[3],
        cut[4],
        store | online,
        store,
        online,
        sum(done[1:3], done[0]) > 0,
    )


def details_of(problem: Problem, sums: Tally, paths: int) -> Details:
    mean = jax.tree.map(lambda total: float(total) / paths + 0.0, sums)
    *cuts, overflow, store, online = (count / problem.periods for count in mean.flags[:-1])
    return Details(
        cost_by_kind={kind: mean.costs[kind] for kind in cost_kinds(problem)},
        fill_rate={
            name: 1 - unmet / demand if demand > 0 else 1.0
            for name, unmet, demand in zip(CHANNELS, mean.unmet, mean.demand, strict=True)
            if name in problem.channels
        },
        units_ordered=mean.units["order"],
        units_shipped=mean.units["oshds"],
        units_delayed=mean.units["delay"],
        gate_cuts=dict(zip(_PRICED, cuts, strict=True)),
        overflow_rate=overflow,
        overflow_by_space={"store": store, "online": online},
        units_lost=mean.units.get("lost", 0.0),
        units_wasted=mean.units.get("wasted", 0.0),
        orders_placed=mean.flags[-1],
    )
