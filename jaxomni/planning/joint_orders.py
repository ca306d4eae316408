"""Choosing all orders together: a point on each cost curve, within the terms and the budget."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxomni.planning.cost_curves import Curve, Curves
from jaxomni.planning.suppliers import Supplier
from jaxomni.runtime.errors import InputError, SolveError

# The search ends within this share of the least extra cost, or after so many nodes.
_GAP, _NODES = 1e-4, 500
# A sum of money or units may be this far past its limit by rounding alone.
_ROUNDING = 1e-9


class Wish(NamedTuple):
    """One product at one location."""

    supplier: str
    unit_cost: float
    curves: Curves

    @property
    def own(self) -> np.ndarray:
        return np.array([curve.own for curve in self.curves.by_channel])

    def by_channel(self, units: np.ndarray) -> np.ndarray:
        """(3,) from the units for each curve."""
        return (
            np.bincount(np.array([c.channel for c in self.curves.by_channel], int), units, 3) * 1.0
        )


# By product: the units for each of its curves.
Orders = dict[str, np.ndarray]


class Choice(NamedTuple):
    orders: Orders
    before_budget: Orders


def choose_together(
    wishes: Mapping[str, Wish], suppliers: Mapping[str, Supplier], budget: float | None
) -> Choice:
    """Suppliers are taken one by one, and all together only if that passes the budget."""
    orders: Orders = {}
    for name, own in _by_supplier(wishes).items():
        terms, alone = suppliers.get(name, Supplier()), {key: x.own for key, x in own.items()}
        units, value = _totals(own, alone)
        if units and not (terms.minimum_value <= value and units <= terms.most_units):
            orders |= _solved(own, suppliers, math.inf)
        else:
            worth_it = not terms.fee or terms.fee <= _waiting_cost(own, terms)
            orders |= {key: units * worth_it for key, units in alone.items()}
    if budget is None or spend(wishes, suppliers, orders) <= budget * (1 + _ROUNDING):
        return Choice(orders, orders)
    # A supplier that would rather wait has no more reason to order when money is short.
    buying = {wishes[key].supplier for key, units in orders.items() if units.any()}
    rivals = {key: wish for key, wish in wishes.items() if wish.supplier in buying}
    return Choice(orders | _solved(rivals, suppliers, budget), orders)


def spend(wishes: Mapping[str, Wish], suppliers: Mapping[str, Supplier], orders: Orders) -> float:
    """Goods and fees."""
    buying = {wishes[key].supplier for key, units in orders.items() if units.any()}
    return _totals(wishes, orders)[1] + sum(suppliers.get(name, Supplier()).fee for name in buying)


def require_room_for_an_order(
    wishes: Mapping[str, Wish], suppliers: Mapping[str, Supplier], budget: float, wanted: Orders
) -> None:
    least = []
    for key, wish in wishes.items():
        terms = suppliers.get(wish.supplier, Supplier())
        for curve, units in zip(wish.curves.by_channel, wanted[key], strict=True):
            if units:
                value = max(curve.units[1] * wish.unit_cost, terms.minimum_value)
                least.append((value + terms.fee, key, wish.supplier))
    if least and (cheapest := min(least))[0] > budget * (1 + _ROUNDING):
        amount, key, name = cheapest
        terms_too = (
            f", with the minimum and fee of {name}" * suppliers.get(name, Supplier())._is_shared
        )
        raise InputError(
            f"plan.budget is {budget:,.2f}, too small for any order. The cheapest is for {key}, "
            f"and takes {amount:,.2f}{terms_too}."
        )


def _by_supplier(wishes: Mapping[str, Wish]) -> dict[str, dict[str, Wish]]:
    groups: dict[str, dict[str, Wish]] = defaultdict(dict)
    # In one order, whichever worker finished first.
    for key, wish in sorted(wishes.items()):
        groups[wish.supplier][key] = wish
    return groups


def _totals(wishes: Mapping[str, Wish], orders: Orders) -> tuple[float, float]:
    """Units and their value."""
    units = {key: float(orders[key].sum()) for key in wishes}
    return sum(units.values()), sum(units[key] * wish.unit_cost for key, wish in wishes.items())


def _waiting_cost(wishes: Mapping[str, Wish], terms: Supplier) -> float:
    """If waiting would miss the products' service targets, it costs more than any order."""
    every = [wish.curves for wish in wishes.values()]
    waiting = sum(x.waiting for x in every)
    if sum(x.owed for x in every) <= 0:
        return waiting
    return max(waiting, 2 * (terms.fee + sum(max(c.extra) for x in every for c in x.by_channel)))


