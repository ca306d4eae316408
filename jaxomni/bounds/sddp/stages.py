"""The relaxed problem as a chain of small linear programs.

Stage 0 places the first orders. Stage t sees period t's demand, then ships, delays, loses and
wastes, and places the next period's orders. What it hands on is the state.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxomni.bounds.sddp.cells import Cells, cells_of
from jaxomni.bounds.sddp.lead_time_costs import tangents, untouched
from jaxomni.model.channels import ONLINE, STORE
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.runtime import limits
from jaxomni.sampling.paths import AnyLaw

# In prices: rounding may leave a state just outside what the next stage can take, at this cost.
_SLACK = 1e3
# Each period's randomness: three factors, then for each channel a bound on returns.
NOISE = 6


class Stage(NamedTuple):
    """Least cost @ v, with lower ≤ rows @ v ≤ upper, where v = (1, state, noise, decisions ≥ 0).

    The next state is following @ v. Quantities and costs are of order 1.
    """

    cost: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    following: np.ndarray
    given: int  # how many of v come before the decisions


class Chain(NamedTuple):
    stages: list[Stage]
    cells: list[Cells]  # of each stage after the first
    quantity: float
    price: float


def chain_of(problem: Problem, law: AnyLaw) -> Chain:
    typical, problem = known_units(problem), problem._weighed
    noise, flows = (sizes[problem.demand.present] for sizes in (typical.noise, typical.flows))
    quantity = float(max(np.sqrt(noise * flows).min(), 1e-6 * flows.max()))
    cells = cells_of(problem, law, quantity)
    stages, names = [], list[Hashable]()
    for t in range(problem.periods + 1):
        builder = Builder(names, quantity, float(typical.price))
        state = _first(problem, builder) if t == 0 else _period(problem, builder, t - 1)
        if t < problem.periods:
            _order(problem, builder, state, t)
            _charge_ahead(problem, builder, state, t, cells)
        state = state if t < problem.periods else {}
        stages.append(builder.finish(state))
        names = list(state)
    return Chain(stages, cells, quantity, float(typical.price))


class Builder:
    """An expression is an array of weights on v."""

    # Room for decisions: two for each period of delay, three for each of lead time, and the rest.
    # A network has a few for each lane and point.
    _SPARE = 5 * limits.LEAD_TIME + 40 + 2 * limits.BOUND_STATE

    def __init__(
        self, names: list[Hashable], quantity: float, price: float, noise: int = NOISE
    ) -> None:
        self._given = self._used = 1 + len(names) + noise
        self._unit, self._price = np.eye(self._given + self._SPARE), price
        self.prohibitive = _SLACK * price
        self.one, self.zero = self._unit[0] / quantity, 0 * self._unit[0]
        self.state: dict[Any, np.ndarray] = dict(zip(names, self._unit[1:], strict=False))
        self.noise = self._unit[self._given - noise : self._given]
        self._cost, self._rows = self.zero, list[tuple[np.ndarray, float]]()

    def decision(self, cost: float, exists: Any = True) -> np.ndarray:
        if not exists:
            return self.zero
        self._used += 1
        self.pay(cost, self._unit[self._used - 1])
        return self._unit[self._used - 1]

    def pay(self, cost: float, amount: np.ndarray) -> None:
        self._cost = self._cost + cost / self._price * amount

    def pay_highest(self, lines: np.ndarray, amount: np.ndarray) -> None:
        """Of lines (height, slope) whose highest is never negative."""
        paid = self.decision(self._price)
        for height, slope in lines / self._price:
            self._rows.append((height * self._unit[0] + slope * amount - paid, -np.inf))

    def equal(self, left: np.ndarray, right: np.ndarray) -> None:
        self._rows.append((left - right, 0.0))

    def at_most(self, left: np.ndarray, right: np.ndarray) -> None:
        self._rows.append((left - right - self.decision(self.prohibitive), -np.inf))

    def finish(self, state: dict) -> Stage:
        width = self._used
        rows = np.reshape([row[:width] for row, _ in self._rows], (-1, width))
        following = np.reshape([row[:width] for row in state.values()], (-1, width))
        lower = np.array([low for _, low in self._rows])
        return Stage(self._cost[:width], rows, lower, np.zeros(len(rows)), following, self._given)


def _first(problem: Problem, new: Builder) -> dict:
    start, demand, life = problem.initial, problem.demand, problem._ages
    assert isinstance(demand, Demand)
    state: dict[Any, Any] = {("shipped", k): x for k, x in enumerate(start.oshds_in_transit)}
    if np.isfinite(problem.capacity.order).any():
        state |= {("booked", k): x for k, x in enumerate(start.booked)}
    for c in np.flatnonzero(demand.present):
        state["stock", c] = start.stock[c]
        if untouched(problem)[c]:
            # No service touches this channel, so its open orders are counted as stock.
            state["stock", c] += start.on_order[:, c].sum() + start.oshds_in_transit.sum() * (
                c == STORE
            )
        else:
            state |= {("due", k, c): x for k, x in enumerate(start.on_order[:, c])}
        if life > 1:
            ages = np.zeros(life) if start.ages is None else start.ages[:, c].copy()
            ages[-1] += max(start.stock[c], 0) * (start.ages is None)
            ages[-1] += start.oshds_in_transit.sum() * (c == STORE)
            # The stock that is still fresh after this period and the next k.
            state |= {("fresh", k, c): ages[k + 1 :].sum() for k in range(life - 1)}
        if demand.alpha.any():
            state["level", c] = 0.0
        state |= {("echo", k, c): 0.0 for k in range(len(_echoes(demand)))}
    return {name: value * new.one for name, value in state.items()}


def _order(problem: Problem, new: Builder, state: dict, t: int) -> None:
    """Place period t's orders, and take in what arrives then."""
    lead, total = problem.lead_times.order, new.zero
    for c in np.flatnonzero(problem.demand.present):
        order = new.decision(problem.costs.order[t], problem._order_days[t])
        arriving, *due = (
            *(state.pop(("due", k, c)) for k in range(lead) if ("due", k, c) in state),
            order,
        )
        state |= {("due", k, c): x for k, x in enumerate(due)}
        for name in ("stock", c), *(("fresh", k, c) for k in range(problem._ages - 1)):
            state[name] = state[name] + arriving
        total, state["ordered", c] = total + order, order
    if np.isfinite(limit := problem.capacity.order[t]):
        new.at_most(total + state.get(("booked", 0), new.zero), limit * new.one)
    if problem.services.delay and np.isfinite(problem.capacity.order).any():
        state["booked", 0] = total + state.get(("booked", 0), new.zero)


