"""Chunks, blocks and the compiler's options change no result."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import case, document, general_form, random_document, shelved_document, wild_rule

import jaxomni as jo
from jaxomni.model.validation import named_leaves
from jaxomni.runtime import heap
from jaxomni.simulation import chunks, loops, monte_carlo, pathwise
from jaxomni.simulation.period import initial_state
from jaxomni.simulation.source import make_source

# Several blocks on any number of devices, and a last one that is part full.
PATHS = 5 * chunks.PATHS_PER_CALL * jax.device_count() // 2 + 77


def numbered(step, paths, counted):
    return paths * step, {"paths": counted.sum(), "odd": (counted * (paths % 2)).sum()}


def remainders(divisor, paths, counted):
    weights = jnp.ones(len(paths)) if counted is None else counted
    return paths, ((weights * (1 + paths % divisor)).sum(), weights.sum() * (counted is None))


def keyed(inputs, paths, counted):
    weights, key = inputs
    return None, (counted.sum() * key[0], weights * (counted * (paths % key[1])).sum())


def general_document(_):
    return general_form(document("paper-20"))


def test_blocks_give_every_path_once_and_in_order():
    values, sums = zip(*chunks.run_chunks(numbered, np.uint32(3), PATHS, 147), strict=True)
    assert len(values) == 3
    np.testing.assert_array_equal(np.concatenate(values), 3 * np.arange(PATHS))
    assert [sum(one[name] for one in sums) for name in ("paths", "odd")] == [PATHS, PATHS // 2]


@pytest.mark.parametrize("paths", [3, PATHS, 2 * chunks.cpu_chunk(147) * jax.device_count()])
def test_spare_places_are_taken_off_the_sums_of_a_kernel_without_masks(paths):
    blocks = chunks.run_chunks(remainders, np.uint32(7), paths, 147, masks=False)
    values, sums = zip(*blocks, strict=True)
    np.testing.assert_array_equal(np.concatenate(values), np.arange(paths))
    total, unmasked = np.sum(sums, axis=0)
    assert total == (1 + np.arange(paths) % 7).sum()
    assert bool(unmasked) == (paths > 3)


@pytest.mark.long
@pytest.mark.parametrize("tables", [random_document, shelved_document])
def test_a_long_run_has_the_details_of_a_masked_one(tables, monkeypatch):
    problem = jo.load_problem(tables(1))
    table, column = np.full((problem.periods, 3), 0.7), np.full(problem.periods, 0.6)
    rule = jo.BaseStockRule(table, table, column, column)
    # The worst case: nearly half the places are spare.
    paths = chunks.cpu_chunk(3) * jax.device_count() + 1
    masked = jo.simulate(problem, rule, paths=paths, sampler="random")
    monkeypatch.setattr(monte_carlo, "_WORTH_SPECIALISING", 0)
    long = jo.simulate(problem, rule, paths=paths, sampler="random")
    np.testing.assert_array_equal(long.costs, masked.costs)
    assert (long.gate_cuts, long.overflow_rate) == (masked.gate_cuts, masked.overflow_rate)
    found, expected = (jax.tree.leaves(vars(x.details)) for x in (long, masked))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_each_batch_has_its_own_key_and_all_the_paths():
    keys, weights = np.uint32([[1, 2], [5, 3], [2, 7]]), np.arange(6.0).reshape(2, 3)
    counts, tables = chunks.sums_by_batch(keyed, weights, keys, PATHS, 2080)
    np.testing.assert_array_equal(counts, PATHS * keys[:, 0])
    np.testing.assert_array_equal(tables, [weights * (np.arange(PATHS) % k).sum() for _, k in keys])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "streamed"),
    [*product([random_document, shelved_document], [False, True]), (general_document, False)],
)
@pytest.mark.parametrize("taped", [False, True])
def test_the_tuned_gradient_is_that_of_plain_jax(tables, streamed, taped):
    # Each device has three chunks, so a tape is written over.
    problem, paths = jo.load_problem(tables(1)), 80 * jax.device_count()
    table, column = np.full((problem.periods, 3), 0.7), np.full(problem.periods, 0.6)
    rule = jo.BaseStockRule(table, table, column, column) if streamed else wild_rule(problem, 1)
    with jax.enable_x64(True):
        source, _ = make_source(problem, paths, 0, "random", "default")
        inputs, keys = (problem, rule, source.law, source.sampler), source.sampler.key[None]
        kernel = pathwise._GradientKernel(gated=True, with_rule=True, taped=taped)
        _, (by_problem, _, by_rule) = chunks.sums_by_batch(kernel, inputs, keys, paths, 32)
        factors = jax.jit(lambda: source.factors(jnp.arange(paths, dtype=jnp.uint32)).T)()
        plain = jax.grad(lambda pair: jo.path_costs(*pair, factors).sum())((problem, rule))
    tuned = named_leaves((by_problem, by_rule))
    for name, slopes in named_leaves(plain).items():
        np.testing.assert_allclose(tuned[name][0], slopes, rtol=1e-9, atol=1e-7, err_msg=name)


@pytest.mark.long
@pytest.mark.skipif(not loops.has_whole_kernels(), reason="needs JAX 0.12.1 and a CPU")
def test_a_gradient_as_one_kernel_is_the_same(monkeypatch):
    problem, paths = case("paper-20"), pathwise.BATCHES * pathwise._MANY
    table, column = np.full((problem.periods, 3), 0.7), np.full(problem.periods, 0.6)
    rule, found = jo.BaseStockRule(table, table, column, column), []
    for small in (False, True):
        monkeypatch.setattr(pathwise, "has_small_caches", lambda small=small: small)
        kernel, _ = pathwise._tuned(pathwise._GradientKernel(True, False), problem, True, paths)
        assert (kernel.one_kernel, kernel.taped) == (not small, small)
        found.append(named_leaves(pathwise.cost_gradient(problem, rule, paths=paths).gradient))
    for name, slopes in found[0].items():
        scale = np.abs(slopes).max(initial=1)
        np.testing.assert_allclose(found[1][name], slopes, atol=1e-4 * scale, err_msg=name)


@pytest.mark.parametrize("lead", [(1, 0, 2), (7, 1, 2), (20, 5, 3), (2, 10, 40)])
def test_a_gradients_saved_states_fit_in_a_block_that_the_heap_keeps(lead):
    problem = case("paper-50").replace(lead_times=jo.LeadTimes(*lead), initial=jo.Initial())
    saved = len(jax.tree.leaves(initial_state(problem))) * problem.periods
    chunk = chunks.cpu_chunk(pathwise._held(problem, streamed=True))
    assert chunk > 1000
    assert 4 * saved * chunk < heap._LARGEST_KEPT / 2
