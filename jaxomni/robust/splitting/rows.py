"""The row step: each row's proximal map, which is a search for one number."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.robust.splitting.program import Program, Rows, split
from jaxomni.robust.splitting.shape import Shape
from jaxomni.runtime.devices import on_cpu

# The first search is warm, and ends after a step or two; too few steps make the method stall.
_BOX_STEPS = 3
# The second takes about four, but many more if Σ is nearly singular. Its error squares each time.
_SCARF_STEPS, _SETTLED = 40, 1e-6
_UNROLLED = 4
_TINY = 1e-14


class Eigen(NamedTuple):
    values: Float[Array, " block"]
    vectors: Float[Array, "block block"]

    @staticmethod
    def of(covariance: Array) -> "Eigen":
        values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(covariance))
        return Eigen(jnp.where(values > 10 * _TINY * values.max(), values, 0.0), vectors)

    @property
    def inverses(self) -> Array:
        return jnp.where(self.values > 0, 1 / jnp.where(self.values > 0, self.values, 1), 0)


def proximal(
    shape: Shape,
    program: Program,
    eigen: Eigen,
    weights: Float[Array, "periods linked_rows"],
    point: Rows,
    multipliers: Float[Array, "periods box_rows"],
    differentiable: bool = False,
) -> tuple[Rows, Array]:
    """The rows, and the box rows' multipliers over their weights, which start the next search."""
    count = len(shape.channels)
    box, multipliers = _box(
        program, split(shape, weights)[:, :-count], point[:, :-count], multipliers, differentiable
    )
    scarf = _scarf(program, eigen, weights[:, -count:], point[:, -count:], differentiable)
    return jnp.concatenate([box, scarf], axis=1), multipliers


def _box(
    program: Program, weights: Array, point: Rows, t: Array, differentiable: bool = False
) -> tuple[Rows, Array]:
    """The dual values (t, g) have t below ≤ g ≤ t above, and t is the root of a concave, rising,
    piecewise linear function. So Newton's method ends on it.
    """
    level = point[..., 0] - program.cost / weights
    endless = jnp.isinf(program.penalty)
    most = jnp.where(endless, jnp.inf, jnp.where(endless, 0, program.penalty) / weights)
    side = jnp.where(point > 0, program.above, program.below)
    # Towards an open side no slope is possible, unless the row is free.
    shut = program.blocked | (jnp.isinf(side) & (program.penalty > 0)[..., None])
    side = jnp.where(jnp.isinf(side), 0.0, side)
    size = jnp.where(shut, 0.0, jnp.abs(point))

    def newton(t: Array, add_up: Callable) -> Array:
        active = jnp.where(size > t[..., None] * side, side, 0.0)
        pull, firmness = add_up(active * size, active * active)
        root = (level + pull) / (1 + firmness)
        return jnp.where(root <= 0, 0.0, jnp.where(root >= most, most, root))

    if differentiable:
        t = newton(t, lambda *tables: [table.sum(-1) for table in tables])
    else:
        t = jax.lax.fori_loop(
            0, _BOX_STEPS, lambda _, t: newton(t, _row_sums), t, unroll=not on_cpu()
        )
    kept = size - t[..., None] * side
    slopes = jnp.where(kept > 0, jnp.where(point > 0, kept, -kept), 0.0)
    constant = jnp.where(program.blocked[..., 0], 0.0, level - t)
    return jnp.where(jnp.arange(point.shape[-1]) == 0, constant[..., None], slopes), t


def _row_sums(*tables: Array) -> tuple[Array, ...]:
    """In one pass, which on a CPU is several times as fast as a sum for each."""
    zeros = tuple(jnp.zeros((), table.dtype) for table in tables)
    return jax.lax.reduce(tables, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (2,))


