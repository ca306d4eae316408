"""Work that is timed on a device and on the CPU.

Each job prepares a function, whose result is a cost that the two must agree on.
"""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxomni as jo
from experiments.accelerator.cases import at_alphas, rule_for, without_space_limits
from experiments.instances import paper, star
from jaxomni.simulation.gradient import cost_gradient


class Timing(NamedTuple):
    name: str
    job: Callable
    arguments: tuple
    allowed: float = 1e-5  # the results' relative difference
    by_hand: Callable | None = None  # the same job as a CUDA kernel


def timed(job, arguments):
    """Seconds, and the result. The first call in a process compiles."""
    work = _prepared(job, arguments)
    start = time.perf_counter()
    result = float(work())
    return time.perf_counter() - start, result


@functools.cache
def _prepared(job, arguments):
    return job(*arguments)


def _inputs(horizon, kind):
    problem = paper(horizon)
    return problem, rule_for(problem, kind)


def _cost_alone(horizon, kind, paths):
    inputs = _inputs(horizon, kind)
    return lambda: jo.simulate(*inputs, paths=paths, sampler="random", details=False).mean


def _by_hand(horizon, kind, paths):
    from experiments.accelerator.cuda_peer import compile_peer

    return functools.partial(compile_peer(*_inputs(horizon, kind)), paths)


def _with_defaults(horizon, kind, paths):
    inputs = _inputs(horizon, kind)
    return lambda: jo.simulate(*inputs, paths=paths).mean


def _gradient(horizon, kind, paths):
    inputs = _inputs(horizon, kind)
    return lambda: cost_gradient(*inputs, paths=paths).value.mean


def _training(horizon, kind, batch):
    problem, rule = _inputs(horizon, kind)
    problem = without_space_limits(problem)
    return lambda: jo.train(problem, rule, steps=50, batch=batch).mean


def _network(paths):
    network = star(50)
    rule = jo.EchelonRule.start(network)
    return lambda: jo.simulate(network, rule, paths=paths, sampler="random", details=False).mean


def _solves(horizon, count):
    problems, bounds = at_alphas(horizon, count), jax.jit(jax.vmap(jo.robust_bound))
    return lambda: np.mean(bounds(problems))


def timings(quick):
    horizon, many, fewer, batch = (6, 2**9, 2**9, 512) if quick else (50, 2**24, 2**20, 2**13)
    short, count = (6, 3) if quick else (20, 16)
    base, affine, neural = ((horizon, kind) for kind in ("base-stock", "affine", "neural"))
    alone = "random paths, cost alone"
    simulation = Timing(
        f"simulate base-stock, {many:,} {alone}", _cost_alone, (*base, many), by_hand=_by_hand
    )
    gradient = Timing(f"the gradient, base-stock, {fewer:,} paths", _gradient, (*base, fewer))
    training = Timing("train base-stock, 50 steps of 256 paths", _training, (*base, 256), 1e-3)
    solves = Timing(f"{count} solves of {short - 1} periods under `vmap`", _solves, (short, count))
    if quick:
        return [simulation, gradient, training, solves]
    return [
        simulation,
        Timing(
            f"simulate base-stock, {many:,} Sobol paths, details", _with_defaults, (*base, many)
        ),
        Timing("the same on the default 65,536 paths", _with_defaults, (*base, 2**16)),
        Timing(f"simulate dense affine, {fewer:,} {alone}", _cost_alone, (*affine, fewer)),
        gradient,
        training,
        Timing(f"simulate 50 stores, {fewer // 64:,} paths", _network, (fewer // 64,)),
        Timing(f"train neural, 50 steps of {batch:,} paths", _training, (*neural, batch), 1e-3),
        solves,
    ]
