"""Drawing and forecasting inside the period gives what laying the whole horizon out does."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import CASES, draw, edited, general_form, random_document, random_problem
from scipy import special

import jaxomni as jo
from experiments.instances import paper
from jaxomni.distributions import marginals
from jaxomni.distributions.laws import general_law, gradient_law
from jaxomni.distributions.sources import make_source
from jaxomni.shop.model import Shop


def base_stock(problem):
    rng, periods = np.random.default_rng(0), problem.periods
    tables, shares = rng.uniform(0, 1, (2, periods, 3)), rng.uniform(0, 1, (2, periods))
    return jo.BaseStockRule(8 * tables[0], tables[1], *shares)


class Reader(jo.AbstractRule):
    reads: str

    def orders(self, problem, seen):
        return seen.forecast.sum(0) - seen.stock + 0.1 * getattr(seen, self.reads).sum()

    def services(self, problem, seen):
        return jnp.maximum(-seen.stock[::2], 0)


@pytest.mark.parametrize(("seed", "sampler"), [(0, "sobol"), (1, "antithetic")])
def test_streamed_paths_are_those_of_the_general_form(seed, sampler):
    problem, general = random_problem(seed), jo.load_problem(general_form(random_document(seed)))
    source, _ = make_source(problem, 500, 0, sampler, "default")
    factors = jax.jit(lambda: source.first(500).factors().T)()
    for rule in (base_stock(problem), Reader("pipeline")):
        assert Shop(problem)._streams(rule, source.law)
        streamed = jo.simulate(problem, rule, paths=500, sampler=sampler, details=False)
        np.testing.assert_allclose(streamed.costs, jo.path_costs(general, rule, factors), rtol=2e-5)


def test_what_needs_all_the_factors_is_not_streamed():
    def streams(problem, rule):
        return Shop(problem)._streams(rule, make_source(problem, 8, 0, "sobol", "default")[0].law)

    problem = random_problem(0)
    assert streams(problem, jo.NeuralRule.start(problem))
    assert not streams(problem, Reader("factors"))
    assert not streams(problem, jo.AffineRule(np.zeros((5, 5, 16))))
    ball = jo.load_problem(edited(random_document(0), demand__support={"radius": 4}))
    assert not streams(ball, base_stock(ball))


def test_a_subclass_keeps_its_own_decisions():
    class Idle(jo.BaseStockRule):
        def orders(self, problem, seen):
            return 0 * seen.stock

    problem = random_problem(0)
    rule, factors = Idle(**vars(base_stock(problem))), draw(problem)[0][:4]
    assert not np.any(jo.trajectories(problem, rule, factors).orders)


def test_normal_scores_in_float32():
    levels = np.append(np.linspace(-1, 1, 2001)[1:-1], 1 - 2.0 ** -np.arange(1, 25))
    levels = levels.astype(np.float32)
    expected = np.sqrt(2) * special.erfinv(levels.astype(float))
    np.testing.assert_allclose(marginals.normal_scores(levels), expected, rtol=1e-6, atol=1e-9)


def test_the_command_line_can_skip_details(cli_json):
    command = "simulate", CASES / "mixed.json", "--rule", CASES / "mixed-rule.json"
    full, short = cli_json(*command), cli_json(*command, "--no-details")
    assert short["mean"] == pytest.approx(full["mean"], rel=1e-6)
    assert "fill_rate" in full
    assert "fill_rate" not in short


@pytest.mark.parametrize("verb", [("fit",), ("plan",), ("backtest", "--last", 2)])
def test_planning_takes_a_device(cli, tmp_path, verb):
    for name, file in (("sales", "sales.csv"), ("settings", "settings.toml")):
        (tmp_path / file).write_text(cli("example", name)[1])
    files = tmp_path / "sales.csv", "--settings", tmp_path / "settings.toml"
    status, _, err = cli(*verb, *files, "--device", "gup")
    assert status == 2
    assert "Known: cpu" in err


@pytest.mark.slow
@pytest.mark.parametrize("float64", [False, True])
def test_the_uniform_fast_path_has_the_slopes_of_the_tables(float64):
    demand = paper(3).demand
    uniform = np.random.default_rng(0).uniform(-1, 1, (6, 50))
    weights = np.random.default_rng(1).normal(size=uniform.shape)

    def slopes(law):
        def total(demand):
            return (general_law(demand, "default", True, law).factors(uniform) * weights).sum()

        with jax.enable_x64(float64):
            found = jax.jit(jax.grad(total))(demand)
        return np.hstack([found.std, found.correlation.ravel(), *jax.tree.leaves(found.support)])

    law = gradient_law(paper(3), "default")[0]
    assert law.flat
    np.testing.assert_allclose(slopes(law), slopes(replace(law, flat=False)), rtol=0.02, atol=0.02)
