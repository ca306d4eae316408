import numpy as np
import pytest
from problems import (
    CASES,
    EXPECTED,
    case,
    document,
    edited,
    general_form,
    random_document,
    shelved_document,
)

import jaxomni as jo

SHAPE = 4, {"order": 1, "oshds": 1, "max_delay": 2}, jo.CHANNELS
NO_SPACE = {"capacity__store": None, "capacity__online": None}


def varied(seed):
    """Of one shape but for the shelves, with services on or off and α or not."""
    tables = edited(random_document(seed, shape=SHAPE), **NO_SPACE)
    tables = shelved_document(seed) if seed % 3 == 2 else tables
    changes = {
        "demand__scale": np.linspace(0.5, 1.5, tables["periods"]).tolist(),
        "costs__fixed": None,
    }
    if seed % 3 == 1:
        changes |= {"services": {"oshds": False, "delay": seed % 2 == 0}}
    return edited(tables, **changes)


@pytest.mark.parametrize("seed", range(12))
def test_without_noise_it_is_hindsight(seed):
    problem = jo.load_problem(edited(varied(seed), demand__std=0))
    best = jo.hindsight(problem, factors=np.zeros(problem.demand.n_factors)).mean
    assert jo.lower_bound(problem, passes=3).lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, 1, pytest.param(2, marks=pytest.mark.long), pytest.param(5, marks=pytest.mark.long)]
)
def test_it_lies_between_hindsight_and_a_trained_rule(seed):
    problem, name = jo.load_problem(varied(seed)), ("default", "two-point", "student-t")[seed % 3]
    found = jo.lower_bound(problem, passes=150, distribution=name).lower_bound
    objective = jo.Objective(distributions=[name])
    trained = jo.train(problem, "base-stock", objective=objective, steps=300)
    assert jo.hindsight(problem, distribution=name).mean < found
    assert found < trained.mean + 3 * trained.standard_error


def test_it_is_near_the_known_optimum_of_base_stock():
    optimum = EXPECTED["base-stock"]["optimum"]
    assert 0.98 * optimum < jo.lower_bound(case("base-stock"), passes=5).lower_bound < optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"),
    [pytest.param("lost-sales", 0.75, marks=pytest.mark.long), ("perishable", 0.97)],
)
def test_it_stays_under_the_known_optima(name, least):
    found = jo.lower_bound(case(name), passes=300, distribution="count").lower_bound
    assert least < found / EXPECTED[name]["optimum"] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least", "rule"), [("paper-20", 58_830, 58_913), ("peak", 57_700, 58_682)]
)
def test_the_reference_instances(name, least, rule):
    assert least < jo.lower_bound(case(name), passes=200).lower_bound < rule


def test_it_is_repeatable_and_an_interrupt_gives_the_bound_so_far(cli_json):
    reports = []

    def impatient(done, total):
        reports.append(done)
        if len(reports) > 7:
            raise KeyboardInterrupt

    stopped = jo.lower_bound(case("mixed"), seconds=1000, seed=3, progress=impatient)
    again = cli_json("lower-bound", CASES / "mixed.json", "--passes", 7, "--seed", 3)
    assert (stopped.interrupted, stopped.passes) == (True, 7)
    assert (again["lower_bound"], again["method"]) == (stopped.lower_bound, "cutting-planes")
    assert "space limits" in again["notes"][1]
    assert jo.lower_bound(case("mixed"), seconds=0).lower_bound < stopped.lower_bound


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        (general_form(random_document(1)), "general form"),
        (document("mixed-budget"), "the support ties"),
    ],
)
def test_where_periods_are_tied_it_gives_hindsight_and_says_why(tables, why):
    found = jo.lower_bound(problem := jo.load_problem(tables))
    assert found.method == "hindsight"
    assert why in found.notes[0]
    assert found.lower_bound == jo.hindsight(problem).interval[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"periods": 401}, "at most 400"),
        ({"demand__impulse": np.ones((200, 3, 3)).tolist()}, "at most 150"),
    ],
)
def test_its_limits(changes, words):
    with pytest.raises(jo.InputError, match=words):
        jo.lower_bound(jo.load_problem(edited(document("base-stock"), **changes)))
