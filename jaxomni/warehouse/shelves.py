"""The shops' side: what each shelf will draw from a warehouse that never runs short."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.learning.textbook import unit_costs
from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.planning.costs import mean_cost
from jaxomni.planning.decision import Decision
from jaxomni.planning.fitting import Fit
from jaxomni.planning.open_orders import late_orders
from jaxomni.planning.packs import FirstOrders, in_whole_packs, todays_orders
from jaxomni.planning.policy import REPLAYED
from jaxomni.planning.settings import Settings
from jaxomni.planning.warehouse import Supplied
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.compiling import compiled
from jaxomni.sampling.paths import Given
from jaxomni.shop.model import Shop
from jaxomni.shop.state import Record

# Of its holding cost, the least that a shop plans with. Goods that are sent can serve no other.
_LEAST_SHARE = 0.25


def supplied(shop: Settings, warehouse: Settings) -> Settings:
    """A unit that is not sent pays the warehouse's holding, so a shop weighs only the cost that
    it adds (Clark and Scarf, 1960). With a service target, each may miss half of what that allows.
    """
    if shop.service is not None:
        return replace(shop, service=(1 + shop.service) / 2, _supplied=Supplied(1, shop.service, 0))
    here, there = mean_cost(shop.costs.holding), mean_cost(warehouse.costs.holding)
    share = max(1 - there / here, _LEAST_SHARE) if here > 0 else 1.0
    holding = shop.costs.holding
    if isinstance(holding, Mapping):
        holding = {channel: np.multiply(cost, share) for channel, cost in holding.items()}
    else:
        holding = np.multiply(holding, share)
    costs = replace(shop.costs, holding=holding)
    return replace(shop, costs=costs, _supplied=Supplied(share, None, 0))


class Run(NamedTuple):
    """(periods, paths), or with the channels between."""

    demand: np.ndarray
    orders: np.ndarray
    stock: np.ndarray  # at the close
    lost: np.ndarray
    wasted: np.ndarray

    @property
    def unmet(self) -> np.ndarray:
        return np.minimum(np.maximum(-self.stock, 0) + self.lost, np.maximum(self.demand, 0))


class Shelf(NamedTuple):
    """A shop's stock for one channel, or for all of them."""

    location: str
    channel: int
    lead: int
    open: np.ndarray  # by period: whether it can be sent goods
    pack: float
    stock: float
    on_hand: float  # less than that, if goods on order count as stock
    coming: np.ndarray  # by period from today's
    order: float  # today's
    holding: float
    shortage: float  # the margin where sales are lost, and else a period's wait
    spoilt: float
    loses: bool
    service: float | None
    perishes: bool
    limited: bool  # in space
    run: Run

    def next_delivery(self, period: int) -> int:
        """The first period, from that one on, in which it can be sent goods."""
        return period + int(np.argmax(np.append(self.open[period:], True)))


