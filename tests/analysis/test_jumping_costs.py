"""Slopes where a path's cost jumps, against exact means."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import UpTo, Whole, store
from problems import random_problem, wild_rule
from scipy import stats

import jaxomni as jo
from jaxomni.model.parameters import PARAMETERS

slow = pytest.mark.slow


def mean_cost(level, values, chances):
    return chances @ (np.maximum(level - values, 0) + 9 * np.maximum(values - level, 0))


def slope_of(function):
    return (function(1e-5) - function(-1e-5)) / 2e-5


def assert_right(found, name, exact, share=0.03):
    """Near the truth, with a standard error that owns up to the miss."""
    assert found.slopes[name] == pytest.approx(exact, rel=share), name
    assert abs(found.slopes[name] - exact) <= 4 * found.standard_errors[name] + 1e-4 * abs(exact)


@pytest.mark.parametrize(
    ("mean", "std", "level"), [(1, 1.5, 2), pytest.param(50, 10, 60, marks=slow)]
)
def test_count_demand(mean, std, level):
    def cost(mean, std):
        counts = np.arange(400)
        law = stats.nbinom(mean**2 / (std**2 - mean), mean / std**2)
        return mean_cost(level, counts, law.pmf(counts))

    rule = UpTo(jnp.array(level, float))
    found = jo.sensitivities(store(1, mean, std), rule, distribution="count", paths=2**16)
    assert_right(found, "mean", slope_of(lambda h: cost(mean + h, std)))
    assert_right(found, "std", slope_of(lambda h: cost(mean, std * (1 + h))))
    assert found.elasticities["mean"] == pytest.approx(found.slopes["mean"] * mean / found.value)
    assert np.isnan(found.gradient.demand.mean[0, 0])
    assert "holding_cost" not in found.reasons


@slow
@pytest.mark.parametrize("room", [3, 4.9, 9], ids=["lopsided", "beside a kink", "even"])
def test_two_points(room):
    def cost(std, room):
        low = min(std, room)
        high = std**2 / low
        return mean_cost(22, 20 + np.array([-low, high]), np.array([high, low]) / (low + high))

    problem = store(1, support=jo.Support(-room, 20))
    found = jo.sensitivities(problem, UpTo(jnp.array(22.0)), distribution="two-point")
    assert_right(found, "std", slope_of(lambda h: cost(5 * (1 + h), room)))
    assert_right(found, "support", slope_of(lambda h: cost(5, room * (1 + h))))


@slow
def test_correlated_two_points_have_no_slope_in_the_correlation():
    problem = random_problem(0)
    found = jo.sensitivities(problem, wild_rule(problem, 0), distribution="two-point", paths=256)
    assert np.isnan(found.gradient.demand.correlation[0, 2])
    assert np.isfinite(list(found.slopes.values())).all()


@slow
def test_a_rule_that_rounds():
    def cost(mean):
        # In the second period the level is missed by a uniform error of rounding.
        gaps = np.append(0, np.linspace(-0.5, 0.5, 201)) + 22 - mean
        each = gaps + 10 * 5 * (stats.norm.pdf(gaps / 5) - gaps / 5 * stats.norm.sf(gaps / 5))
        return each[0] + each[1:].mean()

    found = jo.sensitivities(store(), Whole(jnp.array(22.0)))
    assert_right(found, "mean", slope_of(lambda h: cost(20 + h)))


@slow
def test_a_fixed_cost_and_a_reorder_point_at_the_command_line(cli_json, tmp_path):
    problem = store(6, 10, 3, fixed=64, capacity=jo.Capacity(order=30))
    rule = jo.ReorderPointRule(np.full((6, 3), 6.0), np.full((6, 3), 40.0), *np.zeros((2, 6)))
    jo.save_problem(problem, tmp_path / "problem.toml")
    jo.save_rule(rule, tmp_path / "rule.json")
    found = cli_json("sensitivity", tmp_path / "problem.toml", "--rule", tmp_path / "rule.json")
    for name in ("mean", "order_capacity"):
        moved = [PARAMETERS[name].moved(problem, step) for step in (0.05, -0.05)]
        up, down = (jo.simulate(p, rule, paths=2**19, details=False).mean for p in moved)
        slope, error = found["slopes"][name], found["standard_errors"][name]
        assert abs(slope - (up - down) / 0.1) < 4 * error < abs(slope) / 4
    assert -sum(found["capacity_prices"]["order"]) == pytest.approx(slope, abs=4 * error)


@slow
def test_there_is_no_slope_where_mean_cost_jumps():
    class Forecast(UpTo):
        def orders(self, problem, seen):
            return jnp.ceil(seen.forecast[0] - seen.stock)

    found = jo.sensitivities(store(), Forecast(jnp.zeros(())), paths=256)
    assert found.slopes["mean"] is found.elasticities["mean"] is None
    assert "jumps at this very value" in found.reasons["mean"]


def drawn_cost(problem, distribution):
    factors = jo.sample_factors(problem, jax.random.key(0), 64, distribution)
    return jo.path_costs(problem, UpTo(jnp.array(22.0)), factors).mean()


@pytest.mark.parametrize(
    ("distribution", "name"), [("count", "mean"), ("count", "std"), ("two-point", "std")]
)
def test_jax_grad_refuses_a_number_that_moves_the_chances(distribution, name):
    problem = store(1, support=jo.Support(-3, 20))

    def cost(numbers):
        moved = eqx.tree_at(lambda p: getattr(p.demand, name), problem, numbers)
        return drawn_cost(moved, distribution)

    with pytest.raises(jo.InputError, match=f"demand.{name}.*sensitivities"):
        jax.grad(cost)(jnp.asarray(getattr(problem.demand, name)))


@slow
def test_a_whole_gradient_is_nan_in_those_numbers_alone():
    with pytest.warns(jo.JaxomniWarning, match="NaN there"):
        slopes = jax.grad(drawn_cost)(store(1), "count")
    assert np.isnan([slopes.demand.mean[0, 0], slopes.demand.std[0]]).all()
    assert slopes.costs.holding[0, 0] > 0
    compiled = jax.jit(jax.grad(lambda problem: drawn_cost(problem, "two-point")))
    assert np.isnan(compiled(store(1, support=jo.Support(-3, 20))).demand.std[0])
    assert compiled(store(1, support=jo.Support(-9, 20))).demand.std[0] > 0
