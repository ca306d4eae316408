import jax
import numpy as np
import pytest
from problems import (
    BOUNDED,
    EXPECTED,
    case,
    document,
    edited,
    general_form,
    random_document,
    random_problem,
    random_solution,
    solved,
)

import jaxomni as jo
from jaxomni.robust.cone import optimum


@pytest.mark.filterwarnings("ignore:The support of store demand is open")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "paper-50")) for n in BOUNDED]
)
def test_bound(name):
    assert solved(name).bound == pytest.approx(EXPECTED[name]["bound"], rel=1e-5)
    assert solved(name).status == "optimal"


@pytest.mark.parametrize("name", [n for n in EXPECTED if "bound_reactive" in EXPECTED[n]])
def test_reactive_bound(name):
    assert solved(name, True).bound == pytest.approx(EXPECTED[name]["bound_reactive"], rel=1e-5)


def test_scarf_closed_form():
    assert solved("scarf").bound == pytest.approx(122 * np.sqrt(10.1 * 15.2), rel=1e-6)
    order = 900 + 61 * (np.sqrt(15.2 / 10.1) - np.sqrt(10.1 / 15.2))
    assert solved("scarf").first_orders["store"] == pytest.approx(order, rel=1e-4)


def test_memory_limits_the_rule_and_costs_something():
    problem = random_problem(0)
    fixed, short = (jo.solve(problem, memory=k) for k in (0, 1))
    assert fixed.bound > short.bound > random_solution(0).bound
    assert not np.any(np.asarray(fixed.rule.coefficients)[:, :, 1:])
    assert not np.any(np.asarray(short.rule.coefficients)[3, :, 1:7])
    assert np.any(np.asarray(short.rule.coefficients)[3, :, 7:10])


@pytest.mark.parametrize("seed", range(2))
def test_general_form_gives_the_same_bound(seed):
    problem = jo.load_problem(general_form(random_document(seed)))
    assert jo.solve(problem).bound == pytest.approx(random_solution(seed).bound, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_ungated_mean_is_within_the_bound(seed):
    problem, solution, fitting = random_problem(seed), random_solution(seed), 0
    for distribution in ("default", "uniform", "two-point", "truncated-normal")[
        : 4 - 2 * (seed % 2)
    ]:
        result = jo.simulate(problem, solution.rule, gated=False, distribution=distribution)
        assert result.overflow_rate == 0
        if result.fits_problem:
            fitting += 1
            assert result.mean <= solution.bound + 4 * result.standard_error
    assert fitting >= 2


@pytest.mark.parametrize("seed", range(4))
def test_without_uncertainty_the_bound_is_the_linear_program(seed):
    problem = jo.load_problem(edited(random_document(seed), demand__std=0, demand__support=None))
    exact = jo.hindsight(problem, factors=np.zeros(problem.demand.n_factors)).mean
    assert jo.solve(problem).bound == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_scales_with_the_quantities(seed, unit):
    bound = jo.solve(jo.load_problem(random_document(seed, unit))).bound
    assert bound == pytest.approx(unit * random_solution(seed).bound, rel=1e-6)


def test_a_huge_limit_is_no_limit():
    tables = random_document(0)
    huge = jo.load_problem(edited(tables, capacity={"order": 1e12, "store": 1e9}))
    none = jo.load_problem(edited(tables, capacity=None))
    assert jo.solve(huge).bound == pytest.approx(jo.solve(none).bound, rel=1e-6)


def test_perfectly_correlated_channels():
    def bound(rho):
        correlation = [[1, rho, 0], [rho, 1, 0], [0, 0, 1]]
        return jo.solve(
            jo.load_problem(edited(random_document(0), demand__correlation=correlation))
        ).bound

    assert bound(1.0) == pytest.approx(bound(1 - 1e-9), rel=1e-5)


def test_an_open_side_is_the_limit_of_a_far_one():
    def bound(upper):
        tables = edited(document("see-sim"), demand__support__upper=upper, capacity=None)
        return jo.solve(jo.load_problem(tables)).bound

    assert bound(None) == pytest.approx(bound(1e6), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        (
            {"capacity__store": [200, 200, 5, 200, 200], "initial__stock": 150},
            "infeasible",
            "capacity.store",
        ),
        (
            {"capacity__online": 1, "initial__stock": {"online": 500}, "services__oshds": False},
            "infeasible",
            "capacity.online is 1 in period 1",
        ),
        (
            {"demand__support": None},
            "infeasible",
            "capacity.store cannot be guaranteed in period 1",
        ),
        ({"initial__booked": [999]}, "infeasible", "initial.booked is 999 in period 1"),
        ({"costs__salvage": 99, "capacity": None}, "unbounded", "costs.salvage (99)"),
    ],
)
def test_no_numbers_without_a_solution(changes, status, words):
    with pytest.raises(jo.SolveError) as error:
        jo.solve(jo.load_problem(edited(random_document(0), **changes)))
    assert error.value.status == status
    assert words in str(error.value)
    assert "period" in str(error.value)


def test_a_solver_that_stops_early_is_caught(monkeypatch):
    monkeypatch.setattr(optimum, "solver_settings", lambda rows: [{"max_iter": 3}])
    with pytest.raises(jo.SolveError, match="tolerance"):
        jo.solve(case("see-sim"))


def test_solving_leaves_float64_off():
    assert solved("scarf").rule.coefficients.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_one_period_of_decisions():
    rule, z = solved("mixed").rule, np.linspace(-3, 3, 6)
    weights = np.asarray(rule.coefficients)[2]
    np.testing.assert_allclose(rule.decide(3, z).orders, weights[:3, 0] + weights[:3, 1:7] @ z)
    with pytest.raises(jo.InputError, match="period"):
        rule.decide(9)
