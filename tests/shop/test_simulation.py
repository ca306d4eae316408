import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import (
    CASES,
    EXPECTED,
    case,
    general_form,
    random_document,
    random_problem,
    random_solution,
    solved,
    wild_rule,
)
from quadrature import exact_ungated_mean

import jaxomni as jo
from experiments.benchmark import numpy_peer

MIXED_PATHS = np.loadtxt(CASES / "mixed-factors.csv", delimiter=",")
trace = eqx.filter_jit(jo.trajectories)


def some_factors(problem, seed, paths=64):
    rng = np.random.default_rng(seed)
    return rng.uniform(-13, 14, (paths, problem.demand.n_factors))


@pytest.mark.parametrize(("float64", "tolerance"), [(False, 2e-6), (True, 1e-8)])
@pytest.mark.parametrize("world", ["gated", "ungated"])
def test_reference_paths(world, float64, tolerance):
    rule = jo.load_rule(CASES / "mixed-rule.json")
    with jax.enable_x64(float64):
        costs = jo.path_costs(case("mixed"), rule, MIXED_PATHS, gated=world == "gated")
    assert costs.dtype == (np.float64 if float64 else np.float32)
    np.testing.assert_allclose(costs, EXPECTED["mixed"]["paths"][world], rtol=tolerance)


def test_reference_hindsight():
    costs = jo.hindsight(case("mixed"), factors=MIXED_PATHS).costs
    np.testing.assert_allclose(costs, EXPECTED["mixed"]["paths"]["hindsight"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        *(("paper-20", key) for key in ("mean_gated", "mean_ungated", "hindsight")),
        *(("peak", key) for key in ("mean_gated", "mean_ungated", "hindsight")),
    ],
)
def test_reference_means(name, key):
    if key == "hindsight":
        result = jo.hindsight(case(name))
    else:
        gated = key == "mean_gated"
        result = jo.simulate(case(name), solved(name).rule, paths=2**18, details=False, gated=gated)
    # The reference means are themselves good to about 2 units.
    assert result.mean == pytest.approx(EXPECTED[name][key], abs=2 + 3 * result.standard_error)


def test_the_ungated_mean_of_peak_against_quadrature():
    problem, rule = case("peak"), solved("peak").rule
    result = jo.simulate(problem, rule, paths=2**20, details=False, gated=False)
    assert result.mean == pytest.approx(
        exact_ungated_mean(problem, rule), abs=3 * result.standard_error
    )


