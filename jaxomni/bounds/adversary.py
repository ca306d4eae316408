"""Weighted paths that climb towards a rule's worst case.

An augmented Lagrangian holds their mean at zero and their covariance under Σ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxomni.bounds.fitting_paths import Conditions, inside, overshoot, product
from jaxomni.engine.model import Model
from jaxomni.engine.path_slopes import costs_of
from jaxomni.runtime.compiling import compiled, compiled_set_up

_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-12)
_RATE, _WEIGHT_RATE = 0.05, 0.02
# The penalty on each miss, and the share of it that its multiplier takes over at each step.
_STIFFNESS, _MEMORY = 1.0, 0.1
# Where cost jumps, each path is tried in so many random directions, this far at full pace and at
# the least, in standard deviations.
_PROBES, _REACH, _LEAST_REACH = 8, 0.3, 0.02


class Adversary(NamedTuple):
    paths: Float[Array, "P n"]  # as in `Conditions`
    logits: Float[Array, " P"]
    moments: Any  # Adam's
    on_mean: Float[Array, " n"]
    on_covariance: Float[Array, "n n"]
    size: Float[Array, ""]  # of the part of the cost that is not linear in the paths

    @property
    def weights(self) -> np.ndarray:
        odds = np.exp(np.asarray(self.logits, float) - float(self.logits.max()))
        return odds / odds.sum()


def _costs(model: Model, rule: Any, conditions: Conditions, paths: Array) -> Array:
    return costs_of(product(conditions.placing.T, paths.T), model, rule)


def _begin(model: Model, rule: Any, conditions: Conditions, normal: Array) -> Adversary:
    """From normal numbers, (P, rank)."""
    paths = inside(conditions, product(normal, conditions.root.T))
    costs, pull = jax.vjp(lambda z: _costs(model, rule, conditions, z), paths)
    slopes = pull(jnp.ones_like(costs))[0]
    # With mean zero the linear part is worth nothing, though it is most of the spread.
    linear = slopes.mean(0)
    size = jnp.sqrt(((slopes - linear) ** 2).mean() + 1e-6 * (linear**2).mean() + 1e-30)
    size = jnp.maximum(size, jnp.std(costs - product(paths, linear)) / len(linear))
    logits, nothing = jnp.zeros(len(paths)), jnp.zeros_like(conditions.correlation)
    return Adversary(paths, logits, _ADAM.init((paths, logits)), linear / size, nothing, size)


def _climb(
    model: Model,
    rule: Any,
    conditions: Conditions,
    adversary: Adversary,
    paces: Float[Array, " steps"],
    probing: bool = False,
) -> tuple[Adversary, Float[Array, " steps"]]:
    """A step at each pace. Also returns the weighted mean cost before each.

    With `probing`, differences stand for the gradient, which misses jumps.
    """

    def one_step(state: Adversary, pace: Array) -> tuple[Adversary, Array]:
        weights, paths = jax.nn.softmax(state.logits), state.paths
        on_mean = state.on_mean + 4 * _STIFFNESS * product(weights, paths)
        miss = product(paths.T * weights, paths) - conditions.correlation
        values, vectors = jnp.linalg.eigh(state.on_covariance + _STIFFNESS * miss)
        on_covariance = product(vectors * jnp.maximum(values, 0), vectors.T)

        def worth(paths: Array) -> tuple[Array, tuple[Array, Array]]:
            if any(
                x is not None for x in (conditions.radius, conditions.budget, conditions.facets)
            ):
                paths = paths / overshoot(conditions, 1.0001 * paths)[:, None]
            costs = _costs(model, rule, conditions, paths)
            each = (costs - jax.lax.stop_gradient(costs[0])) / state.size
            each -= ((on_mean + product(paths, on_covariance)) * paths).sum(1)
            return each.sum(), (each, costs)

        if probing:
            each, costs = worth(paths)[1]
            key, reach = jax.random.key(state.moments.count), _LEAST_REACH + _REACH * pace
            slopes = _probed_slopes(lambda z: worth(z)[1][0], paths, key, reach)
        else:
            slopes, (each, costs) = jax.grad(worth, has_aux=True)(paths)
        (moves, shifts), moments = _ADAM.update(
            (slopes, each - product(weights, each)), state.moments
        )  # type: ignore[misc]
        logits = state.logits + _WEIGHT_RATE * pace * shifts
        return Adversary(
            inside(conditions, paths + _RATE * pace * moves),
            jnp.maximum(logits - logits.max(), -16),
            moments,
            state.on_mean + _MEMORY * (on_mean - state.on_mean),
            state.on_covariance + _MEMORY * (on_covariance - state.on_covariance),
            state.size,
        ), product(weights, costs)

    return jax.lax.scan(one_step, adversary, paces)


def _probed_slopes(
    worth: Callable[[Array], Array], paths: Float[Array, "P n"], key: Array, reach: Array
) -> Float[Array, "P n"]:
    """Each path's slopes, from moving it at random one way and the opposite way."""
    moves = jax.random.rademacher(key, (_PROBES, *paths.shape), paths.dtype)
    tried = paths + reach * jnp.stack([moves, -moves])
    up, down = worth(tried.reshape(-1, paths.shape[1])).reshape(2, _PROBES, -1, 1)
    return ((up - down) * moves).mean(0) / (2 * reach)


_compiled_begin, climb = compiled_set_up(_begin), compiled(_climb)


def begun(model: Model, rule: Any, conditions: Conditions, count: int, seed: Any) -> Adversary:
    half = np.random.default_rng(seed).normal(size=(-(-count // 2), conditions.root.shape[1]))
    return _compiled_begin(model, rule, conditions, np.vstack([half, -half])[:count])
