"""One period of one path, as a pure function.

Quantities are tuples of scalars, not short arrays: under `vmap` each becomes one contiguous row of
paths, which is what lets XLA vectorise the arithmetic.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.cuts import least, positive
from jaxomni.model.problem import Problem
from jaxomni.rules.ageing import aged
from jaxomni.rules.base import AbstractRule, Observation, is_entrywise
from jaxomni.runtime.barriers import once
from jaxomni.simulation.asking import ask_orders, ask_services
from jaxomni.simulation.charges import Scalar, Scalars, charge, charge_shelves, cost_kinds
from jaxomni.simulation.gates import Cut, in_one_loop, ungated
from jaxomni.simulation.loops import hidden_zero, later_than, rows_from


class State(NamedTuple):
    """What carries over from one period to the next."""

    stock: Scalars  # by channel
    pipeline: tuple[Scalars, ...]  # by period of arrival, then channel
    oshds_in_transit: Scalars
    booked: Scalars  # supplier capacity promised in this and later periods
    ages: tuple[Scalars, ...]  # by channel, running totals as in `ageing`; empty if nothing spoils


class Information(NamedTuple):
    """The parts of an `Observation` that come from the path, at one moment."""

    factors: Float[Array, " N"]
    forecast: Float[Array, "order_lead+1 3"] | Sequence[Sequence[Scalar]]
    signals: Float[Array, " signals"]


class Record(NamedTuple):
    """What happened in a period."""

    demand: Scalars
    requested: Scalars  # three orders, OSHDS and delay, as the rule stated them
    orders: Scalars
    ordered: Scalar  # in all
    order_cut: Array | None  # 1 if any order was cut, which is known only with `slack`
    oshds: Scalar
    delayed: Scalar
    stock: Scalars  # at the close
    lost: Scalars  # by channel; empty if none is ever lost
    wasted: Scalars  # likewise
    costs: dict[str, Scalar]  # by kind
    excess: Scalars  # over the store's space and online space; negative while there is room


def blank_record(problem: Problem, x: Array) -> Record:
    lost, wasted = ((x,) * 3 * bool(on) for on in (problem.lost_channels, problem._ages))
    costs = dict.fromkeys(cost_kinds(problem), x)
    three = (x,) * 3
    return Record(three, (x,) * 5, three, x, x, x, x, three, lost, wasted, costs, (x, x))


def initial_state(problem: Problem) -> State:
    start, present = problem.initial, problem.demand.present
    ages = start.ages
    if ages is None:
        ages = jnp.zeros((problem._ages, 3)).at[-1:].set(positive(start.stock))
    return State(
        tuple(jnp.asarray(start.stock * present)),
        tuple(tuple(row) for row in jnp.asarray(start.on_order * present)),
        tuple(jnp.asarray(start.oshds_in_transit)),
        tuple(jnp.asarray(start.booked)),
        tuple(map(tuple, jnp.cumsum(ages, axis=0).T)) if problem._ages else (),
    )


def step(
    problem: Problem,
    rule: AbstractRule,
    state: State,
    period: Int[Array, ""],
    demand: Scalars,
    before: Information,
    after: Information,
    gated: bool = True,
    leak: Scalar | None = None,
    slack: Float[Array, " 3"] | None = None,
) -> tuple[State, Record]:
    """Order, receive, sell, ship and delay, then pay. The leaves must be JAX arrays.

    Gated, each decision is cut to what a retailer can really do; ungated it applies as stated.
    `leak` changes no value: for training, it lets that share of a gradient through a shut gate.
    `slack` is how far each channel's order may be cut before the record says so.
    """
    gate = partial(in_one_loop, leak=leak) if gated else ungated

    def sell(opening: Scalars, arriving: Scalars) -> tuple[list[Scalar], Scalar]:
        """The stock that is left, and what was on the online shelf."""
        held = [a + b for a, b in zip(opening, arriving, strict=True)]
        left, shelf = [held[c] - (demand[c] + nil) for c in range(3)], positive(held[ONLINE])
        if gated and problem.services.oshds:
            left[ONLINE], shelf = in_one_loop(lambda _: (left[ONLINE], shelf))
        return [once(row) for row in left], shelf

    zero, nil = jnp.zeros((), demand[0].dtype), hidden_zero(period)
    limits = jnp.pad(problem.capacity.order, (0, len(state.booked)), constant_values=jnp.inf)
    booked = [*state.booked, zero]
    limits = rows_from(limits, period, len(booked))
    free = [positive(limit - promised) for limit, promised in zip(limits, booked, strict=True)]

    asked = ask_orders(problem, rule, _observe(problem, period, state, free, before))
    wanted = [asked[c] if exists else zero for c, exists in enumerate(problem.demand.present)]
    if problem.ordering.open is not None:
        wanted = [jnp.where(problem.ordering.open[period] > 0.5, order, 0) for order in wanted]
    if state.pipeline:
        # Requests, then stock, then orders: each can so be written over what it replaces.
        opening = state.stock
        if not (is_entrywise(rule) and rule._open_loop):
            wanted, opening = once((wanted, opening))
        stock, shelf = sell(opening, state.pipeline[0])
        free[0] = later_than(free[0], stock)
    placed, ordered, free[0], cut = gate(partial(_order, problem, nil, slack), wanted, free[0])
    orders = [placed.get(c, zero) for c in range(3)]

    arriving, *pipeline = (*state.pipeline, tuple(orders))
    if not state.pipeline:
        stock, shelf = sell(state.stock, arriving)

    sold = state._replace(stock=tuple(stock), pipeline=tuple(pipeline))
    asked = ask_services(problem, rule, _observe(problem, period, sold, free, after))
    oshds = asked[0] if problem.services.oshds else zero
    delayed = asked[1] if problem.services.delay else zero
    requested, online = (*wanted, oshds, delayed), stock[ONLINE]

    done = {}
    if problem.services.oshds or problem.services.delay:
        supply = stock[STORE], online, shelf, state.oshds_in_transit, free if gated else None
        done = gate(partial(_serve, problem, nil, booked), oshds, delayed, *supply)
    oshds, delayed = done.get("oshds", zero), done.get("delayed", zero)
    delivered, *in_transit = (*state.oshds_in_transit, oshds)
    stock[STORE] = done["store"] if "store" in done else once(stock[STORE] + (delivered + nil))
    stock[ONLINE], booked[1:] = done.get("online", online), done.get("booked", booked[1:])
    online_held = online - (oshds + nil)

    unspoilt = stock[ONLINE]
    stock, ages, lost, wasted = _cleared(problem, stock, in_transit, state.ages, arriving, nil)
    if lost or wasted:
        online_held += stock[ONLINE] - unspoilt
    costs = charge(problem, period, ordered, oshds, delayed, stock)
    costs |= charge_shelves(problem, period, ordered, lost, wasted, leak is not None)

    record = Record(
        demand=tuple(demand),
        requested=requested,
        orders=tuple(orders),
        ordered=ordered,
        order_cut=cut,
        oshds=oshds,
        delayed=delayed,
        stock=tuple(stock),
        lost=lost,
        wasted=wasted,
        costs=costs,
        excess=(
            stock[STORE] + stock[PICKUP] - problem.capacity.store[period],
            online_held - problem.capacity.online[period],
        ),
    )
    carried = tuple(stock), tuple(pipeline), tuple(in_transit), tuple(booked[1:]), tuple(ages)
    return State(*carried), record


def _order(
    problem: Problem, nil: Scalar, slack: Array | None, cut: Cut, wanted: list[Scalar], room: Scalar
) -> tuple[dict[int, Scalar], Scalar, Scalar, Array | None]:
    """Each present channel's order, their sum, the supplier's capacity left, and `order_cut`."""
    orders = {}
    for channel in (PICKUP, STORE, ONLINE):
        if problem.demand.present[channel]:
            orders[channel] = cut(wanted[channel], room)
            room = room - (orders[channel] + nil)
    ordered = reduce(jnp.add, (orders[c] for c in sorted(orders)))
    if slack is None:
        return orders, ordered, room, None
    changed = (jnp.abs(wanted[c] - order) > slack[c] for c, order in orders.items())
    return orders, ordered, room, reduce(jnp.logical_or, changed).astype(jnp.int32)


def _serve(
    problem: Problem,
    nil: Scalar,
    booked: list[Scalar],
    cut: Cut,
    oshds: Scalar,
    delayed: Scalar,
    store: Scalar,
    online: Scalar,
    shelf: Scalar,
    in_transit: Scalars,
    free: list[Scalar] | None,
) -> dict:
    """Ship, then delay. Only what these can change is returned, as each result costs a row."""
    done: dict = {}
    if problem.services.oshds:
        shortage = positive(-sum(in_transit, store))
        done["oshds"] = oshds = cut(oshds, least(shortage, shelf + nil))
        done["store"] = store + ((*in_transit, oshds)[0] + nil)
        online = online - (oshds + nil)
    if problem.services.delay:
        delayed = cut(delayed, positive(-online))
        if free is not None:
            placed = _placed(delayed + nil, free)
            done["booked"] = [old + new for old, new in zip(booked[1:], placed[1:], strict=True)]
            delayed = sum(placed, nil)
        done["delayed"], online = delayed, online + (delayed + nil)
    return done | {"online": online}


def _cleared(
    problem: Problem, stock: list, in_transit: list, ages: tuple, arriving: Scalars, nil: Scalar
) -> tuple[list[Scalar], list[Scalars], Scalars, Scalars]:
    """Customers leave, and then the oldest goods spoil. Returns stock, ages, losses and waste."""
    stock, older = list(stock), list(ages)
    lost, wasted = ([jnp.zeros_like(stock[0])] * 3 for _ in range(2))
    for c in np.flatnonzero(problem.demand.present):
        position = sum(in_transit, stock[c]) if c == STORE else stock[c]
        if problem._loses[c]:
            lost[c] = once(positive(-position))
            stock[c] = stock[c] + (lost[c] + nil)
        if ages:
            older[c], wasted[c] = aged(ages[c], arriving[c], position, problem.shelf.issue[c])
            stock[c] = stock[c] - wasted[c]
    return stock, older, tuple(lost) if problem.lost_channels else (), tuple(wasted) if ages else ()


def _placed(waiting: Scalar, free: list[Scalar]) -> list[Scalar]:
    """The units that each of the supplier's free slots takes, earliest first."""
    placed = []
    for room in free:
        placed.append(least(waiting, room))
        waiting = waiting - placed[-1]
    return placed


def _observe(
    problem: Problem, period: Array, state: State, free: Sequence[Scalar], news: Information
) -> Observation:
    """With sequences still in the place of arrays."""
    totals = list(zip(*state.ages, strict=True))
    steps = (tuple(b - a for a, b in zip(*pair, strict=True)) for pair in pairwise(totals))
    waits = problem.ordering._waits(problem.periods)
    wait = jnp.array(1) if problem.ordering.open is None else jnp.asarray(waits)[period]
    return Observation._make((period, *state[:3], tuple(free), *news, (*totals[:1], *steps), wait))
