"""The command line beside a plugin for an accelerator that cannot start."""

import os
import subprocess
import sys

import pytest
from problems import CASES

CAUSE = "the driver is too old"
# A real plugin can fail as it is loaded, or later, as its backend starts.
PLUGINS = {
    "loading": f"def initialize():\n    raise RuntimeError({CAUSE!r})",
    "starting": f"""
from jax.extend.backend import register_backend_factory

def client():
    raise RuntimeError({CAUSE!r})

def initialize():
    register_backend_factory("stand_in", client, priority=400, fail_quietly=False)
""",
}


@pytest.fixture
def simulate(tmp_path):
    def run(failure, *options, **variables):
        (tmp_path / "jax_plugins").mkdir()
        (tmp_path / "jax_plugins" / "stand_in.py").write_text(PLUGINS[failure])
        environment = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"}
        environment |= {"PYTHONPATH": str(tmp_path), "CUDA_VISIBLE_DEVICES": ""} | variables
        command = "simulate", CASES / "mixed.json", "--rule", CASES / "mixed-rule.json", *options
        command = sys.executable, "-m", "jaxomni", *command, "--paths", "64", "--no-details"
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("failure", PLUGINS)
def test_the_cpu_works_in_silence(simulate, failure):
    done = simulate(failure, "--device", "cpu")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("failure", "options", "status"),
    [
        ("loading", (), 0),
        ("loading", ("--device", "gpu"), 2),
        ("starting", (), 2),
        ("starting", ("--device", "gpu"), 2),
    ],
)
def test_any_other_choice_names_the_cause(simulate, failure, options, status):
    done = simulate(failure, *options)
    assert done.returncode == status
    assert CAUSE in done.stderr
    assert ("--device cpu" if status else "runs on the CPU") in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("only", "options"), [("cuda", ()), ("cpu", ("--device", "gpu"))])
def test_a_variable_that_rules_the_device_out_is_named(simulate, only, options):
    done = simulate("loading", *options, JAX_PLATFORMS=only)
    assert done.returncode == 2
    assert f"JAX_PLATFORMS keeps it to {only}" in done.stderr
    assert "Traceback" not in done.stderr
