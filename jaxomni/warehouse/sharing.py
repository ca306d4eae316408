"""Today's transfers: each pack goes where it is expected to save most."""

import functools
import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxomni.model.lots import ROUNDING, Lots
from jaxomni.warehouse.depot import Buying, Goods
from jaxomni.warehouse.shelves import Shelf

# Many packs are handed out in about so many steps.
_STEPS = 32
# Stock that would take longer to sell is taken to be gone after so many periods.
_LONGEST_HELD = 365

# Of a change in a shelf's goods, in units.
Cost = Callable[[float], float]


class Move(NamedTuple):
    """Between shelves, by their places in the list."""

    sender: int
    receiver: int
    units: float


class Shares(NamedTuple):
    sent: np.ndarray  # by shelf, from the warehouse
    moves: list[Move]


def share_out(
    shelves: list[Shelf],
    goods: Goods,
    terms: Buying,
    transfer_cost: float | None,
    senders: set[str],
) -> Shares:
    """Until more goods come, some of the stock may be kept back for a shelf's later orders.
    `senders` are the shops that may help each other.
    """
    arrivals = goods.arrivals(terms.fresh_goods)
    until = int(np.argmax(np.append(arrivals, 1) > 0))
    allotted = _allotted(shelves, goods.stock, min(until, terms.keeps or until))
    sent = np.minimum(allotted, [shelf.order for shelf in shelves])
    if transfer_cost is None:
        return Shares(sent, [])
    drawn = np.cumsum(sum(shelf.run.orders[: terms.end].mean(1) for shelf in shelves))
    lacking = drawn - goods.stock - goods.arrivals(terms.end).cumsum()
    # A sender must get by for as long as the warehouse is short.
    short_until = int(np.flatnonzero(lacking[: terms.fresh_goods] > 0).max(initial=0)) + 1
    moves: list[Move] = []
    movable = [k for k, x in enumerate(shelves) if x.location in senders and not x.perishes]
    for pack in sorted({shelves[k].pack for k in movable}):
        rows = [k for k in movable if shelves[k].pack == pack]
        lack = lacking.max() - sum(move.units for move in moves)
        trade = _Trade([shelves[k] for k in rows], allotted[rows], (until, short_until, terms.end))
        moves += [Move(rows[a], rows[b], x) for a, b, x in trade.moves(lack, transfer_cost)]
    return Shares(sent, moves)


def most_urgent(shelves: list[Shelf], sent: np.ndarray, stock: float) -> np.ndarray:
    """By shelf, the part of `sent` that so much stock should go to."""
    return _allotted(
        [x._replace(order=units) for x, units in zip(shelves, sent, strict=True)], stock, 1
    )


def in_proportion(shelves: list[Shelf], stock: float) -> np.ndarray:
    """The textbook's way. Packs that rounding leaves over go to those that it cut most."""
    asked = np.array([shelf.order for shelf in shelves])
    if asked.sum() <= stock:
        return asked
    fair, packs = asked * stock / asked.sum(), np.array([shelf.pack for shelf in shelves])
    sent = Lots(packs, packs).below(fair)
    for k in np.argsort(sent - fair, kind="stable"):
        sent[k] += packs[k] * (sent[k] < asked[k] and sent.sum() + packs[k] <= stock)
    return sent


def _allotted(shelves: list[Shelf], stock: float, until: int) -> np.ndarray:
    """By shelf, its share of the stock for its orders before that period."""
    needs = np.array([_whole(x, x.order + _later_orders(x, until)) for x in shelves])
    if needs.sum() <= stock:
        return needs
    costs = [_cost_of(x, x.lead, x.next_delivery(until) + x.lead) for x in shelves]
    allotted, scale = np.zeros(len(shelves)), max(x.shortage for x in shelves) or 1.0

    def offer(k: int) -> tuple[float, float, int, float]:
        """Savings are rounded, so that a tie goes to the shelf that has least of its need."""
        shelf, has = shelves[k], allotted[k]
        goal = shelf.order if has < shelf.order * (1 - ROUNDING) else needs[k]
        size = _whole(shelf, min(_step(shelf, needs[k]), goal - has, stock - allotted.sum()))
        saving = (costs[k](has) - costs[k](has + size)) / size if size else 0.0
        size *= saving > 0 or goal == shelf.order
        return -round(saving / scale, 9), has / (needs[k] or 1), k, size

    offers = sorted(map(offer, range(len(shelves))))
    while offers:
        *_, k, size = heapq.heappop(offers)
        if size:
            # An offer that the stock no longer covers is made again, smaller.
            allotted[k] += size * (_whole(shelves[k], stock - allotted.sum()) >= size)
            heapq.heappush(offers, offer(k))
    return allotted


