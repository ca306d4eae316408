"""Gates that share a loop keep their values, and their slopes under every transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import random_problem

import jaxomni as jo
from jaxomni.simulation import gates
from jaxomni.simulation.gates import in_one_loop

# Two requests and the room that they share: none binds, then the first, the second, and both shut.
CASES = np.array([[1.0, 2.0, 5.0], [6.0, 1.0, 5.0], [2.0, 7.0, 5.0], [-1.0, -2.0, 5.0]])


@pytest.fixture(params=["cpu", "gpu"])
def either_form(request, monkeypatch):
    monkeypatch.setattr(gates, "on_cpu", lambda: request.param == "cpu")


def share(cut, first, second, room):
    one = cut(first, room)
    two = cut(second, room - one)
    return one, two, room - one - two


def price(done):
    one, two, left = done
    return one**2 + 3 * one * two + 5 * left**2


def looped(case, leak=None):
    return price(in_one_loop(share, *case, leak=leak))


def plain(case):
    return price(share(lambda x, limit: jnp.where(x >= limit, limit, jnp.maximum(x, 0)), *case))


def each(function):
    return lambda cases: jax.vmap(function)(cases).sum()


@pytest.mark.parametrize(
    "transformed",
    [
        jax.vmap,
        lambda f: jax.vmap(jax.grad(f)),
        lambda f: jax.grad(each(f)),
        lambda f: jax.jacfwd(each(f)),
        lambda f: jax.hessian(each(f)),
        lambda f: jax.jacrev(jax.grad(each(f))),
        lambda f: jax.grad(each(lambda case: f((case[0], 2.0, 5.0)))),
    ],
)
@pytest.mark.parametrize("compiled", [lambda f: f, jax.jit])
def test_values_and_slopes_are_those_of_plain_cuts(transformed, compiled, either_form):
    found, expected = (compiled(transformed(f))(CASES) for f in (looped, plain))
    assert np.any(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("asked", "gain", "slope"), [(-1, -2, -0.5), (-1, 2, 0), (3, 2, 2), (9, 2, 0.5), (9, -2, 0)]
)
def test_a_leak_passes_only_slopes_that_lead_back_inside(asked, gain, slope, either_form):
    def cost(request):
        return gain * in_one_loop(lambda cut, x: cut(x, jnp.array(5.0)), request, leak=0.25)

    assert jax.grad(cost)(float(asked)) == slope


@pytest.mark.parametrize("second", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
def test_second_derivatives_follow_a_gated_order_through_the_stock(second):
    class Share(jo.AbstractRule):
        share: jax.Array

        def orders(self, problem, seen):
            return self.share * (10 - seen.stock)

        def services(self, problem, seen):
            return jnp.zeros(2)

    costs = jo.Costs(order=1.0, holding=0.0, backlog=0.0)
    problem = jo.Problem(2, jo.LeadTimes(0), costs, jo.Demand(mean={"store": 5}, std=1))

    def cost(share):
        """The two orders are 10 s and (15 - 10 s) s."""
        return jo.path_costs(problem, Share(share), jnp.zeros(6))

    assert second(cost)(0.5) == pytest.approx(-20)


@pytest.mark.long
def test_forward_and_reverse_mode_agree_on_whole_paths():
    problem = random_problem(0)
    factors = jo.sample_factors(problem, jax.random.key(0), 32)
    table, column = jnp.ones((problem.periods, 3)), jnp.ones(problem.periods)

    def cost(x):
        rule = jo.BaseStockRule(x[0] * table, x[1] * table, x[2] * column, x[3] * column)
        return (jo.path_costs(problem, rule, factors) ** 2).mean()

    with jax.enable_x64(True):
        x = jnp.array([-3.0, 0.7, 0.6, 0.4])
        np.testing.assert_allclose(jax.grad(cost)(x), jax.jacfwd(cost)(x), rtol=1e-9)
        forward = jax.jacfwd(jax.jacfwd(cost))(x)
        np.testing.assert_allclose(jax.hessian(cost)(x), forward, rtol=1e-9)
