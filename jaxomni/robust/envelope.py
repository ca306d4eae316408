"""The bound and the rule as functions that JAX can transform."""

import contextlib
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import concrete, is_traced, to_numpy
from jaxomni.model.boundary import with_one_sided_slopes
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable, require_problem
from jaxomni.robust.data import Data, program_data
from jaxomni.robust.form import RuleForm, require_a_bound
from jaxomni.robust.kinks import in_the_middle, straddling
from jaxomni.robust.methods import Approach, answer, check_form, why_not_jax
from jaxomni.robust.search import Answer
from jaxomni.robust.solving import Solution, solution_of, solve_network
from jaxomni.robust.splitting import pure
from jaxomni.robust.splitting.shape import Shape
from jaxomni.runtime.compiling import compiled_set_up, eagerly
from jaxomni.runtime.errors import InputError, SolveError, quietly


def robust_bound(
    problem: Problem, *, reactive: bool = False, memory: int | None = None, method: str = "auto"
) -> Float[Array, ""]:
    """`solve(problem).bound`, for `jit`, `vmap` and first derivatives in either mode.

    The solve is in float64 whatever JAX's setting. The gradient is the Lagrangian's, by the
    envelope theorem; at a kink it lies between the one-sided derivatives. Where the problem's
    numbers are known, as under a plain `jax.grad`, this is `solve`, and a failure raises. Under
    `jit` or `vmap` the jax method answers, so the support must be a box, and a failure is NaN.

    Args:
        problem: What is to be decided, as from `load_problem`.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.
        method: "cone", "jax", or "auto" for whichever should be faster.

    Returns:
        The bound.

    Examples:
        >>> import jaxomni as jo
        >>> import jax
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> slopes = jax.grad(jo.robust_bound)(problem)
        >>> round(float(slopes.demand.std[0]), 1)
        2.0
    """
    form = RuleForm(reactive, memory)
    require_problem(problem)
    require_a_bound(problem)
    check_form(form, method)
    known = concrete(problem) is not None
    if method == "cone" and not known:
        raise InputError("The cone method cannot run under jit or vmap: use method='jax'.")
    settings = form, method, None if known else _shape(problem, form)
    return _bound(problem, settings) if is_traced(problem) else _bound.fun(problem, settings)


def robust_rule(
    problem: Problem, *, reactive: bool = False, memory: int | None = None
) -> Float[Array, "H 5 1+N"]:
    """The robust rule's coefficients, by the jax method, for `jit`, `vmap` and first derivatives.

    Where rules tie, the same problem always gives the same one, and a derivative is the least
    change that keeps it optimal. A failure raises where the problem's numbers are known, and is NaN
    under `jit` or `vmap`. At a kink the derivative is a least-squares compromise, and need not be
    that of either side.

    Args:
        problem: What is to be decided, as from `load_problem`.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.

    Returns:
        An array of (periods, 5, 1 + factors), for `AffineRule`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> jo.robust_rule(problem).shape
        (1, 5, 4)
    """
    form = RuleForm(reactive, memory)
    require_problem(problem)
    require_a_bound(problem)
    check_form(form, "jax")
    if (known := concrete(problem)) is not None:
        check_usable(known)
    coefficients = _rule(as_jax(problem), _shape(problem, form))
    if (
        known is not None
        and (found := concrete(coefficients)) is not None
        and np.isnan(found).any()
    ):
        with eagerly():
            answer(known, form, Approach("jax"))
        raise SolveError("The jax method did not settle on one rule. `solve` may still find one.")
    return coefficients


