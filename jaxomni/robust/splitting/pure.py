"""The splitting method as pure functions, for `jit`, `vmap` and `grad`. A failure is NaN."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.boundary import stepped_inside
from jaxomni.model.problem import Problem
from jaxomni.model.validation import is_valid
from jaxomni.robust import diagnosis
from jaxomni.robust.certificate import slots_summed
from jaxomni.robust.data import program_data
from jaxomni.robust.kinks import in_the_middle, straddling
from jaxomni.robust.search import least_stake
from jaxomni.robust.splitting import iteration, proof
from jaxomni.robust.splitting.float64 import linear, packed, sealed, unpacked
from jaxomni.robust.splitting.implicit import rows_slope
from jaxomni.robust.splitting.program import Program, build, proposal
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.splitting.solver import GAP, MISS, MOST_STEPS
from jaxomni.robust.tuning import Tuning, first_tuning, stepped_up

# A derivative needs to know which constraints bind, and that shows only this near the solution.
_FINE_MISS = 1e-8
# Each attempt raises the prohibitive costs that the last attempt's rule still paid.
_MOST_ATTEMPTS = 6


def _task(problem: Problem, miss: float, rounding: float) -> tuple[proof.Task, Array]:
    """The task, and whether it is worth starting."""
    values, scales = program_data(problem)
    net, room = diagnosis.spare_units(problem, rounding)
    overrun = diagnosis.idle_overruns(problem, values, rounding)
    # Only OSHDS can clear online space, and whether it does is for the solver to find.
    hopeless = overrun[: 2 if problem.services.oshds else 3].any() | jnp.isinf(overrun).any()
    hopeless |= ((net < 0) & jnp.isinf(room)).any()
    tuning = first_tuning(problem, values, scales, diagnosis.expected_sizes(scales, net, room))
    aims = least_stake(problem, scales), jnp.array(GAP), jnp.array(miss)
    return proof.Task(problem, values, tuning, *aims), is_valid(problem) & ~hopeless


def _solved(
    shape: Shape, task: proof.Task, wanted: Array, start: iteration.Start | None = None
) -> tuple[proof.Task, iteration.State, Array]:
    """The last task and state, and the bound if it is proven."""

    def going(carry: tuple) -> Array:
        *_, standing, attempts = carry
        return (attempts == 0) | ((standing.status == proof.TAMED) & (attempts < _MOST_ATTEMPTS))

    def attempt(carry: tuple) -> tuple:
        tuning, state, _, attempts = carry

        def dearer() -> Tuning:
            found = proof.certified(shape, task._replace(tuning=tuning), state)
            return stepped_up(task.problem, task.values, tuning, found)

        tuning = jax.lax.cond(attempts > 0, dearer, lambda: tuning)
        begun, steps = iteration.begun(state.at), MOST_STEPS * wanted
        return tuning, *proof.run(shape, task._replace(tuning=tuning), begun, steps), attempts + 1

    first = task.tuning, iteration.begun(start or _cold(shape, task)), proof.unproven(), 0
    tuning, state, standing, _ = jax.lax.while_loop(going, attempt, first)
    value = jnp.where(standing.status == proof.PROVEN, standing.bound, jnp.nan)
    return task._replace(tuning=tuning), state, value


def _cold(shape: Shape, task: proof.Task) -> iteration.Start:
    return iteration.cold(shape, build(task.problem, shape, task.tuning))


def _compiled(function: Callable) -> Callable:
    """With a float64 problem inside, and results in the caller's precision."""

    def cast(tree: Any, dtype: Any) -> Any:
        return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)

    @functools.lru_cache(maxsize=32)
    def for_shape(shape: Shape, dtype: np.dtype) -> Callable:
        # In float32 the problem's numbers have been rounded before they come here.
        rounding = max(1e-12, 4 * float(np.finfo(dtype).eps))
        return jax.jit(
            sealed(lambda *arrays: cast(function(shape, rounding, *cast(arrays, float)), dtype))
        )

    @functools.wraps(function)
    def call(shape: Shape, *arrays: Any) -> Any:
        return for_shape(shape, jnp.result_type(float))(*arrays)

    return call


@_compiled
def bound(shape: Shape, rounding: float, problem: Problem) -> Float[Array, ""]:
    return _solved(shape, *_task(problem, MISS, rounding))[2]


