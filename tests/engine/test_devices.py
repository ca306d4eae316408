import dataclasses
import functools
import json
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import CASES, ROOT, random_problem, wild_rule

import jaxomni as jo
from experiments.instances import paper
from jaxomni.distributions.laws import gradient_law
from jaxomni.distributions.sources import make_source
from jaxomni.engine import gradient, monte_carlo
from jaxomni.engine.chunks import Layout, mesh_of, over_chunks
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.job import prepare
from jaxomni.learning.shop_jobs import job_for
from jaxomni.model.units import known_units
from jaxomni.robust import methods
from jaxomni.robust.form import RuleForm
from jaxomni.robust.splitting import iteration, pure
from jaxomni.robust.splitting.program import build
from jaxomni.robust.splitting.rows import Eigen
from jaxomni.robust.splitting.shape import Shape
from jaxomni.shop.model import Shop


@pytest.mark.slow
def test_one_two_and_eight_devices_agree():
    def results(count):
        command = [sys.executable, ROOT / "tests" / "on_devices.py", str(count)]
        devices, *numbers = json.loads(
            subprocess.run(command, capture_output=True, check=True).stdout
        )
        assert devices == count
        return numbers

    one = results(1)
    for count in (2, 8):
        np.testing.assert_allclose(results(count), one, rtol=1e-4, atol=1e-4)


@pytest.fixture
def traced_for_a_gpu(as_on_a_gpu):
    with as_on_a_gpu():
        yield


def assert_fit_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "callback" not in text
    assert "optimization_barrier" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)


def test_the_simulator_and_its_gradient_lower_for_cuda(traced_for_a_gpu):
    problem = random_problem(0)
    shop, rule = Shop(problem, typical=known_units(problem)), wild_rule(problem, 0)
    source, _ = make_source(problem, 1000, 0, "sobol", "default")
    moving = shop, gradient_law(problem, "default")[0], rule
    batches = gradient._cost_and_gradient, moving, rule, source.sampler, source.sampler.key[None]
    for work, inputs in (
        (monte_carlo._with_measures, (shop, rule, source)),
        (gradient._for_each_batch, batches),
    ):
        block = functools.partial(over_chunks, work, inputs, Layout(mesh_of(), 1024, 1))
        assert_fit_for_cuda(block, jnp.uint32(0), jnp.uint32(1000))


def loops_that_ask_the_host(jaxpr):
    """A loop of fixed length is a `scan`."""
    inner = sum(map(loops_that_ask_the_host, jax.extend.core.subjaxprs(jaxpr)))
    return inner + sum(step.primitive.name == "while" for step in jaxpr.eqns)


def test_a_gpu_takes_the_solvers_steps_without_asking_the_host(as_on_a_gpu):
    problem = random_problem(0)
    shape = Shape.of(problem, RuleForm(False, None))

    def steps(problem):
        program = build(problem, shape, pure._task(problem, 1e-4, 1e-12)[0].tuning)
        state = iteration.begun(iteration.cold(shape, program))
        return iteration.advance(shape, program, Eigen.of(program.covariance), state)

    with jax.enable_x64(True):
        assert loops_that_ask_the_host(jax.make_jaxpr(steps)(problem).jaxpr) == 1
        with as_on_a_gpu():
            traced = jax.make_jaxpr(steps)(problem)
    assert loops_that_ask_the_host(traced.jaxpr) == 0
    assert "optimization_barrier" not in str(traced)


def test_auto_leaves_the_gpu_alone_where_it_chooses_by_a_cpus_timings(
    traced_for_a_gpu, monkeypatch
):
    monkeypatch.setattr(methods, "_by_cone", lambda *_: "cone")
    monkeypatch.setattr(methods, "_by_splitting", lambda *_: jax.default_device.value or "gpu")

    def solved_on(horizon, method="auto"):
        return methods.answer(paper(horizon), RuleForm(False, None), methods.Approach(method))

    assert [solved_on(horizon) for horizon in (10, 60, 120)] == ["cone", "cpu", "gpu"]
    assert solved_on(60, "jax") == "gpu"
    monkeypatch.setattr(methods, "has_cpu", lambda: False)
    assert solved_on(60) == "cone"


@pytest.mark.parametrize("chunk", [256, 32])
def test_the_training_step_lowers_for_cuda(chunk, as_on_a_gpu):
    problem = random_problem(1)
    rule = jo.NeuralRule.start(problem)
    run, position = prepare(job_for(problem, rule, jo.Objective(), 10), rule)
    method, setting, sampler = (
        dataclasses.replace(run.method, chunk=chunk),
        run.setting,
        run.cases[0].sampler,
    )

    def one_step(step):
        return steps.descend(method, setting, sampler, position._replace(step=step), 1)[1]

    with as_on_a_gpu():
        assert_fit_for_cuda(one_step, position.step)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_an_absent_device_is_a_clear_error(cli):
    status, out, err = cli(
        "simulate", CASES / "mixed.json", "--rule", CASES / "mixed-rule.json", "--device", "gpu"
    )
    assert (status, out) == (2, "")
    assert "[cuda]" in err
    assert "jax[tpu]" in cli("run", CASES / "mixed.json", "--device", "tpu")[2]
    assert "Known: cpu" in cli("run", CASES / "mixed.json", "--device", "gup")[2]
