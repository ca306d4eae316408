"""Stretches of the products' real sales, as the engine's model. Each path is one shelf's."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.model import Feed, Model
from jaxomni.model.arrays import Numbers
from jaxomni.model.lots import Lots
from jaxomni.pooling.inputs import Outlook
from jaxomni.pooling.rule import PooledRule
from jaxomni.pooling.shelf import Goods, Terms, after_sales, with_order
from jaxomni.sampling.paths import Paths
from jaxomni.shop.gates import Gates

# The share of a slope that reaches an order below zero, if it leads upwards.
_LEAK = 0.1


class Past(NamedTuple):
    """One shelf's, with a row for each period; or `stacked`, many shelves'."""

    outlook: Outlook
    demand: Numbers  # the forecast where it is unknown
    known: Numbers
    open: Numbers  # whether an order could be placed


class Record(NamedTuple):
    cost: Array  # where demand is known, from the first period that an order can reach


class Replay(Model):
    """A path's factors are its shelf, its first period, and its opening stock and open orders,
    both beside what the product's own forecast asks for.
    """

    terms: Terms
    past: Past
    length: int = eqx.field(static=True)
    ages: int = eqx.field(static=True)

    @property
    def periods(self) -> int:
        return self.length

    @property
    def n_factors(self) -> int:
        return 4

    def stakes(self) -> np.ndarray:
        """(shelves, periods): about what a period's uncertainty costs."""
        terms, outlook = self.terms, self.past.outlook
        price = np.sqrt((terms.holding + terms.spoilt / terms.life) * terms.shortage)
        return np.asarray(price[:, None] * (outlook.spread + 0.1 * outlook.unit), float)

    def initial_state(self, rule: PooledRule) -> Goods:
        lead = self.past.outlook.coming.shape[-1]
        return Goods(jnp.zeros(()), jnp.zeros(lead), jnp.zeros(self.ages))

    def demand(self, rule: PooledRule, paths: Paths) -> Feed:
        shelf, first, *opening = paths.factors()
        shelf, t = shelf.astype(int), first.astype(int) + jnp.arange(self.length)[:, None]
        terms = jax.tree.map(lambda x: x[shelf], self.terms)
        tables = jax.tree.map(lambda x: jnp.moveaxis(x[shelf, t], 1, -1), self.past)
        return Feed(tables, None, lambda memory, _, row: (memory, (terms, opening, row)))

    def step(
        self, rule: PooledRule, state: Goods, period: Array, news: Any
    ) -> tuple[Goods, Record]:
        terms, opening, now = news
        start = _opening(terms, now.outlook, self.ages, *opening)
        goods = jax.tree.map(lambda a, b: jnp.where(period == 0, a, b), start, state)
        wanted, lots = rule.order(terms, now.outlook, goods), Lots(terms.pack, terms.smallest)
        order = now.open * Gates(leak=jnp.array(_LEAK)).in_lots(wanted, jnp.array(jnp.inf), lots)
        arriving, goods = with_order(terms, goods, order)
        goods, cost = after_sales(terms, goods, arriving, now.demand)
        return goods, Record(cost * now.known * (period >= terms.lead))


def _opening(terms: Terms, outlook: Outlook, ages: int, stock: Array, on_order: Array) -> Goods:
    stock = stock * (outlook.unit + outlook.spread) / 2 * (terms.life > 1)
    return Goods(stock, on_order * outlook.coming, stock * (jnp.arange(ages) >= terms.life - 2))


def stacked(shelves: list[tuple[Terms, Past]], length: int) -> Replay:
    """The shelves' pasts end together, and the shorter begin with periods that are not known."""
    terms = Terms(*np.array([own for own, _ in shelves], np.float32).T)
    lead, count = max(int(terms.lead.max()), 1), max(len(past.demand) for _, past in shelves)

    def table(*columns: np.ndarray) -> np.ndarray:
        fronts = ([(count - len(x), 0), *[(0, 0)] * (x.ndim - 1)] for x in columns)
        return np.stack(
            [np.pad(x, front, "edge") for x, front in zip(columns, fronts, strict=True)]
        )

    pasts = [past._replace(outlook=with_lead(past.outlook, lead)) for _, past in shelves]
    past = jax.tree.map(table, *pasts)
    there = np.arange(count) >= count - np.array([[len(one.demand)] for one in pasts])
    ages = int(terms.life[np.isfinite(terms.life)].max(initial=1))
    return Replay(terms, past._replace(known=past.known * there), length, ages)


def with_lead(outlook: Outlook, lead: int) -> Outlook:
    coming = np.pad(outlook.coming, ((0, 0), (0, lead - outlook.coming.shape[1])))
    return outlook._replace(coming=coming)
