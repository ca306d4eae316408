"""Solving, training and judging rules for networks."""

import json

import jax
import numpy as np
import pytest
from networks import EXPECTED, FOLDER, case, random_tables
from problems import edited
from scipy.stats import norm

import jaxomni as jo
from experiments import networks
from experiments.instances import star
from jaxomni.bounds.sddp.network_stages import network_chain
from jaxomni.bounds.sddp.passes import Passes
from jaxomni.distributions.laws import make_law
from jaxomni.model.parameters import PARAMETERS

slow = pytest.mark.slow
# Random networks have lanes between stores, which an ungated rule may use for goods they lack.
ungated = pytest.mark.filterwarnings("ignore:The robust rule counts on goods")


def test_the_known_bound(cli_json, tmp_path):
    found = cli_json("solve", FOLDER / "chain.json", "--out", tmp_path / "rule.json")
    assert found["bound"] == pytest.approx(EXPECTED["chain"]["bound"], rel=1e-5)
    assert list(found["first_orders"]) == list(case("chain").lanes)


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=slow)])
@ungated
def test_the_robust_rule_keeps_its_promises(seed):
    network = jo.load_problem(random_tables(seed, lost=False))
    solution = jo.solve(network, reactive=bool(seed))
    corners = np.random.default_rng(seed).choice([-6, 8], (64, 15))
    paths = jo.trajectories(network, solution.rule, corners, gated=False)
    assert min(paths.flows.min(), paths.stock[..., 0].min()) > -1e-3
    for limit, (_, lanes) in enumerate(network.graph.lane_limits):
        assert np.all(
            paths.flows[..., np.array(lanes)].sum(2) <= network.capacity.lanes[:, limit] + 1e-3
        )
    assert jo.simulate(network, solution.rule, gated=False, paths=4096).mean < solution.bound


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"points__a__lost": 9}, jo.InputError, "no valid bound with points.a.lost"),
        (
            {"limits__room": {"points": ["a"], "most": 0}, "points__a__stock": 900},
            jo.SolveError,
            "infeasible",
        ),
        ({"limits": None, "points__depot__salvage": 99}, jo.SolveError, "unbounded"),
    ],
)
def test_a_network_without_a_bound_says_why(changes, error, words):
    with pytest.raises(error, match=words):
        jo.solve(jo.load_problem(edited(random_tables(0, lost=False), **changes)))


def test_echelon_levels_cost_what_the_literature_says():
    network, optimum = networks.LONG_RUN["Shang and Song (2003), row 1"](networks.LONG)[::2]
    planned = 4 * np.array([1, 2, 3, 4])
    rule = jo.EchelonRule(np.array([8.0, 13, 18, 22]) - planned, np.zeros(4), np.zeros(4))
    assert [row["level"] for row in rule.rows(network) if row["period"] == 1] == [8, 13, 18, 22]
    found = jo.simulate(network, rule, distribution="count", paths=2048)
    assert found.mean_per_period == pytest.approx(optimum, rel=5e-3)


