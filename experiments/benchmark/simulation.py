"""The simulator against NumPy, Numba and its own gradient."""

import timeit

import numpy as np

import jaxomni as jo
from experiments.benchmark.harness import Row, measure, require_agreement, start_jax
from experiments.instances import paper
from jaxomni.distributions.laws import make_law
from training.own_rule import Smoothed

PATHS = 2**20


def solve_and_save(rule_file):
    problem = paper(50)
    return lambda: jo.save_rule(jo.solve(problem).rule, rule_file)


def _inputs(rule_file, kind="robust"):
    """The robust rule is mostly zeros, which jaxomni skips. A dense one, as if trained, has
    none.
    """
    problem = paper(50)
    if kind == "lopsided":
        # As `fit` gives for a bakery.
        correlation, support = 0.45 * np.eye(3) + 0.55, jo.Support([-8, -10, -14], [12, 8, 9])
        demand = jo.Demand(problem.demand.mean, 2, 0.1, correlation, support=support)
        problem = problem.replace(demand=demand)
    if kind == "own":
        return problem, Smoothed(np.full(3, 3.0), np.full(3, 0.8), np.full(2, 0.5))
    if kind in ("base-stock", "lopsided", "neural"):
        table, column = np.ones((problem.periods, 3)), np.ones(problem.periods)
        rule = jo.BaseStockRule(3 * table, 0.1 * table, column, column / 2)
        return problem, jo.NeuralRule.start(problem, rule) if kind == "neural" else rule
    coefficients = np.array(jo.load_rule(rule_file, problem).coefficients)
    if kind == "dense":
        known = np.arange(coefficients.shape[2]) <= 3 * np.arange(problem.periods)[:, None, None]
        coefficients += 1e-3 * known
    return problem, jo.AffineRule(coefficients)


def _ours(rule_file, paths, float64=False, kind="robust", details=False):
    start_jax(float64)
    problem, rule = _inputs(rule_file, kind)

    def work():
        sampler = "sobol" if kind == "lopsided" else "random"
        result = jo.simulate(problem, rule, paths=paths, sampler=sampler, details=details)
        return result.mean, result.standard_error

    return work


def _numpy(rule_file, paths):
    from experiments.benchmark import numpy_peer

    problem, rule = _inputs(rule_file)
    return lambda: _summary(numpy_peer.simulate(problem, rule, paths, 0))


