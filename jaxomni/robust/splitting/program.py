"""The robust program on a box, as arrays with a row for each affine function.

Each stock is the sum of three parts, one for each of Chen and Sim's bounds. The first two, the
decisions and the limits are all "box rows", which cost

    cost × y0 + penalty × (y0 + max over the box of y'z)⁺,

with an infinite penalty for a constraint, and the second part negated. The third is Scarf's.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import Proposal, limited
from jaxomni.robust.data import Data
from jaxomni.robust.form import LIMIT_CHANNELS, decision_channels, window_ends
from jaxomni.robust.region import Region
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.tuning import Tuning

Rows = Float[Array, "periods rows columns"]
_FAR = 100


class Program(NamedTuple):
    """Linked rows are decisions, limits and stocks. Split rows have each stock's parts instead."""

    offsets: Rows  # of the linked rows
    allowed: Bool[Array, "periods decisions columns"]  # known by then
    blocked: Bool[Array, "periods box_rows columns"]  # must be zero
    cost: Float[Array, "periods box_rows"]
    penalty: Float[Array, "periods box_rows"]
    stock_cost: Float[Array, "periods channels"]  # of Scarf's part: its constant's, and π3's
    scarf_cost: Float[Array, "periods channels"]
    surplus_cost: Float[Array, "periods channels"]  # the sum of those two, without cancelling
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
    # A limit far beyond all demand would only cost digits. The proof still holds the rule to it.
    reach = LIMIT_CHANNELS * (jnp.abs(drain).sum(2).max(0) + tuning.sizes) * problem.demand.present
    near = limited(problem) & (values.limits < _FAR * reach.sum(1, keepdims=True))
    lean = _lean(values, region)
    drain *= jnp.where(constant, 1, lean)
    offsets = padded(
        jnp.zeros((periods, len(decisions), drain.shape[2])),
        (used - (near * values.limits).T[..., None] * constant)[:, limits],
        (-drain - values.margin[..., None] * constant)[:, channels],
    )

    def among(first: np.ndarray, last: np.ndarray) -> Array:
        column = jnp.append(-1, jnp.asarray(factors))
        return constant | ((column >= first[..., None]) & (column < last[..., None]))

    form = shape.form
    ends = [window_ends(problem, form.memory, form.reactive and d >= 3) for d in decisions]
    first, last = np.stack(ends, axis=-1)
    in_time = (decisions >= 3) | problem._order_days[:, None]
    revealed = np.tile(problem.demand.known[1:, None], len(shape.limits) + 2 * len(channels))
    # In the periods that only fill the last chunk, nothing is decided and the other rows are free.
    deciding = padded(among(first, last) & in_time[..., None])
    free = jnp.concatenate([deciding, padded(among(0 * revealed, revealed), value=True)], axis=1)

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
            jnp.where(near.T, jnp.inf, 0.0)[:, limits],
            both,
            both,
        ),
        stock_cost=padded(owing - salvage),
        surplus_cost=padded(values.holding[:, channels] - salvage),
        scarf_cost=padded(both),
        above=jnp.append(0, _over(region.above[factors], lean)),
        below=jnp.append(0, _over(region.below[factors], lean)),
        covariance=(values.root @ values.root.T)[np.ix_(block, block)] / lean**2,
        margin=padded(values.margin[:, channels]),
        sizes=jnp.where(shared, most, least) * lean,
        prices=jnp.max(jnp.where(touched, tuning.prices, 0), axis=1) / lean,
    )


def _lean(values: Data, region: Region) -> Array:
    """With a far side and a dear shortage, stock lies √(backlog / holding) deviations from zero.

    Constants then dwarf slopes, unless the factors are measured in units as many times smaller.
    """
    dear = jnp.maximum(values.holding, values.backlog)
    cheap = jnp.minimum(values.holding, values.backlog) + values.decision_cost[:, :3].min() / 10
    ratio = jnp.sqrt(jnp.where(cheap > 0, dear / jnp.where(cheap > 0, cheap, 1), 0)).max()
    side = jnp.maximum(region.above, region.below).max()
    return jax.lax.stop_gradient(jnp.maximum(jnp.minimum(ratio, side) / 10, 1))


def _over(sides: Array, lean: Array) -> Array:
    return jnp.where(jnp.isinf(sides), jnp.inf, jnp.where(jnp.isinf(sides), 0, sides) / lean)


def split(shape: Shape, linked: Array) -> Array:
    """Something per linked row, along axis 1, for each split row."""
    stocks = linked[:, shape.bounded :]
    return jnp.concatenate([linked, stocks, stocks], axis=1)


def parts(shape: Shape, rows: Array) -> list[Array]:
    """Split rows as the bounded ones and the three parts."""
    return jnp.split(rows, shape.bounded + len(shape.channels) * np.arange(3), axis=1)


def proposal(problem: Problem, shape: Shape, tuning: Tuning, rows: Rows) -> Proposal:
    lean = _lean(tuning.values, Region(problem, tuning.values))
    rows /= jnp.where(jnp.arange(rows.shape[2]) == 0, 1, lean)

    def spread(table: Array, positions: tuple[int, ...], width: int) -> Any:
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
