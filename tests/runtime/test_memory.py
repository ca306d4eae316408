"""An accelerator's chunks follow the paths and its memory; and what happens when that runs out."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from problems import CASES

import jaxomni as jo
from jaxomni.engine import blocks
from jaxomni.learning.descent import steps
from jaxomni.runtime import memory
from jaxomni.runtime.compiling import compiled_ahead
from jaxomni.simulation import gradient

GIB = 2**30


def card(limit, used):
    return SimpleNamespace(memory_stats=lambda: {"bytes_limit": limit, "bytes_in_use": used})


@pytest.mark.parametrize("count", [1, 2, 3, 8])
@pytest.mark.parametrize("per_path", [50, 4_000, 150_000])
def test_chunks_never_double_the_work_and_fit_the_fullest_card(count, per_path, monkeypatch):
    cards = [card(8 * GIB, 7 * GIB), *[card(8 * GIB, 0)] * (count - 1)]
    monkeypatch.setattr(memory, "devices", lambda: cards)

    def needs(chunk):
        return GIB // 10 + per_path * chunk

    powers = 2 ** np.arange(4, 31)
    for paths in map(int, [*range(count, 70), *powers - 1, *powers, *powers + 1, 10**9]):
        chunk = memory.accelerator_chunk(paths, blocks.ACCELERATOR_BLOCK, needs)
        assert chunk % 2 == 0
        assert -(-paths // (chunk * count)) * chunk * count <= 2 * paths
        assert needs(chunk) <= GIB / 2
        is_all = chunk * count >= paths or chunk == blocks.ACCELERATOR_BLOCK
        assert is_all or needs(4 * chunk) > GIB / 2


def store(periods=3, lead=1):
    demand = jo.Demand({"store": 20}, 3, support=jo.Support(-(27**0.5), 27**0.5))
    costs, start = jo.Costs(2, 1, 9), jo.Initial(on_order=20)
    problem = jo.Problem(periods, jo.LeadTimes(lead), costs, demand, initial=start)
    return problem, jo.BaseStockRule.start(problem)


@pytest.fixture
def calls(monkeypatch):
    """Each chunk that is run, as its paths on all devices and the bytes that XLA plans for one."""
    found, run = [], blocks._compiled_block

    def watching(*arguments):
        need = memory.planned_bytes(compiled_ahead(blocks.over_chunks, *arguments))
        found.append((arguments[2].places, need))
        return run(*arguments)

    monkeypatch.setattr(blocks, "_compiled_block", watching)
    return found


@pytest.mark.slow
def test_the_default_runs_are_not_padded(as_on_a_gpu, calls):
    with as_on_a_gpu():
        jo.simulate(*store())
        gradient.cost_gradient(*store())
    # The gradient's 16 batches run side by side.
    assert [paths for paths, _ in calls] == [65_536, 16_384 // gradient.BATCHES]


@pytest.mark.slow
@pytest.mark.long
def test_a_long_gradient_keeps_to_a_stated_memory(as_on_a_gpu, calls):
    inputs, free = store(periods=364, lead=30), GIB // 4
    with as_on_a_gpu(free):
        found = gradient.cost_gradient(*inputs).gradient
    assert len(calls) > 1
    assert sum(paths for paths, _ in calls) == 16_384 // gradient.BATCHES
    assert all(0 < need <= free / 2 for _, need in calls)
    expected = gradient.cost_gradient(*inputs).gradient
    np.testing.assert_allclose(found.costs.backlog, expected.costs.backlog, rtol=1e-4)


def exhausted():
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")


def fail_where(monkeypatch, fails, failure=exhausted):
    """`fails(chunk, first path)` says which calls of a block's program do."""
    run = blocks._compiled_block

    def failing(work, inputs, layout, first, count):
        return failure() if fails(layout.chunk, first) else run(work, inputs, layout, first, count)

    monkeypatch.setattr(blocks, "_compiled_block", failing)


def test_a_run_goes_on_in_smaller_chunks_from_where_memory_ran_out(as_on_a_gpu, monkeypatch):
    expected, done = jo.simulate(*store(), paths=5000), []
    monkeypatch.setattr(blocks, "ACCELERATOR_BLOCK", 512)
    fail_where(monkeypatch, lambda chunk, first: chunk > 128 and first >= 2048)
    with as_on_a_gpu():
        found = jo.simulate(*store(), paths=5000, progress=lambda count, _: done.append(count))
    assert np.diff([0, *done])[[0, -2]].tolist() == [
        512 * jax.device_count(),
        128 * jax.device_count(),
    ]
    np.testing.assert_allclose(found.costs, expected.costs, rtol=1e-6)
    assert found.cost_by_kind == pytest.approx(expected.cost_by_kind, rel=1e-5)
    assert found.standard_error == pytest.approx(expected.standard_error, rel=1e-3)


@pytest.mark.slow
def test_a_cpus_gradient_is_tried_in_smaller_chunks_too(monkeypatch):
    expected = gradient.cost_gradient(*store())
    fail_where(monkeypatch, lambda chunk, _: chunk > 300)
    np.testing.assert_allclose(gradient.cost_gradient(*store()).values, expected.values, rtol=1e-6)


@pytest.mark.slow
def test_training_finds_a_chunk_that_fits(as_on_a_gpu, monkeypatch):
    effort = {"steps": 5, "batch": 4096, "paths": 64}
    expected, descend, tried = jo.train(*store(), **effort), steps.compiled_descend, []

    def within_memory(method, *arguments):
        tried.append(method.chunk)
        return exhausted() if method.chunk > 600 else descend(method, *arguments)

    monkeypatch.setattr(steps, "compiled_descend", within_memory)
    with as_on_a_gpu():
        found = jo.train(*store(), **effort)
    assert tried[0] > 600 > tried[-1]
    np.testing.assert_allclose(found.losses, expected.losses, rtol=1e-5)


def test_when_no_chunk_fits_the_error_says_what_to_do(monkeypatch, cli):
    fail_where(monkeypatch, lambda *_: True)
    for verb in jo.simulate, jo.sensitivities, jo.stress:
        with pytest.raises(jo.OutOfMemoryError, match=r"ran out of memory\. Use fewer periods"):
            verb(*store())
    status, out, err = cli("simulate", CASES / "mixed.json", "--rule", CASES / "mixed-rule.json")
    assert (status, out) == (2, "")
    assert "ran out of memory" in err


def test_xlas_own_error_is_recognised():
    with pytest.raises(jo.OutOfMemoryError):
        memory.explains_memory(lambda: jax.numpy.zeros(2**46).block_until_ready())()


def test_another_error_is_not_taken_for_memory(monkeypatch):
    def broken():
        raise jax.errors.JaxRuntimeError("INTERNAL: an illegal instruction")

    tried = []
    fail_where(monkeypatch, lambda chunk, _: tried.append(chunk) or True, broken)
    with pytest.raises(jax.errors.JaxRuntimeError, match="illegal instruction"):
        jo.simulate(*store())
    assert len(tried) == 1
