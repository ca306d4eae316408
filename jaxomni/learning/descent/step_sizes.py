"""Natural step sizes for a rule that does not state its own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.engine.model import TrainableModel
from jaxomni.engine.rollout import rollout
from jaxomni.learning.descent.setting import Rule
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.paths import Given, Source

_PATHS, _SECANT_PATHS = 64, 512
# Changes to try, in standard deviations of demand: an array's own unit is not known.
LADDER = 2.0 ** np.arange(-14, 15)


def measured_step_sizes(model: TrainableModel, rule: Rule, source: Source) -> Rule:
    """For each array, the change that moves the rule's requests by about one standard deviation."""
    leaves, structure = jax.tree.flatten(eqx.filter(rule, eqx.is_inexact_array))
    rng = np.random.default_rng(0)
    signs = [rng.choice([-1.0, 1.0], leaf.shape).astype(leaf.dtype) for leaf in leaves]
    sizes = []
    for index, leaf in enumerate(leaves):
        tangent = [sign * (other == index) for other, sign in enumerate(signs)]
        response = float(_response(model, rule, jax.tree.unflatten(structure, tangent), source))
        fallback = float(np.sqrt(np.mean(np.square(leaf)))) if leaf.size else 0.0
        size = 1 / response if response > 0 else fallback or 1.0
        # A recurrent network's random weights saturate it long before they move decisions so far.
        if model.is_recurrent(rule) and leaf.size and np.ptp(leaf) > 0:
            size = min(size, fallback)
        sizes.append(np.asarray(size, leaf.dtype))
    return jax.tree.unflatten(structure, sizes)


def secant_step_sizes(model: TrainableModel, rule: Rule, source: Source) -> Rule:
    """For a rule that jumps, whose slopes say nothing: for each array, the change that moves the
    stock by about half a standard deviation.
    """
    leaves, structure = jax.tree.flatten(eqx.filter(rule, eqx.is_inexact_array))
    rng, ladder = np.random.default_rng(0), LADDER * float(model.noise)

    def stock(index: int, change: np.ndarray | float) -> np.ndarray:
        moves = [np.asarray(change if k == index else 0, x.dtype) for k, x in enumerate(leaves)]
        moved = eqx.apply_updates(rule, jax.tree.unflatten(structure, moves))
        # Sorted, as a path can differ widely after one jump while the paths as a whole do not.
        return np.sort(_closing_stock(model, moved, source), axis=1)

    def first_felt(index: int, signs: np.ndarray) -> float:
        for size in ladder:
            distance = np.abs(stock(index, size * signs) - unmoved).mean(1)
            if not np.sqrt((distance**2).mean(0)).max() < 0.4:
                return size
        return 0.0

    unmoved, sizes = stock(-1, 0.0), []
    for index, leaf in enumerate(leaves):
        signs = rng.choice([-1.0, 1.0], leaf.shape)
        # Take the larger of the two directions, as a jump may lie right beside the start.
        size = max(first_felt(index, signs), first_felt(index, -signs))
        sizes.append(np.asarray(size or np.abs(leaf).max(initial=0) or 1.0, leaf.dtype))
    return jax.tree.unflatten(structure, sizes)


@compiled_set_up
def _closing_stock(model: TrainableModel, rule: Rule, source: Source) -> jax.Array:
    """(periods, paths, stocks), in standard deviations."""
    paths = Given(source.first(_SECANT_PATHS).factors())
    return rollout(model, rule, paths, keep=jax.vmap(model.positions, -1)).kept


@compiled_set_up
def _response(model: TrainableModel, rule: Rule, tangent: Rule, source: Source) -> jax.Array:
    arrays, rest = eqx.partition(rule, eqx.is_inexact_array)
    paths = Given(source.first(_PATHS).factors())

    def requests(arrays: Rule) -> jax.Array:
        keep = jax.vmap(model.requests, -1)
        return rollout(model, eqx.combine(arrays, rest), paths, keep=keep).kept

    moves = jax.jvp(requests, (arrays,), (tangent,))[1]
    return jnp.sqrt(((moves**2).sum((0, 1)) / jnp.maximum((moves != 0).sum((0, 1)), 1)).max())
