"""Code on short arrays gives the same values and slopes when it is run an entry at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import draw, random_problem

import jaxomni as jo
from jaxomni.runtime.xla import scalar_replay
from jaxomni.shop import decisions

WEIGHTS = np.random.default_rng(0).normal(size=(24, 3))


@jax.custom_vjp
def doubled_slope(x):
    return x


doubled_slope.defvjp(lambda x: (x, None), lambda _, slope: (2 * slope,))


def arithmetic(x, t):
    curved = jnp.exp(-(x**2)) + jnp.log1p(jnp.abs(x)) * jnp.tanh(x) - jnp.sqrt(jnp.square(x) + 1)
    steps = (
        jnp.floor(x) + jnp.ceil(x) * jnp.round(x) + jnp.sign(x) + (x > 0) * t + jax.nn.sigmoid(x)
    )
    either = ((x < 0) | (x >= 1)) & ~(x == 2) & jnp.isfinite(x)
    return jnp.where(either, curved / 3, steps) + jnp.clip(x, -0.5, WEIGHTS[0] ** 2) + 2.0**x


def moves(x, t):
    first, second = jnp.split(x.T, [1])
    rows = jnp.stack(jnp.unstack(x, axis=1), axis=1)
    parts = x[::-1, ::2], x[1], first, second, rows, x.reshape(3, 2)[:, 1], x.ravel("F"), x[1, 2]
    return jnp.concatenate(
        [part.ravel() for part in (*parts, x[:, None] * jnp.arange(2.0)[:, None])]
    )


def sums(x, t):
    return jnp.hstack([x.sum(), x.sum(0), x.mean(1), x.sum(()).ravel(), (x > 0).sum(0)])


CODE = {
    "arithmetic": arithmetic,
    "moves": moves,
    "sums": sums,
    "empty": lambda x, t: jnp.hstack([x[:0].sum(0), x[0, :0] + 1, *jnp.split(x[1], [0])]),
    "constant": lambda x, t: jnp.array([0.0, 1, x[0, 0]]),
    "lookups": lambda x, t: x[t % 2] * jnp.asarray(WEIGHTS)[t] + x[0, np.array([2, 0, 0])],
    "updates": lambda x, t: x.at[0, 1].set(t).at[1].add(x[0]) + jnp.roll(x, 1, 1) + x.cumsum(0),
    "ties": lambda x, t: jnp.full(3, x[0, 0]).max() + jnp.maximum(x, x[0]) + jnp.sort(x),
    "network": lambda x, t: jax.nn.relu(WEIGHTS @ x[0]) @ WEIGHTS + (WEIGHTS * x[1]).sum(0),
    "own slopes": lambda x, t: doubled_slope(x) * jax.lax.stop_gradient(x) + jax.nn.softplus(x),
    "branch": lambda x, t: jax.lax.cond(x.sum() > 0, jnp.sin, jnp.cos, x),
    "loop": lambda x, t: jax.lax.scan(lambda a, b: (a * b, a), x[0], x)[1],
    "checkpoint": lambda x, t: jax.checkpoint(jnp.sin)(x) + jax.vmap(jnp.sum)(x)[:, None],
    "random": lambda x, t: x + jax.random.normal(jax.random.fold_in(jax.random.key(0), t), (3,)),
    "narrow": lambda x, t: x.astype(jnp.float32) * 0.5 + x.astype(int),
}


def on_scalars(code):
    def function(inputs):
        scalars, t = inputs
        return list(code(jnp.array(scalars).reshape(2, 3), t).ravel().astype(float))

    return function


@pytest.mark.parametrize("name", CODE)
def test_values_and_slopes_are_those_of_the_arrays(name):
    function, paths = on_scalars(CODE[name]), np.random.default_rng(1).normal(size=(6, 8))

    def results(call):
        def one(x):
            return jnp.stack(call((tuple(x), jnp.array(3))))

        values, pull_back = jax.vjp(jax.vmap(one, in_axes=1), paths)
        return values, *pull_back(np.random.default_rng(2).normal(size=values.shape))

    with jax.enable_x64(True):
        calls = function, lambda inputs: scalar_replay.entry_by_entry(function, inputs)
        expected, found = jax.jit(lambda: [results(call) for call in calls])()
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("code", [arithmetic, moves, sums])
def test_common_operations_leave_no_array_that_varies_by_path(code):
    """Fails when JAX renames an operation, which would cost speed and show in no result."""

    def one(*scalars):
        return scalar_replay.entry_by_entry(on_scalars(code), (scalars, 3))

    steps = jax.make_jaxpr(jax.vmap(one))(*np.zeros((6, 101))).eqns
    shapes = {variable.aval.shape for step in steps for variable in step.outvars}
    assert {shape for shape in shapes if 101 in shape} == {(101,)}


class Everything(jo.AbstractRule):
    share: jax.Array

    def orders(self, problem, seen):
        position = seen.stock + seen.pipeline.sum(0) - seen.ages[:1].sum(0)
        wanted = self.share * (seen.forecast.sum(0) - position) + 0.1 * seen.factors.sum()
        return jnp.minimum(wanted, seen.free_capacity[0]) + seen.next_order

    def services(self, problem, seen):
        return jax.nn.relu(-seen.stock[::2] - seen.oshds_in_transit.sum()) * self.share[1:]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_rule_of_ones_own_costs_what_it_does_on_arrays(seed, monkeypatch):
    problem = random_problem(seed)
    factors = draw(problem)[0][:16]

    def cost_and_slopes():
        # A class of its own, so that nothing traced before is used again.
        kind = type("Fresh", (Everything,), {})
        cost = jax.value_and_grad(lambda x: jo.path_costs(problem, kind(x), factors).sum())
        with jax.enable_x64(True):
            return np.hstack(cost(jnp.array([0.9, 0.7, 0.5])))

    found = cost_and_slopes()
    monkeypatch.setattr(decisions, "entry_by_entry", lambda function, seen: function(seen))
    np.testing.assert_allclose(found, cost_and_slopes(), rtol=1e-11)
