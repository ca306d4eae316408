"""The simulator against NumPy and Numba."""

import numpy as np

import jaxomni as jo
from experiments.benchmark.harness import Row, measure, require_agreement, start_jax
from experiments.instances import paper


def solve_and_save(rule_file):
    problem = paper(50)
    return lambda: jo.save_rule(jo.solve(problem).rule, rule_file)


def _inputs(rule_file):
    problem = paper(50)
    return problem, jo.load_rule(rule_file, problem)


def _ours(rule_file, paths, float64=False):
    start_jax(float64)
    problem, rule = _inputs(rule_file)

    def work():
        result = jo.simulate(problem, rule, paths=paths, sampler="random", details=False)
        return result.mean, result.standard_error

    return work


def _numpy(rule_file, paths):
    from experiments.benchmark import numpy_peer

    problem, rule = _inputs(rule_file)
    return lambda: _summary(numpy_peer.simulate(problem, rule, paths, 0))


def _summary(costs):
    return costs.mean(dtype=float), costs.std(dtype=float) / np.sqrt(len(costs))


def _row(work, peer, ours, theirs):
    error = np.hypot(ours.answer[1], theirs.answer[1])
    require_agreement(work, ours.answer[0], theirs.answer[0], 4 * error)
    return Row(work, peer, ours, theirs)


def against_numpy(rule_file):
    paths = 2**19
    results = measure((_ours, rule_file, paths), (_numpy, rule_file, paths), repeats=3, warm=True)
    yield _row(f"simulate paper-50, {paths:,} paths, float32", "NumPy, float64", *results)


def many_paths(rule_file):
    yield Row("simulate paper-50, 100,000,000 paths", "", *measure((_ours, rule_file, 10**8)))
