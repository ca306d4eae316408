"""`ordering.pack` and `ordering.minimum`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from problems import edited, random_document, wild_rule

import jaxomni as jo

STORE = {
    "periods": 12,
    "lead_times": {"order": 0},
    "costs": {"order": 0, "holding": 1, "backlog": 9},
    "demand": {"mean": {"store": 10}, "std": 3, "support": {"lower": -9, "upper": 9}},
}


class Asks(jo.AbstractRule):
    amounts: jnp.ndarray

    def orders(self, problem, seen):
        return jnp.array([self.amounts[seen.period], 0, 0])

    def services(self, problem, seen):
        return jnp.zeros(2)


@pytest.mark.parametrize(
    ("ordering", "limit", "expected"),
    [
        ({"pack": 6}, None, [0, 0, 6, 12, 12, 24, 30, 102]),
        ({"minimum": 24}, None, [0, 0, 0, 0, 24, 26, 29, 100]),
        ({"pack": 6, "minimum": 24}, None, [0, 0, 0, 0, 24, 24, 30, 102]),
        ({"pack": 6, "minimum": 20}, 29, [0, 0, 0, 0, 24, 24, 24, 24]),
        ({"pack": 6, "minimum": 24}, 23, [0] * 8),
    ],
)
def test_a_request_goes_to_the_nearest_size_that_fits(ordering, limit, expected):
    problem = jo.load_problem(
        edited(STORE, periods=8, ordering=ordering, capacity={"order": limit})
    )
    asked = jnp.array([-5, 2.9, 3.1, 11.9, 12.1, 26, 29, 100])
    gated, free = (
        jo.simulate(problem, Asks(asked), paths=2, gated=on, trajectories=True).trajectories.orders
        for on in (True, False)
    )
    np.testing.assert_allclose(gated[0, :, 0], expected)
    np.testing.assert_allclose(free[0, :, 0], asked)


@pytest.mark.parametrize("seed", range(3))
def test_any_rule_orders_whole_packs_within_the_suppliers_limit(seed):
    rng = np.random.default_rng(seed)
    pack, least = rng.choice([0.5, 4, 6], 3), rng.choice([0, 7, 20], 3)
    tables = random_document(3 * seed)
    ordering = {"pack": pack.tolist(), "minimum": least.tolist()}
    problem = jo.load_problem(edited(tables, ordering=ordering))
    run = jo.simulate(problem, wild_rule(problem, seed), paths=64, trajectories=True)
    orders = np.asarray(run.trajectories.orders, float)
    assert orders.any()
    np.testing.assert_allclose(orders / pack, np.round(orders / pack), atol=1e-3)
    assert np.all((orders == 0) | (orders >= least))
    assert np.all(orders.sum(2) <= problem.capacity.order + 1e-2)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_they_survive_saving(tmp_path, suffix):
    problem = jo.load_problem(edited(STORE, ordering={"pack": 6, "minimum": {"store": 24}}))
    jo.save_problem(problem, tmp_path / f"p.{suffix}")
    assert eqx.tree_equal(jo.load_problem(tmp_path / f"p.{suffix}"), problem)


def test_a_negative_size_is_refused():
    with pytest.raises(jo.InputError, match=r"ordering\.pack\.store is -6"):
        jo.load_problem(edited(STORE, ordering={"pack": -6}))


def test_the_bounds_leave_them_out_and_say_so():
    plain, packed = (jo.load_problem(edited(STORE, ordering={"pack": n})) for n in (0, 24))
    with pytest.warns(jo.JaxomniWarning, match="leaves packs and minimums out"):
        assert jo.solve(packed).bound == pytest.approx(jo.solve(plain).bound)
    assert "packs and minimums" in jo.hindsight(packed, paths=4).notes[0]


@pytest.mark.slow
def test_training_is_level_with_the_best_constant_safety_stock():
    problem = jo.load_problem(edited(STORE, ordering={"pack": 12, "minimum": 24}))
    start = jo.BaseStockRule.start(problem)
    grid = [eqx.tree_at(lambda r: r.safety_stock, start, start.safety_stock + s) for s in range(14)]
    best, trained = (
        min(jo.simulate(problem, rule, paths=2**14, seed=5).mean for rule in rules)
        for rules in (grid, [jo.train(problem, "base-stock").rule])
    )
    assert trained < 1.005 * best


@pytest.mark.slow
def test_the_slope_in_demand_counts_the_packs_that_appear():
    def cost(mean):
        tables = edited(STORE, ordering={"pack": 12}, costs__order=5, demand__mean={"store": mean})
        problem = jo.load_problem(tables)
        return problem, jo.simulate(problem, rule, paths=2**16).mean

    rule = jo.BaseStockRule.start(jo.load_problem(STORE))
    found = jo.sensitivities(cost(10)[0], rule=rule).slopes["mean"]
    assert found == pytest.approx(cost(10.5)[1] - cost(9.5)[1], rel=0.05)
