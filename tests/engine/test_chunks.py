"""Chunks, blocks and the compiler's options change no result."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import document, general_form, random_document, shelved_document, wild_rule

import jaxomni as jo
from jaxomni.distributions.laws import make_law
from jaxomni.engine import gradient
from jaxomni.engine.blocks import CPU_BLOCK, blocks, total_of
from jaxomni.engine.chunks import Layout, in_order, mesh_of, over_chunks
from jaxomni.model.validation import named_leaves
from jaxomni.sampling.paths import Source
from jaxomni.sampling.samplers import make_sampler
from jaxomni.shop.model import Shop

# Several blocks on any number of devices, and a last one that is part full.
PATHS = 5 * CPU_BLOCK * jax.device_count() // 2 + 77


def numbered(step, numbers, counted):
    values = numbers * step, jnp.stack([numbers, numbers + 1])
    return values, {"paths": counted.sum(), "odd": (counted * (numbers % 2)).sum()}


def general_document(_):
    return general_form(document("paper-20"))


def test_blocks_give_every_path_once_and_in_order():
    found = list(blocks(numbered, np.array(3, np.uint32), PATHS, 2080))
    rows, tables = (np.concatenate(x, -1) for x in zip(*(b.values() for b in found), strict=True))
    assert len(found) == 3
    np.testing.assert_array_equal(rows, 3 * np.arange(PATHS))
    np.testing.assert_array_equal(tables, np.arange(PATHS) + np.array([[0], [1]]))
    assert total_of(found) == {"paths": PATHS, "odd": PATHS // 2}


@pytest.mark.parametrize(("paths", "chunk"), [(1, 64), (204, 40), (204, 1000), (1000, 100)])
def test_a_known_number_of_paths_has_a_gradient(paths, chunk):
    def work(x, numbers, counted):
        return x * numbers, (x**2 * counted).sum()

    def total(x):
        values, sums = over_chunks(work, x, Layout.of(paths, chunk, mesh_of()), 5, paths)
        return in_order(values, paths) @ np.arange(paths) + sums.sum()

    expected = np.arange(paths) @ np.arange(5, paths + 5) + 6 * paths
    assert jax.jit(jax.grad(total))(3.0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "streamed"),
    [*product([random_document, shelved_document], [False, True]), (general_document, False)],
)
def test_each_batchs_gradient_is_that_of_plain_jax(tables, streamed, monkeypatch):
    monkeypatch.setattr(gradient, "cpu_chunk", lambda _: 32)
    problem, paths = jo.load_problem(tables(1)), 80 * jax.device_count()
    table, column = np.full((problem.periods, 3), 0.7), np.full(problem.periods, 0.6)
    rule = jo.BaseStockRule(table, table, column, column) if streamed else wild_rule(problem, 1)
    with jax.enable_x64(True):
        law, batches = make_law(problem, "default"), gradient.Batches(paths, 0, "random")
        found = gradient.batch_gradients(Shop(problem), rule, law, batches, with_rule=True)
        third = Source(make_sampler("random", problem.demand.n_factors, paths, 0, 3), law)
        factors = jax.jit(lambda: third.first(paths).factors().T)()
        plain = jax.grad(lambda pair: jo.path_costs(*pair, factors).mean())((problem, rule))
    ours = named_leaves((found.model.problem, found.rule))
    for name, slopes in named_leaves(plain).items():
        np.testing.assert_allclose(ours[name][2], slopes, rtol=1e-9, atol=1e-9, err_msg=name)
