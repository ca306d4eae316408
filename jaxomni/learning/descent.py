"""The compiled part of training: a run of optimiser steps, and a rule's score."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float

from jaxomni.learning.objective import Outcome, measure, rates, value_of
from jaxomni.model.arrays import FULL_PRECISION, Numbers
from jaxomni.model.problem import Problem
from jaxomni.model.units import Units
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.compiling import compiled, compiled_set_up
from jaxomni.simulation.bits import centred, threefry
from jaxomni.simulation.chunks import AXIS
from jaxomni.simulation.distributions import AnyLaw
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.loops import once
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.samplers import Sampler

STEPS_PER_RUN = 50

# The share of a gradient that passes a shut gate at first, and the share of steps until none does.
_LEAK, _LEAK_UNTIL = 0.5, 0.4
# Penalties aim at this share of each allowance, as fresh paths will differ a little.
_AIM = (0.3, 0.92, 0.92, 0.92)
# How far a search moves each parameter at first, where a step of 1 is natural.
_PROBE = 2.0
_PENALTY_RATE = 0.03
_PENALTY_RANGE = np.log([1e-4, 1e3]).tolist()
_ADAM = optax.with_extra_args_support(optax.adam(0.05, b2=0.99, eps=1e-10))


class Setting(NamedTuple):
    """The arrays that stay the same throughout."""

    problems: Problem  # stacked over the values of alpha
    laws: tuple[AnyLaw, ...]
    start: AbstractRule
    step_sizes: AbstractRule | None
    typical: Units
    allowances: Numbers  # by condition
    steps: Numbers


class Position(NamedTuple):
    step: Numbers
    change: AbstractRule
    optimiser_state: Any
    log_penalties: Numbers  # by condition: per unit, in typical prices


@dataclass(frozen=True)
class Method:
    """What is compiled in."""

    given: optax.GradientTransformationExtraArgs | None  # or else Adam, on a cosine schedule
    cvar: float | None
    watched: tuple[bool, ...]
    batch: int
    mesh: Mesh

    @property
    def optimiser(self) -> optax.GradientTransformationExtraArgs:
        return self.given or _ADAM


def rule_at(setting: Setting, change: AbstractRule) -> AbstractRule:
    if setting.step_sizes is not None:
        return eqx.apply_updates(
            setting.start, jax.tree.map(jnp.multiply, change, setting.step_sizes)
        )
    rule = setting.start.nudged(jax.tree.map(lambda x: x[0], setting.problems), change)
    assert rule is not None
    return rule


def descend(
    method: Method, setting: Setting, sampler: Sampler, position: Position, count: Array
) -> tuple[Position, Float[Array, " steps"]]:
    """Up to STEPS_PER_RUN steps on fresh paths. Returns the objective on each step's batch."""
    typical = setting.typical
    unit = typical.price * typical.noise.mean() * setting.problems.periods

    def one_step(index: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
        step, change, state, log_penalties = carry[0]
        done = step / setting.steps
        leak = _LEAK * jnp.maximum(1 - done / _LEAK_UNTIL, 0)
        first = step.astype(jnp.uint32) * method.batch

        def loss(change: AbstractRule) -> tuple[Array, Outcome]:
            if setting.start.jumps:
                outcome = _probed(
                    method, setting, change, sampler, first, _PROBE * (1 - 0.6 * done)
                )
            else:
                outcome = _outcomes(method, setting, rule_at(setting, change), sampler, first, leak)
            prices = jnp.exp(log_penalties) * typical.price
            pairs = zip(prices, outcome.penalties, strict=True)
            penalty = sum(price * units.mean() for price, units in pairs if units is not None)
            return (value_of(outcome.cost, method.cvar) + penalty) / unit, outcome

        (value, outcome), gradient = jax.value_and_grad(loss, has_aux=True)(change)
        updates, state = method.optimiser.update(
            gradient, state, change, value=value, grad=gradient, value_fn=lambda c: loss(c)[0]
        )
        if method.given is None:
            share = jnp.minimum((step + 1) / 20, 1) * (1 + jnp.cos(jnp.pi * done)) / 2
            updates = jax.tree.map(lambda update: share * update, updates)
        # A penalty rises while its condition is broken, and falls while there is room.
        pressure = jnp.clip(rates(outcome) / (jnp.array(_AIM) * setting.allowances) - 1, -1, 3)
        log_penalties = jnp.clip(log_penalties + _PENALTY_RATE * pressure, *_PENALTY_RANGE)
        moved = Position(step + 1, optax.apply_updates(change, updates), state, log_penalties)  # type: ignore[arg-type]
        return moved, carry[1].at[index].set(value_of(outcome.cost, method.cvar))

    return jax.lax.fori_loop(0, count, one_step, (position, jnp.zeros(STEPS_PER_RUN)))


def assess(
    method: Method, setting: Setting, sampler: Sampler, change: AbstractRule, batches: int
) -> tuple[Array, Array, AbstractRule]:
    """The objective and the conditions' rates on the sampler's first paths, and the rule itself."""
    rule = rule_at(setting, change)
    firsts = jnp.arange(batches, dtype=jnp.uint32) * method.batch
    outcome = jax.lax.map(lambda first: _outcomes(method, setting, rule, sampler, first), firsts)
    outcome = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1), outcome)
    # Centred, so that float32 can still tell close rules apart.
    centre = outcome.cost[0, 0]
    return jnp.stack([centre, value_of(outcome.cost - centre, method.cvar)]), rates(outcome), rule


