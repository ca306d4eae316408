"""What is counted on the paths: for a simulation's details, and for training's side conditions."""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.model import Condition
from jaxomni.model.channels import CHANNELS, ONLINE, STORE
from jaxomni.model.cuts import least, negative, positive
from jaxomni.model.problem import Problem
from jaxomni.model.units import Units
from jaxomni.shop.costs import cost_kinds
from jaxomni.shop.result import Details
from jaxomni.shop.state import Record

# Share of a channel's demand in a period below which a cut or an overflow is rounding.
NEGLIGIBLE = 1e-4
# In standard deviations: the penalty starts a little inside the space limit.
MARGIN = 0.1
_GATES, _SPACES = ("order", "oshds", "delay"), ("store", "online")


class Measures(NamedTuple):
    """Of one period, or their means over whole paths."""

    costs: dict[str, Any]  # by kind
    demand: tuple  # by channel
    unmet: tuple
    ordered: Any
    shipped: Any
    delayed: Any
    lost: Any  # None where it cannot occur
    wasted: Any
    cuts: tuple  # whether each gate changed a decision
    overflows: tuple  # whether each space is passed
    any_overflow: Any
    any_order: Any


def measures_of(record: Record, flows: Array) -> Measures:
    sizes = *flows, jnp.minimum(flows[STORE], flows[ONLINE]), flows[ONLINE]
    decided = zip(record.requested, (*record.orders, record.oshds, record.delayed), strict=True)
    cut = [jnp.abs(a - b) > NEGLIGIBLE * size for (a, b), size in zip(decided, sizes, strict=True)]
    ordered, overflows = reduce(jnp.add, record.orders), _overflows(record, flows)
    return Measures(
        record.costs,
        tuple(map(positive, record.demand)),
        _unmet(record),
        ordered,
        record.oshds,
        record.delayed,
        sum(record.lost) if record.lost else None,
        sum(record.wasted) if record.wasted else None,
        cuts=(cut[0] | cut[1] | cut[2], *cut[3:]),
        overflows=overflows,
        any_overflow=overflows[0] | overflows[1],
        any_order=ordered > 0,
    )


def details_of(problem: Problem, mean: Measures) -> Details:
    counted = problem.periods - problem.warm_up

    def shares(names: tuple[str, ...], counts: tuple) -> dict[str, float]:
        return {name: count / counted for name, count in zip(names, counts, strict=True)}

    return Details(
        cost_by_kind={kind: mean.costs[kind] for kind in cost_kinds(problem)},
        fill_rate={
            name: 1 - unmet / demand if demand > 0 else 1.0
            for name, unmet, demand in zip(CHANNELS, mean.unmet, mean.demand, strict=True)
            if name in problem.channels
        },
        units_ordered=mean.ordered,
        units_shipped=mean.shipped,
        units_delayed=mean.delayed,
        gate_cuts=shares(_GATES, mean.cuts),
        overflow_rate=mean.any_overflow / counted,
        overflow_by_space=shares(_SPACES, mean.overflows),
        units_lost=mean.lost or 0.0,
        units_wasted=mean.wasted or 0.0,
        orders_placed=mean.any_order,
    )


def conditions_of(record: Record, typical: Units) -> tuple[Condition, ...]:
    """Overflow, and then each channel's unmet demand."""
    (store, online), margins = record.over_space, MARGIN * typical.noise
    near = positive(store + margins[:ONLINE].mean()) + positive(online + margins[ONLINE])
    over = jnp.logical_or(*_overflows(record, typical.flows)).astype(float)
    by_channel = zip(_unmet(record), map(positive, record.demand), strict=True)
    return Condition(near, over, jnp.ones_like(over)), *(Condition(x, x, d) for x, d in by_channel)


def _unmet(record: Record) -> tuple[Array, ...]:
    """By channel, the part of this period's demand that is lost, or still backlog at its close."""
    short = [-negative(stock) for stock in record.stock]
    short = [a + b for a, b in zip(short, record.lost, strict=False)] or short
    return tuple(least(a, positive(b)) for a, b in zip(short, record.demand, strict=True))


def _overflows(record: Record, flows: Array) -> tuple[Array, Array]:
    """Whether the store's space, and online space, are passed by more than rounding."""
    store, online = record.over_space
    return store > NEGLIGIBLE * flows[:ONLINE].max(), online > NEGLIGIBLE * flows[ONLINE]
