"""The bound at the edge of what moments can be, under transforms, and in threads."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import case, random_problem, random_solution

import jaxomni as jo


def newsvendor(std=20.0, backlog=4.0, limit=200.0):
    demand = jo.Demand({"store": 100}, std)
    return jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, 1, backlog), demand, jo.Capacity(limit))


def bound(**numbers):
    return jo.robust_bound(newsvendor(**numbers))


@pytest.mark.parametrize(("key", "value"), [("std", -20.0), ("backlog", -0.5), ("limit", -5.0)])
def test_input_is_checked_under_grad(key, value):
    def function(x):
        return bound(**{key: x})

    for call in (function, jax.grad(function), jax.jacfwd(function)):
        with pytest.raises(jo.InputError, match="give zero or more"):
            call(value)


def test_an_optimiser_cannot_walk_a_problem_below_zero():
    walked = jax.tree.map(lambda x: x, newsvendor())
    object.__setattr__(walked.demand, "std", np.array([-20.0, 0, 0]))
    with pytest.raises(jo.InputError, match=r"demand\.std\.store is -20"):
        jax.grad(jo.robust_bound)(walked)


@pytest.mark.slow
def test_the_slope_at_a_zero_std_is_one_sided():
    assert jax.grad(lambda std: bound(std=std))(0.0) == pytest.approx(2, rel=1e-3)
    rule = jo.fixed_plan(newsvendor(0.0))
    simulated = jo.sensitivities(newsvendor(0.0), rule, paths=4096).gradient.demand.std[0]
    assert simulated == pytest.approx((1 + 4) / np.sqrt(2 * np.pi), rel=0.01)


def test_a_missing_slope_is_said_to_be_missing():
    problem = newsvendor(0.0).replace(capacity=jo.Capacity(store=50))
    with pytest.warns(jo.JaxomniWarning, match=r"no slope in demand\.std\.store"):
        jax.grad(jo.robust_bound)(problem)
    with pytest.warns(jo.JaxomniWarning, match="no slope"):
        found = jo.sensitivities(problem)
    missing = [name for name, slope in found.slopes.items() if slope is None]
    assert missing == list(found.reasons)
    assert all(name.endswith("std") for name in missing)
    assert np.isfinite([x for x in found.slopes.values() if x is not None]).all()


def test_the_slope_at_a_singular_correlation_is_one_sided():
    def pooled(r):
        correlation = jnp.eye(3).at[0, 2].set(r).at[2, 0].set(r)
        means = {"store": 50, "pickup": 20, "online": 30}
        demand = jo.Demand(means, 5, 0.3, correlation, support=jo.Support(-10, 10))
        costs = jo.Costs(1, 0.1, 2, 0.3, 1.5)
        return jo.robust_bound(jo.Problem(4, jo.LeadTimes(1), costs, demand))

    with jax.enable_x64(True):
        assert jax.grad(pooled)(1.0) == pytest.approx(0, abs=0.01)
        slope = jax.grad(pooled)(-1.0)
        # The bound is concave there, so its slope at the end is at least any secant's.
        assert slope > (pooled(-0.999) - pooled(-1.0)) / 0.001 > 0


def test_transforms_work_or_say_why_not():
    def function(backlog):
        return bound(backlog=backlog)

    assert jax.jacfwd(function)(4.0) == pytest.approx(5, rel=1e-4)
    assert jax.jit(lambda x: x * function(4.0))(4.0) == pytest.approx(160, rel=1e-5)
    with pytest.raises(jo.InputError, match="Second derivatives are unsupported"):
        jax.grad(jax.grad(function))(4.0)


def test_a_solved_or_loaded_rule_is_quiet_in_float32(tmp_path):
    solved = jo.solve(newsvendor()).rule
    jo.save_rule(solved, tmp_path / "rule.json")
    for weights in (solved.coefficients, jo.load_rule(tmp_path / "rule.json").coefficients):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert (weights * 2).sum() == pytest.approx(230, rel=1e-4)
            assert weights.at[0, 0, 0].add(1.0)[0, 0, 0] == pytest.approx(116, rel=1e-4)
            assert jax.jit(lambda t, w=weights: w[t, 0, 0])(0) == pytest.approx(115, rel=1e-4)
        assert weights.dtype == np.float64


@pytest.mark.slow
def test_eager_calls_of_the_pure_functions_compile_once(caplog):
    problem, rule, key = random_problem(1), random_solution(1).rule, jax.random.key(0)
    z, one = np.zeros((8, problem.demand.n_factors)), np.ones(2)

    def calls():
        jo.path_costs(problem, rule, z), jo.trajectories(problem, rule, z)
        jo.affine_bound(problem, rule), jo.pi_bound(0.0, one, -one, one, np.eye(2))
        jo.sample_factors(problem, key, 8)

    calls()
    with jax.log_compiles():
        calls()
    assert [record.message for record in caplog.records if "Compiling" in record.message] == []


def test_solving_in_threads_leaves_the_warning_filters_alone():
    expected, before = jo.solve(case("mixed")).bound, list(warnings.filters)
    with ThreadPoolExecutor(2) as threads:
        bounds = [found.bound for found in threads.map(jo.solve, [case("mixed")] * 4)]
    assert bounds == pytest.approx([expected] * 4, rel=1e-9)
    assert warnings.filters == before
