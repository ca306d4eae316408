"""One shelf whose terms are numbers, so that unlike products can be paths of one simulation.

It follows the shop's period for a channel without services, limits or a fixed cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.arrays import Numbers
from jaxomni.model.cuts import positive


class Terms(NamedTuple):
    lead: Numbers
    life: Numbers  # inf for goods that keep
    newest: Numbers  # 1 if the newest are sold first
    loses: Numbers  # 1 if customers leave
    holding: Numbers
    shortage: Numbers  # the margin that is lost, or the backlog cost
    spoilt: Numbers  # the goods, and throwing them away
    pack: Numbers
    smallest: Numbers


class Goods(NamedTuple):
    """The lists are as long as the catalogue's longest lead time and life."""

    stock: Numbers
    pipeline: Numbers  # the next to arrive first
    ages: Numbers  # running totals from the oldest, as in `ageing`


def with_order(terms: Terms, goods: Goods, order: Array) -> tuple[Array, Goods]:
    """What arrives in this period, and the goods with the rest still on their way."""
    due = jnp.append(goods.pipeline, 0)
    due += order * (jnp.arange(len(due)) == terms.lead)
    return due[0], goods._replace(pipeline=due[1:])


def after_sales(terms: Terms, goods: Goods, arriving: Array, demand: Array) -> tuple[Goods, Array]:
    """The closing goods, and the period's avoidable cost."""
    net = goods.stock + arriving - demand
    held, short = positive(net), positive(-net)
    ages = goods.ages + arriving * (jnp.arange(len(goods.ages)) >= terms.life - 1)
    ages = jnp.where(terms.newest, jnp.minimum(ages, held), positive(ages - ages[-1] + held))
    ages *= jnp.isfinite(terms.life)
    waste, held = ages[0], held - ages[0]
    closing = Goods(
        held - short * (1 - terms.loses), goods.pipeline, jnp.append(ages[1:], ages[-1]) - waste
    )
    return closing, terms.holding * held + terms.shortage * short + terms.spoilt * waste


def left_on_arrival(terms: Terms, goods: Goods, coming: Array) -> Array:
    """The stock when an order placed now arrives, if demand until then is `coming`."""

    def period(now: Goods, row: tuple) -> tuple[Goods, None]:
        k, arriving, demand = row
        later = after_sales(terms, now, arriving, demand)[0]
        return jax.tree.map(lambda a, b: jnp.where(k < terms.lead, a, b), later, now), None

    rows = jnp.arange(len(coming)), goods.pipeline, coming
    return jax.lax.scan(period, goods, rows, unroll=4)[0].stock