def _opening_cost(wishes: Mapping[str, Wish], terms: Supplier) -> float:
    """What an empty order today would cost more than waiting: its fee, and that the next is a
    whole cycle away.
    """
    nothing = sum(curve.extra[0] for wish in wishes.values() for curve in wish.curves.by_channel)
    return terms.fee + nothing - _waiting_cost(wishes, terms)


class _Program:
    """An integer program, built up by column and by row."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, bool]] = []
        self.sides: list[tuple[float, float]] = []
        self.entries: list[tuple[float, int, int]] = []

    def variable(self, cost: float, most: float = 1, whole: bool = True) -> int:
        self.columns.append((cost, most, whole))
        return len(self.columns) - 1

    def require(
        self, terms: Mapping[int, float], least: float = -math.inf, most: float = math.inf
    ) -> None:
        self.entries += [(weight, len(self.sides), column) for column, weight in terms.items()]
        self.sides.append((least, most))

    def solution(self) -> np.ndarray:
        from scipy.optimize import milp

        cost, most, whole = np.array(self.columns).T
        weights, *places = zip(*self.entries, strict=True)
        matrix = sparse.csr_array((weights, tuple(places)), (len(self.sides), len(cost)))
        # HiGHS's tolerances are absolute, and money may be in any unit.
        scale = np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0
        found = milp(
            cost / scale,
            integrality=whole,
            bounds=(0, most),
            constraints=(matrix, *np.array(self.sides).T),
            options={"mip_rel_gap": _GAP, "node_limit": _NODES},
        )
        if found.x is None:
            raise SolveError(f"No orders were found within the budget and terms: {found.message}")
        return np.where(whole, np.round(found.x), np.maximum(found.x, 0))


def _solved(wishes: Mapping[str, Wish], suppliers: Mapping[str, Supplier], budget: float) -> Orders:
    program, spent, waiting = _Program(), dict[int, float](), 0.0
    # For each curve: the units that each of its variables stands for.
    lines: dict[str, list[dict[int, float]]] = {}
    for name, own in _by_supplier(wishes).items():
        terms = suppliers.get(name, Supplier())
        ordered = program.variable(_opening_cost(own, terms))
        waiting += _waiting_cost(own, terms)
        units, value = dict[int, float](), dict[int, float]()
        for key, wish in own.items():
            lines[key] = [_line(program, curve, ordered) for curve in wish.curves.by_channel]
            for line in lines[key]:
                units |= line
                value |= {column: size * wish.unit_cost for column, size in line.items()}
        program.require(value | {ordered: -terms.minimum_value}, least=0)
        program.require(units, most=terms.most_units)
        # An order is not empty.
        firsts = [min(line) for key in own for line in lines[key] if line]
        program.require(dict.fromkeys(firsts, 1.0) | {ordered: -1}, least=0)
        spent |= value | {ordered: terms.fee}
    program.require(spent, most=budget)
    # With the cost of ordering nothing, the gap is a share of the extra cost.
    constant = program.variable(waiting)
    program.require({constant: 1}, least=1)
    found = program.solution()
    return {
        key: np.array([sum(found[k] * size for k, size in line.items()) for line in each], float)
        for key, each in lines.items()
    }


def _line(program: _Program, curve: Curve, ordered: int) -> dict[int, float]:
    """One variable for the smallest order, and a count of packs for each stretch beyond it. The
    curve is convex there, so the stretches fill in turn.
    """
    if len(curve.units) < 2:
        return {}
    sizes, costs = np.diff(curve.units), np.diff(curve.extra)
    first, pack = program.variable(costs[0]), curve.pack or 1.0
    program.require({first: 1, ordered: -1}, most=0)
    counts = np.round(sizes[1:] / pack) if curve.pack else sizes[1:]
    further = [
        program.variable(cost / count, count, bool(curve.pack))
        for cost, count in zip(costs[1:], counts, strict=True)
    ]
    if further:
        program.require(dict.fromkeys(further, 1.0) | {first: -counts.sum()}, most=0)
    return {first: sizes[0]} | dict.fromkeys(further, pack)
