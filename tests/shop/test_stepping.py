"""One period at a time, and the environment."""

import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import store
from problems import edited, general_form, random_document, shelved_document, wild_rule

import jaxomni as jo

SHELVES = {
    "backlog": random_document(0),
    "lost": edited(random_document(1), costs__lost=30, initial__stock=5),
    "perishable, with a fee and order days": shelved_document(0),
    "packs": edited(random_document(1), ordering={"pack": 6, "minimum": 24}),
    "long run": edited(random_document(0), warm_up=2, discount=0.9),
    "general form": general_form(random_document(0)),
    "long impulse": edited(random_document(0), demand__impulse=[(0.01 * np.eye(3)).tolist()] * 17),
}


def stepped(problem, decide, demands):
    def one(carry, demand):
        *carry, cost = jo.step(problem, carry[0], decide(carry[1]), demand)
        return tuple(carry), cost

    return jax.lax.scan(one, jo.reset(problem), demands)[1]


def paths_of(problem, rule):
    factors = jo.sample_factors(problem, jax.random.key(0), 8)
    return jo.trajectories(problem, rule, factors)


@pytest.mark.parametrize("name", SHELVES)
def test_stepping_gives_the_simulators_cost(name):
    problem = jo.load_problem(SHELVES[name])
    table, shares = np.full((problem.periods, 3), 4.0), np.full(problem.periods, 1e9)
    rule = jo.BaseStockRule(*map(jnp.asarray, (-table, table / 8, shares, shares)))
    paths = paths_of(problem, rule)

    def decide(seen):
        return jnp.append(rule.orders(problem, seen), jnp.full(2, jnp.inf))

    costs = jax.jit(jax.vmap(lambda demands: stepped(problem, decide, demands)))(paths.demand)
    np.testing.assert_allclose(costs, paths.cost, rtol=1e-4, atol=1e-2)


@pytest.mark.slow
def test_the_gradient_through_steps_is_the_simulators():
    problem = jo.load_problem(SHELVES["lost"])
    factors = jo.sample_factors(problem, jax.random.key(0), 1)[0]
    demands = jo.trajectories(problem, wild_rule(problem, 0), factors).demand
    plan = jnp.asarray(wild_rule(problem, 0).coefficients[..., 0], float)

    def simulated(plan):
        coefficients = jnp.zeros((4, 5, 13)).at[..., 0].set(plan)
        return jo.path_costs(problem, jo.AffineRule(coefficients), factors)

    ours = jax.grad(lambda plan: stepped(problem, lambda seen: plan[seen.period], demands).sum())
    np.testing.assert_allclose(ours(plan), jax.grad(simulated)(plan), rtol=1e-4, atol=1e-4)


def test_steps_that_make_no_sense_are_refused():
    problem = store(1)
    state, _ = jo.reset(problem)
    for action, demand, words in (([1, 2], 5, "give 5 numbers"), ([0] * 5, [1, 2], "give 3")):
        with pytest.raises(jo.InputError, match=words):
            jo.step(problem, state, action, demand)
    state, _, cost = jo.step(problem, state, [7, 0, 0, 0, 0], 5)
    assert cost == 2
    with pytest.raises(jo.InputError, match="periods are over"):
        jo.step(problem, state, [0] * 5, 5)
    assert np.isnan(jax.jit(jo.step)(problem, state, np.zeros(5), 5.0)[2])


@pytest.mark.parametrize("name", ["backlog", "perishable, with a fee and order days"])
def test_gymnasiums_checker_passes(name):
    from gymnasium.utils.env_checker import check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        # Actions are in units, as for `step`.
        warnings.filterwarnings("ignore", ".*symmetric and normalized")
        check_env(jo.Environment(jo.load_problem(SHELVES[name])), skip_render_check=True)


def policies(env):
    stock, feature = env.layout["stock"], env.layout["features"]

    def act(xp, seen):
        orders = 50 + seen[..., feature] - seen[..., stock] / 2
        return xp.concatenate([orders, abs(seen[..., stock][..., ::2]) / 4 + 1], axis=-1)

    return {
        "traced": jo.PolicyRule(lambda seen: act(jnp, seen)),
        "called back": jo.PolicyRule(lambda seen: act(np, np.asarray(seen))),
        "in batches": jo.PolicyRule(lambda seen: act(np, np.asarray(seen)), batched=True),
    }


@pytest.mark.parametrize("way", ["traced", "called back", "in batches"])
def test_a_wrapped_policy_costs_what_it_does_in_the_environment(way):
    problem, rng = jo.load_problem(SHELVES["backlog"]), np.random.default_rng(0)
    own = {"demands": rng.uniform(30, 90, (1, 5, 3)), "features": rng.uniform(0, 9, (1, 5, 1))}
    env = jo.Environment(problem, **own)
    rule, (seen, _), total, over = policies(env)[way], env.reset(seed=0), 0, False
    while not over:
        seen, reward, over, _, _ = env.step(rule.policy(seen))
        total -= reward
    found = jo.compare(problem, {"policy": rule}, baselines=False, **own).rules["policy"]
    assert found.cost.mean == pytest.approx(total, rel=1e-5)


def test_episodes_draw_the_problems_demand():
    env, rewards = jo.Environment(store(1, 5, 5**0.5), distribution="count"), []
    for seed in range(300):
        env.reset(seed=seed)
        rewards.append(env.step(np.zeros(5))[1] / -9)
    np.testing.assert_allclose(rewards, np.round(rewards), atol=1e-5)
    assert (np.mean(rewards), np.var(rewards)) == pytest.approx((5, 5), abs=1)
    with pytest.raises(jo.InputError, match="call reset"):
        env.step(np.zeros(5))


def test_a_policy_that_cannot_serve_is_refused():
    with pytest.raises(jo.InputError, match="must return 5 numbers"):
        jo.simulate(store(), jo.PolicyRule(lambda seen: (np.asarray(seen)[:5], None)), paths=8)
    with pytest.raises(jo.InputError, match="policy's gradient"):
        jo.sensitivities(store(), jo.PolicyRule(lambda seen: np.asarray(seen)[:5]), paths=16)


@pytest.mark.slow
def test_every_name_imports_without_gymnasium():
    code = "import sys; sys.modules['gymnasium'] = None\nfrom jaxomni import *\nEnvironment(None)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'jaxomni[rl]'" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_policy_that_has_learnt_more_is_judged_as_it_now_is(xp):
    learnt = {}

    def policy(seen):
        return xp.ones(5) * (learnt["level"] - seen[0])

    for learnt["level"] in (21, 23):
        cost = jo.simulate(store(), jo.PolicyRule(policy), demands=[[20, 20]]).mean
        assert cost == 2 * (learnt["level"] - 20)


def test_a_random_policy_draws_anew():
    rule = jo.PolicyRule(lambda _: np.random.default_rng().uniform(size=5))
    orders = jo.trajectories(store(), rule, np.zeros((3, 6))).orders[..., 0]
    assert len(np.unique(orders)) == 6
