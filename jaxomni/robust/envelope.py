"""The bound's gradient for every number in the problem, from the primal and dual values."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import to_numpy
from jaxomni.model.problem import Problem
from jaxomni.robust.cone.data import Data, program_data, unflatten
from jaxomni.robust.cone.optimum import Optimum
from jaxomni.robust.cone.program import RobustProgram, RuleForm
from jaxomni.robust.solving import Solution, solution_of, solve_program
from jaxomni.runtime.compiling import compiled_set_up


def robust_bound(
    problem: Problem, *, reactive: bool = False, memory: int | None = None
) -> Float[Array, ""]:
    """`solve(problem).bound` as a function that `jax.grad` can differentiate.

    The solve is in float64 whatever JAX's setting. It is eager, so `jit` and `vmap` do not apply.
    At a kink the gradient lies between the one-sided derivatives.
    """
    return _bound(problem, RuleForm(reactive, memory))


def solve_with_gradient(problem: Problem, form: RuleForm) -> tuple[Solution, Problem]:
    """The solution, and a Problem of the bound's derivatives in float64 NumPy arrays."""
    program, result = solve_program(problem, form, for_gradient=True)
    slopes = unflatten(program.cone.value_gradient(result.primal, result.dual), program.values)
    slopes.centre[program.live] += _centre_slopes(program, result)
    unit = program.scales.quantity * program.scales.price
    with jax.enable_x64(True):
        gradient = _pull_back(
            to_numpy(problem), jax.tree.map(lambda s: np.asarray(s * unit), slopes)
        )
        return solution_of(program, result), to_numpy(gradient)


@compiled_set_up
def _pull_back(problem: Problem, slopes: Data) -> Problem:
    return jax.vjp(lambda p: program_data(p)[0], problem)[1](slopes)[0]


def _centre_slopes(program: RobustProgram, result: Optimum) -> np.ndarray | float:
    """What moving the box's centre does through π1 and π2, which a symmetric box merges.

    The merged part (y0, y) is the same as giving λy to π1 and the rest to π2, with
    y0 = (1 - 2λ) Σ r|y|. The centre then adds (2λ - 1) y to the sum that the dual prices.
    """
    if (merged := program.merged) is None:
        return 0.0
    symbols = np.concatenate([program.cone.data, result.primal])
    constant = merged.part.constant.evaluate(symbols)
    slopes = merged.part.slopes.evaluate(symbols).reshape(len(constant), len(program.live))
    reach = np.abs(slopes) @ program.values.half_width[program.live]
    lean = np.clip(-constant / np.maximum(reach, 1e-12), -1, 1)
    return (result.dual[program.cone.layout.zero + merged.rows] / 2 * lean) @ slopes


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _bound(problem: Problem, form: RuleForm) -> Array:
    return jnp.asarray(solution_of(*solve_program(problem, form)).bound, float)


def _forward(problem: Problem, form: RuleForm) -> tuple[Array, Problem]:
    solution, gradient = solve_with_gradient(problem, form)
    gradient = jax.tree.map(lambda g, x: g.astype(jnp.result_type(x, float)), gradient, problem)
    return jnp.asarray(solution.bound, float), gradient


def _backward(form: RuleForm, gradient: Problem, weight: Array) -> tuple[Problem]:
    return (_weighted(gradient, weight),)


@jax.jit
def _weighted(gradient: Problem, weight: Array) -> Problem:
    return jax.tree.map(lambda g: (g * weight).astype(g.dtype), gradient)


_bound.defvjp(_forward, _backward)
