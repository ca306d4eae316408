"""The compiled part of training: a run of optimiser steps, and a rule's score."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxomni.learning.batches import outcomes, probed, pulled_back
from jaxomni.learning.objective import Outcome, rates, value_of
from jaxomni.learning.setting import Method, Position, Setting, rule_at
from jaxomni.rules.base import AbstractRule, is_entrywise
from jaxomni.runtime.compiling import compiled, compiled_set_up
from jaxomni.simulation.samplers import Sampler

STEPS_PER_RUN = 50

# The share of a gradient that passes a shut gate at first, and the share of steps until none does.
_LEAK, _LEAK_UNTIL = 0.5, 0.4
# Penalties aim at this share of each allowance, as fresh paths will differ a little.
_AIM = (0.3, 0.92, 0.92, 0.92)
# How far a search moves each parameter at first, where a step of 1 is natural.
_PROBE = 2.0
# The share of that which is gone by the end. A search finds the best of a blurred cost, and the
# steps of a user's rule may be long for it, so there the blur must fade further.
_NARROWING, _OWN_NARROWING = 0.6, 0.9
_PENALTY_RATE = 0.03
_PENALTY_RANGE = np.log([1e-4, 1e3]).tolist()


def descend(
    method: Method, setting: Setting, sampler: Sampler, position: Position, count: Array
) -> tuple[Position, Float[Array, " steps"]]:
    """Up to STEPS_PER_RUN steps on fresh paths. Returns the objective on each step's batch."""
    typical = setting.typical
    unit = typical.price * typical.noise.mean() * setting.problems.periods
    narrowing = _NARROWING if is_entrywise(setting.start) else _OWN_NARROWING

    def one_step(index: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
        step, change, state, log_penalties = carry[0]
        done = step / setting.steps
        leak = _LEAK * jnp.maximum(1 - done / _LEAK_UNTIL, 0)
        paths = step.astype(jnp.uint32) * method.batch + jnp.arange(method.batch, dtype=jnp.uint32)

        def score(outcome: Outcome) -> Array:
            prices = jnp.exp(log_penalties) * typical.price
            pairs = zip(prices, outcome.penalties, strict=True)
            penalty = sum(price * units.mean() for price, units in pairs if units is not None)
            return (value_of(outcome.cost, method.cvar) + penalty) / unit

        def loss(change: AbstractRule) -> tuple[Array, Outcome]:
            if method.searches:
                reach = _PROBE * (1 - narrowing * done)
                outcome = probed(method, setting, change, sampler, paths, reach)
            else:
                outcome = outcomes(method, setting, rule_at(setting, change), sampler, paths, leak)
            return score(outcome), outcome

        if method.searches or method.chunks(method.batch) == 1:
            (value, outcome), gradient = jax.value_and_grad(loss, has_aux=True)(change)
        else:
            rule, pull_back = eqx.filter_vjp(lambda change: rule_at(setting, change), change)
            # For a plain mean the weights are constant, and XLA drops this first run.
            weights = jax.grad(score)(loss(change)[1])
            slopes, outcome = pulled_back(method, setting, rule, sampler, paths, leak, weights)
            value, (gradient,) = score(outcome), pull_back(slopes)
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
    paths = jnp.arange(batches * method.batch, dtype=jnp.uint32)
    outcome = outcomes(method, setting, rule, sampler, paths)
    # Centred, so that float32 can still tell close rules apart.
    centre = outcome.cost[0, 0]
    return jnp.stack([centre, value_of(outcome.cost - centre, method.cvar)]), rates(outcome), rule


compiled_descend, compiled_assess = compiled(descend), compiled(assess)
compiled_rule_at = compiled_set_up(rule_at)
