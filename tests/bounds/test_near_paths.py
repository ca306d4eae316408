"""The worst case within a Wasserstein distance of given paths."""

import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import STORE, UpTo, store
from problems import random_problem, wild_rule

import jaxomni as jo

SAMPLE = np.random.default_rng(0).uniform(10, 30, (40, 1))


def require_in_the_ball(found, demands, radius):
    demands = np.reshape(demands, (len(demands), -1))
    assert found.demands.min() >= 0
    np.testing.assert_allclose(np.bincount(found.origins, found.weights), 1 / len(demands))
    assert found.weights @ np.abs(found.demands - demands[found.origins]).sum(1) <= radius * (
        1 + 1e-9
    )


@pytest.mark.parametrize("radius", [0, 0.01, 2, 500])
@pytest.mark.parametrize("level", [5, 25, 60], ids=["always short", "sometimes", "never"])
def test_a_newsvendor_pays_the_radius_in_backlog(level, radius):
    found = jo.stress(store(1), UpTo(jnp.array(float(level))), demands=SAMPLE, radius=radius)
    mean = np.maximum(level - SAMPLE, 9 * (SAMPLE - level)).mean()
    assert found.mean == pytest.approx(mean, rel=1e-5)
    assert found.worst_case - mean == pytest.approx(9 * radius, rel=1e-3, abs=1e-9)
    require_in_the_ball(found, SAMPLE, radius)
    assert level > 30 or radius > 2 or found.demands.max() < 1000


@pytest.mark.parametrize("radius", [3, 50])
def test_demand_stops_at_zero(radius):
    problem = store(1).replace(costs=jo.Costs(0, 9, 1))
    found = jo.stress(problem, UpTo(jnp.array(30.0)), demands=SAMPLE, radius=radius)
    down = min(radius, SAMPLE.mean())
    assert found.worst_case - found.mean == pytest.approx(9 * down + radius - down, rel=1e-3)


def test_the_dearest_period_is_found():
    backlog = np.where(np.arange(30) == 17, 20.0, 9.0)
    problem, demands = store(30).replace(costs=jo.Costs(0, 1, backlog)), np.full((2, 30), 20.0)
    found = jo.stress(problem, UpTo(jnp.array(25.0)), demands=demands, radius=4)
    assert found.worst_case == pytest.approx(30 * 5 + 4 * 20, rel=1e-3)


def test_a_jump_is_worth_a_small_move():
    class Panicking(UpTo):
        def orders(self, problem, seen):
            return STORE * jnp.where(seen.sales[0] > 21, 1000, self.level - seen.stock[0])

    found = jo.stress(store(), Panicking(jnp.array(25.0)), demands=[[20, 20]], radius=0.5)
    assert found.worst_case == pytest.approx(10 + 0.5 * 978, rel=0.01)


def test_the_result_is_a_distribution_that_simulates_to_it():
    problem, demands = random_problem(0), np.random.default_rng(0).uniform(30, 70, (9, 5, 3))
    rule = wild_rule(problem, 0)
    found = jo.stress(problem, rule, demands=demands, radius=12, steps=200)
    require_in_the_ball(found, demands, 12)
    again = jo.simulate(problem, rule, demands=found.demands).costs
    assert found.weights @ again == pytest.approx(found.worst_case, rel=1e-4)
    assert found.worst_case > found.mean + 12 * 10


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"demands": SAMPLE, "radius": -1}, "radius is -1"),
        ({"demands": SAMPLE, "radius": float("nan")}, "radius is nan"),
        ({"radius": 1}, "give demands"),
        ({"demands": SAMPLE}, "needs demands and a radius"),
    ],
)
def test_bad_input_is_refused(given, words):
    with pytest.raises(jo.InputError, match=words):
        jo.stress(store(1), UpTo(jnp.array(25.0)), **given)
    with pytest.raises(jo.InputError, match=words):
        jo.train(store(1), "base-stock", worst_case=True, **given)


@pytest.mark.slow
@pytest.mark.long
def test_training_guards_against_a_spike_that_no_given_path_has():
    class Chasing(UpTo):
        def orders(self, problem, seen):
            return STORE * (20 - self.level * seen.stock[0])

    problem = store(3)
    demands, start = np.full((10, 3), 20.0), Chasing(jnp.array(0.2))
    trained = jo.train(problem, start, demands=demands, radius=1, worst_case=True, steps=300)
    # With a level of 1 a spike waits for one period, and not for three.
    assert jo.stress(problem, start, demands=demands, radius=1).worst_case > 20
    assert trained.worst_case == pytest.approx(9, rel=0.05)


@pytest.mark.slow
def test_from_the_command_line(cli_json, tmp_path):
    problem, demands, rule = (tmp_path / name for name in ("p.toml", "d.csv", "r.json"))
    jo.save_problem(store(1), problem)
    np.savetxt(demands, SAMPLE)
    near = "--demands", demands, "--radius", 2
    trained = cli_json("train", problem, "--out", rule, "--worst-case", *near, "--steps", 200)
    found = cli_json("stress", problem, "--rule", rule, *near, "--out", tmp_path / "out")
    assert trained["worst_case"] == pytest.approx(found["mean"] + 18, rel=1e-3)
    assert found["worst_case"] == pytest.approx(trained["worst_case"], rel=1e-6)
    assert len(np.loadtxt(tmp_path / "out" / "worst-demands.csv")) == found["paths"]
