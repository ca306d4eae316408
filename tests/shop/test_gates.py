"""The gates' slopes, under every transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import random_problem

import jaxomni as jo
from jaxomni.shop.gates import Gates


@pytest.mark.parametrize(
    ("asked", "gain", "slope"), [(-1, -2, -0.5), (-1, 2, 0), (3, 2, 2), (9, 2, 0.5), (9, -2, 0)]
)
def test_a_leak_passes_only_slopes_that_lead_back_inside(asked, gain, slope):
    def cost(request):
        return gain * Gates(leak=0.25).cut(request, jnp.array(5.0))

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


@pytest.mark.slow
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
