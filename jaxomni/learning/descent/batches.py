"""A batch of paths under a rule, through the engine's driver. Arrays are (scenarios, paths)."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxomni.engine.chunks import Layout, in_order, over_chunks
from jaxomni.engine.model import TrainableModel
from jaxomni.engine.rollout import rollout
from jaxomni.learning.descent.scoring import Outcome, outcome_of
from jaxomni.learning.descent.setting import Method, Rule, Setting, rule_at
from jaxomni.runtime.xla.fusion import once
from jaxomni.sampling.paths import Draws, Given, Paths, WeightedPool
from jaxomni.sampling.random_bits import centred, threefry
from jaxomni.sampling.samplers import Sampler


class Batch(NamedTuple):
    """So many of the sampler's paths, from number `first`. With a `leak`, models are relaxed."""

    setting: Setting
    sampler: Sampler
    first: Any
    paths: int
    leak: Array | None = None


def outcomes(method: Method, batch: Batch, rule: Rule) -> Outcome:
    def work(inputs: tuple, numbers: Array, _: Array) -> tuple[Outcome, None]:
        return _on_paths(method, inputs[0], inputs[1], numbers), None

    found, _ = over_chunks(
        work, (batch, rule), method.layout(batch.paths), batch.first, batch.paths
    )
    return in_order(found, batch.paths)


def pulled_back(method: Method, batch: Batch, rule: Rule, weights: Outcome) -> tuple[Rule, Outcome]:
    """The gradient in the rule of the outcomes' weighted sum, and the outcomes. Each chunk is
    finished before the next, so only one chunk's states are kept.
    """

    def work(inputs: tuple, numbers: Array, counted: Array) -> tuple[Outcome, Rule]:
        batch, rule, weights = inputs
        outcome, pull_back = eqx.filter_vjp(lambda r: _on_paths(method, batch, r, numbers), rule)
        own = jax.tree.map(lambda x: once(x[:, numbers - batch.first] * counted), weights)
        return outcome, *pull_back(own)

    layout = method.layout(batch.paths)
    found, slopes = over_chunks(work, (batch, rule, weights), layout, batch.first, batch.paths)
    return jax.tree.map(lambda x: x.sum(0), slopes), in_order(found, batch.paths)


def probed(method: Method, batch: Batch, change: Rule, reach: Array) -> Outcome:
    """The outcomes of a rule that jumps. Each path meets it moved at random one way and the
    opposite way, and the difference stands for the slope (evolution strategies).
    """
    flat, unravel = ravel_pytree(change)

    def work(inputs: tuple, numbers: Array, _: Array) -> tuple[Outcome, None]:
        batch, flat, reach = inputs
        here, names = jax.lax.stop_gradient(flat), jnp.arange(len(flat), dtype=jnp.uint32)
        moves = once(reach * centred(threefry(~batch.sampler.key, numbers[:, None], names)[0]))

        def tried(move: Array, path: Array) -> Outcome:
            rule = rule_at(batch.setting, unravel(here + move))
            return _on_paths(method, batch, rule, path[None])

        both = jax.vmap(tried, out_axes=1)(jnp.concatenate([moves, -moves]), jnp.tile(numbers, 2))
        along = jnp.matmul(moves, flat - here, precision="highest") * 3 / reach**2

        def linear(values: Array) -> Array:
            up, down = jnp.split(jax.lax.stop_gradient(values[..., 0]), 2, axis=1)
            return (up + down + (up - down) * along) / 2

        return jax.tree.map(linear, both), None

    layout = Layout.of(batch.paths, batch.paths, method.mesh)
    found, _ = over_chunks(work, (batch, flat, reach), layout, batch.first, batch.paths)
    return in_order(found, batch.paths)


def _on_paths(method: Method, batch: Batch, rule: Rule, numbers: Array) -> Outcome:
    paths: Paths = Draws(batch.sampler, batch.setting.laws, numbers)
    if batch.leak is not None:
        # A gradient would draw each period twice, and the factors take less room than the states.
        paths = Given(paths.factors())

    def under(model: TrainableModel) -> Outcome:
        model = model if batch.leak is None else model.relaxed(batch.leak)
        added = functools.partial(outcome_of, model, method.watched)
        return rollout(model, rule, paths, added, few_paths=True).totals

    models = batch.setting.models
    alone = all(len(leaf) == 1 for leaf in jax.tree.leaves(models))
    found = under(batch.setting.model) if alone else jax.lax.map(under, models)
    if isinstance(law := batch.setting.laws[0], WeightedPool):
        found = jax.tree.map(lambda x: x * law.weights(batch.sampler.draw(numbers)), found)
    return jax.tree.map(lambda x: x.reshape(-1, len(numbers)), found)
