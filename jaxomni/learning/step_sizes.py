"""Natural step sizes for a rule that does not state its own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.source import Source

_PATHS = 64


def measured_step_sizes(problem: Problem, rule: AbstractRule, source: Source) -> AbstractRule:
    """For each array, the change that moves the rule's requests by about one standard deviation."""
    leaves, structure = jax.tree.flatten(eqx.filter(rule, eqx.is_inexact_array))
    rng = np.random.default_rng(0)
    signs = [rng.choice([-1.0, 1.0], leaf.shape).astype(leaf.dtype) for leaf in leaves]
    sizes = []
    for index, leaf in enumerate(leaves):
        tangent = [sign * (other == index) for other, sign in enumerate(signs)]
        response = float(_response(problem, rule, jax.tree.unflatten(structure, tangent), source))
        fallback = float(np.sqrt(np.mean(np.square(leaf)))) if leaf.size else 0.0
        sizes.append(np.asarray(1 / response if response > 0 else fallback or 1.0, leaf.dtype))
    return jax.tree.unflatten(structure, sizes)


@compiled_set_up
def _response(
    problem: Problem, rule: AbstractRule, tangent: AbstractRule, source: Source
) -> jax.Array:
    arrays, rest = eqx.partition(rule, eqx.is_inexact_array)
    factors = source.factors(jnp.arange(_PATHS, dtype=jnp.uint32))

    def requests(arrays: AbstractRule) -> jax.Array:
        asked = run_paths(
            problem, eqx.combine(arrays, rest), factors, True, keep=lambda r: r.requested
        ).kept
        return jnp.stack(asked, axis=-1) / decision_noise(problem)

    moves = jax.jvp(requests, (arrays,), (tangent,))[1]
    return jnp.sqrt(((moves**2).sum((0, 1)) / jnp.maximum((moves != 0).sum((0, 1)), 1)).max())
