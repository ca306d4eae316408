"""Natural step sizes for a rule that does not state its own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise, known_units
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.simulation.period import Record
from jaxomni.simulation.rollout import run_paths
from jaxomni.simulation.source import Source

_PATHS, _SECANT_PATHS = 64, 512
# Changes to try, in standard deviations of demand: an array's own unit is not known.
LADDER = 2.0 ** np.arange(-14, 15)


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


def secant_step_sizes(problem: Problem, rule: AbstractRule, source: Source) -> AbstractRule:
    """For a rule that jumps, whose slopes say nothing: for each array, the change that moves the
    stock by about half a standard deviation.
    """
    leaves, structure = jax.tree.flatten(eqx.filter(rule, eqx.is_inexact_array))
    rng, ladder = np.random.default_rng(0), LADDER * known_units(problem).noise.mean()

    def stock(index: int, change: np.ndarray | float) -> np.ndarray:
        moves = [np.asarray(change if k == index else 0, x.dtype) for k, x in enumerate(leaves)]
        moved = eqx.apply_updates(rule, jax.tree.unflatten(structure, moves))
        # Sorted, as a path can differ widely after one jump while the paths as a whole do not.
        return np.sort(_closing_stock(problem, moved, source), axis=1)

    def first_felt(index: int, signs: np.ndarray) -> float:
        for size in ladder:
            distance = np.abs(stock(index, size * signs) - unmoved).mean(1)
            if not np.sqrt((distance**2).mean(0)).max() < 0.4:
                return size
        return 0.0

    unmoved, sizes = stock(-1, 0.0), []
    for index, leaf in enumerate(leaves):
        signs = rng.choice([-1.0, 1.0], leaf.shape)
        # The longer way, as a jump may lie right beside the start.
        size = max(first_felt(index, signs), first_felt(index, -signs))
        sizes.append(np.asarray(size or np.abs(leaf).max(initial=0) or 1.0, leaf.dtype))
    return jax.tree.unflatten(structure, sizes)


@compiled_set_up
def _closing_stock(problem: Problem, rule: AbstractRule, source: Source) -> jax.Array:
    """(periods, paths, channels), in standard deviations."""
    factors = source.factors(jnp.arange(_SECANT_PATHS, dtype=jnp.uint32))

    def kept(record: Record) -> jax.Array:
        return jnp.stack(record.stock, -1) - (jnp.stack(record.lost, -1) if record.lost else 0)

    return run_paths(problem, rule, factors, True, keep=kept).kept / decision_noise(problem)[:3]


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
