"""Polynomials stand in for smooth tables, and for no others."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from problems import edited, random_document

import jaxomni as jo
from jaxomni.distributions.laws import DISTRIBUTIONS, general_law, gradient_law, make_law

BOXES = [(-4, 6), (-2, 2.5), (-1.5, 5), (-3, 60)]


def boxed(lower, upper, std=1):
    box = {"lower": lower, "upper": upper}
    return jo.load_problem(edited(random_document(0), demand__std=std, demand__support=box))


def levels(count):
    """The cube's eight corners, and then random points."""
    corners = (1 - 2.0**-24) * (2 * np.indices((2, 2, 2)).reshape(3, -1) - 1)
    return np.hstack([corners, np.random.default_rng(0).uniform(-1, 1, (3, count))])


def assert_alike(z, tabled):
    errors = np.abs(z - tabled)
    assert errors.max() < 2e-3
    assert np.sqrt(np.mean(errors[:, 8:] ** 2)) < 2e-5


@pytest.mark.parametrize("float64", [False, True])
@pytest.mark.parametrize(("lower", "upper"), BOXES)
def test_they_draw_what_the_tables_do_and_stay_in_the_support(lower, upper, float64):
    law, uniform = make_law(boxed(lower, upper), "default"), levels(50_000)
    assert law.curves is not None
    with jax.enable_x64(float64):
        draw = jax.jit(lambda law, uniform: law.factors(uniform))
        z, tabled = (np.asarray(draw(x, uniform)) for x in (law, replace(law, curves=None)))
    assert_alike(z, tabled)
    assert lower <= z.min() < z.max() <= upper


@pytest.mark.slow
@pytest.mark.parametrize(("lower", "upper"), BOXES)
def test_they_have_the_slopes_of_the_tables(lower, upper):
    problem, uniform = boxed(lower, upper), levels(20_000)

    def slopes(law):
        def cost(demand):
            z = general_law(demand, "default", True, law).factors(uniform)
            return jax.nn.softplus(3 * z.sum(0) - 2).mean()

        found = jax.jit(jax.grad(cost))(problem.demand)
        return np.hstack([found.std, found.correlation.ravel(), *jax.tree.leaves(found.support)])

    law = gradient_law(problem, "default")[0]
    assert law.curves is not None
    np.testing.assert_allclose(slopes(law), slopes(replace(law, curves=None)), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize(("lower", "upper"), [(-1.1, 1.2), (-0.3, 9), (-2, 3)])
def test_no_shape_is_bent_to_fit(distribution, lower, upper):
    law, uniform = make_law(boxed(lower, upper), distribution), levels(5000).astype(np.float32)
    z, tabled = (jax.jit(lambda x: x.factors(uniform))(x) for x in (law, replace(law, curves=None)))
    assert_alike(z, tabled)


def test_only_a_channel_that_varies_can_keep_the_tables():
    assert make_law(boxed([-3, -1.1, -3], [4, 1.2, 4]), "default").curves is None
    assert make_law(boxed([-3, -1.1, -3], [4, 1.2, 4], [1, 0, 1]), "default").curves is not None