def _charge_ahead(problem: Problem, new: Builder, state: dict, t: int, cells: list[Cells]) -> None:
    """For the period that today's order arrives in; at first, for all before it too."""
    model, start, arrival = problem.demand, problem.initial, t + problem.lead_times.order
    assert isinstance(model, Demand)
    for c in np.flatnonzero(untouched(problem)):
        expected = state["stock", c]
        for period in range(t, min(arrival + 1, problem.periods)):
            carried = state.get(("level", c), new.zero) + state.get(
                ("echo", period - t, c), new.zero
            )
            expected = expected - model.mean[period, c] * new.one - model.scale[period, c] * carried
            if t and period < arrival:
                continue
            late = start.on_order[period + 1 :, c].sum()
            late += start.oshds_in_transit[period + 1 :].sum() * (c == STORE)
            closing = expected - late * new.one - (period < arrival) * state["ordered", c]
            new.pay_highest(tangents(problem, cells, t, period, int(c)), closing)
            new.pay(-problem.costs.salvage * (period == problem.periods - 1), closing)
    for c in np.flatnonzero(problem.demand.present):
        del state["ordered", c]


def _period(problem: Problem, new: Builder, t: int) -> dict:
    costs, lead, old, life = problem.costs, problem.lead_times, new.state, problem._ages
    state = {name: value for name, value in old.items() if name[0] == "due"}
    demand = _demand(problem, new, state, t)
    oshds = new.decision(costs.oshds[t], problem.services.oshds)
    delivered, *shipped = (*(old["shipped", k] for k in range(lead.oshds)), oshds)
    state |= {("shipped", k): x for k, x in enumerate(shipped)}
    delayed = _delay(problem, new, state, t)
    for c in np.flatnonzero(problem.demand.present):
        returns, on_its_way = new.noise[3 + c], sum(shipped, new.zero) * (c == STORE)
        if untouched(problem)[c]:
            state["stock", c] = old["stock", c] - demand[c]
            continue
        stock = old["stock", c] - demand[c] + delivered * (c == STORE)
        stock = stock + (delayed - oshds) * (c == ONLINE)
        if problem._loses[c]:
            lost = new.decision(costs.lost[t, c])
            new.at_most(lost, demand[c] + returns + oshds * (c == ONLINE))
            stock = stock + lost
        stock = stock - (new.decision(costs.waste[t, c]) if life else 0)
        may_owe = not problem._loses[c] or (c == STORE and lead.oshds > 0)
        held, owed = new.decision(costs.holding[t, c]), new.decision(costs.backlog[t, c], may_owe)
        new.equal(held - owed, stock)
        state["stock", c] = stock = held - owed
        if problem._loses[c] and may_owe:
            new.at_most(-stock, on_its_way)
        if life:
            added = returns + oshds * (c == STORE) + delayed * (c == ONLINE)
            fresh = [old["fresh", k, c] + added for k in range(life - 1)] + [new.zero]
            new.at_most(stock + on_its_way, fresh[0])
            state |= {("fresh", k, c): x for k, x in enumerate(fresh[1:])}
        new.pay(-costs.salvage * (t == problem.periods - 1), stock)
    return state


