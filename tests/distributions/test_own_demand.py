import jax
import numpy as np
import pytest
from problems import CASES, case, document, edited, general_form, random_document, wild_rule
from scipy import stats

import jaxomni as jo
from jaxomni.distributions.counts import count_chances


@pytest.mark.parametrize(
    ("mean", "std"), [(5, 5**0.5), (5, 30**0.5), (0.3, 2), (4.5, 1), (0.4, 0.5), (7, 0), (2e4, 900)]
)
def test_counts_have_the_stated_moments(mean, std):
    values, chances = count_chances(mean, std)
    assert np.all(values == values.round()) and values.min() >= 0
    assert chances @ values == pytest.approx(mean, rel=1e-6)
    assert chances @ (values - mean) ** 2 == pytest.approx(std**2, rel=1e-3, abs=1e-9)


def test_count_demand_is_poisson_and_needs_independent_periods():
    problem = case("lost-sales")
    demand = 5 + np.asarray(jo.sample_factors(problem, jax.random.key(0), 4096, "count"))[:, ::3]
    shares = np.bincount(demand.astype(int).ravel())[:12] / demand.size
    assert np.all(demand == demand.round())
    np.testing.assert_allclose(shares, stats.poisson.pmf(np.arange(12), 5), atol=0.003)
    with pytest.raises(jo.InputError, match=r"demand\.alpha at 0"):
        jo.hindsight(case("mixed"), distribution="count")


@pytest.mark.parametrize("form", [lambda tables: tables, general_form])
@pytest.mark.parametrize("seed", [0, 1])
def test_demands_give_the_costs_of_their_factors(seed, form):
    problem = jo.load_problem(form(random_document(seed)))
    rule = wild_rule(problem, seed)
    factors = np.random.default_rng(seed).normal(0, 5, (8, problem.demand.n_factors))
    factors *= np.tile(problem.demand.present, problem.periods)
    paths = jo.trajectories(problem, rule, factors)
    rows = np.asarray(paths.demand)[..., problem.demand.present].reshape(8, -1)
    costs = jo.simulate(problem, rule, demands=rows, details=False).costs
    np.testing.assert_allclose(costs, paths.cost.sum(1), rtol=1e-5)


def test_demand_given_as_factors_is_doubted_and_bad_demands_are_refused():
    problem = case("lost-sales")
    rule, demand = jo.normal_safety_stock(problem), np.random.default_rng(0).poisson(5, (8, 120))
    with pytest.warns(jo.JaxomniWarning, match="give them as demands"):
        jo.simulate(problem, rule, factors=demand, details=False)
    with pytest.raises(jo.InputError, match="each of 40 numbers"):
        jo.simulate(problem, rule, demands=demand)
    still = jo.load_problem(edited(document("lost-sales"), demand__scale=0))
    with pytest.raises(jo.InputError, match="cannot take there"):
        jo.hindsight(still, demands=demand[:, :40])


@pytest.mark.slow
def test_training_on_a_users_paths_holds_some_out(cli_json, tmp_path):
    def sampler(generator, paths):
        return generator.poisson(7, (paths, 30))

    np.savetxt(tmp_path / "d.csv", sampler(np.random.default_rng(0), 500), delimiter=",")
    common = CASES / "perishable.json", "--demands", tmp_path / "d.csv"
    trained = cli_json("train", *common, "--steps", 300, "--out", tmp_path / "mine.json")
    assert trained["paths"] == 100
    rules = cli_json("compare", *common, tmp_path / "mine.json")["rules"]
    assert rules["mine"]["mean"] < 0.97 * rules["normal-safety-stock"]["mean"]
    rule = jo.load_rule(tmp_path / "mine.json")
    drawn = jo.simulate(case("perishable"), rule, demands=sampler, paths=500)
    assert drawn.mean == pytest.approx(rules["mine"]["mean"], rel=1e-5)
