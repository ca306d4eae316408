"""The jax method, against known answers and against the cone method."""

import collections

import both_solvers
import jax
import numpy as np
import pytest
from problems import BOUNDED, EXPECTED, case, edited, path_of, random_document, random_problem

import jaxomni as jo
from jaxomni.robust import methods
from jaxomni.robust.splitting import solver

NOT_BOXES = ("mixed-ellipsoid", "mixed-budget", "see-sim-deviations")


@pytest.fixture
def steps(monkeypatch):
    """The steps that each solve by the jax method has taken."""
    solvers = []

    class Recorded(solver.Splitting):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            solvers.append(self)

    monkeypatch.setattr(methods, "Splitting", Recorded)
    return lambda: [one.steps for one in solvers]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The support of store demand is open")
@pytest.mark.parametrize("name", [name for name in BOUNDED if name not in NOT_BOXES])
def test_reference_bounds_and_slopes(name):
    expected, solution = EXPECTED[name], jo.solve(case(name), method="jax")
    assert solution.method == "jax"
    assert solution.bound == pytest.approx(expected["bound"], rel=1e-5)
    if "bound_reactive" in expected:
        bound = jo.solve(case(name), reactive=True, method="jax").bound
        assert bound == pytest.approx(expected["bound_reactive"], rel=1e-5)
    if "bound_slopes" in expected:
        slopes = jo.sensitivities(case(name), method="jax").slopes
        for parameter, slope in expected["bound_slopes"].items():
            assert slopes[parameter] == pytest.approx(slope, rel=5e-3), parameter


@pytest.mark.slow
@pytest.mark.long
def test_seeded_problems_agree_with_the_cone_or_fall_back():
    counts = collections.Counter(both_solvers.verdict(seed)[0] for seed in range(0, 64, 4))
    counts += collections.Counter(both_solvers.verdict(seed)[0] for seed in range(1, 9, 2))
    assert counts["disagree"] == 0
    assert counts["agree"] >= 18


def test_the_bound_is_that_of_the_rule_returned():
    problem = random_problem(0)
    ours, cone = (jo.solve(problem, method=method) for method in ("jax", "cone"))
    assert (ours.method, cone.method) == ("jax", "cone")
    assert ours.bound == pytest.approx(cone.bound, rel=1e-5)
    assert ours.residuals.gap < 1e-5
    with jax.enable_x64(True):
        bound, violation = map(float, jo.affine_bound(problem, ours.rule))
    assert ours.bound == pytest.approx(bound, rel=1e-6)
    assert violation < 1e-3


@pytest.mark.parametrize(
    "changes",
    # The second has too much online stock for OSHDS to clear into the store.
    [{"capacity__store": 12}, {"initial__stock": {"online": 400}}],
)
def test_an_infeasible_problem_gets_the_same_diagnosis(changes):
    problem, messages = jo.load_problem(edited(random_document(0), **changes)), set()
    for method in ("jax", "cone"):
        with pytest.raises(jo.SolveError, match="infeasible: capacity") as raised:
            jo.solve(problem, method=method)
        messages.add(str(raised.value))
    assert len(messages) == 1


def test_a_nearly_singular_correlation():
    correlation = 0.99999 + 1e-5 * np.eye(3)
    problem = jo.load_problem(edited(random_document(0), demand__correlation=correlation.tolist()))
    assert jo.solve(problem, method="jax").bound == pytest.approx(jo.solve(problem).bound, rel=1e-5)


def test_a_solve_goes_on_from_an_earlier_one(steps):
    first = jo.solve(random_problem(0), method="jax")
    moved = jo.load_problem(edited(random_document(0), costs__salvage=3))
    cold, warm = (jo.solve(moved, method="jax", start=start) for start in (None, first))
    assert warm.bound == pytest.approx(cold.bound, rel=1e-5)
    assert steps()[2] < steps()[1]


def test_progress_is_told_and_may_stop_the_solve(monkeypatch):
    def interrupt(done, total):
        assert 0 <= done < total
        raise KeyboardInterrupt

    monkeypatch.setattr(solver, "_ENTRIES_PER_RUN", 1)
    with pytest.raises(KeyboardInterrupt):
        jo.solve(random_problem(0), method="jax", progress=interrupt)


def test_auto_takes_the_faster_and_falls_back(monkeypatch):
    problem = random_problem(0)
    assert jo.solve(problem).method == "cone"
    monkeypatch.setattr(methods, "_cone_seconds", lambda *_: 1e3)
    assert jo.solve(problem).method == "jax"
    assert jo.solve(case("mixed-budget")).method == "cone"
    monkeypatch.setattr(methods, "MOST_STEPS", 25)
    assert jo.solve(problem).method == "cone"
    with pytest.raises(jo.SolveError) as raised:
        jo.solve(problem, method="jax")
    assert raised.value.status == "failed"


@pytest.mark.slow
def test_the_command_falls_back_to_the_answer_that_python_gives(cli_json, monkeypatch):
    monkeypatch.setattr(methods, "_cone_seconds", lambda *_: 1e3)
    monkeypatch.setattr(methods, "MOST_STEPS", 25)
    expected = jo.solve(case("mixed"), method="cone").to_dict()
    assert cli_json("solve", path_of("mixed")).items() >= expected.items()


@pytest.mark.parametrize("name", NOT_BOXES)
def test_what_is_not_covered_is_refused(name):
    with pytest.raises(jo.InputError, match="box alone"):
        jo.solve(case(name), method="jax")


def test_the_command_line_says_which_answered(cli, cli_json):
    assert cli_json("solve", path_of("mixed"))["method"] == "cone"
    assert cli_json("solve", path_of("mixed"), "--method", "jax")["method"] == "jax"
    assert cli("solve", path_of("mixed"), "--method", "simplex")[0] == 2


@pytest.mark.slow
def test_a_horizon_beyond_the_cone_method():
    demand = jo.Demand({"store": 50}, 5, support=jo.Support(-10, 10))
    problem = jo.Problem(120, jo.LeadTimes(0), jo.Costs(1, 0.1, 2), demand)
    solution = jo.solve(problem)
    assert solution.method == "jax"
    # With no lead time the periods are alike, so the bound is linear in their number.
    short = [
        jo.solve(jo.Problem(n, jo.LeadTimes(0), jo.Costs(1, 0.1, 2), demand)).bound for n in (8, 9)
    ]
    assert solution.bound == pytest.approx(short[0] + 112 * np.diff(short)[0], rel=1e-4)