def _delay(problem: Problem, new: Builder, state: dict, t: int) -> np.ndarray:
    """The units delayed. Bookings move on a period."""
    room, slots = problem.capacity.order, problem.lead_times.max_delay
    if not np.isfinite(room).any():
        return new.decision(problem.costs.delay[t], problem.services.delay)
    total = new.zero
    for k in range(slots):
        slot = new.decision(problem.costs.delay[t], problem.services.delay)
        booked, total = slot + new.state.get(("booked", k), new.zero), total + slot
        if problem.services.delay and t + k < len(room) and np.isfinite(room[t + k]):
            new.at_most(booked, room[t + k] * new.one)
        if k:
            state["booked", k - 1] = booked
    return total


def _demand(problem: Problem, new: Builder, state: dict, t: int) -> dict:
    """By channel. Its own state, what past surprises add to later periods, moves on."""
    model, old, found = problem.demand, new.state, {}
    assert isinstance(model, Demand)
    echoes, shocks = _echoes(model), new.noise[:3] * model.present[:, None]
    lasting = model.alpha if model.alpha.ndim else model.alpha * np.eye(3)
    for c in np.flatnonzero(model.present):
        carried = old.get(("level", c), new.zero) + old.get(("echo", 0, c), new.zero)
        found[c] = model.mean[t, c] * new.one + model.scale[t, c] * (shocks[c] + carried)
        if ("level", c) in old:
            state["level", c] = old["level", c] + lasting[c] @ shocks
        for k, echo in enumerate(echoes):
            state["echo", k, c] = old.get(("echo", k + 1, c), new.zero) + echo[c] @ shocks
    return found


def _echoes(model: Demand) -> np.ndarray:
    """What the impulse responses add to alpha, as far as they add anything."""
    excess = model.impulse - (model.alpha if model.alpha.ndim else model.alpha * np.eye(3))
    return excess[: 1 + max(np.flatnonzero(excess.any((1, 2))), default=-1)]


def state_size(problem: Problem) -> int:
    lead, demand = problem.lead_times, problem.demand
    assert isinstance(demand, Demand)
    each = 2 + lead.order + problem._ages + len(_echoes(demand))
    return each * len(problem.channels) + lead.oshds + lead.max_delay