@pytest.mark.parametrize("lead", [(0, 0, 1), (2, 3, 4), (6, 6, 7)])
def test_any_lead_times_agree_with_plain_numpy(lead):
    times = dict(zip(("order", "oshds", "max_delay"), lead, strict=True))
    problem = jo.load_problem(random_document(1, shape=(5, times, jo.CHANNELS)))
    rule, z = wild_rule(problem, 1), some_factors(problem, 1)
    expected = numpy_peer.path_costs(problem, rule, z)
    np.testing.assert_allclose(jo.path_costs(problem, rule, z), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_units_are_conserved(seed):
    problem = random_problem(seed)
    path = trace(problem, wild_rule(problem, seed), some_factors(problem, seed))
    lead, start, periods = problem.lead_times, problem.initial, problem.periods
    supplied = start.stock.sum() + start.on_order.sum() + start.oshds_in_transit.sum()
    supplied += path.orders[:, : periods - lead.order].sum((1, 2)) + path.delayed.sum(1)
    on_the_road = path.oshds[:, periods - lead.oshds :].sum(1)
    accounted = path.stock[:, -1].sum(1) + path.demand.sum((1, 2)) + on_the_road
    np.testing.assert_allclose(accounted, supplied, rtol=1e-5)
    assert min(path.orders.min(), path.oshds.min(), path.delayed.min()) >= 0
    assert np.all(path.orders.sum(2) <= problem.capacity.order + 1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_hindsight_is_never_beaten(seed):
    problem = random_problem(seed)
    z = some_factors(problem, seed)
    best, compared = jo.hindsight(problem, factors=z).costs, 0
    for rule in (random_solution(seed % 2).rule, wild_rule(problem, seed)):
        path = trace(problem, rule, z)
        fits = (path.stock[..., :2].sum(2) <= problem.capacity.store).all(1)
        fits &= (path.stock[..., 2] - path.delayed <= problem.capacity.online).all(1)
        assert np.all(best[fits] <= path.cost.sum(1)[fits] * (1 + 1e-5))
        compared += fits.sum()
    assert compared > 0


class Nosy(jo.AbstractRule):
    """Uses everything that it is shown, and asks for the future too."""

    def orders(self, problem, seen):
        clues = seen.factors.sum() + seen.signals.sum() + seen.pipeline.sum() / 9
        return seen.forecast.sum(0) - seen.stock + clues / 5

    def services(self, problem, seen):
        return jnp.full(2, seen.factors.sum() + seen.signals.sum() + seen.forecast.mean() / 9)

    def filters(self, problem):
        weights = jnp.ones((problem.periods, 1, 2, problem.demand.n_factors))
        return jo.Filters(weights, weights, weights[0, 0, :1])


@pytest.mark.parametrize("seed", range(4))
def test_a_later_factor_changes_no_earlier_decision(seed):
    problem = random_problem(seed)
    z = some_factors(problem, seed)
    changed = z + 5 * (np.arange(z.shape[1]) >= 6)
    for rule in (Nosy(), wild_rule(problem, seed)):
        first, second = trace(problem, rule, z), trace(problem, rule, changed)
        np.testing.assert_array_equal(first.orders[:, :3], second.orders[:, :3])
        np.testing.assert_array_equal(first.oshds[:, :2], second.oshds[:, :2])
        np.testing.assert_array_equal(first.delayed[:, :2], second.delayed[:, :2])
        assert not np.array_equal(first.orders, second.orders)


def test_both_forms_of_demand_simulate_alike():
    problem, general = random_problem(0), jo.load_problem(general_form(random_document(0)))
    z = some_factors(problem, 0)
    np.testing.assert_allclose(
        trace(general, Nosy(), z).stock, trace(problem, Nosy(), z).stock, atol=1e-3
    )


@pytest.mark.slow
def test_pure_functions_compose():
    problem, rule = random_problem(1), wild_rule(random_problem(1), 0)

    def mean_cost(problem, key):
        return jo.path_costs(problem, rule, jo.sample_factors(problem, key, 32)).mean()

    slopes = jax.jit(jax.vmap(jax.grad(mean_cost), in_axes=(None, 0)))
    keys = jax.random.split(jax.random.key(0), 2)
    lowered = slopes.lower(problem, keys)
    assert "callback" not in lowered.as_text()
    gradient = lowered.compile()(problem, keys)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert gradient.costs.order.shape == (2, 4)


def test_details_agree_with_trajectories():
    problem = random_problem(0)
    result = jo.simulate(problem, wild_rule(problem, 3), paths=1000, trajectories=True)
    path = result.trajectories
    np.testing.assert_allclose(path.cost.sum(1), result.costs, rtol=1e-5)
    assert sum(result.cost_by_kind.values()) == pytest.approx(result.mean, rel=1e-6)
    assert result.units_shipped == pytest.approx(path.oshds.sum(1).mean(), rel=1e-4)
    assert result.units_delayed == pytest.approx(path.delayed.sum(1).mean(), rel=1e-4)
    unmet = np.minimum(np.maximum(-path.stock, 0), path.demand).sum((0, 1))
    fill = 1 - unmet / path.demand.sum((0, 1))
    np.testing.assert_allclose(list(result.fill_rate.values()), fill, atol=1e-4)
    over = path.stock[..., :2].sum(2) > problem.capacity.store
    over |= path.stock[..., 2] - path.delayed > problem.capacity.online
    assert result.overflow_rate == pytest.approx(over.mean(), abs=1e-3)
    assert result.cvar(0.9) == pytest.approx(np.sort(result.costs)[-100:].mean(), rel=1e-4)
    assert all(0 < share <= 1 for share in result.gate_cuts.values())


@pytest.mark.parametrize("decision", [0, 3, 4])
def test_a_rule_that_returns_nan_is_an_error(decision):
    problem = random_problem(0)
    assert problem.services.oshds and problem.services.delay
    decisions = np.where(np.arange(5) == decision, np.nan, 1.0)

    class Broken(Nosy):
        def orders(self, problem, seen):
            return decisions[:3]

        def services(self, problem, seen):
            return decisions[3:]

    with pytest.raises(jo.SolveError, match="not a finite"):
        jo.simulate(problem, Broken(), paths=8, details=False)


@pytest.mark.filterwarnings("ignore:The given factors lie far")
def test_hindsight_names_the_limit_it_cannot_keep():
    problem = random_problem(0)
    with pytest.raises(jo.SolveError, match=r"path 1.*capacity\.store in period \d"):
        jo.hindsight(problem, factors=np.tile([-200.0, -200.0, 0.0], 5))


def test_reusing_bases_changes_no_hindsight_cost():
    from jaxomni.bounds.path_program import PathProgram

    for problem in (random_problem(0), random_problem(1)):
        z = some_factors(problem, 0, 600) / 2
        demands = np.moveaxis(np.asarray(problem.demand.realise(z.T), float), -1, 0)
        program = PathProgram(problem)
        one_by_one = [program.least_cost(demand, 0) for demand in demands]
        np.testing.assert_allclose(program.least_costs(demands, 0), one_by_one, rtol=1e-9)


def test_every_detail_is_an_attribute_of_the_result():
    problem = jo.load_problem(jo.example("newsvendor"))
    result = jo.simulate(problem, jo.BaseStockRule.start(problem), paths=64)
    assert {name: getattr(result, name) for name in vars(result.details)} == vars(result.details)
