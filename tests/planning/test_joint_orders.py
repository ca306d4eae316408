"""Orders that are chosen together keep every term, and are those that enumeration finds."""

import itertools
import math

import numpy as np
import pytest

import jaxomni as jo
from jaxomni.planning.cost_curves import Curve, Curves
from jaxomni.planning.joint_orders import Wish, choose_together


def random_wish(rng, supplier):
    """Convex from the smallest order on, with stretches of one or two packs."""
    pack = float(rng.choice([1, 6, 12]))
    packs = np.cumsum([rng.integers(1, 4), *rng.integers(1, 3, rng.integers(0, 3))])
    at = int(rng.integers(-1, len(packs)))
    slopes = np.sort(rng.exponential(3, len(packs) - 1))
    slopes[: max(at, 0)] = -slopes[: max(at, 0)][::-1]
    extra = np.cumsum([0, *(slopes * np.diff(packs))])
    extra = (
        [0, *(extra + rng.exponential(2))] if at < 0 else [rng.exponential(20), *extra - extra[at]]
    )
    extra[0] += extra[1] * (at >= 0)
    units = [0, *(pack * packs)]
    curve = Curve(0, pack, units[at + 1], units, extra, [0.0] * len(units))
    waiting = extra[0] * rng.choice([1, 1, 0.3, 2.5])
    return Wish(supplier, round(rng.uniform(0.5, 4), 2), Curves([curve], waiting, 0.0))


def random_catalogue(rng, products):
    suppliers = {
        name: jo.Supplier(
            minimum_value=rng.choice([0, rng.uniform(10, 60) * products / 2]),
            most_units=rng.choice([math.inf, rng.integers(5, 25) * products / 2]),
            fee=rng.choice([0, rng.uniform(1, 25)]),
        )
        for name in "AB"
    }
    wishes = {f"{k}": random_wish(rng, rng.choice([*"AB"])) for k in range(products)}
    return wishes, suppliers, rng.choice([None, rng.uniform(5, 50) * products])


def cost_of(wishes, suppliers, budget, orders):
    """Infinite if a term is broken."""
    cost = spent = 0
    for name, terms in suppliers.items():
        own = {key: wish for key, wish in wishes.items() if wish.supplier == name}
        units = sum(orders[key] for key in own)
        value = sum(orders[key] * wish.unit_cost for key, wish in own.items())
        if not units:
            cost += sum(wish.curves.waiting for wish in own.values())
            continue
        if value < terms.minimum_value - 1e-6 or units > terms.most_units:
            return math.inf
        curves = {key: wish.curves.by_channel[0] for key, wish in own.items()}
        cost += terms.fee + sum(np.interp(orders[k], c.units, c.extra) for k, c in curves.items())
        spent += value + terms.fee
    return cost if budget is None or spent <= budget + 1e-6 else math.inf


def allowed(wish):
    curve = wish.curves.by_channel[0]
    return [0, *np.arange(curve.units[1], curve.units[-1] + 1, curve.pack)]


def chosen(wishes, suppliers, budget):
    return {key: x.sum() for key, x in choose_together(wishes, suppliers, budget).orders.items()}


@pytest.mark.parametrize("seeds", np.split(np.arange(300), 3))
def test_the_choice_is_the_one_that_enumeration_finds(seeds):
    changed = 0
    for seed in seeds:
        case = random_catalogue(np.random.default_rng(seed), 4)
        every = (
            dict(zip(case[0], sizes, strict=True))
            for sizes in itertools.product(*map(allowed, case[0].values()))
        )
        best = min(every, key=lambda orders: cost_of(*case, orders))
        assert chosen(*case) == best, seed
        changed += best != {key: wish.own.sum() for key, wish in case[0].items()}
    assert changed > len(seeds) / 2


@pytest.mark.parametrize("seed", range(20))
def test_orders_are_whole_packs_and_keep_every_term(seed):
    case = random_catalogue(np.random.default_rng(seed), 80)
    orders = chosen(*case)
    assert all(orders[key] in allowed(wish) for key, wish in case[0].items())
    assert cost_of(*case, orders) < math.inf


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_the_unit_of_money_changes_nothing(unit):
    for seed in range(25):
        wishes, suppliers, budget = random_catalogue(np.random.default_rng(seed), 6)
        scaled = {}
        for key, (name, cost, ((curve,), waiting, *_)) in wishes.items():
            curve = curve._replace(extra=[unit * x for x in curve.extra])
            scaled[key] = Wish(name, unit * cost, Curves([curve], unit * waiting, 0.0))
        terms = {
            name: jo.Supplier(None, None, unit * x.minimum_value, x.most_units, unit * x.fee)
            for name, x in suppliers.items()
        }
        assert chosen(scaled, terms, budget and unit * budget) == chosen(wishes, suppliers, budget)
