"""Iterating until the rule is proven good, and the bound's slopes from the dual values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import VIOLATION, Certified, evaluated, paid, stake
from jaxomni.robust.data import Data
from jaxomni.robust.splitting.iteration import State, advance
from jaxomni.robust.splitting.program import Program, build, parts, proposal, split
from jaxomni.robust.splitting.rows import Eigen
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.tuning import Tuning

RUNNING, PROVEN, TAMED = range(3)  # the last: solved, but only at the lowered costs


class Task(NamedTuple):
    problem: Problem
    values: Data  # with the true costs
    tuning: Tuning
    floor: Array  # what a gap is measured against, at the least
    gap: Array  # to be reached
    miss: Array  # likewise, in each row's size


class Standing(NamedTuple):
    status: Array
    lower: Array
    bound: Array
    miss: Array  # the largest, in its row's size


def unproven() -> Standing:
    far = jnp.array(jnp.inf, float)
    return Standing(jnp.array(RUNNING, jnp.int32), -far, far, far)


def run(shape: Shape, task: Task, state: State, until: Array) -> tuple[State, Standing]:
    """To a proof, or to that many steps in all."""
    program = build(task.problem, shape, task.tuning)
    eigen = Eigen.of(program.covariance)

    def going(carry: tuple[State, Standing]) -> Array:
        state, standing = carry
        return (standing.status == RUNNING) & (state.steps < until) & ~jnp.isnan(standing.miss)

    def round_of_steps(carry: tuple[State, Standing]) -> tuple[State, Standing]:
        state = advance(shape, program, eigen, carry[0])
        miss = (jnp.abs(state.miss).max(-1) / split(shape, program.sizes[None])).max()
        far = unproven()._replace(miss=miss)
        near = jax.lax.cond(
            miss <= task.miss, lambda: _judged(shape, task, program, state, miss), lambda: far
        )
        return state, near

    return jax.lax.while_loop(going, round_of_steps, (state, unproven()))


def certified(shape: Shape, task: Task, state: State) -> Certified:
    offered = proposal(task.problem, shape, task.tuning, state.rows)
    return evaluated(task.problem, task.values, task.tuning.sizes, offered)


def _judged(shape: Shape, task: Task, program: Program, state: State, miss: Array) -> Standing:
    """The dual values are feasible but for `miss`, whose worth is taken off their bound."""
    duals, sizes = state.duals(shape, program), split(shape, program.sizes[None])[..., None]
    imbalance = split(shape, state.at.weights(program))[..., None] * state.miss
    doubt = (jnp.abs(imbalance) * jnp.minimum(jnp.abs(state.rows), sizes)).sum()
    doubt += jnp.linalg.norm((imbalance * sizes).ravel())
    lower = (duals * (state.rows + state.miss)).sum() - doubt
    lower += (parts(shape, duals)[3][..., 0] * program.margin).sum()

    found = certified(shape, task, state)
    allowed = task.gap * jnp.maximum(stake(found), task.floor)
    tamed = found.bound - paid(task.values, found) + paid(task.tuning.values, found)
    status = jnp.where((tamed - lower <= allowed) & (miss < task.miss / 1e3), TAMED, RUNNING)
    status = jnp.where(jnp.abs(found.bound - lower) <= allowed, PROVEN, status)
    status = jnp.where(found.violation <= VIOLATION / 2, status, RUNNING)
    return Standing(status.astype(jnp.int32), lower, jnp.asarray(found.bound), miss)


def data_slopes(shape: Shape, task: Task, state: State) -> Data:
    """The Lagrangian's derivative in the data, which is the bound's by the envelope theorem."""
    fixed = build(task.problem, shape, task.tuning)
    bounded, _, _, stock_duals = parts(shape, state.duals(shape, fixed))
    count = len(shape.channels)
    box, scarf = state.rows[:, :-count], state.rows[:, -count:]
    multipliers = state.at.multipliers * split(shape, state.at.weights(fixed))[:, :-count]

    def reach(program: Program) -> Array:
        above, below = (jnp.where(jnp.isinf(s), 0, s) for s in (program.above, program.below))
        return jnp.maximum(box, 0) @ above - jnp.minimum(box, 0) @ below

    passed = jnp.maximum(box[..., 0] + reach(fixed), 0)
    # Scarf's norm has a kink at zero, where only its dual values say how it moves with Σ. They are
    # Σ times `pull`. A change of Σ's rank is left out: that slope is taken a step inside.
    eigen, by_block = Eigen.of(fixed.covariance), (*scarf.shape[:2], -1, shape.block)
    turned, pull = (t[..., 1:].reshape(by_block) @ eigen.vectors for t in (scarf, stock_duals))
    pull = pull * eigen.inverses @ eigen.vectors.T
    blocks = turned * jnp.where(eigen.values > 0, 0.5, 1.0) @ eigen.vectors.T
    length = jnp.sqrt(scarf[..., 0] ** 2 + (turned**2 * eigen.values).sum((2, 3)))

    def lagrangian(values: Data) -> Array:
        program = build(task.problem, shape, task.tuning._replace(values=values))
        total = (jnp.concatenate([bounded, stock_duals], axis=1) * program.offsets).sum()
        total += (program.cost * box[..., 0] + multipliers * reach(program)).sum()
        total += (jnp.where(jnp.isinf(program.penalty), 0, program.penalty) * passed).sum()
        total += (pull @ program.covariance * blocks).sum()
        total += (program.scarf_cost * (scarf[..., 0] + length)).sum() / 2
        return total + (program.stock_cost * scarf[..., 0]).sum()

    return jax.grad(lagrangian)(task.tuning.values)
