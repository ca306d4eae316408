"""The bound's gradient for every number in the problem, from the primal and dual values."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import is_traced, to_numpy
from jaxomni.model.boundary import with_one_sided_slopes
from jaxomni.model.problem import Problem
from jaxomni.robust.data import Data, program_data
from jaxomni.robust.form import RuleForm
from jaxomni.robust.search import Answer
from jaxomni.robust.solving import Solution, answer, solution_of
from jaxomni.runtime.compiling import compiled_set_up, eagerly
from jaxomni.runtime.errors import InputError


def robust_bound(
    problem: Problem, *, reactive: bool = False, memory: int | None = None
) -> Float[Array, ""]:
    """`solve(problem).bound` as a function that JAX can differentiate, once.

    The solve is in float64 whatever JAX's setting. It is eager, so `jit` and `vmap` do not apply.
    At a kink the gradient lies between the one-sided derivatives.
    """
    form = RuleForm(reactive, memory)
    return _bound(problem, form) if is_traced(problem) else _bound.fun(problem, form)


def solve_with_gradient(problem: Problem, form: RuleForm) -> tuple[Solution, Problem]:
    """The solution, and a Problem of the bound's derivatives in float64 NumPy arrays."""
    proven, gradient = _with_gradient(to_numpy(problem), form)
    return solution_of(problem, form, proven), gradient


def _with_gradient(problem: Problem, form: RuleForm) -> tuple[Answer, Problem]:
    def gradient_of(at: Problem, proven: Answer) -> list[Problem]:
        with jax.enable_x64(True):
            return [to_numpy(_pull_back(at, jax.tree.map(np.asarray, proven.slopes())))]

    proven = answer(problem, form, for_gradient=True)
    gradients = with_one_sided_slopes(
        problem,
        gradient_of(problem, proven),
        lambda inside: gradient_of(inside, answer(inside, form, for_gradient=True)),
    )
    return proven, gradients[0]


@compiled_set_up
def _pull_back(problem: Problem, slopes: Data) -> Problem:
    return jax.vjp(lambda p: program_data(p)[0], problem)[1](slopes)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _bound(problem: Problem, form: RuleForm) -> Array:
    with eagerly():
        bound = answer(problem, form).found.bound
    return jnp.asarray(bound, float)


@_bound.defjvp
def _bound_slope(form: RuleForm, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    if is_traced(primals):
        raise InputError(
            "robust_bound has first derivatives only, in forward or reverse mode, and not under "
            "jit or vmap. Second derivatives are unsupported: take differences of the gradient."
        )
    with eagerly():
        proven, gradient = _with_gradient(to_numpy(primals[0]), form)
    return jnp.asarray(proven.found.bound, float), _along(gradient, tangents[0])


@jax.jit
def _along(gradient: Problem, tangent: Problem) -> Array:
    products = jax.tree.map(lambda g, t: (g * t).sum(), gradient, tangent)
    return sum(jax.tree.leaves(products), jnp.zeros(()))
