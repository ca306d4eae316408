import jax
import numpy as np
import pytest
from problems import (
    CASES,
    EXPECTED,
    along,
    case,
    document,
    edited,
    random_document,
    shelved_document,
    wild_rule,
)

import jaxomni as jo
from jaxomni.model.validation import named_leaves


def paths_of(problem, seed, count=40):
    return np.random.default_rng(seed).normal(0, 12, (count, problem.demand.n_factors))


def test_the_reference_paths(cli_json):
    files = CASES / "shelves-rule.json", "--factors", CASES / "shelves-factors.csv"
    result = cli_json("simulate", CASES / "shelves.json", "--rule", *files, "--hindsight")
    np.testing.assert_allclose(result["costs"], EXPECTED["shelves"]["paths"]["gated"], rtol=1e-5)
    assert sum(result["cost_by_kind"].values()) == pytest.approx(result["mean"], rel=1e-5)
    assert min(result[key] for key in ("units_lost", "units_wasted", "orders_placed")) > 0
    assert "fixed cost out" in result["notes"][0]


@pytest.mark.parametrize("seed", range(8))
def test_units_are_conserved_none_outlives_its_life_and_hindsight_is_below(seed):
    problem, life = jo.load_problem(shelved_document(seed)), 3
    factors, lead, start = paths_of(problem, seed), problem.lead_times, problem.initial
    factors[0] = -60  # returns
    with jax.enable_x64(True):
        paths = jax.tree.map(
            np.asarray, jo.trajectories(problem, wild_rule(problem, seed), factors)
        )
    arrived = np.concatenate([np.tile(start.on_order, (40, 1, 1)), paths.orders], 1)
    arrived = arrived[:, : problem.periods]
    came = start.stock.sum() + start.oshds_in_transit.sum() + arrived.sum((1, 2))
    came += paths.delayed.sum(1) - paths.oshds[:, problem.periods - lead.oshds :].sum(1)
    went = (paths.demand - paths.lost + paths.wasted).sum((1, 2))
    np.testing.assert_allclose(came - went, paths.stock[:, -1].sum(1), atol=1e-9)
    assert paths.lost.any() and paths.wasted.any()
    assert not paths.orders[:, problem.ordering.open == 0].any()

    new = arrived + np.maximum(-paths.demand, 0)
    for t in range(life, problem.periods):
        assert np.all(paths.stock[:, t] <= new[:, t - life + 2 : t + 1].sum(1) + 1e-9)
    with jax.enable_x64(True):
        best = jo.hindsight(problem, factors=factors).costs
    placed = paths.orders.sum(2) > 0
    assert np.all(best <= paths.cost.sum(1) - placed @ problem.costs.fixed + 1e-6)


@pytest.mark.parametrize(("issue", "wasted"), [("oldest", [0, 2, 0, 0]), ("newest", [2, 5, 0, 0])])
def test_ages_by_hand(issue, wasted):
    problem = jo.Problem(
        4,
        jo.LeadTimes(0),
        jo.Costs(order=1, holding=0, lost=5),
        jo.Demand({"store": [3, 2, 4, 1]}, 0),
        initial=jo.Initial(ages={"store": [2, 5, 5]}),
        shelf=jo.Shelf(3, issue),
    )
    paths = jo.trajectories(problem, jo.AffineRule(np.zeros((4, 5, 13))), np.zeros(12))
    # Oldest first, 1 of the last five is left to spoil; newest first, they are gone by period 2.
    expected = np.add(wasted, [0, 0, issue == "oldest", 0])
    np.testing.assert_allclose(paths.wasted[:, 0], expected)
    np.testing.assert_allclose(paths.lost[:, 0], [0, 0, 4 * (issue == "newest"), 1])