def solve_with_gradient(
    problem: AnyProblem, form: RuleForm, approach: Approach, centred: bool = True
) -> tuple[Solution, AnyProblem]:
    """The solution, and a Problem of the bound's derivatives in float64 NumPy arrays.

    `centred` matters to slopes in the mean, the support and opening stock: see `straddle`.
    """
    if isinstance(problem, Network):
        solved = functools.partial(
            solve_network, form=form, method=approach.method, for_gradient=True
        )
        solution, slopes = solved(problem)
        return solution, with_one_sided_slopes(problem, [slopes], lambda p: [solved(p)[1]])[0]  # type: ignore[arg-type]
    proven, gradient = _with_gradient(problem, form, approach, centred)
    return solution_of(problem, form, proven), gradient


def _shape(problem: Problem, form: RuleForm) -> Shape:
    if reason := why_not_jax(problem, form):
        raise InputError(reason)
    return Shape.of(problem, form)


def _with_gradient(
    problem: Problem, form: RuleForm, approach: Approach, centred: bool
) -> tuple[Answer, Problem]:
    def solved(at: Problem, approach: Approach = approach) -> tuple[Answer, Problem]:
        proven = answer(at, form, approach, for_gradient=True)
        with jax.enable_x64(True):
            slopes = jax.tree.map(np.asarray, proven.slopes())
            return proven, to_numpy(_pull_back(to_numpy(at), slopes))

    problem = to_numpy(problem)
    proven, gradient = solved(problem)
    if centred and proven.method == "jax":
        with jax.enable_x64(True):
            on_kink, *sides = jax.tree.map(np.asarray, _straddling(problem))
        # If a side has no solution, the slope at hand is as good as any.
        with contextlib.suppress(SolveError), quietly():
            if on_kink:
                both = [solved(side, Approach("jax", proven.warm))[1] for side in sides]
                gradient = in_the_middle(gradient, *both)
    return proven, with_one_sided_slopes(problem, [gradient], lambda p: [solved(p)[1]])[0]


_straddling = compiled_set_up(straddling)


@compiled_set_up
def _pull_back(problem: Problem, slopes: Data) -> Problem:
    return jax.vjp(lambda p: program_data(p)[0], problem)[1](slopes)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _bound(problem: Problem, settings: tuple) -> Array:
    form, method, shape = settings
    if shape is not None:
        return pure.bound(shape, problem)
    with eagerly():
        bound = answer(problem, form, Approach(method)).found.bound
    return jnp.asarray(bound, float)


@functools.partial(_bound.defjvp, symbolic_zeros=True)
def _bound_slope(settings: tuple, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (form, method, shape), problem = settings, primals[0]
    moving = tangents[0].initial, tangents[0].demand.mean, tangents[0].demand.support
    centred = not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(moving))
    if shape is not None or is_traced(problem):
        bound, gradient = pure.bound_and_gradient(shape, _only_once(problem), np.bool_(centred))
    else:
        with eagerly():
            proven, gradient = _with_gradient(problem, form, Approach(method), centred)
        # In forward mode, a missing slope would spoil those in every other direction.
        bound, gradient = (
            jnp.asarray(proven.found.bound, float),
            jax.tree.map(np.nan_to_num, gradient),
        )
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents[0]), strict=True)
    return bound, _along([pair for pair in pairs if not isinstance(pair[1], SymbolicZero)])


@jax.jit
def _along(pairs: list[tuple[Array, Array]]) -> Array:
    return sum(((slope * change).sum() for slope, change in pairs), jnp.zeros(()))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _rule(problem: Problem, shape: Shape) -> Array:
    return pure.rule(shape, problem)[0]


@_rule.defjvp
def _rule_slope(shape: Shape, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    problem = _only_once(primals[0])
    solved = pure.rule(shape, problem)
    return solved[0], pure.rule_slope(shape, problem, solved, tangents[0])


@jax.custom_jvp
def _only_once(problem: Problem) -> Problem:
    return problem


@_only_once.defjvp
def _refuse(primals: tuple, tangents: tuple) -> Any:
    raise InputError(
        "robust_bound and robust_rule have first derivatives only, in forward or reverse mode. "
        "Second derivatives are unsupported: take differences of the gradient."
    )
