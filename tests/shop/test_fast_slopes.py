"""Shortcuts that make a rule's gradient faster must not change it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import draw, random_problem, wild_rule

import jaxomni as jo
from jaxomni.rules.perceptron import perceptron
from jaxomni.runtime.xla.small_products import weighted_sums


def by_path(product):
    return jax.vmap(product, (None, -1), -1)


def squares(product):
    return lambda weights, values: (by_path(product)(weights, values) ** 2).sum()


WAYS = {
    "one path": lambda f, w, x: f(w, x[:, 0]),
    "one path's slopes": lambda f, w, x: jax.jacrev(f, (0, 1))(w, x[:, 0]),
    "paths last": lambda f, w, x: by_path(f)(w, x),
    "paths first": lambda f, w, x: jax.vmap(f, (None, 0))(w, x.T),
    "reverse": lambda f, w, x: jax.grad(squares(f), (0, 1))(w, x),
    "forward": lambda f, w, x: jax.jacfwd(squares(f), (0, 1))(w, x),
    "second order": lambda f, w, x: jax.hessian(squares(f), (0, 1))(w, x),
    "many weights": lambda f, w, x: jax.vmap(jax.grad(squares(f)), (0, None))(
        jnp.stack([w, -w]), x
    ),
    "many sets of paths": lambda f, w, x: jax.vmap(by_path(f), (None, 0))(w, jnp.stack([x, 2 * x])),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_weighted_sums_are_a_matrix_product(way):
    rng = np.random.default_rng(0)
    arrays = jnp.asarray(rng.normal(size=(3, 4))), jnp.asarray(rng.normal(size=(4, 5)))
    found, expected = (jax.jit(way, static_argnums=0)(f, *arrays) for f in (weighted_sums, jnp.dot))
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("width", [4, 40])
def test_narrow_and_wide_networks_match_the_formula(width):
    rng = np.random.default_rng(0)
    shapes = (width, 4), (2, width), (3, 5)
    layer, output, x = (jnp.asarray(rng.normal(size=shape)) for shape in shapes)

    def ours(layer):
        return jax.vmap(lambda x: sum(perceptron(list(x), [layer], output)), 1)(x).sum()

    def formula(layer):
        return (output @ jnp.maximum(layer[:, :1] + layer[:, 1:] @ x, 0)).sum()

    found, expected = (jax.jit(jax.value_and_grad(f))(layer) for f in (ours, formula))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-5)


class Wrapped(jo.AbstractRule):
    """The simulator cannot see the inner rule's tables, so it reads them whole."""

    inner: jo.AbstractRule

    def orders(self, problem, seen):
        return self.inner.orders(problem, seen)

    def services(self, problem, seen):
        return self.inner.services(problem, seen)

    def filters(self, problem):
        return self.inner.filters(problem)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["piecewise", "neural"])
def test_reading_tables_by_row_keeps_every_slope(kind):
    problem, rng = random_problem(1), np.random.default_rng(0)
    if kind == "piecewise":
        rule = jo.PiecewiseRule.start(problem, wild_rule(problem, 0))
    else:
        start = jo.NeuralRule.start(problem)
        rule = jax.tree.map(lambda x: x + rng.uniform(0, 0.5, x.shape), start)
    factors = draw(problem)[0][:64]
    slopes = jax.grad(lambda rule: jo.path_costs(problem, rule, factors).mean())
    found, expected = (jax.tree.leaves(slopes(one)) for one in (rule, Wrapped(rule)))
    assert np.any(expected[0])
    assert all(np.isfinite(slope).all() for slope in found)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())


def test_arrays_that_have_no_row_for_each_period_are_read_whole():
    class Noted(jo.BaseStockRule):
        note: float = 1.0

    problem = random_problem(1)
    table, column = np.ones((problem.periods, 3)), np.ones(problem.periods)
    rules = Noted(table, table, column[:1], column), jo.BaseStockRule(table, table, column, column)
    np.testing.assert_allclose(
        *(jo.path_costs(problem, rule, draw(problem)[0][:4]) for rule in rules), rtol=1e-6
    )
