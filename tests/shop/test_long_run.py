"""A warm-up and a discount are the same problem with other costs, in every verb."""

import numpy as np
import pytest
from own_rules import UpTo, store
from problems import edited, random_document, shelved_document, wild_rule

import jaxomni as jo


def pair(tables, warm_up, discount):
    """With the two keys, and with the costs weighed by hand."""
    t = np.arange(tables["periods"])
    weights = (t >= warm_up) * discount**t

    def weighed(cost):
        if isinstance(cost, dict):
            return {name: weighed(one) for name, one in cost.items()}
        return (np.array(cost) * weights).tolist()

    costs = {name: weighed(cost) for name, cost in tables["costs"].items()}
    costs["salvage"] = costs["salvage"][-1]
    given = edited(tables, warm_up=warm_up, discount=discount)
    return jo.load_problem(given), jo.load_problem(edited(tables, costs=costs))


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [random_document(0), shelved_document(0)], ids=["plain", "shelves"]
)
def test_simulation_and_hindsight(tables):
    ours, by_hand = pair(tables, 2, 0.8)
    found, wanted = (
        jo.simulate(p, wild_rule(p, 0), paths=64, trajectories=True) for p in (ours, by_hand)
    )
    np.testing.assert_allclose(
        found.trajectories.cost, wanted.trajectories.cost, rtol=1e-4, atol=1e-3
    )
    assert found.cost_by_kind == pytest.approx(wanted.cost_by_kind, rel=1e-4)
    assert found.mean_per_period == pytest.approx(wanted.mean / 3, rel=1e-5)
    assert found.units_ordered == pytest.approx(
        found.trajectories.orders[:, 2:].sum() / 64, rel=1e-5
    )
    np.testing.assert_allclose(
        *(jo.hindsight(p, paths=8).costs for p in (ours, by_hand)), rtol=1e-6
    )


@pytest.mark.parametrize("method", ["cone", pytest.param("jax", marks=pytest.mark.slow)])
def test_the_robust_bound(method):
    ours, by_hand = pair(random_document(0), 1, 0.8)
    solution = jo.solve(ours, method=method)
    assert solution.bound == pytest.approx(jo.solve(by_hand).bound, rel=1e-4)
    assert float(jo.affine_bound(ours, solution.rule).bound) == pytest.approx(
        solution.bound, rel=1e-3
    )


@pytest.mark.slow
def test_the_lower_bound_and_the_slopes():
    ours, by_hand = pair(random_document(0), 1, 0.8)
    bounds = [jo.lower_bound(p, passes=30).lower_bound for p in (ours, by_hand)]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-3)
    weights = np.array([0, *0.8 ** np.arange(1, 5)])
    for rule in (None, wild_rule(ours, 0)):
        found, wanted = (jo.sensitivities(p, rule, paths=256).gradient for p in (ours, by_hand))
        np.testing.assert_allclose(
            found.costs.order, weights * wanted.costs.order, rtol=1e-2, atol=0.1
        )


def test_service_leaves_the_warm_up_out():
    demands = [[30, 30, 10, 10]]
    assert jo.simulate(store(4, warm_up=2), UpTo(20.0), demands=demands).fill_rate == {"store": 1}


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_both_are_saved_and_kept(tmp_path, name):
    jo.save_problem(store(4, warm_up=2, discount=0.9), tmp_path / name)
    problem = jo.load_problem(tmp_path / name).replace(periods=9)
    assert (problem.warm_up, problem.discount) == (2, 0.9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"warm_up": 5}, "warm_up is 5.*at least one must count"),
        ({"warm_up": -1}, "warm_up is -1"),
        ({"discount": 0}, "discount is 0"),
        ({"discount": 99}, "discount is 99"),
        ({"discount": float("nan")}, "discount is nan"),
        ({"costs__discount": 0.9}, "put it at the top"),
    ],
)
def test_bad_values_are_refused(keys, words):
    with pytest.raises(jo.InputError, match=words):
        jo.load_problem(edited(random_document(0), **keys))


@pytest.mark.parametrize("verb", [jo.solve, jo.hindsight, jo.lower_bound])
def test_free_goods_that_are_sold_off_are_named(verb):
    problem = store(3, support=jo.Support(-9, 9), warm_up=1).replace(
        costs=jo.Costs(5, 1, 9, salvage=5)
    )
    with pytest.raises(jo.SolveError, match="during warm_up costs nothing"):
        verb(problem)
