"""One period's decisions for a product: jaxomni's, and the textbook's."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxomni.warehouse.buying import Purchase
from jaxomni.warehouse.depot import Buying, Goods
from jaxomni.warehouse.sharing import Shares, in_proportion, share_out
from jaxomni.warehouse.shelves import Outlet, Shelf


class Transfer(NamedTuple):
    sender: str | None  # None for the warehouse
    receiver: str
    units: float


class Day(NamedTuple):
    """The shops and the warehouse after today's transfers."""

    outlets: list[Outlet]
    wanted: list[Shelf]  # before them
    sent: np.ndarray  # to each of those, from the warehouse
    transfers: list[Transfer]
    purchase: Purchase
    best: float  # the order before packs and limits
    order: float

    def units(self, role: str, location: str | None) -> float:
        """All that a "sender" or a "receiver" has a part in."""
        return sum((x.units for x in self.transfers if getattr(x, role) == location), 0.0)

    @property
    def between_shops(self) -> float:
        return sum((x.units for x in self.transfers if x.sender is not None), 0.0)


def planned_day(
    outlets: list[Outlet], goods: Goods, terms: Buying, transfer_cost: float | None, name: str
) -> Day:
    """`name` is the warehouse's. If it has customers, it is among the outlets too."""
    wanted = [shelf for outlet in outlets for shelf in outlet.shelves()]
    shops = {outlet.location for outlet in outlets} - {name}
    day = _after(
        outlets, wanted, share_out(wanted, goods, terms, transfer_cost, shops), goods, terms
    )
    best = day.purchase.best()
    return day._replace(best=best, order=day.purchase.allowed(best))


def textbook_day(outlets: list[Outlet], goods: Goods, terms: Buying, std: float | None) -> Day:
    """The warehouse is a shop to the textbook: it orders up to the forecast and a normal safety
    stock, and shares in proportion. `std` is of a period's sales in all; without it, the forecasts'
    own errors are used.
    """
    wanted = [shelf for outlet in outlets for shelf in outlet.shelves()]
    day = _after(outlets, wanted, Shares(in_proportion(wanted, goods.stock), []), goods, terms)
    if not terms.is_open:
        return day
    means = {outlet.location: outlet.decision.problem.demand.mean for outlet in outlets}

    def cover(end: int) -> tuple[float, float]:
        """The forecast and the safety stock for the shops' orders from tomorrow until then."""
        spans = [(x, x.lead + x.next_delivery(1), x.lead + x.next_delivery(end)) for x in wanted]
        mean = sum(means[x.location][first:last, x.channel].sum() for x, first, last in spans)
        errors = sum(x.run.demand[: end - 1].sum(0) for x in wanted)
        return mean, _safety_factor(wanted, terms) * (
            np.std(errors) if std is None else std * np.sqrt(end - 1)
        )

    position = goods.stock + goods.coming.sum() - sum(shelf.order for shelf in wanted)
    (mean, safety), lots = cover(terms.end), terms.lots
    if terms.fixed and position >= sum(cover(terms.lead + terms.next_day)):
        return day
    best = max(mean + safety - position, 0)
    order = lots.below(np.array(best))
    # As in a shop: the nearest number of packs, but up before half the safety stock is gone.
    if best - order > min(lots.smallest, max(safety, 0)) / 2:
        order = lots.after(order)
    return day._replace(best=best, order=min(float(order), day.purchase.room()))


def _safety_factor(shelves: list[Shelf], terms: Buying) -> float:
    if targets := [shelf.service for shelf in shelves if shelf.service is not None]:
        return float(ndtri(np.mean(targets)))
    sizes = [max(shelf.run.demand.mean(), 1e-9) for shelf in shelves]
    shortage = np.average([shelf.shortage for shelf in shelves], weights=sizes)
    surplus = terms.holding * terms.wait + terms.spoilt * ((terms.keeps or np.inf) <= terms.wait)
    return float(ndtri(np.clip(shortage / (shortage + surplus + 1e-300), 1e-4, 1 - 1e-4)))


def _after(
    outlets: list[Outlet], wanted: list[Shelf], shares: Shares, goods: Goods, terms: Buying
) -> Day:
    received, sent = ({outlet.location: np.zeros(3) for outlet in outlets} for _ in range(2))
    totals: dict[tuple[str | None, str], float] = {}
    lines: list[tuple[Shelf | None, Shelf, float]] = [
        (None, shelf, units) for shelf, units in zip(wanted, shares.sent, strict=True) if units
    ]
    lines += [(wanted[move.sender], wanted[move.receiver], move.units) for move in shares.moves]
    for giver, taker, units in lines:
        received[taker.location][taker.channel] += units
        if giver is not None:
            sent[giver.location][giver.channel] += units
        pair = giver and giver.location, taker.location
        totals[pair] = totals.get(pair, 0.0) + float(units)
    outlets = [one.after(received[one.location], sent[one.location]) for one in outlets]
    shelves = [shelf for outlet in outlets for shelf in outlet.shelves()]
    transfers = [Transfer(*pair, units) for pair, units in totals.items()]
    purchase = Purchase(shelves, goods.less(shares.sent.sum()), terms)
    return Day(outlets, wanted, shares.sent, transfers, purchase, 0.0, 0.0)
