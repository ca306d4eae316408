"""Derivatives of the solution, through the fixed point and not through the steps that found it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import lineax
from jaxtyping import Array

from jaxomni.robust.splitting.iteration import Start, factorised, nearest
from jaxomni.robust.splitting.program import Program, Rows, split
from jaxomni.robust.splitting.rows import Eigen, proximal
from jaxomni.robust.splitting.shape import Shape

_TOLERANCE, _MOST_STEPS = 1e-7, 10_000
# A system that misses by more than this share has no solution: the rule has a kink.
_INCONSISTENT = 1e-3


def rows_slope(
    shape: Shape, program_of: Callable[[Any], Program], inputs: Any, at: Start, strict: bool
) -> Callable[[Any], Rows]:
    """The linear map from a change of the inputs to that of the solution's rows.

    At the fixed point the row step and the linear step give the same rows. The difference of their
    Jacobians is symmetric, and singular where rules tie; the least change is then taken.
    At a kink the system has no solution: `strict` then gives NaN, and otherwise its best fit.
    """
    program = program_of(inputs)
    eigen, weights = Eigen.of(program.covariance), at.weights(program)
    factors, root = factorised(shape, weights), jnp.sqrt(split(shape, weights))[..., None]

    def steps(point: Rows, program: Program) -> tuple[Rows, Rows]:
        rows = proximal(shape, program, eigen, weights, point, at.multipliers, True)[0]
        return rows, rows - nearest(shape, program, factors, point)

    by_point = jax.linearize(lambda point: steps(point, program), at.point)[1]
    by_inputs = jax.linearize(lambda moved: steps(at.point, program_of(moved)), inputs)[1]

    def apply(scaled: Rows) -> Rows:
        return root * by_point(scaled / root)[1]

    def least_squares(apply: Callable, target: Rows) -> Rows:
        size = jnp.maximum(jnp.abs(target).max(), 1e-300)
        form = jax.ShapeDtypeStruct(target.shape, target.dtype)
        operator = lineax.FunctionLinearOperator(apply, form, lineax.symmetric_tag)
        method = lineax.LSMR(_TOLERANCE, 0, max_steps=_MOST_STEPS)
        # `linear_solve` would trace the method later, when float64 may be off again.
        found, result, _ = method.compute(method.init(operator, {}), target / size, {})
        return jnp.where(result == lineax.RESULTS.successful, found * size, jnp.nan)

    def exactly(apply: Callable, target: Rows) -> Rows:
        found = least_squares(apply, target)
        return jnp.where(
            _norm(apply(found) - target) <= _INCONSISTENT * _norm(target), found, jnp.nan
        )

    solve = exactly if strict else least_squares

    def slope(change: Any) -> Rows:
        direct, mismatch = by_inputs(change)
        move = jax.lax.custom_linear_solve(apply, -root * mismatch, solve, least_squares)
        return direct + by_point(move / root)[0]

    return slope


def _norm(rows: Rows) -> Array:
    return jnp.sqrt(jnp.square(rows).sum())