def _outcomes(
    method: Method,
    setting: Setting,
    rule: AbstractRule,
    sampler: Sampler,
    first: Array,
    leak: Array | None = None,
) -> Outcome:
    """Arrays of (scenarios, paths) for one batch."""

    def on_device(inputs: Any, paths: Array) -> Outcome:
        setting, rule, sampler, leak = inputs
        return _on_paths(method, setting, rule, sampler, leak, paths)

    return _shared_out(method, on_device, (setting, rule, sampler, leak), first)


def _probed(
    method: Method,
    setting: Setting,
    change: AbstractRule,
    sampler: Sampler,
    first: Array,
    reach: Array,
) -> Outcome:
    """The same for a rule that jumps. Each path meets it moved at random one way and the opposite
    way, and the difference stands for the slope (evolution strategies).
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

    return _shared_out(method, on_device, (setting, flat, sampler, reach), first)


def _on_paths(
    method: Method,
    setting: Setting,
    rule: AbstractRule,
    sampler: Sampler,
    leak: Array | None,
    paths: Array,
) -> Outcome:
    draws = Draws(sampler, setting.laws, paths)

    def under(problem: Problem) -> Outcome:
        measured = functools.partial(measure, typical=setting.typical, watched=method.watched)
        return run_paths(problem, rule, draws, True, measured, leak=leak).totals

    return jax.tree.map(lambda x: x.reshape(-1, len(paths)), _over_stack(under, setting.problems))


def _shared_out(method: Method, work: Callable, inputs: Any, first: Array) -> Outcome:
    """work(inputs, paths), with the batch's paths shared among the devices."""
    arrays, rest = eqx.partition(inputs, eqx.is_array)
    return jax.shard_map(
        lambda arrays, paths: work(eqx.combine(arrays, rest), paths),
        mesh=method.mesh,
        in_specs=(PartitionSpec(), PartitionSpec(AXIS)),
        out_specs=PartitionSpec(None, AXIS),
        check_vma=False,
    )(arrays, first + jnp.arange(method.batch, dtype=jnp.uint32))


def _over_stack(function: Callable[[Problem], Outcome], problems: Problem) -> Outcome:
    if len(problems.costs.order) == 1:
        return function(jax.tree.map(lambda x: x[0], problems))
    return jax.lax.map(function, problems)


compiled_descend, compiled_assess = compiled(descend), compiled(assess)
compiled_rule_at = compiled_set_up(rule_at)
