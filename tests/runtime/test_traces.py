import json
import os
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
from problems import random_problem, random_solution

import jaxomni as jo
from jaxomni.runtime import traces
from jaxomni.runtime.compiling import compiler_options
from jaxomni.simulation.pathwise import cost_gradient


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Forgets all but the files, and gives those."""

    def begin():
        monkeypatch.setattr(traces, "_store", traces._Store(tmp_path, traces._stamp(), {}))
        return sorted(tmp_path.iterdir())

    begin()
    return begin


class Doubling:
    traced = 0

    def __call__(self, x):
        self.traced += 1
        return {"twice": 2 * x, "label": "kept"}

    def run(self, x, call=()):
        return traces.kept(self, call, (x,), compiler_options("cpu"))(x)


def test_a_later_run_does_not_trace_again(new_run):
    double = Doubling()
    for x in (1.0, 5.0):
        assert double.run(np.float32(x)) == {"twice": 2 * x, "label": "kept"}
        assert len(new_run()) == double.traced == 1


def test_all_that_goes_into_a_trace_tells_it_apart(new_run, monkeypatch):
    double, x = Doubling(), np.ones(2)
    double.run(x)
    double.run(np.ones(3))
    double.run(x.astype(np.int32))
    for call in (1, True, 1.0, jo.solve, jo.train, jax.tree.structure(jo.LeadTimes(1))):
        double.run(x, (call,))
    with jax.enable_x64(True):
        assert double.run(x)["twice"].dtype == np.float64
    with jax.default_matmul_precision("bfloat16"):
        double.run(x)
    monkeypatch.setattr(traces.metadata, "version", lambda _: "another")
    new_run()
    double.run(x)
    assert len(new_run()) == double.traced == 12


def test_changed_source_is_traced_afresh_and_not_filed_in_mid_run(
    new_run, tmp_path_factory, monkeypatch
):
    monkeypatch.setattr(traces, "_PACKAGE", package := tmp_path_factory.mktemp("package"))
    double = Doubling()
    for text in ("x = 1", "x = 2"):
        (package / "a.py").write_text(text)
        new_run()
        double.run(np.ones(2))
    (package / "a.py").write_text("x = 3")
    double.run(np.ones(3))
    assert (len(new_run()), double.traced) == (2, 3)


@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[100:]])
def test_a_damaged_file_is_written_again(new_run, spoil):
    double = Doubling()
    double.run(np.float32(1))
    (file,) = new_run()
    file.write_bytes(spoil(file.read_bytes()))
    for _ in range(2):
        assert double.run(np.float32(4))["twice"] == 8
        assert (new_run(), double.traced) == ([file], 2)


def test_a_folder_that_cannot_be_written_loses_no_answer(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(traces, "_store", traces._Store(tmp_path / "file", traces._stamp(), {}))
    assert Doubling().run(np.float32(4))["twice"] == 8


def test_a_result_that_would_not_come_back_the_same_is_not_kept(new_run):
    x = np.ones(2)
    assert traces.kept(lambda x: (x, object()), (), (x,), compiler_options("cpu")) is None
    assert new_run() == []


class OwnRule(jo.BaseStockRule):
    pass


@pytest.mark.long
def test_only_code_whose_version_is_known_is_kept(new_run):
    problem = random_problem(0)
    rule = jo.normal_safety_stock(problem)
    expected = jo.simulate(problem, rule, paths=64).mean
    files = new_run()
    own = OwnRule(*jax.tree.leaves(rule))
    assert jo.simulate(problem, own, paths=64).mean == pytest.approx(expected)
    assert new_run() == files != []


@pytest.mark.long
def test_kept_programs_give_the_numbers_of_fresh_ones(new_run, monkeypatch):
    problem, rule = random_problem(0), random_solution(0).rule

    def numbers():
        simulated = jo.simulate(problem, rule, paths=256, gated=False, trajectories=4)
        slopes = cost_gradient(problem, rule, paths=256, with_rule=True)
        seen = simulated.costs, simulated.trajectories, simulated.details.cost_by_kind
        return *seen, slopes.gradient, slopes.by_rule

    numbers()
    assert new_run()
    monkeypatch.setattr(traces, "_traced", None)
    kept = numbers()
    monkeypatch.setattr(traces, "_store", None)
    assert eqx.tree_equal(kept, numbers(), rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_the_command_agrees_with_the_library_cold_and_warm(tmp_path):
    def run():
        command = sys.executable, "-m", "jaxomni", "run", jo.example("shop"), "--json"
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        files = (tmp_path / "jaxomni-traces").iterdir()
        return json.loads(done.stdout), {file: file.stat().st_mtime_ns for file in files}

    (cold, files), warm = run(), run()
    assert files and (cold, files) == warm
    expected = jo.run(jo.load_problem(jo.example("shop"))).to_dict()
    for key in ("bound", "simulated", "hindsight", "lower_bound"):
        assert cold[key] == pytest.approx(expected[key], rel=1e-6)
    for key in ("mean", "lower_bound"):
        assert cold["trained"][key] == pytest.approx(expected["trained"][key], rel=1e-5)


@pytest.mark.slow
def test_damaged_machine_code_changes_no_result_and_the_warning_names_its_folder(tmp_path):
    def solve():
        command = sys.executable, "-m", "jaxomni", "solve", jo.example("shop"), "--json"
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    whole = solve()
    for entry in tmp_path.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    damaged = solve()
    assert (whole.stderr, whole.stdout) == ("", damaged.stdout)
    (warning,) = damaged.stderr.splitlines()
    assert f"delete the cache in {tmp_path}" in warning
