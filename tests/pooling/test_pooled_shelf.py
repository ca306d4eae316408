"""The shelf that a catalogue's rule is trained on, and what the rule is told."""

import numpy as np
import pytest

import jaxomni as jo
from jaxomni.model.arrays import replace
from jaxomni.planning.backtesting import _advance, _as_initial
from jaxomni.planning.packs import FirstOrders
from jaxomni.planning.pooled import _terms
from jaxomni.pooling.inputs import Forecasts, outlook_of
from jaxomni.pooling.seasons import Seasons
from jaxomni.pooling.shelf import Goods, Terms, after_sales, with_order


@pytest.mark.parametrize(
    ("lead", "shortage", "shelf"),
    [
        (0, {"backlog": 4}, {}),
        (2, {"lost": 9}, {}),
        (1, {"lost": 9, "waste": 0.5}, {"life": 3}),
        (3, {"backlog": 4}, {"life": 2, "issue": "newest"}),
        (1, {"lost": 9}, {"life": 1}),
    ],
)
def test_it_costs_what_the_shop_does(lead, shortage, shelf):
    problem = jo.Problem(
        6,
        jo.LeadTimes(lead),
        jo.Costs(order=2.0, holding=0.3, **shortage),
        jo.Demand(mean={"store": 5}, std=1),
        shelf=jo.Shelf(**shelf),
    )
    terms, goods = _terms(problem, 0), Goods(0.0, np.zeros(4), np.zeros(5))
    for order, demand in np.random.default_rng(0).integers(0, 12, (25, 2)).astype(float):
        rule = FirstOrders(jo.BaseStockRule.start(problem), np.array([order, 0, 0]))
        state, track = _advance(problem, rule, np.array([demand, 0, 0]))
        start = _as_initial(state)
        problem = replace(problem, initial=start)
        arriving, goods = with_order(terms, goods, order)
        goods, cost = after_sales(terms, goods, arriving, demand)
        assert (cost, goods.stock) == pytest.approx((track.avoidable_cost, start.stock[0]), 1e-5)


def test_an_origin_is_told_nothing_of_later_sales():
    rng, origins = np.random.default_rng(0), np.arange(10, 120)
    sales = rng.poisson(4, (6, 120)).astype(float)
    tables = np.full((3, len(origins), 6), 4.0)
    own = Forecasts(np.full(120, 4.0), *tables, rng.normal(size=50), np.full(110, 2), 0.9)

    def inputs(sales):
        seasons = Seasons(120, "weekly")
        for k, row in enumerate(sales):
            seasons.add("ab"[k % 2], row)
        terms = Terms(2, np.inf, 0, 1, 0.2, 1, 0, 1, 1)
        return outlook_of(sales[0], seasons.of("a"), origins, own, terms, "weekly").inputs

    same = np.isclose(inputs(sales), inputs(sales * np.where(np.arange(120) < 80, 1, 3))).all(1)
    assert same.tolist() == (origins <= 80).tolist()
