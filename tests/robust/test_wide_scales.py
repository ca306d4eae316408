"""Costs and channels that differ by many orders of magnitude, and the edges of feasibility."""

import collections
import itertools

import jax
import numpy as np
import pytest
import wide_scales
from problems import edited, random_document

import jaxomni as jo
from jaxomni.robust.cone import solver

BOX = jo.Support(-10, 10)


def shop(order=1.0, backlog=2.0, holding=0.1, salvage=0.0, lead=0, **parts):
    demand = jo.Demand({"store": 50}, 5, support=BOX)
    costs = jo.Costs(order, holding, backlog, salvage=salvage)
    return jo.Problem(4, jo.LeadTimes(lead), costs, demand, **parts)


def exact_mean(problem, rule):
    z = np.zeros((16, 4, 3))
    z[..., 0] = list(itertools.product([-5.0, 5.0], repeat=4))
    return wide_scales.play(problem, rule, z)[0].mean()


@pytest.mark.parametrize("backlog", [1e2, 1e6, 1e8, 1e9, 1e12])
def test_a_huge_backlog_cost_means_never_short(backlog):
    solution = jo.solve(shop(backlog=backlog))
    assert solution.bound == pytest.approx(214, rel=1e-6)
    np.testing.assert_allclose(solution.rule.coefficients[:, 0, 0], [60, 50, 50, 50], rtol=1e-6)
    assert exact_mean(shop(backlog=backlog), solution.rule) <= solution.bound


@pytest.mark.parametrize("cost", [1e6, 1e7, 1e8, 1e9, 1e12])
def test_a_huge_order_cost_closes_the_period(cost):
    problem, closed = shop([1, cost, 1, 1]), shop(capacity=jo.Capacity([np.inf, 0, np.inf, np.inf]))
    solution = jo.solve(problem)
    assert solution.bound == pytest.approx(215.244, abs=1e-3)
    assert solution.bound == pytest.approx(jo.solve(closed).bound, rel=1e-7)
    assert not solution.rule.coefficients[1].any()
    assert exact_mean(problem, solution.rule) <= solution.bound
    z = np.random.default_rng(0).uniform(-10, 10, (20, 12))
    costs = [jo.hindsight(p, factors=z).costs for p in (problem, closed)]
    np.testing.assert_allclose(*costs, rtol=1e-9)


def test_a_closed_period_has_the_slopes_of_one_closed_outright():
    closed = shop(capacity=jo.Capacity([np.inf, 0, np.inf, np.inf]))
    dear, shut = (jo.sensitivities(p).slopes for p in (shop([1, 1e12, 1, 1]), closed))
    for name in ("mean", "spread", "order_cost", "holding_cost", "backlog_cost"):
        assert dear[name] == pytest.approx(shut[name], rel=1e-3)


def test_a_huge_cost_that_cannot_be_avoided_leaves_the_rest_of_the_rule_alone():
    huge, modest = (jo.solve(shop(backlog=b, lead=1)) for b in (1e11, 1e3))
    assert huge.bound == pytest.approx(50e11, rel=1e-6)
    np.testing.assert_allclose(huge.rule.coefficients, modest.rule.coefficients, atol=1e-3)


@pytest.mark.parametrize("backlog", [1e6, 1e8, 1e9])
def test_scarf_at_a_huge_backlog_cost(backlog):
    problem = jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, 1, backlog), jo.Demand({"store": 100}, 20))
    assert jo.solve(problem).bound == pytest.approx(20 * backlog**0.5, rel=1e-6)


@pytest.mark.parametrize("cost", [1e9, 1e10])
def test_prohibitive_services_are_services_off(cost):
    demand = jo.Demand({"store": 50, "pickup": 20, "online": 30}, 5, alpha=0.3, support=BOX)
    problem = jo.Problem(4, jo.LeadTimes(1), jo.Costs(1, 0.1, 2, cost, cost), demand)
    assert jo.solve(problem).bound == pytest.approx(643.824, abs=1e-3)


@pytest.mark.parametrize(
    "support", [{"radius": 4.5}, {"budget": 14}, {"radius": 5, "lower": -14, "upper": 20}]
)
def test_a_period_closed_by_cost_on_other_supports(support):
    tables = edited(random_document(1), demand__support=support, capacity=None)
    tables = edited(tables, services={"delay": False}, initial__booked=None)
    dear = edited(tables, costs__order=[10, 1e11, 10, 10])
    shut = edited(tables, costs__order=10, capacity={"order": [None, 0, None, None]})
    bounds = [jo.solve(jo.load_problem(one)).bound for one in (dear, shut)]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-6)


@pytest.mark.parametrize("ratio", [1, 1e4, 1e6, 1e7])
def test_a_small_channel_beside_a_huge_one(ratio):
    def problem(**parts):
        def sized(value):
            return {"store": value * ratio, "pickup": value, "online": value}

        support = jo.Support(sized(-10), sized(10))
        demand = jo.Demand(sized(50), sized(5), alpha=0.3, support=support)
        parts |= {"initial": jo.Initial(on_order=sized(50)), "services": jo.Services(False, False)}
        return jo.Problem(4, jo.LeadTimes(1), jo.Costs(1, 0.1, 2), demand, **parts)

    rule = jo.solve(problem()).rule
    np.testing.assert_allclose(rule.coefficients[:, 2, 0], [73, 50, 26.6, 0], atol=0.05)
    run = jo.simulate(problem(capacity=jo.Capacity(online=5)), rule, paths=512)
    assert run.overflow_rate == pytest.approx(0.61, abs=0.01)
    with pytest.raises(jo.SolveError, match=r"infeasible: capacity\.online"):
        jo.solve(problem(capacity=jo.Capacity(online=[9, 1e3, 1e3, 1e3])))


