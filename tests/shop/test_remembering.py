"""What a rule may carry along, and what it sees of sales and features."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import STORE, UpTo, store
from problems import random_problem, wild_rule

import jaxomni as jo
from jaxomni.simulation.jumps import has_jumps
from training import censored_sales


def losing(periods=6):
    demand = jo.Demand({"store": 10}, 3, support=jo.Support(-8, 8))
    return jo.Problem(periods, jo.LeadTimes(0), jo.Costs(0, 1, lost=9), demand)


class Smoothing(UpTo):
    """Orders up to its estimate of sales, plus `level`."""

    def initial_memory(self, problem):
        return {"estimate": 10.0, "periods": 0, "latest": jnp.zeros(2)}

    def remember(self, problem, seen):
        old, sold = seen.memory, seen.sales[0]
        latest = jnp.append(old["latest"][1:], sold)
        return {
            "estimate": (old["estimate"] + sold) / 2,
            "periods": old["periods"] + 1,
            "latest": latest,
        }

    def orders(self, problem, seen):
        return STORE * (seen.memory["estimate"] + self.level - seen.stock[0])


class Told(UpTo):
    def orders(self, problem, seen):
        return STORE * (self.level + seen.features[0] - seen.stock[0])


def test_memory_is_carried_as_a_plain_loop_would():
    demands = np.random.default_rng(0).uniform(2, 18, (5, 6))
    found = jo.simulate(losing(), Smoothing(jnp.array(2.0)), demands=demands, trajectories=True)
    for path, orders in zip(demands, found.trajectories.orders[..., 0], strict=True):
        estimate, stock = 10, 0
        for demand, order in zip(path, orders, strict=True):
            assert order == pytest.approx(max(estimate + 2 - stock, 0), abs=1e-4)
            sold = min(demand, stock + order)
            estimate, stock = (estimate + sold) / 2, stock + order - sold


def test_sales_do_not_tell_30_lost_customers_from_3():
    class Replacing(UpTo):
        def orders(self, problem, seen):
            return STORE * (seen.sales[0] + self.level)

    demands = [[7.3 + lost, 1, 2] for lost in (30, 3, -1)]
    paths = jo.simulate(losing(3), Replacing(7.3), demands=demands, trajectories=True).trajectories
    np.testing.assert_array_equal(paths.orders[0], paths.orders[1])
    np.testing.assert_allclose(paths.orders[:, :2, 0], [[7.3, 14.6]] * 2 + [[7.3, 13.6]], rtol=1e-5)


def test_sales_are_the_demand_that_the_fill_rate_counts():
    problem, factors = random_problem(0), 9 * np.random.default_rng(0).normal(size=15)
    paths = jo.trajectories(problem, wild_rule(problem, 0), factors)
    state, _ = jo.reset(problem)
    for t, demand in enumerate(np.asarray(paths.demand)):
        action = [*paths.orders[t], paths.oshds[t], paths.delayed[t]]
        state, seen, _ = jo.step(problem, state, action, demand)
        np.testing.assert_allclose(
            seen.sales, demand - np.clip(-paths.stock[t], 0, demand), atol=1e-3
        )


def test_memory_may_hold_a_random_key():
    class Exploring(UpTo):
        def initial_memory(self, problem):
            return jax.random.key(0)

        def remember(self, problem, seen):
            return jax.random.split(seen.memory)[0]

        def orders(self, problem, seen):
            return STORE * jax.random.uniform(seen.memory)

    orders = jo.trajectories(losing(), Exploring(0.0), np.zeros(18)).orders[:, 0]
    assert len(set(orders.tolist())) == 6


def test_a_rule_that_remembers_factors_is_given_them():
    class Late(Smoothing):
        def remember(self, problem, seen):
            return seen.memory | {"estimate": 10 + seen.factors[3 * seen.period]}

    rule = Late(jnp.array(2.0))
    found = jo.simulate(losing(), rule, paths=8, trajectories=True)
    np.testing.assert_allclose(found.costs, found.trajectories.cost.sum(1), rtol=1e-4)


@pytest.mark.parametrize(
    ("first", "following", "words"),
    [
        (np.zeros(2), lambda old: jnp.append(old, 1), r"changes its shape.*\(2,\).*\(3,\)"),
        ((0.0, 0.0), lambda old: old[0], "changes its shape"),
        (None, lambda old: 1.0, "changes its shape"),
        (0, lambda old: old + 0.5, "changes its type"),
        ("calm", lambda old: old, "returned a str"),
    ],
)
def test_memory_that_changes_its_form_is_refused(first, following, words):
    class Changing(UpTo):
        def initial_memory(self, problem):
            return first

        def remember(self, problem, seen):
            return following(seen.memory)

    with pytest.raises(jo.InputError, match=words):
        jo.simulate(losing(), Changing(10.0), paths=8)


def test_gradients_pass_through_memory():
    factors = np.random.default_rng(0).normal(size=(64, 18))
    with jax.enable_x64(True):
        cost = lambda level: jo.path_costs(losing(), Smoothing(level), factors).mean()  # noqa: E731
        difference = (cost(jnp.array(1 + 1e-6)) - cost(jnp.array(1 - 1e-6))) / 2e-6
        assert jax.grad(cost)(1.0) == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.slow
def test_memory_in_every_verb():
    problem = losing()
    trained = jo.train(problem, Smoothing(jnp.array(0.0)), steps=200, paths=4096)
    assert trained.mean < 0.6 * trained.choosing[0]
    rule = trained.rule
    compared = jo.compare(problem, {"mine": rule}, distributions=["default"], paths=4096)
    assert compared.rules["mine"].cost.mean == pytest.approx(trained.mean, rel=1e-4)
    assert jo.stress(problem, rule, steps=200).worst_case > trained.mean
    assert jo.sensitivities(problem, rule, paths=1024).slopes["lost_cost"] > 0


class Counting(jo.AbstractRule):
    """Orders its latest sales, and one more unit in each period."""

    network: eqx.nn.MLP = eqx.field(
        default_factory=lambda: eqx.nn.MLP(1, 1, 1, 1, key=jax.random.key(0))
    )

    def initial_memory(self, problem):
        return 0

    def remember(self, problem, seen):
        return seen.memory + 1

    def orders(self, problem, seen):
        return seen.sales + seen.memory

    def services(self, problem, seen):
        return jnp.zeros(2)


@pytest.mark.parametrize("pack", [0, 1])
def test_plans_and_backtests_carry_memory_and_sales(pack):
    import pandas as pd

    units = np.random.default_rng(0).poisson(20, 90)
    sales = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=90), "units": units})
    settings = {"periods": 5, "lead_times": {"order": 0}, "plan": {"pack": pack}}
    settings |= {"costs": {"order": 1, "holding": 0.1, "lost": 9}, "initial": {"stock": 500}}
    plan = jo.plan(sales, settings, rule=Counting(), today="2024-03-31")
    assert plan.first_orders["store"] == units[-1]
    later = plan.simulation.trajectories
    assert later.orders[:, 2, 0].mean() == pytest.approx(later.demand[:, 1, 0].mean() + 2, abs=0.6)
    tested = jo.backtest(sales, settings, 4, rule=Counting())
    np.testing.assert_allclose(tested.tracks["jaxomni"].orders[:, 0], units[-5:-1] + np.arange(4))


def test_no_rule_sees_a_later_periods_features():
    class Prying(Smoothing):
        def remember(self, problem, seen):
            return seen.memory | {"estimate": seen.memory["estimate"] + seen.features.sum()}

        def orders(self, problem, seen):
            return STORE * (seen.memory["estimate"] + seen.features.sum())

    features = np.random.default_rng(0).uniform(size=(6, 2))
    orders = lambda x: jo.trajectories(losing(), Prying(0.0), np.zeros(18), features=x).orders[:, 0]  # noqa: E731
    np.testing.assert_array_equal(jax.jacobian(orders)(features)[..., 1], np.tril(np.ones((6, 6))))


def told_paths(seed, count=200, periods=2):
    rng = np.random.default_rng(seed)
    features = rng.uniform(10, 30, (count, periods, 1))
    return features[..., 0] + rng.uniform(0, 1, (count, periods)), features


def test_features_stay_with_their_paths():
    (demands, features), rule = told_paths(0), Told(jnp.array(1.0))
    found = jo.simulate(store(), rule, demands=demands, features=features)
    np.testing.assert_allclose(found.costs, (features[..., 0] + 1 - demands).sum(1), atol=1e-4)
    assert jo.hindsight(store(), demands=demands).excess(found).mean == pytest.approx(found.mean)
    compared = jo.compare(
        store(support=jo.Support(-15, 15)), {"told": rule}, demands=demands, features=features
    )
    assert compared.rules["told"].cost.mean == pytest.approx(found.mean, rel=1e-5)


def test_training_keeps_its_three_sets_apart():
    (demands, features), test = told_paths(0), told_paths(2, 7)
    validation = told_paths(1, 1)
    own = {"demands": demands, "features": features, "validation": validation, "test": test}
    trained = jo.train(store(), Told(jnp.array(0.0)), steps=300, **own)
    assert trained.losses[-50:].mean() == pytest.approx(2 * 0.45, rel=0.1)
    for paths, figure in ((test, trained.mean), (validation, trained.choosing[trained.best_step])):
        again = jo.simulate(store(), trained.rule, demands=paths[0], features=paths[1])
        assert again.mean == pytest.approx(figure, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"features": np.zeros((200, 3, 1))}, r"give \(200, 2, F\)"),
        ({"features": np.zeros((199, 2, 1))}, r"give \(200, 2, F\)"),
        ({"features": np.full((200, 2, 1), np.nan)}, "nan in path 1, period 1, feature 1"),
        ({"demands": None}, "give demands"),
        ({"features": None}, "give features="),
    ],
)
@pytest.mark.parametrize("verb", [jo.simulate, jo.train])
def test_features_that_do_not_fit_are_refused(verb, changes, words):
    own = dict(zip(("demands", "features"), told_paths(0), strict=True))
    with pytest.raises(jo.InputError, match=words):
        verb(store(), Told(jnp.array(0.0)), **own | changes)


def test_held_out_paths_need_the_same_features():
    demands, features = told_paths(0)
    for test, words in ((demands, "a pair"), ((demands, np.tile(features, 2)), "test has 2 feat")):
        with pytest.raises(jo.InputError, match=words):
            jo.train(store(), Told(jnp.array(0.0)), demands=demands, features=features, test=test)


def test_a_recurrent_network_is_not_taken_to_jump_but_a_remembered_threshold_is():
    class Flagging(Smoothing):
        def remember(self, problem, seen):
            return seen.memory | {"estimate": jnp.where(seen.sales[0] > 10, 12.0, 8.0)}

    cell = eqx.nn.GRUCell(2, 8, key=jax.random.key(0))
    recurrent = censored_sales.Recurrent(jnp.array(25.0), cell, jnp.full(8, 0.1))
    assert not has_jumps(censored_sales.PROBLEM, recurrent, in_arrays=True)
    assert has_jumps(losing(), Flagging(jnp.array(2.0)))


@pytest.mark.slow
@pytest.mark.long
def test_the_recipe_learns_demand_from_sales():
    found = censored_sales.main(600)
    assert found["recurrent"].mean < found["smoothing"].mean < 0.8 * found["one level"].mean


@pytest.mark.parametrize("read", [lambda row: row[2], lambda row: row @ jnp.ones(3)])
def test_too_few_features_are_refused(read):
    class Greedy(UpTo):
        def orders(self, problem, seen):
            return STORE * read(seen.features)

    with pytest.raises(jo.InputError, match=r"seen.features.* 2 "):
        jo.simulate(store(), Greedy(0.0), demands=np.ones((4, 2)), features=np.ones((4, 2, 2)))
