import re

import jax
import numpy as np
import pytest
from problems import random_problem, random_solution

import jaxomni as jo


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["value", "slope"])
def test_no_operation_is_named_as_xla_names_another(transform):
    problem, rule = random_problem(0), random_solution(0).rule
    cost = transform(lambda factors: jo.path_costs(problem, rule, factors, gated=False).sum())
    program = jax.jit(cost).lower(np.zeros((64, problem.demand.n_factors))).compile().as_text()
    operations = re.findall(r"%([\w-]+)[.\d]* = \S+ ([a-z-]+)\(", program)
    two_words = {kind.replace("-", "_") for _, kind in operations if "-" in kind}
    assert "dynamic_slice" in two_words
    assert not two_words & {name for name, _ in operations}
