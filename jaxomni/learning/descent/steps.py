"""The compiled part of training: a run of optimiser steps, and a rule's score."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxomni.learning.descent.batches import Batch, outcomes, probed, pulled_back
from jaxomni.learning.descent.scoring import Outcome, rates, value_of
from jaxomni.learning.descent.setting import Method, Position, Rule, Setting, rule_at
from jaxomni.runtime.compiling import compiled, compiled_set_up
from jaxomni.sampling.samplers import Sampler

STEPS_PER_RUN = 50

# The share of a gradient that passes a shut gate at first, and the share of steps until none does.
_LEAK, _LEAK_UNTIL = 0.5, 0.4
# How far a search moves each parameter at first, where a step of 1 is natural.
_PROBE = 2.0
_PENALTY_RATE = 0.03
_PENALTY_RANGE = np.log([1e-4, 1e3]).tolist()


def descend(
    method: Method, setting: Setting, sampler: Sampler, position: Position, count: Array
) -> tuple[Position, Float[Array, " steps"]]:
    """Up to STEPS_PER_RUN steps on fresh paths. Returns the objective on each step's batch."""
    model, yardstick = setting.model, setting.yardstick
    unit = yardstick.price * yardstick.noise * yardstick.periods

    def one_step(index: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
        step, change, state, log_penalties = carry[0]
        done = step / setting.steps
        leak = _LEAK * jnp.maximum(1 - done / _LEAK_UNTIL, 0)
        batch = Batch(setting, sampler, step.astype(jnp.uint32) * method.batch, method.batch, leak)

        def score(outcome: Outcome) -> Array:
            pairs = zip(jnp.exp(log_penalties) * model.price, outcome.conditions, strict=True)
            penalty = sum(price * one.penalty.mean() for price, one in pairs if one is not None)
            return (value_of(outcome.cost, method.cvar) + penalty) / unit

        def loss(change: Rule) -> tuple[Array, Outcome]:
            if method.narrowing is None:
                outcome = outcomes(method, batch, rule_at(setting, change))
            else:
                reach = _PROBE * (1 - method.narrowing * done)
                outcome = probed(method, batch._replace(leak=None), change, reach)
            return score(outcome), outcome

        if method.narrowing is not None or method.layout(method.batch).rounds == 1:
            (value, outcome), gradient = jax.value_and_grad(loss, has_aux=True)(change)
        else:
            rule, pull_back = eqx.filter_vjp(lambda change: rule_at(setting, change), change)
            # For a plain mean the weights are constant, and XLA drops this first run.
            weights = jax.grad(score)(loss(change)[1])
            slopes, outcome = pulled_back(method, batch, rule, weights)
            value, (gradient,) = score(outcome), pull_back(slopes)
        updates, state = method.optimiser.update(
            gradient, state, change, value=value, grad=gradient, value_fn=lambda c: loss(c)[0]
        )
        if method.given is None:
            share = jnp.minimum((step + 1) / 20, 1) * (1 + jnp.cos(jnp.pi * done)) / 2
            updates = jax.tree.map(lambda update: share * update, updates)
        # A penalty rises while its condition is broken, and falls while there is room.
        aims = setting.allowances.aim * setting.allowances.most
        pressure = jnp.clip(rates(outcome) / aims - 1, -1, 3)
        log_penalties = jnp.clip(log_penalties + _PENALTY_RATE * pressure, *_PENALTY_RANGE)
        moved = Position(step + 1, optax.apply_updates(change, updates), state, log_penalties)  # type: ignore[arg-type]
        return moved, carry[1].at[index].set(value_of(outcome.cost, method.cvar))

    return jax.lax.fori_loop(0, count, one_step, (position, jnp.zeros(STEPS_PER_RUN)))


def assess(
    method: Method, setting: Setting, sampler: Sampler, change: Rule, batches: int
) -> tuple[Array, Array, Rule]:
    """The objective and the conditions' rates on the sampler's first paths, and the rule itself."""
    rule = rule_at(setting, change)
    outcome = outcomes(method, Batch(setting, sampler, 0, batches * method.batch), rule)
    # Centred, so that float32 can still tell close rules apart.
    centre = outcome.cost[0, 0]
    return jnp.stack([centre, value_of(outcome.cost - centre, method.cvar)]), rates(outcome), rule


compiled_descend, compiled_assess = compiled(descend), compiled(assess)
compiled_rule_at = compiled_set_up(rule_at)
