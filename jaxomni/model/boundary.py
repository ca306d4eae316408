"""One-sided slopes at the edge of what moments can be: a zero std, or a singular correlation.

A square root has no slope at zero, so differentiating there gives nothing of use. The slope is
taken a small step inside instead.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import replace
from jaxomni.model.demand import Demand, FactorDemand
from jaxomni.model.either import AnyProblem
from jaxomni.model.units import known_units, units
from jaxomni.runtime.errors import SolveError, warn

_STEP = 1e-3
_SINGULAR = 1e-7


def with_one_sided_slopes(
    problem: AnyProblem, gradients: list[Any], gradients_at: Callable[[Any], list[Any]]
) -> list[Any]:
    """`gradients`, one for each batch, with those at an edge replaced. Warns where none exists."""
    for words, name, entries, inside in _edges(problem):
        try:
            found = [gradients_at(inside(step)) for step in (_STEP, _STEP / 16)] if inside else []
        except SolveError as error:
            warn(f"There is no slope in {words}; `jax.grad` gives 0. Just inside it: {error}")
            found = []
        far, near = [[getattr(g.demand, name) for g in batch] for batch in found] or [[0.0]] * 2
        # If cost grows like a square root, its slope at the near step is four times the far one.
        sizes = [np.abs(np.mean(slopes, axis=0) * entries).max() for slopes in (far, near)]
        if not inside:
            warn(f"There is no slope in {words}, and 0 is given: cost grows with its root.")
        elif sizes[1] > 1.5 * sizes[0] and sizes[1] > 1e-3 * _worth(problem, name):
            warn(f"The slope in {words} may be infinite. The slope just inside is given.")
        # Whatever scales a covariance leaves a zero variance zero, and NaN would spoil its slope.
        missing = [np.nan if inside else 0.0] * len(gradients)
        gradients = [
            _with_demand(g, name, np.where(entries, slopes, getattr(g.demand, name)))
            for g, slopes in zip(gradients, near if found else missing, strict=True)
        ]
    return gradients


def stepped_inside(problem: AnyProblem) -> tuple[Any, Any]:
    """Pure: the problem a step inside every edge at once, and flags for the entries at one."""
    demand, step = problem.demand, _STEP / 16
    edges = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, bool), problem)
    std, correlation = demand.block_moments()
    both, apart = jnp.outer(std > 0, std > 0), ~np.eye(len(std), dtype=bool)
    singular = jnp.linalg.eigvalsh(jnp.where(both, correlation, ~apart))[0] < _SINGULAR
    name = "correlation" if isinstance(demand, Demand) else "covariance"
    inside = _with_demand(problem, name, getattr(demand, name) * (1 - step * singular * apart))
    edges = _with_demand(edges, name, singular & both)
    if isinstance(demand, Demand):
        still = demand.present & (std == 0)
        inside = _with_demand(inside, "std", demand.std + step * still * units(problem).flows)
        edges = _with_demand(edges, "std", still)
    return inside, edges


def _edges(problem: AnyProblem) -> Iterator[tuple[str, str, np.ndarray, Any]]:
    """For each: its name in words, the array, the entries, and the problem a step inside."""
    demand = problem.demand
    if isinstance(demand, Demand):
        name, matrix, varies = "correlation", demand.correlation, demand.std > 0
        for c in np.flatnonzero(demand.present & ~varies):
            entry = np.arange(len(varies)) == c
            size = known_units(problem).flows[c] * entry
            yield (
                f"demand.std.{demand.names[c]} at 0",
                "std",
                entry,
                lambda step, size=size: _with_demand(problem, "std", demand.std + step * size),
            )
    else:
        assert isinstance(demand, FactorDemand)
        name, matrix, varies = "covariance", demand.covariance, np.diag(demand.covariance) > 0
        if (still := ~varies & demand.loadings.any((0, 1))).any():
            yield "the variance of a factor that has none", name, np.diag(still), None
    spread, both = np.sqrt(np.diag(matrix)[varies]), np.outer(varies, varies)
    correlation = matrix[np.ix_(varies, varies)] / np.outer(spread, spread)
    if varies.any() and np.linalg.eigvalsh(correlation)[0] < _SINGULAR:
        apart = ~np.eye(len(matrix), dtype=bool)
        yield (
            f"the singular demand.{name}",
            name,
            both,
            lambda step: _with_demand(problem, name, matrix * (1 - step * apart)),
        )


def _worth(problem: AnyProblem, name: str) -> float:
    """The size of an ordinary slope in that array."""
    typical = known_units(problem)
    power = {"std": 0, "correlation": 1, "covariance": -1}[name]
    return float(typical.price * typical.noise[problem.demand.present].min() ** power)


def _with_demand(problem: AnyProblem, name: str, values: Any) -> AnyProblem:
    return replace(problem, demand=replace(problem.demand, **{name: values}))
