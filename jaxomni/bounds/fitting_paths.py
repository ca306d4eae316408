"""The three conditions on weighted paths: mean zero, covariance at most Σ, inside the support."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxomni.model.arrays import FULL_PRECISION, namespace, to_numpy
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.either import AnyProblem
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import SolveError

_SINGULAR, _ROUNDING = 1e-9, 1e-9


class Conditions(NamedTuple):
    """On the n factors that can move, in standard deviations."""

    placing: Any  # (n, N): from these to the problem's factors
    correlation: Any  # (n, n)
    root: Any  # (n, rank), and its pseudo-inverse
    whitening: Any
    lower: Any  # (n,)
    upper: Any
    radius: Any
    budget: Any
    facets: Any  # (M, n): facets @ z ≤ 1


@compiled_set_up
def _by_factor(demand: AbstractDemand) -> tuple:
    std, correlation = demand.block_moments()
    sides = demand.support.lower, demand.support.upper
    return correlation, *map(demand.per_factor, (std, *sides))


def conditions_of(problem: AnyProblem) -> Conditions:
    support = problem.demand.support
    with jax.enable_x64(True):
        block, std, lower, upper = to_numpy(_by_factor(problem.demand))
    # A side at zero leaves a factor of mean zero no room.
    live = (std > 0) & (lower < 0) & (upper > 0)
    correlation = np.kron(np.eye(len(std) // len(block)), block)
    if (still := (std > 0) & ~live).any():
        # What the others may do, given that these stay at zero.
        across = correlation[:, still]
        correlation = (
            correlation - across @ np.linalg.pinv(across[still], hermitian=True) @ across.T
        )
    correlation, placing = correlation[np.ix_(live, live)], np.diag(std)[live]
    values, vectors = np.linalg.eigh(correlation)
    root = vectors[:, values > _SINGULAR] * np.sqrt(values[values > _SINGULAR])
    facets = None
    if support.A is not None:
        normals = support.A @ placing.T
        facets = normals / np.maximum(support.b, 1e-12 * np.abs(normals).sum(1) + 1e-300)[:, None]
    sides = lower[live] / std[live], upper[live] / std[live]
    return Conditions(
        placing,
        correlation,
        root,
        np.linalg.pinv(root),
        *sides,
        support.radius,
        support.budget,
        facets,
    )


def product(left: Any, right: Any) -> Any:
    xp = namespace((left, right))
    return left @ right if xp is np else xp.matmul(left, right, precision=FULL_PRECISION)


def overshoot(conditions: Conditions, paths: Any) -> Any:
    """(P,): by what factor each path passes the support; at least 1."""
    xp = namespace((conditions, paths))
    ratios = [xp.maximum(paths / conditions.upper, paths / conditions.lower).max(1, initial=1)]
    if conditions.radius is not None:
        length = xp.sqrt((product(paths, conditions.whitening.T) ** 2).sum(1) + 1e-30)
        ratios.append(length / xp.maximum(conditions.radius, 1e-15))
    if conditions.budget is not None:
        ratios.append(xp.abs(paths).sum(1) / xp.maximum(conditions.budget, 1e-15))
    if conditions.facets is not None:
        ratios.append(product(paths, conditions.facets.T).max(1, initial=1))
    return xp.stack(ratios).max(0)


def inside(conditions: Conditions, paths: Any) -> Any:
    """Near paths that lie in the support, and in the range of Σ."""
    paths = namespace((conditions, paths)).clip(paths, conditions.lower, conditions.upper)
    if conditions.root.shape[0] > conditions.root.shape[1]:
        paths = product(product(paths, conditions.whitening.T), conditions.root.T)
    return paths / overshoot(conditions, paths)[:, None]


def fitted(conditions: Conditions, paths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The problem's factors, (P, N), from paths that nearly keep the conditions. In float64."""
    for _ in range(60):
        paths = inside(conditions, paths)
        white = (paths - weights @ paths) @ conditions.whitening.T
        values, vectors = np.linalg.eigh(white.T * weights @ white)
        paths = white @ vectors / np.sqrt(np.maximum(values, 1)) @ vectors.T @ conditions.root.T
        if (ratio := overshoot(conditions, paths).max()) < 1 + 1e-7:
            break
    # Shrinking towards zero keeps the mean at zero and the paths in the convex support.
    return paths / (ratio * (1 + 1e-12)) @ conditions.placing


def require_fit(problem: AnyProblem, factors: np.ndarray, weights: np.ndarray) -> None:
    """Checks afresh, on the problem's own numbers."""
    support = problem.demand.support
    with jax.enable_x64(True):
        block, std, lower, upper = to_numpy(_by_factor(problem.demand))
    standard = factors / np.where(std > 0, std, 1)
    correlation = np.kron(np.eye(len(std) // len(block)), block) * np.outer(std > 0, std > 0)
    misses = [abs(weights.sum() - 1), -weights.min(), np.abs(weights @ standard).max()]
    misses.append(np.linalg.eigvalsh(standard.T * weights @ standard - correlation)[-1] / 1e3)
    misses.append(np.maximum(lower - factors, factors - upper).max())
    if support.radius is not None:
        inverse = np.linalg.pinv(correlation, _SINGULAR, hermitian=True)
        misses.append(np.sqrt((standard @ inverse * standard).sum(1).max()) - support.radius)
    if support.budget is not None:
        misses.append(np.abs(standard).sum(1).max() - support.budget)
    if support.A is not None:
        misses.append((factors @ support.A.T - support.b).max())
    if not np.max(misses) <= _ROUNDING:
        raise SolveError("The worst paths found do not fit the problem's moments and support.")