def _scarf(
    program: Program, eigen: Eigen, weights: Array, point: Rows, differentiable: bool
) -> Rows:
    """π3 is half a constant and half a norm. In Σ's eigenbasis its map shrinks coordinate i by
    ν / (λ_i + ν), and Moré and Sorensen's iteration finds ν.
    """
    radius = program.scarf_cost / weights / 2
    level = point[..., 0] - program.stock_cost / weights - radius
    radius = jnp.maximum(radius, 1e-100)
    turned = _mixed(point[..., 1:].reshape(*level.shape, -1, len(eigen.values)), eigen.vectors)
    spectrum = jnp.append(1.0, jnp.where(eigen.values > 0, eigen.values, 1.0))
    energy = jnp.concatenate([level[..., None] ** 2, (turned**2).sum(2) * eigen.values], axis=-1)
    ends = [point[..., 0] - cost / weights for cost in (program.surplus_cost, program.stock_cost)]
    energy, fixed, ends = jax.lax.stop_gradient((energy, radius, ends))

    def newton(nu: Array) -> Array:
        shares = energy / (spectrum + nu[..., None]) ** 2
        square, slope = _total(shares), _total(shares / (spectrum + nu[..., None]))
        # square - radius², in a form that stays exact when one cost dwarfs the other.
        excess = (ends[0] - fixed * nu) * (ends[1] + fixed * nu) / (1 + nu) ** 2
        excess += _total(shares[..., 1:])
        return excess / (jnp.sqrt(square) + fixed) / fixed * square / (slope + 1e-300)

    start = jnp.maximum((jnp.sqrt(energy) / fixed[..., None] - spectrum).max(-1), 0)
    nu = _settled(newton, start)
    swing: Array | float = 0.0
    if differentiable:
        nu, turned, swing = _with_slopes(program, eigen, level, radius, turned, nu)
    null = eigen.values == 0
    shrink = jnp.where(null, 1.0, nu[..., None] / (spectrum[1:] + nu[..., None]))
    slopes = _mixed(turned * shrink[:, :, None] + swing, eigen.vectors.T).reshape(*level.shape, -1)
    return jnp.concatenate([(level * nu / (1 + nu))[..., None], slopes], axis=-1)


def _settled(step_from: Callable[[Array], Array], start: Array) -> Array:
    """Where the steps lead, never below zero."""

    def moved(carry: tuple) -> tuple:
        nu, _, done = carry
        step = step_from(nu)
        return jnp.maximum(nu + step, 0), (step > _SETTLED * nu).any(), done + 1

    first = start, True, 0
    if on_cpu():
        return jax.lax.while_loop(lambda c: c[1] & (c[2] < _SCARF_STEPS), moved, first)[0]
    # To stop early, an accelerator would wait for the host after every step.
    return jax.lax.fori_loop(0, _SCARF_STEPS, lambda _, c: moved(c), first, unroll=_UNROLLED)[0]


def _with_slopes(
    program: Program, eigen: Eigen, level: Array, radius: Array, turned: Array, nu: Array
) -> tuple[Array, Array, Array]:
    """The same values, with first derivatives. Σ moves in a fixed basis, as its eigenvectors have
    no derivative where eigenvalues are equal.
    """
    change = eigen.vectors.T @ program.covariance @ eigen.vectors
    change -= jax.lax.stop_gradient(change)
    curved = (nu > 0) & (program.scarf_cost > 0)
    safe, radius = jnp.where(curved, nu, 1.0), jnp.where(curved, radius, 1.0)
    scale = 1 / (eigen.values + safe[..., None, None])
    # A row at the norm's kink lies in Σ's null space, so it turns when that space does.
    null, flat = eigen.values == 0, (nu <= 0) & (program.scarf_cost > 0)
    swing = _mixed(turned * null, change) * eigen.inverses
    swing = -(swing + _mixed(turned * eigen.inverses, change) * null) * flat[..., None, None]
    turned -= curved[..., None, None] * _mixed(turned * scale, change)
    u, head = turned * scale, level / (1 + safe)
    excess = head**2 + (u * (u * eigen.values + _mixed(u, change))).sum((2, 3)) - radius**2
    fall = 2 * (head**2 / (1 + safe) + (u**2 * eigen.values * scale).sum((2, 3)))
    fall = jax.lax.stop_gradient(jnp.where(curved, fall, 1.0))
    nu += jnp.where(curved, (excess - jax.lax.stop_gradient(excess)) / fall, 0.0)
    return nu, turned, swing


def _total(terms: Array) -> Array:
    """Along the last axis. On a GPU a sum ends a kernel, unless it is written out."""
    if on_cpu() or terms.shape[-1] > 4:
        return terms.sum(-1)
    return sum(jnp.unstack(terms, axis=-1), jnp.zeros(()))


def _mixed(blocks: Array, matrix: Array) -> Array:
    """blocks @ matrix. A small one is written out, which lets it fuse with its neighbours."""
    if len(matrix) > 3:
        return blocks @ matrix
    return sum((blocks[..., k, None] * matrix[k] for k in range(len(matrix))), jnp.zeros(()))
