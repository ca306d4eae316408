import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from problems import random_problem, wild_rule

import jaxomni as jo
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.job import prepare
from jaxomni.learning.descent.scoring import value_of
from jaxomni.learning.shop_jobs import job_for


class Mixed(jo.AbstractRule):
    """A user's rule with leaves that are not trained."""

    safety: jax.Array
    order: jax.Array
    squash: Callable

    def orders(self, problem, seen):
        gap = seen.forecast.sum(0) - seen.stock - seen.pipeline.sum(0)
        return gap + 9 * self.squash(self.safety[self.order])

    def services(self, problem, seen):
        return self.safety[:2]


RULES = {
    "neural": jo.NeuralRule.start,
    "affine": lambda problem: wild_rule(problem, 0),
    "own": lambda _: Mixed(jnp.full(3, 0.1), jnp.array([2, 0, 1]), jnp.tanh),
}


def prepared(kind, objective, batch, chunk):
    problem = random_problem(1)
    # Plain descent, so that a wrong scale of the gradient shows.
    rule = RULES[kind](problem)
    job = job_for(problem, rule, objective, 10)._replace(batch=batch, optimiser=optax.sgd(0.1))
    run, position = prepare(job, rule)
    return dataclasses.replace(run.method, chunk=chunk), run.setting, run.cases[0].sampler, position


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "objective"),
    [
        ("neural", jo.Objective()),
        ("affine", jo.Objective(cvar=0.8)),
        ("own", jo.Objective(None, ("default", "two-point"), (0.0, 0.5), fill_rate=0.99)),
    ],
)
def test_chunks_change_neither_a_step_nor_a_score(kind, objective):
    def run(chunk):
        method, setting, sampler, position = prepared(kind, objective, 204, chunk)
        assert (method.layout(method.batch).rounds > 1) == (chunk < 204)
        moved, losses = steps.compiled_descend(method, setting, sampler, position, np.int32(2))
        value, rates, _ = steps.compiled_assess(method, setting, sampler, moved.change, 2)
        change = np.concatenate([np.ravel(x) for x in jax.tree.leaves(moved.change)])
        return change, np.hstack([losses, value.sum(), rates, moved.log_penalties])

    (change, figures), (whole_change, whole_figures) = run(40), run(1000)
    assert np.any(whole_change)
    np.testing.assert_allclose(change, whole_change, atol=1e-4 * np.abs(whole_change).max())
    np.testing.assert_allclose(figures, whole_figures, rtol=1e-5)


@pytest.mark.slow
def test_a_large_batch_keeps_the_states_of_one_chunk_alone():
    def working_bytes(chunk):
        arguments = prepared("own", jo.Objective(), 2**14, chunk)
        program = eqx.filter_jit(steps.descend).lower(*arguments, np.int32(1)).compile()
        return program.compiled.memory_analysis().temp_size_in_bytes

    assert working_bytes(256) < working_bytes(2**14) / 5


@pytest.mark.parametrize(
    ("paths", "level"), [(2, 0.5), (5, 0.5), (7, 0.01), (256, 0.95), (9, 0.999)]
)
def test_cvar_is_measured_from_the_quantile(paths, level):
    costs = np.random.default_rng(paths).normal(size=(3, paths)).astype(np.float32)
    cut = np.quantile(costs, level, axis=1, keepdims=True)
    expected = (cut + np.maximum(costs - cut, 0) / (1 - level)).mean(1).max()
    assert float(value_of(jnp.asarray(costs), level)) == pytest.approx(expected, rel=1e-4)
