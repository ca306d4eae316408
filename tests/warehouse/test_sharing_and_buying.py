"""The two decisions on made-up shelves, against answers found another way."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from jaxomni.model.lots import Lots
from jaxomni.warehouse.buying import Purchase
from jaxomni.warehouse.depot import Buying, Goods
from jaxomni.warehouse.sharing import in_proportion, share_out
from jaxomni.warehouse.shelves import Run, Shelf

PERIODS = 8


def shelf(demand, level, stock, pack=0.0, shortage=9.0, name="shop"):
    """It orders up to `level`, with a lead time of 0, and its customers wait."""
    order = max(level - stock, 0)
    order = pack * np.ceil(order / pack) if pack else order
    orders = np.vstack([np.full_like(demand[:1], order), demand[:-1]])
    run = Run(demand, orders, stock + np.cumsum(orders - demand, 0), 0 * demand, 0 * demand)
    terms = 1.0, shortage, 0.0, False, None, False, False
    return Shelf(
        name, 0, 0, np.ones(PERIODS, bool), pack, stock, stock, np.zeros(0), order, *terms, run
    )


def buying(lead, holding, keeps=None):
    return Buying(lead, True, 1, 1, 0, Lots(0.0, 0.0), np.inf, np.inf, 1, 0, holding, 5, keeps)


def goods(stock, coming=()):
    return Goods(np.array([float(stock)]), np.array(coming, float))


@pytest.mark.parametrize("seed", range(4))
def test_sharing_is_the_best_of_all_ways(seed):
    rng = np.random.default_rng(seed)
    rates, costs = rng.uniform(5, 20, 3), rng.uniform(3, 30, 3)
    shelves = [
        shelf(rng.poisson(rate, (PERIODS, 400)) * 1.0, 1.3 * rate, rng.integers(4), 2.0, cost)
        for rate, cost in zip(rates, costs, strict=True)
    ]

    def cost(sent):
        left = [x.stock + units - x.run.demand[0] for x, units in zip(shelves, sent, strict=True)]
        return sum(np.maximum(y, -b * y).mean() for y, b in zip(left, costs, strict=True))

    ways = itertools.product(*(np.arange(0, x.order + 1, 2) for x in shelves))
    sent = share_out(shelves, goods(17), buying(1, 0.5), None, set()).sent
    assert cost(sent) == pytest.approx(min(cost(way) for way in ways if sum(way) == 16))
    assert in_proportion(shelves, 17).sum() == 16 and cost(in_proportion(shelves, 17)) >= cost(sent)


def test_stock_is_kept_back_for_a_shelf_that_will_make_more_of_it():
    demand = np.full((PERIODS, 10), 10.0)
    shelves = [shelf(demand, 10, 0, 1.0, shortage)._replace(loses=True) for shortage in (50, 3)]
    soon, late = (share_out(shelves, goods(30), buying(x, 1), None, set()).sent for x in (1, 3))
    assert (soon.tolist(), late.tolist()) == ([10, 10], [10, 0])


def test_the_order_is_the_optimum_of_two_levels_in_series():
    """Clark and Scarf's, by numerical integration."""
    rng, lead, holding = np.random.default_rng(0), 3, 0.4
    level = norm.ppf((9 + holding) / 10, 20, 4)
    shop = shelf(rng.normal(20, 4, (PERIODS, 40_000)), level, level)
    found = Purchase([shop], goods(40), buying(lead, holding)).best()

    def cost(order):
        echelon = level + 40 + order - norm.ppf(np.linspace(0, 1, 4001)[1:-1], 60, 4 * 3**0.5)
        z = (np.minimum(echelon, level) - 20) / 4
        in_shop = 4 * (z + 10 * (norm.pdf(z) - z * norm.sf(z)))
        return np.mean(in_shop + holding * np.maximum(echelon - level, 0))

    assert found == pytest.approx(min(np.arange(10, 50, 0.1), key=cost), abs=0.5)


def test_goods_that_spoil_in_the_warehouse_are_bought_with_care():
    shop = shelf(np.random.default_rng(0).normal(20, 4, (PERIODS, 2000)), 26, 26)
    lasting, fresh = (Purchase([shop], goods(0), buying(1, 0.1, x)) for x in (None, 1))
    assert fresh.best() < lasting.best() - 3
    assert fresh.tried(np.array([100.0])).wasted.sum() == pytest.approx(80, abs=0.5)


def test_the_oldest_goods_go_first_and_then_spoil():
    held = Goods(np.array([5.0, 7.0]), np.array([3.0])).less(2)
    tomorrow, waste = held.next_period(9, buying(2, 0, keeps=2))
    assert (tomorrow.held.tolist(), tomorrow.coming.tolist(), waste) == ([7, 3], [9], 3)
