"""Deciding what a solver returned. Clarabel, through diffcp, gives numbers whatever happened."""

import numpy as np

from jaxomni.robust.certificate import Residuals
from jaxomni.robust.cone.cones import Layout, Matrices

TOLERANCE = 1e-6


def judge(
    program: Matrices, layout: Layout, primal: np.ndarray, dual: np.ndarray
) -> tuple[str, Residuals]:
    """The status: "optimal"; "infeasible" or "unbounded", given a certificate; else "failed"."""
    A, b, c, offset = program
    if not (np.isfinite(primal).all() and np.isfinite(dual).all()):
        return "failed", Residuals(np.inf, np.inf, np.inf)
    value, dual_value = c @ primal, -b @ dual
    imbalance = max(_largest(A.T @ dual + c), _outside(dual, layout, dual=True))
    residuals = Residuals(
        _outside(b - A @ primal, layout) / max(1.0, _largest(b)),
        imbalance / max(1.0, _largest(c)),
        float(abs(value - dual_value) / max(1.0, abs(value + offset))),
    )
    if max(residuals) <= TOLERANCE:
        return "optimal", residuals
    if max(_largest(A.T @ dual), _outside(dual, layout, dual=True)) < TOLERANCE * dual_value:
        return "infeasible", residuals
    if _outside(-(A @ primal), layout) < -TOLERANCE * value:
        return "unbounded", residuals
    return "failed", residuals


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0.0))


def _outside(point: np.ndarray, layout: Layout, dual: bool = False) -> float:
    """How far a point is from the cone, or from its dual."""
    ends = np.cumsum([layout.zero, layout.nonnegative, layout.second_order.sum()])
    zero, nonnegative, second_order, exponential = np.split(point, ends)
    misses = [0.0 if dual else _largest(zero), _largest(np.minimum(nonnegative, 0))]
    if len(second_order):
        heads = np.cumsum(layout.second_order) - layout.second_order
        squares = second_order**2
        squares[heads] = 0
        lengths = np.sqrt(np.add.reduceat(squares, heads))
        misses.append(_largest(np.maximum(lengths - second_order[heads], 0)))
    if len(exponential):
        x, y, z = exponential.reshape(-1, 3).T
        if dual:
            x, y = x - y, -x
        # Near the apex the formula is ill-conditioned, so seek a step that lands inside instead.
        steps = np.append(0, np.geomspace(1e-12, 1e12, 97))[:, None]
        with np.errstate(all="ignore"):
            inside = (y + steps) * np.log((z + steps) / (y + steps)) >= x - steps
        inside &= (y + steps > 0) & (z + steps > 0)
        misses.append(float(np.where(inside, steps, np.inf).min(0).max()))
    return max(misses)