@pytest.mark.parametrize("life", [6, 10**6])
def test_an_endless_life_changes_nothing(life):
    plain = jo.load_problem(random_document(0))
    endless = {"shelf__life": life, "costs__waste": 9}
    if life == 6:
        # Ages make the simulator keep track of them all the same.
        stock = {name: max(x, 0) for name, x in random_document(0)["initial"]["stock"].items()}
        plain = jo.load_problem(edited(random_document(0), initial__stock=stock))
        endless |= {
            "initial__ages": {n: [0] * 5 + [x] for n, x in stock.items()},
            "initial__stock": None,
        }
    lasting = jo.load_problem(edited(random_document(0), **endless))
    costs = [jo.path_costs(p, wild_rule(p, 0), paths_of(p, 0)) for p in (plain, lasting)]
    np.testing.assert_allclose(*costs, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_gradients_match_differences(seed):
    problem, rng = jo.load_problem(shelved_document(seed)), np.random.default_rng(seed)
    rule, factors = wild_rule(problem, seed), paths_of(problem, seed)
    with jax.enable_x64(True):
        cost = jax.jit(lambda p: jo.path_costs(p, rule, factors).mean())
        slopes = named_leaves(jax.grad(cost)(problem))
        for key, leaf in named_leaves(problem).items():
            direction = rng.normal(size=leaf.shape) * np.isfinite(leaf)
            up, down = (float(cost(along(problem, key, direction, step))) for step in (1e-6, -1e-6))
            slope = (slopes[key] * direction).sum()
            assert slope == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4), key
    assert min(slopes[f"costs.{name}"].sum() for name in ("lost", "waste", "fixed")) > 0


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_files_and_copies_keep_the_shelves(suffix, tmp_path):
    problem = jo.load_problem(shelved_document(0))
    jo.save_problem(problem, tmp_path / f"p.{suffix}")
    for other in (
        jo.load_problem(tmp_path / f"p.{suffix}"),
        jax.tree.map(np.copy, problem).replace(),
    ):
        assert jax.tree.structure(other) == jax.tree.structure(problem)
        jax.tree.map(np.testing.assert_allclose, other, problem)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shelf__life": 0}, "shelf.life is 0"),
        ({"shelf__life": 101, "periods": 200}, "from 1 to 100"),
        ({"shelf__issue": "latest"}, "Unknown shelf.issue"),
        ({"initial__ages": {"store": [1, 2, 3]}}, "as shelf.life is 2"),
        ({"initial__ages": {"store": [1, -2]}}, "initial.ages.store is -2"),
        ({"initial__ages": {"store": [1, 2]}, "shelf": None}, "needs shelf.life"),
        ({"ordering__open": [False] * 30}, "no open day"),
        ({"ordering__open": [True] * 7}, "ordering.open has 7"),
        ({"ordering__weekdays": ["mon"]}, "unknown key"),
        ({"initial__stock": -1}, "nobody waits"),
        ({"costs__lost": None}, "costs.backlog is missing"),
        ({"costs__fixed": -1}, "costs.fixed is -1"),
    ],
)
def test_bad_shelves(changes, words):
    with pytest.raises(jo.InputError, match=words):
        jo.load_problem(edited(document("perishable"), **changes))


def test_a_cheap_lost_sale_is_doubted():
    with pytest.warns(jo.JaxomniWarning, match="cheaper than buying"):
        jo.load_problem(edited(document("perishable"), costs__lost=2))


@pytest.mark.parametrize("name", ["lost-sales", "perishable", "fixed-cost"])
def test_solve_refuses_and_names_the_way_out(name, cli):
    status, out, err = cli("solve", CASES / f"{name}.json")
    assert (status, out) == (2, "")
    assert "jaxomni train" in err
    with pytest.raises(jo.InputError, match="no valid bound"):
        jax.jit(jo.robust_bound)(case(name))


@pytest.mark.slow
def test_the_robust_rule_keeps_to_order_days():
    tables = edited(random_document(0), ordering__open=[True, False, True, False, True])
    problem = jo.load_problem(tables)
    cone, splitting = (jo.solve(problem, method=method) for method in ("cone", "jax"))
    assert splitting.bound == pytest.approx(cone.bound, rel=1e-5)
    # Closing a day is the same as making its orders prohibitive.
    dear = np.where(problem.ordering.open, problem.costs.order, 1e6).tolist()
    closed = jo.load_problem(
        edited(random_document(0), costs__order=dear, costs__delay=None, services__delay=False)
    )
    plain = jo.load_problem(edited(tables, services__delay=False))
    assert jo.solve(plain).bound == pytest.approx(jo.solve(closed).bound, rel=1e-5)
    for solution in cone, splitting:
        assert not np.asarray(solution.rule.coefficients)[1::2, :3].any()
    assert jo.simulate(problem, cone.rule, gated=False, paths=1024).mean < cone.bound
