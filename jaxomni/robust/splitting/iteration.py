"""Peaceman and Rachford's splitting, with Halpern's anchor, restarts, and a weight for each row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.robust.splitting.program import Program, Rows, parts, split
from jaxomni.robust.splitting.projection import Factors, factorise, project
from jaxomni.robust.splitting.rows import Eigen, proximal
from jaxomni.robust.splitting.shape import Shape

STEPS = 25
# A restart comes when the residual has fallen to the first share of what it was at the last one;
# or to the second, and is rising; or after the third share of all steps so far.
_ENOUGH, _SOME, _LONG = 0.2, 0.7, 0.12
# In prices per size: the first weight. A row's own may differ from the common one by the range,
# and moves by this power of what its progress suggests.
_FIRST_WEIGHT, _RANGE, _PACE = 0.25, 100.0, 0.4


class Start(NamedTuple):
    """All that a later solve needs to go on from here."""

    point: Rows  # split rows: the primal values plus the dual ones over their weights
    multipliers: Float[Array, "periods box_rows"]
    common: Float[Array, ""]
    own: Float[Array, "periods linked_rows"]

    def weights(self, program: Program) -> Array:
        return self.common * self.own * program.prices / program.sizes


class State(NamedTuple):
    at: Start
    rows: Rows  # after the row step
    miss: Rows  # from there to the nearest rows that a rule gives; zero at a solution
    anchor: Rows
    anchor_rows: Rows
    steps: Array
    since: Array  # steps since the last restart
    residuals: Array  # at the last restart, and at the last look

    def duals(self, shape: Shape, program: Program) -> Rows:
        return split(shape, self.at.weights(program))[..., None] * (self.at.point - self.rows)


def cold(shape: Shape, program: Program) -> Start:
    point = jnp.zeros_like(split(shape, program.offsets))
    own = jnp.ones(program.offsets.shape[:2])
    return Start(point, jnp.zeros_like(program.cost), jnp.array(_FIRST_WEIGHT, float), own)


def begun(start: Start) -> State:
    point, none = start.point, jnp.zeros((), jnp.int32)
    return State(start, point, 0 * point, point, point, none, none, jnp.full(2, jnp.inf, float))


def factorised(shape: Shape, weights: Array) -> Factors:
    """A stock is shared among three parts, so it weighs a third of each."""
    return factorise(shape, weights.at[:, shape.bounded :].divide(3))


def nearest(shape: Shape, program: Program, factors: Factors, rows: Rows) -> Rows:
    """The split rows of some rule that are nearest to these."""
    bounded, upper, lower, scarf = parts(shape, rows)
    stock = upper - lower + scarf
    target = jnp.concatenate([bounded, stock], axis=1) - program.offsets
    linked = project(shape, factors, program.allowed, target) + program.offsets
    share = (linked[:, shape.bounded :] - stock) / 3
    moved = linked[:, : shape.bounded], upper + share, lower - share, scarf + share
    return jnp.concatenate(moved, axis=1)


def advance(shape: Shape, program: Program, eigen: Eigen, state: State) -> State:
    """A restart if one is due, and then `STEPS` steps."""
    state = _restarted(shape, program, state)
    weights = state.at.weights(program)
    factors = factorised(shape, weights)

    def step(index: Array, carry: tuple) -> tuple:
        point, multipliers, _, miss = carry
        pull = 1 / (state.since + index + 1).astype(point.dtype)
        point = pull * state.anchor + (1 - pull) * (point + 2 * miss)
        rows, multipliers = proximal(shape, program, eigen, weights, point, multipliers)
        return point, multipliers, rows, nearest(shape, program, factors, 2 * rows - point) - rows

    carry = state.at.point, state.at.multipliers, state.rows, state.miss
    point, multipliers, rows, miss = jax.lax.fori_loop(0, STEPS, step, carry)
    return state._replace(
        at=state.at._replace(point=point, multipliers=multipliers),
        rows=rows,
        miss=miss,
        steps=state.steps + STEPS,
        since=state.since + STEPS,
    )


def _restarted(shape: Shape, program: Program, state: State) -> State:
    """At a restart, each weight moves towards the ratio of the dual's progress to the primal's."""
    at, rows = state.at, state.rows

    def squares(table: Rows) -> Array:
        """By linked row, in its own size, so that a small channel counts as much as a large one."""
        bounded, *stock = parts(shape, jnp.square(table).sum(-1))
        return jnp.concatenate([bounded, sum(stock)], axis=1) / program.sizes**2

    residual = jnp.sqrt((at.common * at.own * squares(state.miss)).sum())
    first, last = state.residuals
    due = (residual < _ENOUGH * first) | ((residual < _SOME * first) & (residual > last))
    due = (due | (state.since >= _LONG * state.steps)) & (state.steps > 0)

    primal = squares(rows - state.anchor_rows)
    dual = squares(at.point - rows - state.anchor + state.anchor_rows)
    ratio = jnp.sqrt((at.own * dual).sum() / (at.own * primal).sum())
    learns = due & (state.steps > STEPS) & (ratio > 0) & jnp.isfinite(ratio)
    rise = jnp.where(learns, jnp.sqrt(jnp.clip(ratio, 1e-3, 1e3)), 1.0)
    # Rows that hardly moved keep their weight.
    little = 1e-3 * primal.mean() / at.own
    suggested = jnp.sqrt((dual / rise**2 + little) / (primal + little))
    own = jnp.clip(at.own * suggested**_PACE, 1 / _RANGE, _RANGE)
    own = jnp.where(learns, own, at.own)

    shrink = split(shape, at.own / own / rise)
    point = rows + (at.point - rows) * shrink[..., None]
    multipliers = at.multipliers * shrink[:, : at.multipliers.shape[1]]
    return state._replace(
        at=Start(point, multipliers, at.common * rise, own),
        anchor=jnp.where(due, point, state.anchor),
        anchor_rows=jnp.where(due, rows, state.anchor_rows),
        since=jnp.where(due, 0, state.since),
        residuals=jnp.where(
            state.steps > 0, jnp.stack([jnp.where(due, residual, first), residual]), jnp.inf
        ),
    )
