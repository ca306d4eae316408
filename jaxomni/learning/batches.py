"""A batch of paths under a rule, shared among the devices. Arrays are (scenarios, paths)."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.sharding import PartitionSpec
from jaxtyping import Array

from jaxomni.learning.objective import Outcome, measure
from jaxomni.learning.setting import Method, Setting, rule_at
from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.barriers import once
from jaxomni.simulation.bits import centred, threefry
from jaxomni.simulation.chunks import AXIS, with_own_empties
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.samplers import Sampler

_BY_PATH = PartitionSpec(None, AXIS)
# A loop takes this many paths at a time, and the rest one by one.
_VECTOR = 32


def outcomes(
    method: Method,
    setting: Setting,
    rule: AbstractRule,
    sampler: Sampler,
    paths: Array,
    leak: Array | None = None,
) -> Outcome:
    count = method.chunks(len(paths))

    def on_device(inputs: tuple, paths: Array) -> Outcome:
        setting, rule, sampler, leak = inputs
        run = functools.partial(_on_paths, method, setting, rule, sampler, leak)
        if count == 1:
            return run(paths)
        return _joined(jax.lax.map(run, _in_chunks(paths, count)), len(paths))

    return _shared_out(method, on_device, (setting, rule, sampler, leak), paths)


def pulled_back(
    method: Method,
    setting: Setting,
    rule: AbstractRule,
    sampler: Sampler,
    paths: Array,
    leak: Array,
    weights: Outcome,
) -> tuple[AbstractRule, Outcome]:
    """The slopes in the rule of the outcomes' weighted sum, and the outcomes. Each chunk is
    finished before the next, so only one chunk's states are kept.
    """
    count = method.chunks(len(paths))

    def on_device(inputs: tuple, paths: Array, weights: Outcome) -> tuple[AbstractRule, Outcome]:
        setting, rule, sampler, leak = inputs

        def add(total: AbstractRule, chunk: tuple[Array, Outcome]) -> tuple[AbstractRule, Outcome]:
            def run(rule: AbstractRule) -> Outcome:
                return _on_paths(method, setting, rule, sampler, leak, chunk[0])

            outcome, pull_back = eqx.filter_vjp(run, rule)
            return jax.tree.map(jnp.add, total, *pull_back(chunk[1])), outcome

        # Spare places repeat a path, so that they are finite, and weigh nothing.
        weights = jax.tree.map(lambda x: _in_chunks(x, count, "constant"), weights)
        nothing = jax.tree.map(jnp.zeros_like, eqx.filter(rule, eqx.is_inexact_array))
        total, found = jax.lax.scan(add, nothing, (_in_chunks(paths, count), weights))
        return jax.lax.psum(total, AXIS), _joined(found, len(paths))

    inputs, results = (setting, rule, sampler, leak), (PartitionSpec(), _BY_PATH)
    return _shared_out(method, on_device, inputs, paths, weights, results=results)


def probed(
    method: Method,
    setting: Setting,
    change: AbstractRule,
    sampler: Sampler,
    paths: Array,
    reach: Array,
) -> Outcome:
    """The outcomes of a rule that jumps. Each path meets it moved at random one way and the
    opposite way, and the difference stands for the slope (evolution strategies).
    """
    flat, unravel = ravel_pytree(change)

    def on_device(inputs: Any, paths: Array) -> Outcome:
        setting, flat, sampler, reach = inputs
        here, names = jax.lax.stop_gradient(flat), jnp.arange(len(flat), dtype=jnp.uint32)
        moves = once(reach * centred(threefry(~sampler.key, paths[:, None], names)[0]))

        def tried(move: Array, path: Array) -> Outcome:
            rule = rule_at(setting, unravel(here + move))
            return _on_paths(method, setting, rule, sampler, None, path[None])

        both = jax.vmap(tried, out_axes=1)(jnp.concatenate([moves, -moves]), jnp.tile(paths, 2))
        along = jnp.matmul(moves, flat - here, precision=FULL_PRECISION) * 3 / reach**2

        def linear(values: Array) -> Array:
            up, down = jnp.split(jax.lax.stop_gradient(values[..., 0]), 2, axis=1)
            return (up + down + (up - down) * along) / 2

        return jax.tree.map(linear, both)

    return _shared_out(method, on_device, (setting, flat, sampler, reach), paths)


def _on_paths(
    method: Method,
    setting: Setting,
    rule: AbstractRule,
    sampler: Sampler,
    leak: Array | None,
    paths: Array,
) -> Outcome:
    draws = Draws(sampler, setting.laws, paths)
    # A gradient would draw each period twice, and a chunk's factors take less room than its states.
    drawn = draws if leak is None else once(draws.factors())

    def under(problem: Problem) -> Outcome:
        measured = functools.partial(measure, typical=setting.typical, watched=method.watched)
        return run_paths(problem, rule, drawn, True, measured, leak=leak, one_kernel=True).totals

    return jax.tree.map(lambda x: x.reshape(-1, len(paths)), _over_stack(under, setting.problems))


def _shared_out(
    method: Method,
    work: Callable,
    inputs: tuple,
    paths: Array,
    *by_path: Outcome,
    results: Any = _BY_PATH,
) -> Any:
    """work(inputs, paths, *by_path), on each device with its share of the paths."""
    arrays, rest = eqx.partition(inputs, eqx.is_array)
    return jax.shard_map(
        lambda arrays, *shares: work(eqx.combine(with_own_empties(arrays), rest), *shares),
        mesh=method.mesh,
        in_specs=(PartitionSpec(), PartitionSpec(AXIS), *[_BY_PATH] * len(by_path)),
        out_specs=results,
        check_vma=False,
    )(arrays, paths, *by_path)


def _in_chunks(values: Array, count: int, spare: str = "edge") -> Array:
    """From (..., paths) to (count, ..., paths), filled out to whole vectors."""
    *axes, paths = values.shape
    filled = jnp.pad(values, [(0, 0)] * len(axes) + [(0, -paths % (count * _VECTOR))], spare)
    return jnp.moveaxis(filled.reshape(*axes, count, -1), -2, 0)


def _joined(chunks: Outcome, paths: int) -> Outcome:
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1)[:, :paths], chunks)


def _over_stack(function: Callable[[Problem], Outcome], problems: Problem) -> Outcome:
    if len(problems.costs.order) == 1:
        return function(jax.tree.map(lambda x: x[0], problems))
    return jax.lax.map(function, problems)
