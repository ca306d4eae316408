"""Work whose results a device must share with the CPU in float64.

Each job returns a list of arrays. A difference counts relative to its array's largest number.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxomni as jo
from experiments.accelerator.cases import (
    RULES,
    SHELVES,
    at_alphas,
    rule_for,
    shop,
    without_space_limits,
)
from experiments.instances import star
from jaxomni.engine.collector import KEPT_COSTS
from jaxomni.simulation.gradient import cost_gradient


class Check(NamedTuple):
    name: str
    job: Callable
    cases: list[tuple]  # the job's arguments
    allowed: dict[str, float]  # by the device's precision


def run(job, case, precision):
    with jax.enable_x64(precision == "float64"):
        return [np.asarray(x, float) for x in job(*case)]


def difference(found, reference):
    """The largest; NaN if either has one."""
    pairs = zip(found, reference, strict=True)
    return np.max([np.abs(a - b).max() / (np.abs(b).max() or 1) for a, b in pairs])


def _details(result):
    shares = (result.fill_rate, result.gate_cuts, result.overflow_by_space)
    units = result.units_ordered, result.units_shipped, result.units_delayed, result.units_lost
    by_kind = list(result.cost_by_kind.values())
    return [by_kind, [x for part in shares for x in part.values()], [*units, result.units_wasted]]


def _costs(kind, shelves):
    problem = shop(shelves)
    result = jo.simulate(problem, rule_for(problem, kind), paths=1000)
    return [result.costs, *_details(result)]


def _statistics(sampler):
    """More paths than are kept, which a GPU sums by itself."""
    problem = shop()
    rule, paths = rule_for(problem, "base-stock"), 2 * KEPT_COSTS + 12_345
    result = jo.simulate(problem, rule, paths=paths, sampler=sampler, details=False)
    spread = result.std, result.standard_error * paths**0.5
    return [[result.mean, result.minimum, result.maximum], spread, result.costs]


def _gradient(kind, shelves):
    problem = shop(shelves)
    found = cost_gradient(problem, rule_for(problem, kind), paths=4000, with_rule=True)
    by_rule = jax.tree.map(lambda *batches: np.mean(batches, axis=0), *found.by_rule)
    parts = (
        *(getattr(found.gradient, x) for x in ("costs", "demand", "capacity", "initial")),
        by_rule,
    )
    return [found.values, *(np.hstack([*map(np.ravel, jax.tree.leaves(part))]) for part in parts)]


def _training(kind, shelves):
    problem = without_space_limits(shop(shelves))
    trained = jo.train(problem, rule_for(problem, kind), steps=20, paths=1000)
    return [trained.losses, trained.simulation.costs]


def _stress():
    problem = shop()
    found = jo.stress(problem, rule_for(problem, "base-stock"), paths=128, steps=50)
    return [found.worst_case, found.costs]


def _network(kind):
    network = star(50)
    rule = jo.EchelonRule.start(network) if kind == "echelon" else jo.NetworkNeuralRule.start()
    result = jo.simulate(network, rule, paths=256)
    return [result.costs, [lane["units"] for lane in result.by_lane.values()]]


def _bounds():
    return [jax.jit(jax.vmap(jo.robust_bound))(at_alphas(6, 3))]


def checks(quick):
    rules = [(kind, shelves) for kind in RULES for shelves in SHELVES]
    differentiated = [("affine", "backlog"), ("base-stock", "real shelves")]
    # The second jumps, so it is trained by a search.
    trained = [("neural", "backlog"), ("reorder-point", "real shelves")]
    exact, rounded = {"float64": 1e-9}, {"float64": 1e-9, "float32": 1e-4}
    every = [
        Check("the jax solver under `jit` and `vmap`", _bounds, [()], {"float64": 1e-5}),
        Check("20 steps of training", _training, trained, {"float64": 1e-7}),
        Check("50 steps of `stress`", _stress, [()], {"float64": 1e-7}),
        # In float32 a path or two can fall on the other side of a kink.
        Check("the gradient in every array", _gradient, differentiated, exact | {"float32": 1e-3}),
        Check("gated costs and details", _costs, rules, exact | {"float32": 1e-3}),
        Check(
            "a network of 50 stores",
            _network,
            [("echelon",), ("neural",)],
            exact | {"float32": 1e-3},
        ),
        Check("statistics of many paths", _statistics, [("sobol",), ("antithetic",)], rounded),
    ]
    return [check._replace(cases=check.cases[:1]) for check in every] if quick else every
