"""The warehouse's order: what its holding costs, against what the shops lose when it runs short."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.channels import STORE
from jaxomni.model.lots import ROUNDING
from jaxomni.planning.cost_curves import (
    RELUCTANCE,
    ByPeriod,
    Curves,
    Timing,
    curve_through,
    curves_of,
    sizes_to_try,
)
from jaxomni.warehouse.depot import Buying, Goods
from jaxomni.warehouse.shelves import Shelf

# The best order is searched on a grid of so many points, which is narrowed so many times.
_POINTS, _ROUNDS = 9, 4


class Outcome(NamedTuple):
    """By order tried and period of sending: beyond what the shops pay if it never runs short."""

    shortage: np.ndarray
    stocking: np.ndarray  # holding and waste, in the warehouse and the shops
    unmet: np.ndarray  # units, by shelf too
    wasted: np.ndarray  # units in the warehouse

    @property
    def cost(self) -> np.ndarray:
        return (self.shortage + self.stocking).sum(1)


class Purchase:
    """After today's transfers, which `shelves` and `goods` include."""

    def __init__(self, shelves: list[Shelf], goods: Goods, terms: Buying) -> None:
        self.shelves, self.goods, self.terms = shelves, goods, terms
        # Today's order serves each shelf until one that is placed later can be sent to it.
        self.ends = np.array([shelf.next_delivery(terms.end) for shelf in shelves])
        self.periods = max(self.ends.max(), terms.lead + (terms.keeps or 0))
        self.draws = self._by_shelf([x.run.orders for x in shelves], shifted=False)
        self.demand = self._by_shelf([np.maximum(x.run.demand, 0) for x in shelves])
        self.spare = self._by_shelf([np.maximum(x.run.stock, 0) + x.run.wasted for x in shelves])
        self.wasted = self._by_shelf([x.run.wasted for x in shelves])
        self.drawn = self.draws[1 : terms.end].sum((0, 2))  # by path
        self.supply = goods.stock + goods.arrivals(terms.end).sum()

    def _by_shelf(self, tables: list[np.ndarray], shifted: bool = True) -> np.ndarray:
        """(periods, paths, shelves). Shifted, a row is of the period in which its goods arrive."""
        leads = [shelf.lead * shifted for shelf in self.shelves]
        padded = (np.pad(table, ((0, self.periods), (0, 0))) for table in tables)
        return np.stack([x[k : k + self.periods] for x, k in zip(padded, leads, strict=True)], -1)

    def _each(self, field: str) -> np.ndarray:
        return np.array([getattr(shelf, field) for shelf in self.shelves])

    def tried(self, orders: np.ndarray) -> Outcome:
        """What is not sent is missing from a shop's stock until it is made up for, or is lost."""
        terms, held, pack = self.terms, self.goods.held, self._each("pack")
        holding, shortage, spoilt, loses = map(
            self._each, ("holding", "shortage", "spoilt", "loses")
        )
        arrivals = list(self.goods.arrivals(self.periods))
        arrivals[terms.lead] = arrivals[terms.lead] + orders[:, None]
        left, owed, rows = (
            np.full((1, 1), self.goods.stock),
            np.zeros((1, *self.draws[0].shape)),
            [],
        )
        for t in range(self.periods):
            if t:
                left, owed = np.maximum(left + arrivals[t], 0), owed + self.draws[t]
                is_open = np.array([shelf.open[t : t + 1].any() for shelf in self.shelves])
                sent = _rationed(np.maximum(owed, 0) * is_open, left, pack)
                left, owed = np.maximum(left - sent.sum(-1), 0), owed - sent
            fresh = sum(arrivals[max(t + 2 - len(held), 0) : t + 1], held[t + 1 :].sum())
            waste = np.maximum(left - fresh, 0) if terms.keeps else 0 * left
            left, counted = left - waste, t < self.ends
            short, saved = np.maximum(owed - self.spare[t], 0), np.clip(owed, 0, self.wasted[t])
            less_held = (owed - short - saved).mean(1) @ (holding * counted)
            stocking = terms.holding * left.mean(1) * (t < terms.end) + terms.spoilt * waste.mean(1)
            row = (
                short.mean(1) @ (shortage * counted),
                stocking - less_held - saved.mean(1) @ (spoilt * counted),
                np.minimum(short, self.demand[t]).mean(1) * counted,
                waste.mean(1),
            )
            rows.append([np.broadcast_to(x, (len(orders), *x.shape[1:])) for x in row])
            owed = owed - short * loses - saved
        return Outcome(*(np.stack(column, 1) for column in zip(*rows, strict=True)))

    def best(self) -> float:
        """Of any size. Below 0, the warehouse has so much more than it needs."""
        low, high = -self.supply, max(self.drawn.max() - self.supply, 0) + self._each("pack").sum()
        # Goods that spoil or come late serve less than their number.
        high += self.supply * bool(self.terms.keeps or self.goods.arrivals(self.terms.end).any())
        least_unmet = self._unmet(self.tried(np.array([high])))[0]
        for _ in range(_ROUNDS):
            orders = np.linspace(low, high, _POINTS)
            k = self._chosen(orders, least_unmet)
            low, high = orders[max(k - 1, 0)], orders[min(k + 1, _POINTS - 1)]
        return float(orders[k])

    def allowed(self, best: float) -> float:
        """The better of the sizes on either side of it, within the limits."""
        terms, lots = self.terms, self.terms.lots
        if not terms.is_open or best <= 0:
            return 0.0
        below = float(lots.below(np.array(best)))
        orders = np.minimum([below, lots.after(np.array(below))], self.room())
        order = float(orders[self._chosen(orders, self._unmet(self.tried(2 * orders[1:]))[0])])
        if terms.fixed and order:
            curves = self._curves(order, 0.0, 0.0)
            return order * (curves.waiting >= terms.fixed or curves.owed > 0)
        return order

    def curves(self, own: float, minimum_value: float) -> Curves:
        """They go far enough for this product alone to reach the supplier's minimum."""
        terms = self.terms
        if not terms.is_open:
            return Curves([], 0.0, 0.0)
        raised = terms.unit_cost > 0 and self.demand.any()
        return self._curves(own, minimum_value / terms.unit_cost if raised else 0.0, terms.fixed)

    def _curves(self, own: float, reach: float, fixed: float) -> Curves:
        terms, rate = self.terms, max(self.demand.sum(2).mean(), 1e-9)
        sizes = sizes_to_try(terms.lots, own, self.drawn.std() / 4, reach)
        orders = np.array([*sizes[sizes <= max(own, self.room())], own, 0])
        outcome = self.tried(orders)
        # What the next order cannot be lowered by stays longer still.
        surplus = np.maximum(orders - own - rate * terms.wait, 0)
        cost = outcome.cost + terms.holding * surplus**2 / (2 * rate) + fixed * (orders > 0)
        unmet = outcome.unmet.sum(2)
        points = np.column_stack([orders, cost - cost[-2], unmet.sum(1) - unmet[-2].sum()])
        curve = curve_through(STORE, terms.lots, own, points, RELUCTANCE * terms.holding + 1e-9)
        targets = [(1 + x.service) / 2 for x in self.shelves if x.service is not None]
        timing = Timing(terms.next_day, terms.cycle, min(targets, default=None))
        by_period = ByPeriod(outcome.shortage, outcome.stocking, unmet, self.demand.sum(2).mean(1))
        return curves_of([curve], by_period, terms.lead, terms.wait, timing)

    def room(self) -> float:
        """The most that the supplier takes, and that fits even if nothing is sent until then."""
        most = min(self.terms.most, self.terms.space - self.supply)
        return float(self.terms.lots.below(np.array(max(most, 0)))) if most < np.inf else most

    def _unmet(self, outcome: Outcome) -> np.ndarray:
        """On the shelves with a service target."""
        return outcome.unmet.sum(1) @ [shelf.service is not None for shelf in self.shelves]

    def _chosen(self, orders: np.ndarray, least_unmet: float) -> int:
        """The cheapest, or the least that keeps the service targets, or where only some shelves
        have one, the larger of the two. `orders` rise.
        """
        outcome, t = self.tried(orders), np.arange(self.periods)[:, None]
        served = (self.demand.mean(1) * (t >= self.terms.lead) * (t < self.ends)).sum(0)
        allowed = served @ [0 if x.service is None else (1 - x.service) / 2 for x in self.shelves]
        enough = self._unmet(outcome) <= least_unmet + allowed + 1e-9
        enough[-1] = True
        cost = outcome.cost + (RELUCTANCE * self.terms.holding + 1e-9) * orders
        by_cost = any(shelf.service is None for shelf in self.shelves)
        return max(int(enough.argmax()), int(cost.argmin()) * by_cost)


def _rationed(owed: np.ndarray, stock: np.ndarray, pack: np.ndarray) -> np.ndarray:
    """In proportion and in whole packs: what rounding takes from one shelf goes to the next."""
    size = np.where(pack > 0, pack, 1)
    asked = np.where(pack > 0, np.ceil(owed / size - ROUNDING) * size, owed)
    fair = asked * np.minimum(stock / np.maximum(asked.sum(-1), 1e-300), 1)[..., None]
    packs = np.floor(np.cumsum(fair / size * (pack > 0), axis=-1) + ROUNDING)
    return np.where(pack > 0, np.diff(packs, axis=-1, prepend=0) * size, fair)