@_compiled
def bound_and_gradient(
    shape: Shape, rounding: float, problem: Problem, centred: Array
) -> tuple[Array, Problem]:
    inside, edges = stepped_inside(problem)
    at_edge = jnp.stack([flags.any() for flags in jax.tree.leaves(edges)]).any()
    on_kink, *sides = straddling(problem)

    def solved(start: iteration.Start, at: Problem) -> tuple:
        task, state, value = _solved(shape, *_task(at, MISS, rounding), start)
        pull_back = jax.vjp(lambda p: program_data(p)[0], at)[1]
        gradient = pull_back(proof.data_slopes(shape, task, state))[0]
        return state.at, (value, jax.tree.map(lambda slope: slope + 0 * value, gradient))

    def skipped(start: iteration.Start, at: Problem) -> tuple:
        return start, jax.tree.map(lambda leaf: leaf * jnp.nan, (jnp.zeros(()), at))

    def in_turn(start: iteration.Start, entry: tuple) -> tuple:
        """The problems beside the first start from its solution."""
        first, wanted, at = entry
        end, found = jax.lax.cond(wanted, solved, skipped, start, at)
        return jax.tree.map(functools.partial(jnp.where, first), end, start), found

    wanted = jnp.array([True, at_edge, *[on_kink & centred] * 2])
    problems = jax.tree.map(lambda *leaves: jnp.stack(leaves), problem, inside, *sides)
    cold = _cold(shape, _task(problem, MISS, rounding)[0])
    found: Any = jax.lax.scan(in_turn, cold, (jnp.arange(4) == 0, wanted, problems))[1]
    values, gradients = found

    here, within, *beside = (jax.tree.map(itemgetter(k), gradients) for k in range(4))

    def chosen(edge: Array, plain: Array, inner: Array, middle: Array) -> Array:
        slope = jnp.where(jnp.isnan(values[2:]).any(), plain, middle)
        return jnp.where(edge, inner, slope) + 0 * values[0]

    return values[0], jax.tree.map(chosen, edges, here, within, in_the_middle(here, *beside))


@_compiled
def rule(shape: Shape, rounding: float, problem: Problem) -> tuple[Array, Any]:
    """The coefficients, and the fixed point for `rule_slope`."""
    task, hopeful = _task(problem, _FINE_MISS, rounding)
    task, state, value = _solved(shape, task, hopeful)
    found = proof.certified(shape, task, state).rule
    fixed = state.at._replace(point=state.at.point + 0 * value), task.tuning
    return found / jnp.append(1, program_data(problem)[1].factors) + 0 * value, packed(fixed)


def rule_slope(
    shape: Shape, problem: Problem, solved: tuple[Array, Any], tangent: Problem
) -> Array:
    coefficients, point = solved
    return linear(
        lambda tangent: _forward(shape, problem, point, tangent),
        lambda weights: _backward(shape, problem, point, weights),
        tangent,
        coefficients,
    )


def _slope_map(shape: Shape, problem: Problem, point: Any, strict: bool = False) -> Callable:
    at, tuning = unpacked(point)
    factors = jnp.append(1, program_data(problem)[1].factors)

    def program_of(moved: Problem) -> Program:
        # A cost that was capped for the solver keeps the true cost's derivative.
        pairs = tuning.values, program_data(moved)[0]
        values = jax.tree.map(lambda w, v: w + (v - jax.lax.stop_gradient(v)), *pairs)
        return build(problem, shape, tuning._replace(values=values))

    rows_of = rows_slope(shape, program_of, problem, at, strict)
    # Where the solve failed, so does this.
    doubt = 0 * at.point[0, 0, 0]

    def slope(tangent: Problem) -> Array:
        decisions = proposal(problem, shape, tuning, rows_of(tangent)).decisions
        return slots_summed(decisions) / factors * (1 + doubt)

    return slope


@_compiled
def _forward(
    shape: Shape, rounding: float, problem: Problem, point: Any, tangent: Problem
) -> Array:
    return _slope_map(shape, problem, point)(tangent)


@_compiled
def _backward(
    shape: Shape, rounding: float, problem: Problem, point: Any, weights: Array
) -> Problem:
    return jax.linear_transpose(_slope_map(shape, problem, point), problem)(weights)[0]


@_compiled
def strict_slope(
    shape: Shape, rounding: float, problem: Problem, point: Any, tangent: Problem
) -> Array:
    """The rule's derivative in one direction; NaN at a kink."""
    return _slope_map(shape, problem, point, strict=True)(tangent)
