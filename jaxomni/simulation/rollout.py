"""Whole paths: `scan` over periods of `vmap` over paths. Pure, so jit, vmap and grad all apply."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.arrays import as_jax
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime.barriers import once
from jaxomni.runtime.errors import InputError
from jaxomni.simulation import feeds
from jaxomni.simulation.asking import ask_filters, needs_all_factors, tables_by_period, with_rows
from jaxomni.simulation.distributions import AnyLaw
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.loops import in_one_kernel, later_than
from jaxomni.simulation.period import Information, Record, State, blank_record, initial_state, step
from jaxomni.simulation.signals import Blocks, apply_by_band, apply_filters
from jaxomni.simulation.tape import scan_on

# Reduces one period's record, a row of paths in each field, to what is wanted of it.
Measure = Callable[[Record], Any]


class Trajectories(NamedTuple):
    """Every period of every path. Decisions are the quantities after cutting."""

    demand: Float[Array, "P H 3"]
    orders: Float[Array, "P H 3"]
    oshds: Float[Array, "P H"]
    delayed: Float[Array, "P H"]
    stock: Float[Array, "P H 3"]
    cost: Float[Array, "P H"]

    @property
    def lost(self) -> Float[Array, "P H 3"]:
        return 0 * self.stock

    @property
    def wasted(self) -> Float[Array, "P H 3"]:
        return 0 * self.stock


# Where sales can be lost or goods spoil. `Trajectories` itself must keep its length, to unpack.
class ShelfTrajectories(NamedTuple):
    demand: Float[Array, "P H 3"]
    orders: Float[Array, "P H 3"]
    oshds: Float[Array, "P H"]
    delayed: Float[Array, "P H"]
    stock: Float[Array, "P H 3"]
    cost: Float[Array, "P H"]
    lost: Float[Array, "P H 3"]
    wasted: Float[Array, "P H 3"]


class Run(NamedTuple):
    totals: Any  # `measure`, summed over the periods
    kept: Any  # `keep`, by period
    state: State  # at the end


def total_cost(record: Record) -> Array:
    first, *others = record.costs.values()
    return sum(others, first)


def path_costs(
    problem: Problem, rule: AbstractRule, factors: Float[Array, "P N"], *, gated: bool = True
) -> Float[Array, " P"]:
    """The total cost of each path. Pure, so jit, vmap and grad apply.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        factors: Paths of surprises, (paths, factors), or one path.
        gated: Cut each decision to what can really be done.

    Returns:
        A cost for each path.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> round(float(jo.path_costs(problem, rule, [0.0, 0.0, 0.0])))
        15
    """
    return _path_costs(problem, rule, _checked(problem, rule, factors), gated)


# These are compiled, or else every eager call would trace and compile its scans again.
@eqx.filter_jit
def _path_costs(problem: Problem, rule: AbstractRule, factors: Array, gated: bool) -> Array:
    paths = factors.reshape(-1, factors.shape[-1]).T
    return run_paths(problem, rule, paths, gated, total_cost).totals.reshape(factors.shape[:-1])


def trajectories(
    problem: Problem, rule: AbstractRule, factors: Float[Array, "P N"], *, gated: bool = True
) -> Trajectories:
    """Demand, decisions, stock and cost in every period of each path. Pure.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        factors: Paths of surprises, (paths, factors), or one path.
        gated: Cut each decision to what can really be done.

    Returns:
        Arrays with a row for each path, then each period. One path gives the periods alone.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> jo.trajectories(problem, rule, [[5.0, 0.0, 0.0]]).stock.shape
        (1, 1, 3)
    """
    return _trajectories(problem, rule, _checked(problem, rule, factors), gated)


@eqx.filter_jit
def _trajectories(
    problem: Problem, rule: AbstractRule, factors: Array, gated: bool
) -> Trajectories:
    paths = factors.reshape(-1, factors.shape[-1]).T
    record = run_paths(problem, rule, paths, gated, keep=lambda record: record).kept

    def paths_first(field: Any) -> Array:
        values = jnp.stack(field, axis=-1) if isinstance(field, tuple) else field
        values = jnp.swapaxes(values, 0, 1)
        return values.reshape(*factors.shape[:-1], *values.shape[1:])

    kept = record.demand, record.orders, record.oshds, record.delayed, record.stock
    found = Trajectories(*map(paths_first, (*kept, total_cost(record))))
    if not (record.lost or record.wasted):
        return found
    gone = (paths_first(x) if x else found.lost for x in (record.lost, record.wasted))
    return ShelfTrajectories(*found, *gone)  # type: ignore[return-value]


def run_paths(
    problem: Problem,
    rule: AbstractRule,
    paths: Float[Array, "N P"] | Draws,
    gated: bool,
    measure: Measure = total_cost,
    keep: Measure | None = None,
    blocks: Blocks | None = None,
    leak: Array | None = None,
    slack: Array | None = None,
    one_kernel: bool = False,
    tape: Any = None,
) -> Run:
    """Paths come last. With `blocks` it runs faster, but has no gradient. `one_kernel` is faster
    for few paths. With a `blank_tape` a gradient is faster, and the tape is what is kept.
    """
    problem, rule = as_jax((problem, rule))
    demand, ahead = problem.demand, problem.lead_times.order + 1
    # If nothing reads it, the compiler drops it.
    factors = once(paths.factors()) if isinstance(paths, Draws) else paths
    known, count = jnp.asarray(demand.known), factors.shape[1]
    filters = ask_filters(problem, rule)
    split = 0 if filters is None else filters.before.shape[1]
    if (
        isinstance(paths, Draws)
        and isinstance(demand, Demand)
        and streams(problem, rule, *paths.laws)
    ):
        feed, fetch = feeds.streamed(demand, count, ahead), paths.by_period()
    else:
        feed = feeds.laid_out(demand, factors, ahead)

        def fetch(t: Array) -> Any:
            return jax.tree.map(lambda rows: rows[t], feed.inputs)

    def one_path(
        rule: AbstractRule, state: State, t: Array, news: feeds.News, signals: Array, z: Array
    ) -> tuple[State, Record]:
        revealed = [jnp.where(jnp.arange(len(z)) < known[t + k], z, 0) for k in (0, 1)]
        before = Information(revealed[0], news.before, signals[:split])
        after = Information(revealed[1], news.after, signals[split:])
        return step(problem, rule, state, t, tuple(news.demand), before, after, gated, leak, slack)

    def one_period(rule: AbstractRule, carry: tuple, inputs: tuple) -> tuple[tuple, Any]:
        all_paths = jax.vmap(partial(one_path, rule), in_axes=(-1, None, -1, -1, -1), out_axes=-1)
        ((state, memory), totals), (t, given, signals) = carry, inputs
        given = fetch(t) if given is None else given
        news = feed.advance(memory, t, given)[1]
        if keep and feed.inputs is not None:
            # A loop that also takes demand from the whole horizon's factors is not vectorised.
            news = news._replace(demand=once(news.demand))
        state, record = all_paths(state, t, news, signals, factors)
        totals = jax.tree.map(jnp.add, totals, measure(record))
        kept = keep(record) if keep else None
        memory = feed.advance(later_than(memory, (state, totals, kept)), t, given)[0]
        return ((state, memory), totals), kept

    start = jax.tree.map(lambda x: jnp.full(count, x), initial_state(problem))
    blank = blank_record(problem, jnp.zeros(count))
    carry = (start, feed.memory), jax.tree.map(jnp.zeros_like, measure(blank))
    if filters is None or blocks is None:
        inputs = jnp.arange(problem.periods), feed.inputs, apply_filters(problem, filters, factors)

        def scanned(carry: tuple, inputs: tuple) -> tuple[tuple, Any]:
            # A loop that takes several rows from one slice of the table is not vectorised.
            return one_period(with_rows(rule, inputs[3]), carry, (*inputs[:2], once(inputs[2])))

        # A gradient then keeps only what is carried, and works each period out again.
        scan: Callable = partial(jax.lax.scan, jax.checkpoint(scanned, prevent_cse=False))
        scan = scan if tape is None else partial(scan_on, tape, scanned)
        scan = in_one_kernel(scan) if one_kernel else scan
        carry, kept = scan(carry, (*inputs, tables_by_period(problem, rule)))
        return Run(carry[1], kept, carry[0][0])

    in_band = apply_by_band(problem, filters, factors, blocks)
    put = jax.lax.dynamic_update_index_in_dim

    def one_band(band: Array, so_far: tuple) -> tuple:
        first, end, signals = in_band(band)

        def advance(t: Array, so_far: tuple) -> tuple:
            carry, new = one_period(rule, so_far[0], (t, None, signals(t)))
            return carry, jax.tree.map(lambda rows, row: put(rows, row, t, 0), so_far[1], new)

        return jax.lax.fori_loop(first, end, advance, so_far)

    kept = keep(blank) if keep else None
    kept = jax.tree.map(lambda x: jnp.zeros((problem.periods, *x.shape), x.dtype), kept)
    carry, kept = jax.lax.fori_loop(0, len(blocks), one_band, (carry, kept))
    return Run(carry[1], kept, carry[0][0])


def blank_tape(problem: Problem, count: int) -> Any:
    """Room for what `count` paths carry into each period."""

    def carried() -> tuple:
        factors = jnp.zeros((problem.demand.n_factors, 1))
        return initial_state(problem), feeds.laid_out(problem.demand, factors, 1).memory

    return jax.tree.map(lambda _: jnp.zeros((problem.periods, count)), jax.eval_shape(carried))


def streams(problem: Problem, rule: AbstractRule, *laws: AnyLaw) -> bool:
    """Whether factors are drawn inside the period, so that none are kept."""
    by_period = all(law.by_period for law in laws)
    return by_period and feeds.can_stream(problem.demand) and not needs_all_factors(problem, rule)


def _checked(problem: Problem, rule: AbstractRule, factors: Array) -> Array:
    check_rule(problem, rule)
    count, factors = problem.demand.n_factors, jnp.asarray(factors, float)
    if factors.ndim == 0 or factors.shape[-1] != count:
        raise InputError(f"factors has shape {factors.shape}: give {count} numbers per path.")
    return factors
