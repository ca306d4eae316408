import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from problems import random_problem, random_solution

import jaxomni as jo
from jaxomni.runtime.xla.operation_names import spell_as_xla_does

PROGRAM, RIGHT = Path(__file__).with_name("xla_name_collision.py"), "eager: 222.0 jit: 222.0\n"


@pytest.mark.skipif(jax.__version_info__ >= (0, 12, 2), reason="the wrapper is for older versions")
def test_xla_still_takes_one_slice_for_another():
    said = subprocess.check_output([sys.executable, PROGRAM], text=True)
    assert said.startswith("eager: 222.0") and said != RIGHT, "`spell_as_xla_does` can go"


def test_it_does_not_once_jaxomni_is_loaded(capsys):
    runpy.run_path(str(PROGRAM))
    assert capsys.readouterr().out == RIGHT


def test_the_private_module_may_be_missing(monkeypatch):
    from jax._src.interpreters import mlir

    before = mlir.source_info_to_location
    monkeypatch.setitem(sys.modules, mlir.__name__, None)
    spell_as_xla_does()
    assert mlir.source_info_to_location is before


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["value", "slope"])
def test_no_operation_is_named_as_xla_names_another(transform):
    problem, rule = random_problem(0), random_solution(0).rule
    cost = transform(lambda factors: jo.path_costs(problem, rule, factors, gated=False).sum())
    program = jax.jit(cost).lower(np.zeros((64, problem.demand.n_factors))).compile().as_text()
    operations = re.findall(r"%([\w-]+)[.\d]* = \S+ ([a-z-]+)\(", program)
    two_words = {kind.replace("-", "_") for _, kind in operations if "-" in kind}
    assert "dynamic_slice" in two_words
    assert not two_words & {name for name, _ in operations}