class Outlet(NamedTuple):
    """A shop, as planned today."""

    location: str
    decision: Decision
    factors: np.ndarray  # (paths, factors): its past errors, with the same dates in every shop
    terms: Supplied
    later: np.ndarray  # (periods from the lead time on, 3): open orders that its problem leaves out
    counted: np.ndarray  # (3,): those that it takes to come with today's order

    @staticmethod
    def of(location: str, decision: Decision, fit: Fit, settings: Settings) -> "Outlet":
        assert settings._supplied is not None
        late = late_orders(settings, fit.problem.channels)
        counted = late.sum(0) - decision.later
        later = np.diff(np.maximum(late.cumsum(0) - counted, 0), axis=0, prepend=0)
        return Outlet(location, decision, _by_date(fit), settings._supplied, later, counted)

    def wanted(self) -> np.ndarray:
        return todays_orders(self.decision.problem, self.decision.packed)

    def after(self, received: np.ndarray, sent: np.ndarray) -> "Outlet":
        """With today's transfers, by channel, in the place of its order."""
        problem, rule = self.decision.problem, self.decision.packed
        start = replace(problem.initial, stock=problem.initial.stock - sent)
        problem, rule = replace(problem, initial=start), FirstOrders(rule, received)  # type: ignore[arg-type]
        return self._replace(decision=self.decision._replace(problem=problem, packed=rule))

    def shelves(self) -> list[Shelf]:
        problem, rule, first = self.decision.problem, self.decision.packed, self.wanted()
        lead = problem.lead_times.order
        # One form of rule, so that one compiled program serves before and after the transfers.
        rule = FirstOrders(rule.rule if isinstance(rule, FirstOrders) else rule, first)  # type: ignore[arg-type]
        run = Run(*(np.asarray(x, float) for x in _run(problem, rule, self.factors)))
        run = run._replace(orders=in_whole_packs(run.orders.swapaxes(1, 2), problem).swapaxes(1, 2))
        holding, shortage, spoilt = unit_costs(replace(problem, costs=self.decision.stakes))
        return [
            Shelf(
                self.location,
                c,
                lead,
                np.asarray(problem._order_days),
                float(problem.ordering._lots(c).pack),
                float(problem.initial.stock[c]),
                float(problem.initial.stock[c] - self.counted[c] * (lead == 0)),
                np.append(problem.initial.on_order[:, c], self.later[:, c]),
                float(first[c]),
                float(holding[0, c] / self.terms.holding_share),
                float(shortage[0, c]),
                float(spoilt[0, min(c, spoilt.shape[1] - 1)]),
                bool(problem._loses[c]),
                self.terms.service,
                problem.shelf.life is not None,
                bool(problem._has_limits),
                _relieved(Run(*(x[:, c].copy() for x in run)), self.later[:, c], problem, c),
            )
            for c in np.flatnonzero(problem.demand.present).tolist()
        ]


def _relieved(run: Run, later: np.ndarray, problem: Problem, channel: int) -> Run:
    """Open orders take the place of the transfers that would arrive with them or after them."""
    if not later.any():
        return run
    lead, life, lots = problem.lead_times.order, problem.shelf.life, problem.ordering._lots(channel)
    orders, stock, extra = run.orders.copy(), run.stock.copy(), np.zeros(run.orders.shape[1])
    for t in range(1, len(orders) - lead):
        extra += later[t : t + 1].sum()
        if life:
            extra = np.minimum(extra, later[max(t + 1 - life, 0) : t + 1].sum())
        spared = lots.below(np.minimum(extra, orders[t]))
        orders[t], extra = orders[t] - spared, extra - spared
        stock[t + lead] += extra
    return run._replace(orders=orders, stock=stock)


def _by_date(fit: Fit) -> np.ndarray:
    """Runs of errors that begin on each of the file's last periods in turn, so that shops rise and
    fall together as they have done. An unknown error takes that of another period.
    """
    history, errors = fit.history, fit.past_errors
    count = min(len(history) + (0 if history.earlier is None else len(history.earlier)), REPLAYED)
    table = np.pad(errors, ((count, 0), (0, 0)), constant_values=np.nan)[-count:]
    for column in table.T:
        known = np.isfinite(column)
        column[~known] = np.resize(column[known][::-1] if known.any() else 0.0, (~known).sum())
    first = np.arange(REPLAYED) * count // REPLAYED
    return table[(first[:, None] + np.arange(fit.problem.periods)) % count].reshape(REPLAYED, -1)


@functools.partial(compiled, purpose="solving")
def _run(problem: Problem, rule: AbstractRule, factors: Array) -> tuple[Array, ...]:
    def kept(record: Record) -> tuple[Array, ...]:
        stock = jnp.array(record.stock)
        gone = (jnp.array(x) if x else 0 * stock for x in (record.lost, record.wasted))
        return jnp.array(record.demand), jnp.array(record.orders), stock, *gone

    return rollout(Shop(problem), rule, Given(as_jax(factors).T), keep=kept).kept