class _Trade:
    """Among shelves with one size of pack. No shop both sends and receives."""

    def __init__(self, shelves: list[Shelf], allotted: np.ndarray, ends: tuple[int, ...]) -> None:
        """`ends` are the periods of the warehouse's next goods, of enough, and of a later order."""
        until, short_until, end = ends
        self.shelves, self.allotted, self.change = shelves, allotted, np.zeros(len(shelves))
        # A shortage that today's order need not cover can be left to a later move.
        self.gains = [
            _cost_of(x, x.lead, x.next_delivery(until) + x.lead, True, x.order) for x in shelves
        ]
        self.losses = [_cost_of(x, 0, x.next_delivery(short_until) + x.lead, True) for x in shelves]
        needs = [x.order + _later_orders(x, end) * (x.open[0] and not x.limited) for x in shelves]
        self.room = np.array(needs) - allotted

    def moves(self, lack: float, unit_cost: float) -> Iterator[Move]:
        """Up to what the warehouse lacks, while a move saves more than it costs."""
        first = self.shelves[0]
        step, takers = _step(first, lack / len(self.shelves)), set(range(len(self.shelves)))
        while lack > 0 and takers:
            sizes = {k: _whole(first, min(step, self.room[k] - self.change[k])) for k in takers}
            gain, taker = max((self._gain(k, size), k) for k, size in sizes.items())
            loss, giver, size = self._cheapest_giver(taker, sizes[taker])
            if gain <= loss + unit_cost:
                takers.remove(taker)
                continue
            self.change[[giver, taker]] += -size, size
            takers -= self._of_shop(giver)
            lack -= size
        return _paired(self.change)

    def _of_shop(self, k: int) -> set[int]:
        return {j for j, x in enumerate(self.shelves) if x.location == self.shelves[k].location}

    def _gain(self, k: int, size: float) -> float:
        has = self.allotted[k] + self.change[k]
        return (self.gains[k](has) - self.gains[k](has + size)) / size if size else -math.inf

    def _cheapest_giver(self, taker: int, most: float) -> tuple[float, int, float]:
        getting = np.flatnonzero((self.change > 0) | (self.allotted > 0))
        busy = {self.shelves[k].location for k in (taker, *getting)}
        offers = [(math.inf, taker, 0.0)]
        for k, (shelf, given) in enumerate(zip(self.shelves, self.change, strict=True)):
            size = _whole(shelf, min(most, shelf.on_hand + given))
            if size and shelf.location not in busy:
                loss = self.losses[k](given - size) - self.losses[k](given)
                offers.append((loss / size, k, size))
        return min(offers)


def _paired(change: np.ndarray) -> Iterator[Move]:
    """The largest with the largest, so that there are few parcels."""
    left, order = np.abs(change), np.argsort(-np.abs(change), kind="stable").tolist()
    givers, takers = (deque(k for k in order if sign * change[k] > 0) for sign in (-1, 1))
    while givers and takers:
        yield Move(givers[0], takers[0], units := float(min(left[givers[0]], left[takers[0]])))
        for side in (givers, takers):
            left[side[0]] -= units
            if left[side[0]] <= 1e-9 * units:
                side.popleft()


def _cost_of(
    shelf: Shelf, first: int, end: int, until_sold: bool = False, urgent: float = math.inf
) -> Cost:
    """In the periods from `first` until `end`, with no other goods than those on their way. With
    `until_sold`, what is then left pays its holding too. Only `urgent` units ease a shortage.
    """
    demand = shelf.run.demand[:end]
    coming = np.pad(shelf.coming, (0, len(demand)))[: len(demand), None]
    net = shelf.stock + np.cumsum(coming - demand, axis=0)
    if shelf.loses:
        net = net - net[:first].min(0, initial=0)
    net = net[first:]
    short = -net.min(0, keepdims=True) if shelf.loses else -net
    rate = max(shelf.run.demand.mean(), shelf.stock / _LONGEST_HELD, 1e-9)

    @functools.cache
    def cost(units: float) -> float:
        held = np.maximum(net + units, 0).mean(1)
        waiting = held.sum() + until_sold * held[-1] ** 2 / (2 * rate)
        unmet = np.maximum(short - min(units, urgent), 0).mean(1).sum()
        return shelf.holding * waiting + shelf.shortage * unmet

    return cost


def _later_orders(shelf: Shelf, end: int) -> float:
    return float(shelf.run.orders[1:end].sum(0).mean())


def _step(shelf: Shelf, units: float) -> float:
    return max(_whole(shelf, units / _STEPS), shelf.pack)


def _whole(shelf: Shelf, units: float) -> float:
    """Rounded down to packs. Without packs, what is only a rounding error is nothing."""
    if shelf.pack:
        return shelf.pack * max(math.floor(units / shelf.pack + 1e-9), 0)
    return units if units > 1e-9 * max(shelf.order, 1e-3) else 0.0
