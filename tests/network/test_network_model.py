"""The network's simulator, against known values, plain loops and the shop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import EXPECTED, FOLDER, by_hand, case, random_tables, wild_rule
from problems import edited, random_document, shelved_document
from problems import wild_rule as wild_shop_rule

import jaxomni as jo

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]


@pytest.mark.parametrize(
    ("name", "world"), [("chain", "gated"), ("chain", "ungated"), ("chain-lost", "gated")]
)
def test_known_path_costs(name, world, cli_json):
    files = "--rule", FOLDER / f"{name}-rule.json", "--factors", FOLDER / f"{name}-factors.csv"
    gates = "--gates" if world == "gated" else "--no-gates"
    found = cli_json("simulate", FOLDER / f"{name}.json", *files, gates)
    np.testing.assert_allclose(found["costs"], EXPECTED[name][world], rtol=1e-5)
    parts = [*found["by_point"].values(), *found["by_lane"].values()]
    assert sum(part["cost"] for part in parts) == pytest.approx(found["mean"], rel=1e-5)
    assert sum(found["cost_by_kind"].values()) == pytest.approx(found["mean"], rel=1e-5)


def test_known_hindsight():
    factors = np.loadtxt(FOLDER / "chain-factors.csv", delimiter=",")
    found = jo.hindsight(case("chain"), factors=factors).costs
    np.testing.assert_allclose(found, EXPECTED["chain"]["hindsight"], rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_networks_keep_the_models_words(seed):
    network = jo.load_problem(tables := random_tables(seed))
    rule, graph = wild_rule(network, seed), network.graph
    factors = np.random.default_rng(seed).uniform(-6, 8, (6, 15))
    with jax.enable_x64(True):
        paths = jax.device_get(jo.trajectories(network, rule, factors))
    for k, path in enumerate(factors):
        flows, stock = by_hand(tables, rule.coefficients @ np.append(1, path), paths.demand[k])
        np.testing.assert_allclose(paths.flows[k], flows, atol=1e-9)
        np.testing.assert_allclose(paths.stock[k], stock, atol=1e-9)

    late = np.arange(5)[:, None] + graph.lead_time >= 5
    came = (paths.flows * (graph.sender < 0)).sum((1, 2)) + sum(
        map(np.sum, jax.tree.leaves(network.initial))
    )
    went = (paths.demand - paths.lost).sum((1, 2)) + (paths.flows * late).sum((1, 2))
    np.testing.assert_allclose(came - went, paths.stock[:, -1].sum(1), atol=1e-9)
    assert paths.flows.min() >= 0
    assert paths.stock[..., 0].min() >= -1e-9
    for limit, (_, lanes) in enumerate(graph.lane_limits):
        assert np.all(paths.flows[..., lanes].sum(2) <= network.capacity.lanes[:, limit] + 1e-9)
    assert np.all(jo.hindsight(network, factors=factors).costs <= paths.cost.sum(1) + 1e-6)


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_gradients_match_differences(seed):
    network = jo.load_problem(random_tables(seed))
    rng, both = np.random.default_rng(seed), (network, wild_rule(network, seed))
    factors = rng.uniform(-6, 8, (16, 15))
    moves = jax.tree.map(lambda x: rng.normal(size=x.shape) * (x != 0), both)

    def cost(step):
        return jo.path_costs(
            *jax.tree.map(lambda x, move: x + step * move, both, moves), factors
        ).mean()

    with jax.enable_x64(True):
        difference = (cost(jnp.array(1e-7)) - cost(jnp.array(-1e-7))) / 2e-7
        assert jax.grad(cost)(0.0) == pytest.approx(float(difference), rel=1e-5)


SHOPS = {
    "backlog": edited(random_document(0), services__delay=False),
    "lost": edited(
        random_document(0), services__delay=False, costs__lost={"store": 30}, initial__stock=3
    ),
    "long run": edited(
        random_document(1),
        services__delay=False,
        warm_up=1,
        discount=0.9,
        ordering__open=[1, 0, 1, 1],
    ),
}


@pytest.mark.parametrize("name", SHOPS)
def test_a_shop_and_its_network_agree(name):
    shop = jo.load_problem(SHOPS[name])
    network, rule = jo.as_network(shop), wild_shop_rule(shop, 0)
    rows, columns = (
        np.append(shop.demand.present, [True, False]),
        np.tile(shop.demand.present, shop.periods),
    )
    same = jo.AffineRule(rule.coefficients[:, rows][..., np.append(True, columns)])
    factors = np.random.default_rng(0).uniform(-13, 14, (16, 3 * shop.periods)) * columns
    for gated in (True, False):
        wanted = jo.path_costs(shop, rule, factors, gated=gated)
        np.testing.assert_allclose(
            jo.path_costs(network, same, factors[:, columns], gated=gated), wanted, rtol=1e-5
        )
    demands = np.asarray(jo.trajectories(shop, rule, factors).demand)[..., shop.demand.present]
    np.testing.assert_allclose(
        *(jo.hindsight(x, demands=demands).costs for x in (shop, network)), rtol=1e-6
    )
    for reactive in (False, True) if name != "lost" else ():
        ours, theirs = (jo.solve(x, reactive=reactive).bound for x in (network, shop))
        assert ours == pytest.approx(theirs, rel=1e-5)


def test_what_does_not_carry_over_is_named():
    with pytest.raises(
        jo.InputError, match=r"services.delay, or for shelf.life, or for costs.fixed"
    ):
        jo.as_network(jo.load_problem(shelved_document(0)))


@pytest.mark.parametrize("distribution", ["default", "count"])
def test_draws_have_the_stated_moments(distribution):
    points = {name: jo.Point(1, backlog=9, stock=1) for name in "abcde"}
    demand = jo.Demand(
        dict.fromkeys(points, 40), dict(zip(points, range(3, 8), strict=True)), correlation=0.4
    )
    network = jo.Network(2, points, {"buy": jo.Lane("a")}, demand)
    factors = np.asarray(jo.sample_factors(network, jax.random.key(0), 2**14, distribution))
    np.testing.assert_allclose(factors.std(0), np.tile(range(3, 8), 2), rtol=0.03)
    np.testing.assert_allclose(
        np.corrcoef(factors.T), np.kron(np.eye(2), 0.4 + 0.6 * np.eye(5)), atol=0.04
    )


def test_a_rule_of_your_own_has_memory_sales_and_features():
    class Replacing(jo.AbstractRule):
        def initial_memory(self, network):
            return jnp.zeros(3)

        def remember(self, network, seen):
            return seen.memory + seen.sales

        def orders(self, network, seen):
            return jnp.array([seen.features[0], *seen.memory[1:]])

        def services(self, network, seen):
            return jnp.zeros(0)

    network = case("two-stores").replace(periods=3)
    own = {"demands": [[[1, 9], [1, 0], [0, 0]]], "features": [[7, 8, 9]]}
    flows = jo.simulate(network, Replacing(), **own, trajectories=True).trajectories.flows[0]
    np.testing.assert_allclose(flows, [[7, 0, 0], [8, 1, 3], [9, 2, 3]], atol=1e-5)
