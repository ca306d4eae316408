"""Rules for any horizon, and one rule for many problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import STORE, UpTo, store
from problems import edited, general_form, random_document, shelved_document
from scipy.stats import norm

import jaxomni as jo
from experiments import lost_sales
from jaxomni.learning.baselines import starting_rule
from jaxomni.rules.tables import over_periods


def with_random_outputs(seed=0):
    start = jo.StationaryNeuralRule.start()
    outputs = np.random.default_rng(seed).normal(size=start.output_weights.shape) / 20
    return jo.StationaryNeuralRule(start.first_weights, start.second_weights, outputs)


def costs(problem, rule):
    return jo.path_costs(problem, rule, jo.sample_factors(problem, jax.random.key(0), 16))


@pytest.mark.parametrize("kind", ["base-stock", "reorder-point"])
def test_a_stationary_rule_is_its_row_in_every_period(kind, tmp_path):
    problem = jo.load_problem(shelved_document(0))
    rule = starting_rule(problem, kind, stationary=True)
    jo.save_rule(rule, tmp_path / "rule.json")
    loaded = jo.load_rule(tmp_path / "rule.json", store(470))
    repeated = jax.tree.map(jnp.asarray, over_periods(rule, problem.periods))
    np.testing.assert_allclose(costs(problem, loaded), costs(problem, repeated), rtol=1e-5)
    assert [row["period"] for row in loaded.rows(problem)] == ["all"]


def test_base_stock_contains_the_capped_policy():
    class Capped(UpTo):
        def orders(self, problem, seen):
            return STORE * jnp.minimum(self.level - seen.stock[0] - seen.pipeline[:, 0].sum(), 9)

    problem = lost_sales.problem((30, 0), lost=9)
    ours = jo.BaseStockRule(*map(jnp.asarray, (STORE, 0 * STORE, 0.0, 0.0, 4 * STORE, STORE)))
    np.testing.assert_allclose(costs(problem, ours), costs(problem, Capped(26.0)), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        shelved_document(0),
        general_form(random_document(1)),
        edited(random_document(1), demand__std=0, costs__holding=0, capacity=None),
    ],
    ids=["shelves", "general form", "certain"],
)
def test_the_neural_rule_runs_on_any_problem_from_its_file(tables, tmp_path):
    problem, rule = jo.load_problem(tables), with_random_outputs()
    jo.save_rule(rule, tmp_path / "rule.json")
    np.testing.assert_allclose(
        costs(problem, jo.load_rule(tmp_path / "rule.json")), costs(problem, rule), rtol=1e-6
    )
    assert np.isfinite(costs(problem, rule)).all()


def test_the_neural_rule_knows_no_units():
    def cost(unit, price):
        prices = jo.Costs(price, price, lost=9 * price)
        problem = jo.Problem(8, jo.LeadTimes(2), prices, jo.Demand({"store": 5 * unit}, 2 * unit))
        return costs(problem, with_random_outputs()) / unit / price

    np.testing.assert_allclose(cost(1000, 0.01), cost(1, 1), rtol=1e-4)


@pytest.mark.slow
def test_slopes_follow_a_rule_that_reads_its_problem():
    def cost(std, lost):
        problem = jo.Problem(
            8, jo.LeadTimes(2), jo.Costs(1, 1, lost=lost), jo.Demand({"store": 9}, std)
        )
        return jo.path_costs(problem, with_random_outputs(), factors).mean()

    factors = np.random.default_rng(0).normal(size=(32, 24))
    with jax.enable_x64(True):
        moved = [(cost(2 + a, 9 + b) - cost(2 - a, 9 - b)) / 2e-6 for a, b in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(jax.grad(cost, (0, 1))(2.0, 9.0), moved, rtol=1e-4)


def test_what_cannot_be_stationary_is_refused():
    for rule in ("affine", jo.NeuralRule.start(store())):
        with pytest.raises(jo.InputError, match="stationary"):
            jo.train(store(), rule, stationary=True)
    with pytest.raises(jo.InputError, match="only a stationary rule runs on any horizon"):
        jo.simulate(store(3), jo.normal_safety_stock(store(1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "within"),
    [("base-stock", 0.02), pytest.param("neural", 0.005, marks=pytest.mark.long)],
)
def test_zipkins_optimum(kind, within):
    cost = lost_sales.long_run(lost_sales.trained(kind, lost=9), lost=9)
    assert cost == pytest.approx(6.84, rel=within)


def newsvendors():
    return [store(1).replace(costs=jo.Costs(0, 1, backlog)) for backlog in (1, 7)]


@pytest.mark.parametrize("stacked", [False, True])
def test_one_level_for_two_problems_minimises_their_mean(stacked):
    problems = newsvendors()
    given = jax.tree.map(lambda *x: np.stack(x), *problems) if stacked else problems
    trained = jo.train(given, UpTo(jnp.array(20.0)), steps=600, paths=4096)
    assert float(trained.rule.level) == pytest.approx(20 + 5 * norm.ppf(4 / 5), abs=0.3)
    each = [jo.simulate(problem, trained.rule, paths=4096).mean for problem in problems]
    assert [one["mean"] for one in trained.to_dict()["problems"]] == each
    assert trained.mean == pytest.approx(np.mean(each))


def test_training_on_several_resumes_to_the_same_result(tmp_path):
    def stop(done, _):
        raise KeyboardInterrupt

    def train(**options):
        return jo.train(newsvendors(), UpTo(jnp.array(20.0)), steps=100, paths=64, **options)

    with pytest.raises(KeyboardInterrupt):
        train(checkpoint=jo.CheckpointFile(tmp_path / "c"), progress=stop)
    resumed = train(checkpoint=jo.CheckpointFile(tmp_path / "c", resume=True))
    np.testing.assert_array_equal(resumed.losses, train().losses)


def test_problems_that_cannot_share_a_rule_are_refused():
    for problems, words in (
        ([], "is empty"),
        ([store(), "p.toml"], "In problem 2"),
        ([store(), jo.load_problem(random_document(0))], "same channels"),
        ([store(2), store(3)], "stationary"),
    ):
        with pytest.raises(jo.InputError, match=words):
            jo.train(problems, "base-stock")


@pytest.mark.slow
@pytest.mark.long
def test_one_network_serves_a_problem_between_those_it_has_seen(cli_json, tmp_path):
    def problem(lead, backlog, mean):
        demand = jo.Demand({"store": mean}, mean / 4)
        return jo.Problem(12, jo.LeadTimes(lead), jo.Costs(0, 1, lost=backlog), demand, warm_up=6)

    files, out = [tmp_path / f"{k}.toml" for k in range(4)], tmp_path / "rule.json"
    for path, terms in zip(files, [(1, 3, 9), (1, 20, 5), (3, 3, 6), (3, 20, 8)], strict=True):
        jo.save_problem(problem(*terms), path)
    found = cli_json("train", *files, "--kind", "neural", "--steps", 1200, "--out", out)
    assert len(found["problems"]) == 4
    unseen = problem(2, 8, 70)
    alone = jo.train(unseen, "base-stock", stationary=True).mean
    assert jo.simulate(unseen, jo.load_rule(out)).mean < 1.02 * alone


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("pack", "minimum"), [(6, 0), (1, 20)])
def test_packs_and_minimums_are_trained_to_the_best_level(pack, minimum):
    problem = store(40, 5, 5**0.5, ordering=jo.Ordering(pack=pack, minimum=minimum), warm_up=10)
    trained = jo.train(
        problem, "base-stock", stationary=True, objective=lost_sales.COUNTS, paths=4096
    )
    draws = {"paths": 4096, "distribution": "count", "trajectories": True}
    tried = [jo.simulate(problem, UpTo(jnp.array(x + 0.25)), **draws).mean for x in range(5, 25)]
    assert trained.mean == pytest.approx(min(tried), rel=0.01)
    again = jo.simulate(problem, trained.rule, **draws)
    assert again.mean == trained.mean
    assert not np.any(again.trajectories.orders % pack)
