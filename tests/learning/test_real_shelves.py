import numpy as np
import pytest
from problems import CASES, EXPECTED, case, shelved_document

import jaxomni as jo
from jaxomni.learning.baselines import KINDS, starting_rule
from training import real_shelves


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "within"),
    [
        pytest.param("lost-sales", "neural", 0.005, marks=pytest.mark.long),
        ("perishable", "neural", 0.005),
        ("fixed-cost", "reorder-point", 0.02),
    ],
)
def test_trained_rules_come_near_the_optimum(name, kind, within, cli_json, tmp_path):
    options = "--kind", kind, "--distribution", "count", "--out", tmp_path / "rule.json"
    result, optimum = cli_json("train", CASES / f"{name}.json", *options), EXPECTED[name]["optimum"]
    assert optimum - 3 * result["standard_error"] < result["mean"] < optimum * (1 + within)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_starts_on_real_shelves_and_survives_its_file(kind, tmp_path):
    problem = jo.load_problem(shelved_document(1))
    rule, factors = starting_rule(problem, kind), np.linspace(-9, 9, problem.demand.n_factors)
    jo.save_rule(rule, tmp_path / "rule.json")
    again = jo.load_rule(tmp_path / "rule.json", problem)
    assert jo.path_costs(problem, again, factors) == jo.path_costs(problem, rule, factors)


def test_base_stock_covers_the_time_to_the_next_delivery():
    problem = jo.Problem(
        7,
        jo.LeadTimes(1),
        jo.Costs(order=1, holding=1, backlog=9),
        jo.Demand({"store": [1, 2, 3, 4, 5, 6, 7]}, 1),
        initial=jo.Initial(on_order=1),
        ordering=jo.Ordering([1, 0, 0, 1, 0, 0, 0]),
    )
    paths = jo.trajectories(problem, jo.BaseStockRule.start(problem), np.zeros(21))
    np.testing.assert_allclose(paths.orders[:, 0], [2 + 3 + 4, 0, 0, 5 + 6 + 7, 0, 0, 0])


def test_a_reorder_point_rule_by_hand():
    problem, ones = case("fixed-cost"), np.ones((40, 3))
    rule = jo.ReorderPointRule(16 * ones, 28 * ones, np.zeros(40), np.zeros(40))
    orders = jo.trajectories(problem, rule, np.zeros(120)).orders[:8, 0]
    np.testing.assert_allclose(orders, [18, 0, 0, 15, 0, 0, 15, 0])
    assert rule.rows(problem)[0] == {
        "period": 1,
        "reorder_point_store": 16,
        "order_up_to_store": 28,
    }


@pytest.mark.slow
def test_the_recipe():
    results = real_shelves.main(CASES / "perishable.json", 200, ["base-stock"])
    assert results["base-stock"].mean < results["textbook"].mean


@pytest.mark.slow
def test_training_finds_that_no_order_is_worth_its_fee():
    costs = jo.Costs(order=2, holding=0.1, lost=5, fixed=100)
    problem = jo.Problem(8, jo.LeadTimes(0), costs, jo.Demand({"store": 3}, {"store": 0.5}))
    with pytest.warns(jo.JaxomniWarning, match="never orders"):
        trained = jo.train(problem, "reorder-point", steps=50)
    assert trained.simulation.orders_placed == 0
    assert trained.mean == pytest.approx(8 * 3 * 5, rel=1e-3)