@pytest.mark.parametrize("short", [1e-6, 1e-4, 1e-3])
def test_a_barely_infeasible_limit_is_named(short):
    def problem(limit):
        return shop(lead=1, capacity=jo.Capacity(store=limit), initial=jo.Initial(stock=100))

    assert jo.solve(problem(60)).status == "optimal"
    with pytest.raises(jo.SolveError, match=r"capacity\.store is 59\.9.* period 1") as error:
        jo.solve(problem(60 - short))
    assert error.value.status == "infeasible"


def test_two_spaces_that_are_only_together_too_small():
    def problem(store):
        demand = jo.Demand({"store": 50, "online": 50}, 5, support=BOX)
        limits, start = jo.Capacity(store=store, online=40), jo.Initial(stock=100)
        return jo.Problem(1, jo.LeadTimes(0), jo.Costs(1, 0.1, 2, 1, 2), demand, limits, start)

    assert jo.solve(problem(80.001)).rule.coefficients[0, 3, 0] == pytest.approx(20, abs=2e-3)
    with pytest.raises(jo.SolveError, match="infeasible: capacity"):
        jo.solve(problem(79.999))


def test_unbounded_only_when_it_is():
    assert jo.solve(shop(salvage=1.1)).bound > 0
    with pytest.raises(jo.SolveError, match="unbounded"):
        jo.solve(shop(salvage=1.1 + 1e-8))
    hoarding = jo.solve(shop(salvage=1.15, capacity=jo.Capacity(order=1e9)))
    assert hoarding.bound == pytest.approx(-0.05 * 1e9, rel=1e-4)
    # A unit shipped past the horizon leaves a debt, and a negative salvage value pays for debts.
    demand = jo.Demand({"store": 50, "online": 50}, 5, support=BOX)
    with pytest.raises(jo.SolveError, match=r"unbounded.*OSHDS"):
        jo.solve(jo.Problem(2, jo.LeadTimes(0, 1), jo.Costs(1, 0.1, 2, 1, 2, -9), demand))


@pytest.mark.parametrize("limit", [np.inf, 1e6, 1e9])
def test_among_tied_rules_the_leanest(limit):
    solution = jo.solve(shop(holding=0, salvage=1, lead=1, capacity=jo.Capacity(order=limit)))
    assert solution.bound == pytest.approx(300, rel=1e-6)
    # The first period's backlog and the second's demand, each at its most.
    assert solution.first_orders["store"] == pytest.approx(120, rel=1e-3)


def test_an_open_support_is_warned_of():
    problem = shop().replace(demand=jo.Demand({"store": 18}, 3))
    with pytest.warns(jo.JaxomniWarning, match="store demand is open.*cannot react"):
        solution = jo.solve(problem)
    assert solution.bound == pytest.approx(jo.solve(problem, memory=0).bound, rel=1e-6)


def test_a_solver_that_lies_is_caught(monkeypatch):
    honest = solver.optimise

    def lying(*arguments):
        found = honest(*arguments)
        return found._replace(primal=0.9 * found.primal)

    monkeypatch.setattr(solver, "optimise", lying)
    with pytest.raises(jo.SolveError, match="tolerance"):
        jo.solve(shop())


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 240), marks=pytest.mark.long)])
def test_a_sample_of_random_problems(seeds):
    verdicts = {seed: wide_scales.verdict(seed) for seed in seeds}
    assert {seed: why for seed, (outcome, why) in verdicts.items() if outcome == "wrong"} == {}
    counts = collections.Counter(outcome for outcome, _ in verdicts.values())
    assert counts["refused"] <= 0.02 * len(seeds)


def plain(mean=100, std=10, support=None, alpha=0, limit=np.inf, **costs):
    demand = jo.Demand({"store": mean}, std, alpha, support=support or jo.Support(-20, 20))
    prices = jo.Costs(**{"order": 1, "holding": 0.1, "backlog": 2} | costs)
    return jo.Problem(3, jo.LeadTimes(0), prices, demand, jo.Capacity(limit))


@pytest.mark.parametrize(
    ("changes", "bound"),
    [
        ({"std": 0, "holding": 1e9, "backlog": 1e9}, 300),
        ({"std": 0, "holding": 1e12, "backlog": 1e12}, 300),
        ({"std": 0, "order": 0, "holding": 1e-3, "backlog": 100}, 0),
        ({"order": 0, "mean": 1e8}, 6),
        ({"order": 0, "mean": 1e10}, 6),
        ({"salvage": 1.1 + 1e-6, "limit": 1e9}, -696),
        ({"support": jo.Support(-20, 20, budget=1e6)}, 314.488),
        ({"support": jo.Support(-20, 20, radius=1e6)}, 314.488),
        ({"support": jo.Support(-20, 1e8)}, 319.432),
        ({"support": jo.Support(radius=1e6)}, 328.96),
    ],
)
def test_other_wide_scales(changes, bound):
    assert jo.solve(plain(**changes)).bound == pytest.approx(bound, rel=2e-5, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("backlog", [1e6, 1e12])
def test_the_jax_path_at_a_huge_backlog_cost(backlog):
    problem = plain([100.1, 93.7, 71.3], 17.3, jo.Support(-17.3, 17.3), 0.3, backlog=backlog)
    solution = jo.solve(problem)
    run = jo.simulate(problem, solution.rule, paths=4096, distribution="two-point", gated=False)
    assert run.mean == pytest.approx(solution.bound, rel=1e-3)
    assert jo.affine_bound(problem, solution.rule).bound >= solution.bound * (1 - 1e-6)
    with jax.enable_x64(True):
        assert jo.affine_bound(problem, solution.rule).bound == pytest.approx(solution.bound)
