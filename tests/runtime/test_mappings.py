"""A process that meets many shapes of problem stays under Linux's limit on mappings."""

import sys

import jax
import jax.numpy as jnp
import pytest

import jaxomni as jo
from jaxomni.runtime.compiling import compiled, compiled_set_up, eagerly
from jaxomni.runtime.xla import mappings
from jaxomni.runtime.xla.fusion import once

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")


@pytest.fixture
def allow(tmp_path, monkeypatch):
    monkeypatch.setattr(mappings, "_ALLOWED", tmp_path / "limit")
    monkeypatch.setattr(mappings, "_PROGRAMS_PER_COUNT", 1)
    monkeypatch.setattr(mappings, "_others", 0)
    return lambda limit: (tmp_path / "limit").write_text(str(limit))


def held_after(periods):
    costs, demand = jo.Costs(1, 0.1, 2), jo.Demand({"store": 50}, 0)
    problem = jo.Problem(periods, jo.LeadTimes(0), costs, demand)
    run = jo.simulate(problem, jo.BaseStockRule.start(problem), paths=64, details=False)
    assert run.mean == pytest.approx(50 * periods)
    return mappings._held()


@pytest.mark.slow
def test_many_shapes_stay_under_the_limit(allow):
    held_after(2)
    jax.clear_caches()
    before = mappings._held()
    limit = before + 3 * (held_after(2) - before)
    allow(limit)
    assert max(held_after(periods) for periods in range(3, 8)) < limit


def test_nothing_is_dropped_while_there_is_room(allow, monkeypatch):
    allow(10**7)
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("the caches were emptied"))
    jax.jit(lambda x: x + 1)(0)
    mappings.make_room()
    assert mappings._programs == 0


def test_mappings_of_others_cause_one_clearing(allow, monkeypatch):
    clearings = []
    allow(mappings._held() * 3 // 2)
    monkeypatch.setattr(jax, "clear_caches", lambda: clearings.append(True))
    for _ in range(3):
        jax.jit(lambda x: x + 1)(0)
        mappings.make_room()
    assert len(clearings) == 1


def test_clearing_inside_a_users_trace_keeps_its_result(allow):
    def function(x):
        y = jnp.sin(x)
        with eagerly():
            jax.jit(lambda x: x + 1)(0)
            factor = float(compiled_set_up(jnp.square)(jnp.asarray(3.0)))
        return factor * y

    allow(1)
    assert jax.jit(jax.grad(function))(0.0) == 9
    assert mappings._others > 0


def test_xla_still_maps_each_kernel_apart():
    def many_kernels(x):
        for power in range(2, 42):
            x = once(jnp.sin(x[1:]) ** power)
        return x

    start = jnp.ones(100)
    before = mappings._held()
    program = compiled(many_kernels)
    program(start)
    assert mappings._held() - before >= 40, "`mappings.py` can go"
