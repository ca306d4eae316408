"""The robust program on a box, as arrays with a row for each affine function.

Each stock is the sum of three parts, one for each of Chen and Sim's bounds. The first two, the
decisions and the limits are all "box rows", which cost

    cost × y0 + penalty × (y0 + max over the box of y'z)⁺,

with an infinite penalty for a constraint, and the second part negated. The third is Scarf's.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import Proposal
from jaxomni.robust.form import LIMIT_CHANNELS, LIMITS, decision_channels, window_ends
from jaxomni.robust.region import Region
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.tuning import Tuning

Rows = Float[Array, "periods rows columns"]


class Program(NamedTuple):
    """Linked rows are decisions, limits and stocks. Split rows have each stock's parts instead."""

    offsets: Rows  # of the linked rows
    allowed: Bool[Array, "periods decisions columns"]  # known by then
    blocked: Bool[Array, "periods box_rows columns"]  # must be zero
    cost: Float[Array, "periods box_rows"]
    penalty: Float[Array, "periods box_rows"]
    stock_cost: Float[Array, "periods channels"]  # of Scarf's part: its constant's, and π3's
    scarf_cost: Float[Array, "periods channels"]
    above: Float[Array, " columns"]  # the box's sides; 0 for the constant
    below: Float[Array, " columns"]
    covariance: Float[Array, "block block"]
    margin: Float[Array, "periods channels"]
    sizes: Float[Array, " linked_rows"]
    prices: Float[Array, " linked_rows"]


def build(problem: Problem, shape: Shape, tuning: Tuning) -> Program:
    """Differentiable in the tuning's values."""
    values, periods, region = tuning.values, shape.periods, Region(problem, tuning.values)
    decisions, limits, channels, factors = (
        np.array(positions, int)
        for positions in (shape.decisions, shape.limits, shape.channels, shape.factors)
    )

    def padded(*tables: Array, value: float = 0) -> Array:
        table = jnp.concatenate(tables, axis=1)
        widths = [(0, shape.padded - periods)] + [(0, 0)] * (table.ndim - 1)
        return jnp.pad(table, widths, constant_values=value)

    drain = values.drain[..., np.append(0, 1 + factors)]
    constant = jnp.arange(drain.shape[2]) == 0
    used = jnp.stack([0 * drain[:, 0], -drain[:, 0] - drain[:, 1], -drain[:, 2]], axis=1)
    offsets = padded(
        jnp.zeros((periods, len(decisions), drain.shape[2])),
        (used - values.limits.T[..., None] * constant)[:, limits],
        (-drain - values.margin[..., None] * constant)[:, channels],
    )

    def among(first: np.ndarray, last: np.ndarray) -> Array:
        column = jnp.append(-1, jnp.asarray(factors))
        return constant | ((column >= first[..., None]) & (column < last[..., None]))

    form = shape.form
    ends = [window_ends(problem, form.memory, form.reactive and d >= 3) for d in decisions]
    first, last = np.stack(ends, axis=-1)
    in_time = (decisions >= 3) | (np.arange(periods)[:, None] + shape.lead.order < periods)
    revealed = np.tile(problem.demand.known[1:, None], len(shape.limits) + 2 * len(channels))
    # In the periods that only fill the last chunk, nothing is decided and the other rows are free.
    deciding = padded(among(first, last) & in_time[..., None])
    free = jnp.concatenate([deciding, padded(among(0 * revealed, revealed), value=True)], axis=1)

    limited = jnp.isfinite(jnp.stack([getattr(problem.capacity, n) for n in LIMITS], axis=1))
    both, owing = (values.holding + values.backlog)[:, channels], -values.backlog[:, channels]
    salvage = values.salvage[:, channels]
    size = len(values.root)
    block = channels if shape.block < size else np.arange(size)
    touched = np.vstack([decision_channels(problem)[decisions], LIMIT_CHANNELS[limits]])
    touched = np.vstack([touched, np.eye(3, dtype=bool)[channels]]) & problem.demand.present
    shared = np.arange(len(touched)) >= len(decisions)
    # A decision is as small as its smallest channel, and a limit as large as its largest.
    least, most = (
        pick(jnp.where(touched, tuning.sizes, none), axis=1)
        for pick, none in ((jnp.min, jnp.inf), (jnp.max, 0))
    )
    return Program(
        offsets=offsets,
        allowed=padded(among(0 * last, last), value=True),
        blocked=~free,
        cost=padded(
            -values.decision_cost[:, np.minimum(decisions, 4)],
            jnp.zeros((periods, len(limits))),
            owing - salvage,
            salvage - values.holding[:, channels],
        ),
        penalty=padded(
            jnp.full((periods, len(decisions)), jnp.inf),
            jnp.where(limited, jnp.inf, 0.0)[:, limits],
            both,
            both,
        ),
        stock_cost=padded(owing - salvage),
        scarf_cost=padded(both),
        above=jnp.append(0, region.above[factors]),
        below=jnp.append(0, region.below[factors]),
        covariance=(values.root @ values.root.T)[np.ix_(block, block)],
        margin=padded(values.margin[:, channels]),
        sizes=jnp.where(shared, most, least),
        prices=jnp.max(jnp.where(touched, tuning.prices, 0), axis=1),
    )


def split(shape: Shape, linked: Array) -> Array:
    """Something per linked row, along axis 1, for each split row."""
    stocks = linked[:, shape.bounded :]
    return jnp.concatenate([linked, stocks, stocks], axis=1)


def parts(shape: Shape, rows: Array) -> list[Array]:
    """Split rows as the bounded ones and the three parts."""
    return jnp.split(rows, shape.bounded + len(shape.channels) * np.arange(3), axis=1)


def proposal(problem: Problem, shape: Shape, rows: Rows) -> Proposal:
    def spread(table: Array, positions: tuple[int, ...], width: int) -> Array:
        table = _among(table[: shape.periods], positions, width, axis=1)
        columns = (0, *(1 + factor for factor in shape.factors))
        return _among(table, columns, 1 + problem.demand.n_factors, axis=2)

    bounded, upper, lower, _ = parts(shape, rows)
    decisions = spread(
        -bounded[:, : len(shape.decisions)], shape.decisions, 4 + shape.lead.max_delay
    )
    return Proposal(decisions, [(spread(p, shape.channels, 3), None) for p in (upper, -lower)], {})


def _among(table: Array, positions: tuple[int, ...], size: int, axis: int) -> Array:
    """The table's entries at those positions of a longer axis, and zero elsewhere."""
    if len(positions) == size:
        return table
    source = np.full(size, len(positions))
    source[list(positions)] = np.arange(len(positions))
    return jnp.take(table, source, axis=axis, mode="fill", fill_value=0)
