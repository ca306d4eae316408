import jax
import numpy as np
import pytest
from problems import along, case, edited, random_document, random_problem, solved, wild_rule

import jaxomni as jo
from experiments.instances import paper
from jaxomni.analysis import reoptimised, through_cone
from jaxomni.model.parameters import PARAMETERS
from jaxomni.model.validation import named_leaves
from jaxomni.simulation.gradient import cost_gradient


@pytest.mark.parametrize("seed", [0])
def test_every_leaf_against_differences_on_common_paths(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    rule = wild_rule(problem, seed)
    with jax.enable_x64(True):
        slopes = named_leaves(cost_gradient(problem, rule, paths=1024).gradient)
        for key, leaf in named_leaves(problem).items():
            direction = rng.normal(size=leaf.shape) * np.abs(leaf).mean()
            if key == "demand.correlation":
                np.fill_diagonal(direction, 0)
            up, down = (
                cost_gradient(along(problem, key, direction, h), rule, paths=1024).value.mean
                for h in (1e-6, -1e-6)
            )
            expected = pytest.approx((up - down) / 2e-6, rel=2e-3, abs=1e-3)
            assert (slopes[key] * direction).sum() == expected, key


def test_standard_errors_match_the_spread_between_seeds():
    problem, rule = random_problem(0), wild_rule(random_problem(0), 0)
    with jax.enable_x64(True):
        runs = [jo.sensitivities(problem, rule, paths=1024, seed=seed) for seed in range(20)]
    for name in ("alpha", "spread", "backlog_cost"):
        spread = np.std([run.slopes[name] for run in runs], ddof=1)
        assert 0.6 < spread / np.mean([run.standard_errors[name] for run in runs]) < 1.6
    assert runs[0].gradient_error.costs.order.shape == (5,)


@pytest.mark.filterwarnings("ignore:.*slope in")
def test_no_gradient_is_nan():
    changes = {"demand__std": {"store": 0, "online": 5}, "demand__support": None, "capacity": None}
    problem = jo.load_problem(edited(random_document(1), **changes))
    result = jo.sensitivities(problem, wild_rule(problem, 0), paths=256)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result.gradient))
    assert result.slopes["order_capacity"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["jax", "cone"])
def test_reoptimised_slopes_against_differences(method):
    problem = case("mixed")
    result = jo.sensitivities(problem, reoptimise=True, paths=2**17, method=method)
    assert result.reasons == {}
    for name, step in (
        ("alpha", 1e-3),
        ("spread", 2e-3),
        ("backlog_cost", 0.005),
        ("delay_cost", 0.002),
    ):
        moved = [PARAMETERS[name].moved(problem, h) for h in (step, -step)]
        up, down = (jo.simulate(p, jo.solve(p).rule, paths=2**17).mean for p in moved)
        assert result.slopes[name] == pytest.approx((up - down) / (2 * step), rel=0.02), name
    assert result.value == pytest.approx(jo.simulate(problem, solved("mixed").rule).mean, rel=1e-3)


@pytest.mark.slow
def test_at_a_kink_the_reoptimised_slope_is_that_of_an_increase():
    problem = paper(5)
    result = jo.sensitivities(problem, reoptimise=True, paths=2**16)
    assert result.reasons == {"spread": reoptimised.FROM_ABOVE}
    moved = [PARAMETERS["spread"].moved(problem, step) for step in (-2e-3, 0, 2e-3)]
    with jax.enable_x64(True):
        costs = [
            jo.simulate(p, jo.AffineRule(jo.robust_rule(p)), details=False).mean for p in moved
        ]
    below, above = np.diff(costs) / 2e-3
    assert result.slopes["spread"] == pytest.approx(above, rel=0.01)
    assert below != pytest.approx(above, rel=0.03)


@pytest.mark.slow
def test_where_rules_tie_only_the_jax_method_gives_slopes():
    # Delay costs what an order does, so the bound cannot tell them apart.
    costs = jo.Costs(order=10, holding=1, backlog=40, delay=10)
    demand = jo.Demand(mean={"online": 50}, std=5, support=jo.Support(-9, 9))
    problem = jo.Problem(1, jo.LeadTimes(0), costs, demand)
    slopes = jo.sensitivities(problem, reoptimise=True).slopes
    assert slopes["alpha"] == pytest.approx(0, abs=1e-6)
    assert slopes["spread"] > 0
    result = jo.sensitivities(problem, reoptimise=True, method="cone")
    assert set(result.slopes.values()) == {None}
    assert result.reasons["alpha"] == reoptimised.NOT_UNIQUE


def test_a_failed_solve_is_neither_a_kink_nor_a_tie(monkeypatch):
    monkeypatch.setattr(through_cone, "solver_settings", lambda rows: [{"max_iter": 2}])
    result = jo.sensitivities(random_problem(0), reoptimise=True, paths=1024, method="cone")
    assert set(result.reasons.values()) == {reoptimised.FAILED}
    assert through_cone._verdict(1.0, [np.ones(3)], 0.1).reason == reoptimised.FAILED


def test_a_uniform_law_that_just_fits_its_box_has_the_middle_slope_in_any_units():
    coefficients = np.zeros((1, 5, 4))
    coefficients[0, 0, 0] = 100
    for std in (11, 12, 13):
        side = std * 3**0.5
        demand = {"mean": {"store": 100}, "std": std, "support": {"lower": -side, "upper": side}}
        costs = {"order": 0, "holding": 1, "backlog": 4}
        problem = jo.load_problem(
            {"periods": 1, "lead_times": {"order": 0}, "costs": costs, "demand": demand}
        )
        found = jo.sensitivities(problem, jo.AffineRule(coefficients), distribution="uniform")
        # The cost is 5/4 of the side. It falls with either number, and rises with neither.
        assert found.slopes["std"] == pytest.approx(5 / 8 * side, rel=1e-3)
        assert found.slopes["support"] == pytest.approx(5 / 8 * side, rel=1e-3)
