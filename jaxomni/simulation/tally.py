"""Counting what happens on the paths, for `Details`.

Each loop is a pass over rows of paths in every period, so as few are taken as will do.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jaxomni.model.channels import CHANNELS, ONLINE, STORE
from jaxomni.model.cuts import least, negative, positive
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.barriers import once
from jaxomni.simulation.charges import cost_kinds
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.period import Record, blank_record
from jaxomni.simulation.result import Details
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.signals import Blocks

# Share of a channel's demand in a period below which a cut or an overflow is rounding.
NEGLIGIBLE = 1e-4
_PRICED = ("order", "oshds", "delay")


class Tally(NamedTuple):
    costs: dict
    demand: tuple
    unmet: tuple
    units: dict
    flags: tuple  # periods with each gate cutting, any overflow, each space's, and an order


def unmet_demand(record: Record) -> tuple[Array, ...]:
    """By channel, the part of this period's demand that is lost, or still backlog at its close."""
    short = [-negative(stock) for stock in record.stock]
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
    counted: Bool[Array, " P"] | None,
    flows: Float[Array, " 3"],
    gated: bool,
    blocks: Blocks | None,
) -> tuple[Float[Array, " P"], Tally]:
    """Each path's cost, and sums over the paths that count, or all. A chunk's length is even."""
    weights, mask = 1.0, -1
    if counted is not None:
        weights, mask = once((counted.astype(float), -counted.astype(jnp.int32)))

    def by_period(record: Record) -> tuple:
        units: dict = {"oshds": record.oshds, "delay": record.delayed}
        units |= {k: sum(x) for k, x in (("lost", record.lost), ("wasted", record.wasted)) if x}
        units = _sums({kind: weights * row for kind, row in units.items()})
        flags, units["order"] = _counts(_flags(record, flows), weights * record.ordered, mask)
        # The rest are worked out in one loop that adds their halves, and are then summed.
        costs = {k: weights * x for k, x in record.costs.items() if k not in (*_PRICED, "salvage")}
        record = record._replace(demand=tuple(weights * row for row in record.demand))
        rows = costs, tuple(map(positive, record.demand)), unmet_demand(record)
        halved = once(_down(jax.tree.map(lambda row: row.reshape(2, -1), rows)))
        return units, *_sums(halved), flags

    def as_row(record: Record) -> Array:
        """In one row, a period's sums are stored in one step."""
        return ravel_pytree(by_period(record))[0]

    count = len(paths.paths) if isinstance(paths, Draws) else paths.shape[1]
    unravel = ravel_pytree(by_period(blank_record(problem, jnp.zeros(count))))[1]
    slack = NEGLIGIBLE * flows
    run = run_paths(problem, rule, paths, gated, keep=as_row, blocks=blocks, slack=slack)
    units, costs, demand, unmet, flags = jax.vmap(unravel)(run.kept)
    costs |= {kind: getattr(problem.costs, kind) * units[kind] for kind in _PRICED}
    costs["salvage"] = -problem.costs.salvage * weights * sum(run.state.stock)
    costs, demand, unmet, units = jax.tree.map(jnp.sum, (costs, demand, unmet, units))
    return run.totals, Tally(costs, demand, unmet, units, tuple(flags.sum(0)))


def _sums(rows: Any) -> Any:
    """Each row's sum. XLA takes up to eight in one step, without copying them."""
    leaves, structure = jax.tree.flatten(rows)
    stacks = (jnp.stack(leaves[k : k + 8]) for k in range(0, len(leaves), 8))
    return jax.tree.unflatten(structure, [x for stack in stacks for x in once(stack.sum(1))])


def _counts(flags: tuple[Array, ...], row: Any, mask: Any) -> tuple[Array, Array]:
    """How many paths have each flag, and the row's sum: XLA vectorises a loop that sums any number
    of rows of whole numbers, but only one of floats. Counts share a number where they fit.
    """
    bits = len(row).bit_length()
    places = [divmod(k, 31 // bits) for k in range(len(flags))]
    words: list = [0] * (places[-1][0] + 1)
    for (word, place), flag in zip(places, flags, strict=True):
        words[word] += flag.astype(jnp.int32) << bits * place
    words, total = _down(([word & mask for word in words], row))
    counts = [words[word] >> bits * place & 2**bits - 1 for word, place in places]
    return jnp.stack(counts).astype(float), total


def _down(arrays: Any) -> Any:
    """Each array's sum along its first axis, all in one loop."""
    # Adding -0 changes nothing, so it is left out. Adding 0 would be done.
    zeros = jax.tree.map(lambda x: np.array(-0.0, x.dtype), arrays)
    return jax.lax.reduce(arrays, zeros, partial(jax.tree.map, jnp.add), (0,))


def _flags(record: Record, flows: Array) -> tuple:
    sizes = jnp.minimum(flows[STORE], flows[ONLINE]), flows[ONLINE]
    asked = zip(record.requested[3:], (record.oshds, record.delayed), sizes, strict=True)
    cut = [jnp.abs(a - b) > NEGLIGIBLE * size for a, b, size in asked]
    store, online = overflows(record, flows)
    return record.order_cut, *cut, store | online, store, online, record.ordered > 0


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