@slow
@pytest.mark.parametrize("make", [jo.EchelonRule.start, lambda _: jo.NetworkNeuralRule.start()])
def test_the_built_in_kinds_run_on_any_network_from_their_files(make, tmp_path):
    network = jo.load_problem(random_tables(3))
    jo.save_rule(make(network), tmp_path / "rule.json")
    rule, factors = jo.load_rule(tmp_path / "rule.json", network), np.zeros((2, 15))
    cost, slopes = jax.value_and_grad(lambda rule: jo.path_costs(network, rule, factors).mean())(
        rule
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    idle = jo.AffineRule(np.zeros((5, len(network.lanes), 16)))
    assert cost < jo.path_costs(network, idle, factors).mean()


@slow
@pytest.mark.parametrize(
    ("name", "kind", "within"),
    [
        ("two-stores", "base-stock", 0.015),
        pytest.param("two-stores-lost", "neural", 0.005, marks=pytest.mark.long),
    ],
)
def test_training_nears_the_optimum(name, kind, within):
    trained = jo.train(case(name), kind, objective=jo.Objective(distributions=["count"]))
    assert trained.mean == pytest.approx(EXPECTED[name]["optimum"], rel=within)


@slow
def test_from_the_command_line(cli, cli_json, tmp_path):
    path, rule = jo.example("warehouse"), tmp_path / "levels.json"
    status, printed, _ = cli("train", path, "--steps", 200, "--paths", 1024, "--out", rule)
    assert status == 0
    assert "Echelon base-stock rule" in printed
    options = "--distribution", "default", "--paths", 256, "--out", tmp_path / "compared"
    found = cli_json("compare", path, rule, *options)
    means = {name: score["mean"] for name, score in found["rules"].items()}
    assert found["hindsight"] < means["levels"] < min(means["robust"], means["textbook-echelon"])
    worst = cli_json("stress", path, "--rule", rule, "--steps", 200, "--out", tmp_path / "stressed")
    assert (
        cli_json("lower-bound", path, "--passes", 20)["lower_bound"]
        < worst["mean"]
        < worst["worst_case"]
    )
    assert "ship-from-south" in cli("simulate", path, "--rule", rule, "--paths", 64)[1]


@slow
@ungated
def test_the_bounds_slopes_match_differences():
    network = jo.load_problem(random_tables(0, lost=False))
    found = jo.sensitivities(network, check=True)
    assert {"rescue_cost", "transfer_cost", "lane_capacity", "alpha"} <= found.slopes.keys()
    for name, (left, right, _) in found.sides.items():
        slack = 0.01 * max(abs(left), abs(right)) + 0.05
        assert min(left, right) - slack <= found.slopes[name] <= max(left, right) + slack, name
    assert list(found.capacity_prices) == ["limit-0", "limit-1"]
    low, high = jo.sweep(network, "spread", [0.5, 1], paths=256).points
    assert low.bound < high.bound == pytest.approx(found.value, rel=1e-6)


@slow
@pytest.mark.parametrize("distribution", ["default", "count"])
def test_simulated_slopes_match_differences(distribution):
    network, draws = case("two-stores-lost"), {"distribution": distribution, "paths": 2**14}
    rule = jo.EchelonRule.start(network)
    found = jo.sensitivities(network, rule, **draws)
    for name in ("std", "lost_cost", "order_cost"):
        up, down = (
            jo.simulate(PARAMETERS[name].moved(network, x), rule, **draws).mean
            for x in (0.05, -0.05)
        )
        assert found.slopes[name] == pytest.approx((up - down) / 0.1, rel=0.05)


@slow
@pytest.mark.parametrize("name", ["chain", pytest.param("chain-lost", marks=pytest.mark.long)])
def test_the_whole_job_and_its_report(name, cli_json, tmp_path):
    found = cli_json("run", FOLDER / f"{name}.json", "--paths", 256, "--out", tmp_path)
    assert (found["bound"] is None) == (name == "chain-lost")
    assert found["hindsight"] < found["trained"]["mean"] <= found["simulated"]
    assert list(found["first_orders"]) == list(case(name).lanes)
    assert "units sent in an average period" in (tmp_path / "report.html").read_text()
    assert len((tmp_path / "lanes.csv").read_text().splitlines()) == 13


@pytest.mark.parametrize("name", ["two-stores", pytest.param("two-stores-lost", marks=slow)])
def test_the_lower_bound_beats_hindsight_and_not_the_optimum(name):
    found = jo.lower_bound(case(name), passes=60, distribution="count")
    hindsight = jo.hindsight(case(name), distribution="count")
    assert found.method == "cutting-planes"
    assert hindsight.interval[1] < found.lower_bound <= EXPECTED[name]["optimum"]


def test_the_lower_bound_reaches_a_known_optimum():
    """Base-stock is best, and each period from the second is a newsvendor's over two periods."""
    points, lanes = (
        {"shop": jo.Point(1, backlog=9)},
        {"buy": jo.Lane("shop", lead_time=1, under_way=20)},
    )
    network = jo.Network(4, points, lanes, jo.Demand({"shop": 20}, 2))
    optimum = 10 * 2 * norm.pdf(0) + 3 * 10 * 8**0.5 * norm.pdf(norm.ppf(0.9))
    assert 0.995 * optimum < jo.lower_bound(network, passes=400).lower_bound <= optimum


@slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_without_uncertainty_cuts_lie_between_hindsight_and_a_gated_rule(seed):
    network = jo.load_problem(edited(random_tables(seed), demand__std=0))
    bound = Passes(network_chain(network, make_law(network, "default")), 0).bound
    trained = jo.train(
        network, "neural", steps=200, batch=2, paths=2, demands=[network.demand.mean] * 10
    )
    assert 0.99 * jo.hindsight(network, paths=1).mean <= bound <= trained.mean


def test_a_large_network_gets_hindsight_and_is_told_so():
    found = jo.lower_bound(star(6, periods=3))
    assert found.method == "hindsight"
    assert "at most 5 points with demand" in found.notes[0]


@slow
@pytest.mark.parametrize(
    "more",
    [
        {
            "ab": {"from": "a", "to": "b", "lead_time": 1},
            "ba": {"from": "b", "to": "a", "lead_time": 2},
        },
        {
            "back": {"from": "a", "to": "depot"},
            "direct": {"to": "a", "lead_time": 1, "open": False},
        },
    ],
    ids=["between stores", "back and closed"],
)
def test_a_further_lane_does_not_spoil_the_textbooks_rule(more):
    tables = json.loads((FOLDER / "two-stores.json").read_text())
    plain, wider = (jo.load_problem(tables | {"lanes": tables["lanes"] | x}) for x in ({}, more))
    costs = [jo.simulate(x, jo.EchelonRule.start(x), paths=512).mean for x in (plain, wider)]
    assert costs[1] <= 1.02 * costs[0]


def test_a_robust_rule_that_the_gates_would_ruin_is_warned_of():
    points = {"far": jo.Point(1), "near": jo.Point(1), "shop": jo.Point(1, backlog=9)}
    lanes = {
        "buy": jo.Lane("far"),
        "on": jo.Lane("near", source="far"),
        "in": jo.Lane("shop", source="near"),
    }
    demand = jo.Demand({"shop": 10}, 2, support=jo.Support(-4, 4))
    with pytest.warns(jo.JaxomniWarning, match="goods that the gates hold back"):
        jo.solve(jo.Network(4, points, lanes, demand))


def test_the_lower_bound_holds_for_a_rule_that_overflows():
    lanes, limits = (
        {"buy": jo.Lane("shop", open=[1, 0, 0])},
        {"floor": jo.Limit(5, points=["shop"])},
    )
    network = jo.Network(
        3, {"shop": jo.Point(1, backlog=9)}, lanes, jo.Demand({"shop": 10}, 1), limits
    )
    found = jo.simulate(network, jo.EchelonRule.start(network), paths=512)
    assert found.overflow_rate > 0.5
    assert jo.lower_bound(network, passes=5).lower_bound < found.mean
