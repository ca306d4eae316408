"""One period of one path, as in docs/model.md. The numbered stages are those of its gated period.

Quantities are tuples of scalars, in the order store, pickup, online: the paper's u, v and w for
stock, and x, y and o for orders. `end_of` changes no value: it marks a stage for the compiler.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.cuts import least, positive
from jaxomni.model.problem import Problem
from jaxomni.rules.ageing import aged
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.xla.fusion import end_of
from jaxomni.runtime.xla.tables import rows_from
from jaxomni.shop.costs import period_costs
from jaxomni.shop.decisions import ask_memory, ask_orders, ask_services, observation
from jaxomni.shop.gates import Gates
from jaxomni.shop.state import News, Record, Scalar, Scalars, State


def step(
    problem: Problem, gates: Gates, rule: AbstractRule, state: State, t: Int[Array, ""], news: News
) -> tuple[State, Record]:
    """Order, receive and sell, ship, delay, clear the shelves, and pay."""
    zero, present, services = jnp.zeros(()), problem.demand.present, problem.services

    # 1. Orders take the supplier's free capacity: pickup first, then store, then online.
    booked = [*state.booked, zero]
    free = free_capacity(problem, t, booked)
    opening = observation(problem, t, state, free, news.before)
    asked = ask_orders(problem, rule, opening)
    wanted = [_if_open(problem, t, asked[c]) if present[c] else zero for c in range(3)]
    wanted, orders = end_of("requests", wanted), [zero] * 3
    for c in (PICKUP, STORE, ONLINE):
        if present[c]:
            orders[c] = _placed(problem, gates, c, wanted[c], free[0])
            free[0] = free[0] - orders[c]

    # 2. The orders of L_m periods ago arrive, and demand is subtracted.
    arriving, *pipeline = (*state.pipeline, tuple(orders))
    supply = [state.stock[c] + arriving[c] for c in range(3)]
    online_shelf = positive(supply[ONLINE])
    stock = end_of("sales", [supply[c] - news.demand[c] for c in range(3)])

    # The rule sees the sales, and asks for both services at once.
    sold = state._replace(stock=tuple(stock), pipeline=tuple(pipeline), sales=_sales(news, supply))
    seen = opening if rule._serves_ahead else observation(problem, t, sold, free, news.after)
    asked = ask_services(problem, rule, seen)
    oshds, delayed = asked[0] if services.oshds else zero, asked[1] if services.delay else zero
    requested = (*wanted, oshds, delayed)

    # 3. OSHDS (q) sends online stock to the store's waiting customers, and takes L_r periods.
    if services.oshds:
        store_shortage = positive(-stock[STORE] - sum(state.oshds_in_transit))
        oshds = gates.cut(oshds, least(store_shortage, online_shelf))
    delivered, *in_transit = (*state.oshds_in_transit, oshds)
    stock[STORE] += delivered
    stock[ONLINE] -= oshds

    # 4. Delayed online orders (m) are booked into the supplier's free capacity, earliest first.
    # Ungated, they are made whatever the capacity, and book none.
    if services.delay and gates.apply:
        slots = _booked_into(free, gates.cut(delayed, positive(-stock[ONLINE])))
        booked = [old + new for old, new in zip(booked, slots, strict=True)]
        free = [room - slot for room, slot in zip(free, slots, strict=True)]
        delayed = sum(slots[1:], slots[0])
    stock[ONLINE] += delayed
    supply = [supply[STORE] + delivered, supply[PICKUP], supply[ONLINE] - oshds + delayed]

    # On real shelves (docs/shelves.md) customers leave, and then the oldest goods spoil.
    stock, ages, lost, wasted = _cleared(problem, stock, in_transit, state.ages, arriving)
    stock = end_of("closing stock", stock)

    # 5. Costs are charged on what was done. Space limits are only measured: u + v, and w - m.
    costs = period_costs(problem, t, orders, oshds, delayed, stock, lost, wasted, gates.in_training)
    over_space = (
        stock[STORE] + stock[PICKUP] - problem.capacity.store[t],
        stock[ONLINE] - delayed - problem.capacity.online[t],
    )
    done = tuple(orders), oshds, delayed, tuple(stock), lost, wasted
    carried = tuple(stock), tuple(pipeline), tuple(in_transit), tuple(booked[1:]), ages
    closing = State(*carried, _sales(news, supply), state.memory)
    memory = ask_memory(problem, rule, observation(problem, t, closing, free, news.after))
    record = Record(tuple(news.demand), requested, *done, costs, over_space)
    return closing._replace(memory=memory), record


def _sales(news: News, supply: Sequence[Scalar]) -> Scalars:
    """Customers who are waiting already come first."""
    return tuple(least(news.demand[c], positive(supply[c])) for c in range(3))


def free_capacity(problem: Problem, t: Array, booked: Sequence[Scalar]) -> list[Scalar]:
    """For this period and the next τ - 1. Periods after the horizon have no limit."""
    limits = jnp.pad(problem.capacity.order, (0, len(booked) - 1), constant_values=jnp.inf)
    ahead = rows_from(limits, t, len(booked))
    return [positive(limit - promised) for limit, promised in zip(ahead, booked, strict=True)]


def _if_open(problem: Problem, t: Array, order: Scalar) -> Scalar:
    days = problem.ordering.open
    return order if days is None else jnp.where(days[t] > 0.5, order, 0)


def _placed(problem: Problem, gates: Gates, channel: int, request: Scalar, free: Scalar) -> Scalar:
    if problem.ordering._has_lots:
        return gates.in_lots(request, free, problem.ordering._lots(channel))
    return gates.cut(request, free)


def _booked_into(free: Sequence[Scalar], waiting: Scalar) -> list[Scalar]:
    """The units that each free slot takes. What finds no slot stays backlog."""
    slots = []
    for room in free:
        slots.append(least(waiting, room))
        waiting = waiting - slots[-1]
    return slots


def _cleared(
    problem: Problem, stock: list, in_transit: list, ages: tuple[Scalars, ...], arriving: Scalars
) -> tuple[list[Scalar], tuple[Scalars, ...], Scalars, Scalars]:
    """Stock, ages, lost sales and waste. The last two are empty where they cannot occur."""
    stock, older = list(stock), list(ages)
    lost, wasted = ([jnp.zeros(())] * 3 for _ in range(2))
    for c in np.flatnonzero(problem.demand.present):
        position = stock[c] + sum(in_transit) if c == STORE else stock[c]
        if problem._loses[c]:
            lost[c] = end_of("lost sales", positive(-position))
            stock[c] += lost[c]
        if ages:
            older[c], wasted[c] = aged(ages[c], arriving[c], position, problem.shelf.issue[c])
            stock[c] -= wasted[c]
    return (
        stock,
        tuple(older),
        tuple(lost) if problem.lost_channels else (),
        tuple(wasted) if ages else (),
    )
