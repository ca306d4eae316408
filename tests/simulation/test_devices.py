import dataclasses
import json
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from problems import CASES, ROOT, random_problem, wild_rule

import jaxomni as jo
from jaxomni.learning import descent, preparing
from jaxomni.simulation import chunks, pathwise
from jaxomni.simulation.distributions import gradient_law
from jaxomni.simulation.monte_carlo import CostKernel
from jaxomni.simulation.signals import sparse_blocks
from jaxomni.simulation.source import make_source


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


def assert_fit_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "callback" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)


def assert_kernel_fit_for_cuda(kernel, inputs):
    arrays, static = chunks.flattened(inputs)
    mesh, chunk = Mesh(np.array(jax.devices()), (chunks.AXIS,)), chunks.chunk_size(15, "gpu")
    program = chunks.sharded_block(kernel, static, mesh, chunk, 1)
    assert chunk > 100 * chunks.chunk_size(15, "cpu")
    assert_fit_for_cuda(program, arrays, jnp.uint32(0), jnp.uint32(1000))


@pytest.mark.parametrize("kernel", [CostKernel(True, True), pathwise._GradientKernel(True, True)])
def test_the_simulator_and_its_gradient_lower_for_cuda(kernel):
    problem = random_problem(0)
    source, _ = make_source(problem, 1000, 0, "sobol", "default")
    inputs = problem, wild_rule(problem, 0), source, np.ones(3)
    if not isinstance(kernel, CostKernel):
        law = gradient_law(problem, "default")[0]
        inputs = (*inputs[:2], law, source.sampler), source.sampler.key
    assert_kernel_fit_for_cuda(kernel, inputs)


def test_a_long_run_in_bands_lowers_for_cuda():
    demand = jo.Demand(np.full((23, 3), 50.0), std=8, alpha=0.2)
    problem = jo.Problem(23, jo.LeadTimes(1, 0, 2), jo.Costs(15, 1, 20, 3, 18), demand)
    rule = wild_rule(problem, 0)
    blocks = sparse_blocks(problem, rule.filters(problem))
    assert len(blocks) > 1
    source, _ = make_source(problem, 1000, 0, "random", "default")
    assert_kernel_fit_for_cuda(CostKernel(True, True, blocks), (problem, rule, source, np.ones(3)))


@pytest.mark.parametrize("chunk", [256, 32])
def test_the_training_step_lowers_for_cuda(chunk):
    problem = random_problem(1)
    rule = jo.NeuralRule.start(problem)
    method, setting, position = preparing.prepare(problem, rule, jo.Objective(), 10, 256, None)
    method = dataclasses.replace(method, chunk=chunk)
    sampler = make_source(problem, 256, 0, "antithetic", "default")[0].sampler

    def one_step(step):
        return descent.descend(method, setting, sampler, position._replace(step=step), 1)[1]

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