def _numba(rule_file, paths, float64=False, kind="robust"):
    from experiments.benchmark import numba_peer

    problem, rule = _inputs(rule_file, kind)
    dtype = np.float64 if float64 else np.float32
    law = make_law(problem, "default") if kind == "lopsided" else None

    def costs(paths, chunk):
        return numba_peer.simulate(problem, rule, paths, 0, dtype, law, chunk)

    def seconds(chunk):
        return min(timeit.repeat(lambda: costs(paths // 32, chunk), number=1, repeat=5))

    # The peer's best chunk depends on the processor's caches and BLAS kernels.
    best = min((256, 512, 1024, 2048), key=seconds)
    return lambda: _summary(costs(paths, best))


def _summary(costs):
    return costs.mean(dtype=float), costs.std(dtype=float) / np.sqrt(len(costs))


def _row(work, peer, ours, theirs):
    error = np.hypot(ours.answer[1], theirs.answer[1])
    require_agreement(work, ours.answer[0], theirs.answer[0], 4 * error)
    return Row(work, peer, ours, theirs)


def against_peers(rule_file, turns):
    """All the rules take turns together, so that each meets any quiet spell of a shared host."""
    kinds, contenders = ("robust", "dense", "base-stock"), []
    for kind in kinds:
        arguments = rule_file, PATHS, False, kind
        contenders += (_ours, *arguments), (_numba, *arguments), (_ours, *arguments, True)
    results = measure(*contenders, repeats=turns, warm=True)
    for k, kind in enumerate(kinds):
        ours, numba, detailed = results[3 * k : 3 * k + 3]
        work = f"simulate paper-50, {kind} rule, {PATHS:,} paths, float32"
        yield _row(work, "Numba", ours, numba)
        yield _row(work, "the same with details", ours, detailed)


def in_float64(rule_file):
    arguments = rule_file, PATHS, True
    contenders = (_ours, *arguments), (_numba, *arguments), (_numpy, rule_file, PATHS)
    ours, *others = measure(*contenders, repeats=3, warm=True)
    for peer, theirs in zip(("Numba", "NumPy"), others, strict=True):
        yield _row(f"simulate paper-50, robust rule, {PATHS:,} paths, float64", peer, ours, theirs)


def as_users_run_it(rule_file, turns):
    arguments = rule_file, PATHS, False, "lopsided"
    results = measure((_ours, *arguments, True), (_numba, *arguments), repeats=turns, warm=True)
    work = f"simulate a correlated lopsided box, base-stock rule, {PATHS:,} Sobol paths, details"
    yield _row(work, "Numba", *results)


def _ours_to_accuracy(rule_file):
    start_jax()
    (problem, rule), simulate = _inputs(rule_file), jo.simulate

    def work():
        paths = 4096
        while (result := simulate(problem, rule, paths=paths, details=False)).standard_error > 1:
            paths *= 2
        return result.mean, result.standard_error

    return work


def _numba_to_accuracy(rule_file):
    from experiments.benchmark import numba_peer

    problem, rule = _inputs(rule_file)

    def work():
        pilot = numba_peer.simulate(problem, rule, 2**16, 1, np.float32)
        return _summary(
            numba_peer.simulate(problem, rule, int(pilot.var(dtype=float)), 0, np.float32)
        )

    return work


def to_accuracy(rule_file):
    results = measure((_ours_to_accuracy, rule_file), (_numba_to_accuracy, rule_file))
    yield _row("paper-50 to a standard error of 1, compiling included", "Numba", *results)


def _with_gradient(rule_file, paths, kind):
    start_jax()
    problem, rule = _inputs(rule_file, kind)
    return lambda: jo.sensitivities(problem, rule, paths=paths, sampler="random").value


def gradient_cost(rule_file, turns):
    paths = 2**19
    for kind in ("base-stock", "robust"):
        contenders = (
            (_ours, rule_file, paths, False, kind),
            (_with_gradient, rule_file, paths, kind),
        )
        forward, both = measure(*contenders, repeats=turns, warm=True)
        require_agreement("gradient's value", forward.answer[0], both.answer, 6 * forward.answer[1])
        work = f"simulate paper-50, {kind} rule, {paths:,} paths"
        yield Row(work, "the same with the whole gradient", forward, both)


def _training(rule_file, paths, kind, batch):
    start_jax()
    problem, rule = _inputs(rule_file, kind)
    return lambda: jo.train(problem, rule, steps=paths // batch, batch=batch, paths=256).mean


def training_cost(rule_file):
    paths, batches = 2**19, (256, 4096)
    for kind in ("base-stock", "dense", "neural"):
        contenders = ((_training, rule_file, paths, kind, batch) for batch in batches)
        forward = _ours, rule_file, paths, False, kind
        forward, *trained = measure(forward, *contenders, repeats=9, warm=True)
        work = f"simulate paper-50, {kind} rule, {paths:,} paths"
        for batch, result in zip(batches, trained, strict=True):
            yield Row(work, f"training on as many, {batch:,} in a step", forward, result)


def own_rule(rule_file, turns):
    paths = 2**18
    for work, prepare, *more in ("simulate", _ours, False), ("the gradient on", _with_gradient):
        contenders = ((prepare, rule_file, paths, *more, kind) for kind in ("own", "base-stock"))
        results = measure(*contenders, repeats=turns, warm=True)
        yield Row(f"{work} paper-50, a rule on arrays, {paths:,} paths", "base-stock", *results)


def many_paths(rule_file):
    yield Row("simulate paper-50, 100,000,000 paths", "", *measure((_ours, rule_file, 10**8)))
