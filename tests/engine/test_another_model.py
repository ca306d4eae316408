"""The engine runs a model that is no shop: a reservoir that is filled against random draw-off."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxomni.analysis.common_paths import on_common_paths
from jaxomni.bounds import adversary
from jaxomni.bounds.fitting_paths import Conditions
from jaxomni.engine.gradient import Batches, batch_gradients
from jaxomni.engine.model import Feed, TrainableModel
from jaxomni.engine.monte_carlo import monte_carlo
from jaxomni.engine.path_slopes import costs_of
from jaxomni.learning.descent.job import Job
from jaxomni.learning.descent.loop import optimise
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import Source
from jaxomni.sampling.samplers import make_sampler


class Day(NamedTuple):
    pumped: jax.Array
    level: jax.Array
    cost: jax.Array


class Uniform(NamedTuple):
    width: jax.Array
    by_period = False

    def factors(self, uniform):
        return self.width * uniform


class Reservoir(TrainableModel):
    shortage: jax.Array
    periods = n_factors = 5
    price = noise = 1.0

    def initial_state(self, rule):
        return 0.0

    def demand(self, rule, paths):
        return Feed(10 + paths.factors())

    def step(self, rule, level, period, drawn):
        pumped = jnp.maximum(rule["target"] - level, 0)
        level = level + pumped - drawn
        return level, Day(pumped, level, jnp.maximum(level, -self.shortage * level))

    def measures(self, day):
        return {"pumped": day.pumped, "dry": day.level < 0}

    def requests(self, day):
        return day.pumped[None]

    def positions(self, day):
        return day.level[None]


# Each day is a newsvendor's, with demand uniform from 8 to 12. The best target is 11.
MODEL, LAW, RULE = Reservoir(np.array(3.0)), Uniform(np.array(2.0)), {"target": np.array(10.0)}


def test_simulation():
    source = Source(make_sampler("sobol", 5, 8192, 0), LAW)
    costs, means = monte_carlo(MODEL, RULE, source, 8192)
    assert costs.accumulator.estimate().mean == pytest.approx(5 * (0.5 + 3 * 0.5), rel=1e-3)
    assert means == pytest.approx({"pumped": 50, "dry": 2.5}, rel=1e-3)


def test_a_measure_sees_one_path():
    class Summing(Reservoir):
        def measures(self, day):
            return jnp.array([day.pumped, day.level]).sum()

    assert monte_carlo(Summing(3.0), RULE, Source(given=np.zeros((8, 5))), 8)[1] == 50


def test_paths_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="No more are given"):
        monte_carlo(MODEL, RULE, Source(given=np.zeros((8, 5))), 9)
    with pytest.raises(InputError, match="a row for each period"):
        monte_carlo(MODEL, RULE, Source(given=np.zeros((8, 4))), 8)
    with pytest.raises(InputError, match="a sampler and a law"):
        Source(make_sampler("sobol", 5, 8, 0))


def test_the_gradient():
    found = batch_gradients(MODEL, RULE, LAW, Batches(512), with_rule=True)
    slopes = found.model.shortage, found.law.width, found.rule["target"]
    np.testing.assert_allclose(np.mean(slopes, axis=1), [2.5, 5, -5], rtol=2e-3)


def test_the_gradient_in_the_paths():
    factors = np.tile([-1.0, 1.0, 1.0], (5, 1))
    slopes = jax.jit(jax.grad(lambda z: costs_of(z, MODEL, RULE) @ np.array([1, 1, 2])))(factors)
    np.testing.assert_allclose(slopes, np.tile([-1, 3, 6], (5, 1)))


def test_comparison():
    sampler, rules = make_sampler("sobol", 5, 8192, 0), {"low": RULE, "best": {"target": 11.0}}
    factors = np.asarray(Source(sampler, LAW).first(8192).factors()).T
    best = on_common_paths(MODEL, rules, factors, sampler)["best"]
    found = best.cost.mean, best.difference.mean, best.measures["dry"]
    assert found == pytest.approx((7.5, -2.5, 1.25), rel=1e-3)


def test_the_worst_case():
    """With mean 10 and variance 1, Scarf's worst case is one unit to each side, at even chances."""
    unit, far = np.eye(5), np.full(5, 3.0)
    conditions = Conditions(unit, unit, unit, unit, -far, far, None, None, None)
    start = adversary.begun(MODEL, RULE, conditions, 256, 0)
    costs = adversary.climb(MODEL, RULE, conditions, start, np.linspace(1, 0, 400))[1]
    assert costs[-1] == pytest.approx(5 * (0.5 + 3 * 0.5), rel=0.02)


@pytest.mark.parametrize("way", [None, 0.9], ids=["gradient", "search"])
def test_training(way):
    trained = optimise(Job([MODEL], (LAW,), steps=300), RULE, [way])
    assert float(trained.rule["target"]) == pytest.approx(11, abs=0.1)
