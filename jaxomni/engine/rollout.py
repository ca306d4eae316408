"""The loop over periods. It is pure, so jit, vmap and grad all apply."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxomni.engine.model import Model
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.fusion import in_one_kernel
from jaxomni.sampling.paths import Paths

# What is wanted of a period's record, which has a row of paths in each field.
View = Callable[[Any], Any]


class Run(NamedTuple):
    totals: Any  # `add`, summed over the periods after the warm-up
    kept: Any  # `keep`, by period
    state: Any  # at the end


def rollout(
    model: Model,
    rule: Any,
    paths: Paths,
    add: View = lambda record: record.cost,
    keep: View = lambda record: None,
    few_paths: bool = False,
) -> Run:
    """Paths come last in every array. `few_paths` compiles it for some hundreds of them."""
    model, rule = as_jax((model, rule))
    feed = model.demand(rule, paths)
    for table in jax.tree.leaves(feed.tables):
        if len(table) != model.periods:
            raise InputError(f"A feed's table has shape {table.shape}: give a row for each period.")
    rule_tables, rule_from = model.rule_by_period(rule)

    # Under jit it is traced once, for the shapes below and for the loop.
    @partial(jax.jit, inline=True)
    def advance(state: Any, memory: Any, row: tuple) -> tuple:
        period, given, rule_rows = row
        memory, news = feed.advance(memory, period, given)
        state, record = model.step_all(rule_from(rule_rows), state, period, news)
        return state, memory, add(record), keep(record)

    # A gradient keeps only what is carried, and works each period out again.
    @partial(jax.checkpoint, prevent_cse=False)
    def one_period(carry: tuple, row: tuple) -> tuple[tuple, Any]:
        state, memory, added, kept = advance(*carry[:2], row)
        if model.warm_up:
            added = jax.tree.map(lambda x: jnp.where(row[0] < model.warm_up, 0, x), added)
        return (state, memory, jax.tree.map(jnp.add, carry[2], added)), kept

    def on_every_path(value: Any) -> jax.Array:
        value = jnp.asarray(value, jnp.result_type(value))
        return jnp.broadcast_to(value[..., None], (*value.shape, len(paths)))

    start = jax.tree.map(on_every_path, model.initial_state(rule))
    rows = jnp.arange(model.periods), feed.tables, rule_tables
    added = jax.eval_shape(advance, start, feed.memory, jax.tree.map(lambda x: x[0], rows))[2]
    scan = partial(jax.lax.scan, one_period)
    carry = start, feed.memory, jax.tree.map(jnp.zeros_like, added)
    (state, _, totals), kept = (in_one_kernel(scan) if few_paths else scan)(carry, rows)
    return Run(totals, kept, state)


def as_jax(tree: Any) -> Any:
    """Floating-point leaves as JAX arrays of the precision now in force."""
    return jax.tree.map(lambda x: jnp.asarray(x, float) if eqx.is_inexact_array(x) else x, tree)
