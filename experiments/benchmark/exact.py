"""The bound's gradient and hindsight against their peers."""

import numpy as np

import jaxomni as jo
from experiments.benchmark import exact_peers, numpy_peer
from experiments.benchmark.harness import Row, measure, require_agreement, start_jax
from experiments.instances import paper, peak

SLOPES = (
    "alpha support std spread mean order_cost oshds_cost delay_cost holding_cost "
    "backlog_cost order_capacity"
)


def _solve(horizon):
    problem, solve = paper(horizon), jo.solve
    return lambda: solve(problem).bound


def _gradient(horizon):
    import jax

    problem, slopes = paper(horizon), jax.value_and_grad(jo.robust_bound)
    return lambda: float(slopes(problem)[0])


def gradient_cost():
    ours, gradient = measure((_solve, 20), (_gradient, 20), repeats=3, warm=True)
    require_agreement("bound", ours.answer, gradient.answer, 1e-5 * ours.answer)
    yield Row("solve paper-20", "the same with the whole gradient", ours, gradient)


def _envelope():
    problem = peak()
    return lambda: [*map(jo.sensitivities(problem).slopes.get, SLOPES.split())]


def _differences():
    from jaxomni.model.parameters import PARAMETERS

    problem = peak()
    jo.solve(problem)

    def slope(name):
        step = 1e-2 if name.endswith(("cost", "capacity")) else 1e-3
        up, down = (jo.solve(PARAMETERS[name].moved(problem, h)).bound for h in (step, -step))
        return (up - down) / (2 * step)

    return lambda: [slope(name) for name in SLOPES.split()]


def against_differences():
    (ours,), (theirs,) = measure((_envelope,), warm=True), measure((_differences,))
    require_agreement("slopes", ours.answer, theirs.answer, 5e-3 * np.abs(theirs.answer))
    yield Row("11 slopes of the bound on peak", "central differences", ours, theirs)


def _hindsight(peer):
    start_jax()
    problem = paper(20)
    z = np.random.default_rng(0).uniform(-4, 4, (10_000, 57))
    demands = np.array(list(numpy_peer.demand_paths(problem, z.T))).transpose(2, 0, 1)
    if peer:
        exact_peers.cvxpy_hindsight(problem, demands[:1])
        return lambda: exact_peers.cvxpy_hindsight(problem, demands)
    jo.hindsight(problem, paths=1)
    return lambda: jo.hindsight(problem, factors=z).costs


def against_cvxpy():
    ours, theirs = measure((_hindsight, False), (_hindsight, True))
    require_agreement("hindsight", ours.answer, theirs.answer, 1e-6 * theirs.answer)
    yield Row("hindsight on 10,000 paths of paper-20", "cvxpy with HiGHS", ours, theirs)
