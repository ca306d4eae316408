"""`python -m experiments.accelerator`, and the code that only an accelerator would run."""

import os
import subprocess
import sys

import numpy as np
import pytest
from problems import ROOT

from experiments.accelerator import __main__ as command
from experiments.accelerator import checks

# A machine with a GPU often has JAX and little else.
NOT_NEEDED = "clarabel", "cvxpy", "highspy", "holidays", "loky", "matplotlib", "pandas", "pydantic"


@pytest.mark.slow
@pytest.mark.long
def test_the_quick_form_passes_with_the_cuda_kernel_simulated(tmp_path):
    for name in (*NOT_NEEDED, "platformdirs", "typer"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('not needed')")
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1", "PYTHONPATH": str(tmp_path)}
    arguments = sys.executable, "-m", "experiments.accelerator", "--quick"
    done = subprocess.run(arguments, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = [line for line in done.stdout.splitlines() if line.startswith("|")]
    assert {row.count("|") for row in rows} == {7}
    for work in "CUDA kernel", "gated costs", "gradient", "training", "`stress`", "`vmap`":
        assert any(work in row for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize("check", checks.checks(quick=True), ids=lambda check: check.name)
def test_work_traced_for_a_gpu_gives_the_cpus_results(check, as_on_a_gpu):
    case = check.job, check.cases[0], "float64"
    reference = checks.run(*case)
    with as_on_a_gpu():
        assert checks.difference(checks.run(*case), reference) <= check.allowed["float64"]


@pytest.mark.parametrize(("found", "status"), [(2.0, 0), (2.001, 1), (np.nan, 1)])
def test_any_disagreement_fails_the_command(found, status, monkeypatch, capsys):
    miss = checks.difference([np.ones(2), np.array([0, found])], [np.ones(2), np.array([0, 2.0])])
    monkeypatch.setattr(command, "checked", lambda *_: [command.Row("costs", miss, 1e-9)])
    monkeypatch.setattr(command, "timed", lambda *_: [command.Row("timed", 0, 1e-9, 0.5, 2.0)])
    assert command.main([]) == status
    table = capsys.readouterr().out
    assert ("**" in table) == bool(status)
    assert "| timed | 0 | 1e-09 | 0.5 | 2 | 4 |" in table
