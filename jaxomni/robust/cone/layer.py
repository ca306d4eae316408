"""Solving a cone program through a cvxpylayers layer. Call everything here with float64 on."""

import copy
import threading
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import diffcp
import jax.numpy as jnp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict
from cvxpylayers.jax import CvxpyLayer
from cvxpylayers.utils.parse_args import parse_args
from scipy import sparse

from jaxomni.robust.cone.cones import Layout, Matrices
from jaxomni.runtime.interrupts import interruptibly

# From about here on, a supernodal factorisation is the faster.
_MANY_ROWS = 25_000

# The program is well scaled, so its linear solves seldom need refining; threads only slow them.
_QUICK = {
    "iterative_refinement_reltol": 1e-9,
    "iterative_refinement_abstol": 1e-9,
    "max_threads": 1,
}

TIGHT = {
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    "iterative_refinement_reltol": 1e-13,
    "iterative_refinement_abstol": 1e-12,
}
# cvxpy keeps global state while it compiles.
_COMPILING = threading.Lock()


def solver_settings(rows: int) -> list[dict[str, Any]]:
    """Clarabel's settings, to be tried in turn until a solution passes the checks."""
    first, second = ("faer", "qdldl") if rows > _MANY_ROWS else ("qdldl", "faer")
    return [
        {"direct_solve_method": first, **_QUICK},
        {"direct_solve_method": first, "equilibrate_enable": False, "max_step_fraction": 0.9},
        {"direct_solve_method": second, "max_step_fraction": 0.8, "max_iter": 400},
    ]


class _Plain:
    """The layer for a solve that nothing will differentiate: the same steps, in NumPy.

    JAX would compile a dozen small operations for each size of program, which takes ten times as
    long as solving a small one.
    """

    def __init__(self, problem: cp.Problem, weight: cp.Parameter, x: cp.Variable) -> None:
        context: Any = parse_args(problem, [x], [weight], "DIFFCP")
        solver = context.solver_ctx
        entries = context.reduced_A.reduced_mat @ np.ones(2)
        both = sparse.csc_matrix((entries, *solver.A_structure), shape=solver.A_shape)
        self._data = -both[:, :-1], both[:, -1].toarray().ravel(), (context.q @ np.ones(2))[:-1]
        self._cones = dims_to_solver_dict(solver.dims)

    def __call__(self, _: Any, solver_args: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        return interruptibly(lambda: diffcp.solve_only(*self._data, self._cones, **solver_args))[:2]


class Layer:
    """The program `base + Σ p_k slopes[k]`, as a function of p.

    A layer takes memory in proportion to variables × parameters, so the problem's numbers are
    constants, and only the few directions of interest are parameters.
    """

    def __init__(self, base: Matrices, layout: Layout, slopes: Sequence[Matrices] = ()) -> None:
        with _COMPILING:
            self._build(base, layout, slopes)

    def _build(self, base: Matrices, layout: Layout, slopes: Sequence[Matrices]) -> None:
        x = cp.Variable(len(base.c))
        moves = [cp.Parameter() for _ in slopes]
        # A layer needs a parameter; the weight of the objective is a harmless one.
        weight = cp.Parameter()

        def slack(rows: np.ndarray) -> cp.Expression:
            expression = base.b[rows] - base.A[rows] @ x
            for move, slope in zip(moves, slopes, strict=True):
                if slope.b[rows].any() or slope.A[rows].nnz:
                    expression = expression + move * (slope.b[rows] - slope.A[rows] @ x)
            return expression

        objective = weight * (base.c @ x)
        for move, slope in zip(moves, slopes, strict=True):
            objective = objective + move * (slope.c @ x)
        problem = cp.Problem(cp.Minimize(objective), _constraints(slack, layout))
        if not slopes:
            self._layer: Any = _Plain(problem, weight, x)
            return
        self._layer = CvxpyLayer(problem, [weight, *moves], [x], solver="DIFFCP")
        # Asking for each constraint's dual would compile a slice apiece; take them all at once.
        # `checks` holds them against our own rows, so a change of order cannot pass unnoticed.
        duals = copy.copy(self._layer.ctx.var_recover[0])
        duals.source, duals.dual, duals.shape = "dual", slice(0, len(base.b)), (len(base.b),)
        self._layer.ctx.var_recover.append(duals)

    def __call__(self, settings: dict[str, Any], moves: Any = ()) -> tuple[Any, Any]:
        """The primal and dual values. They come back even on failure, so check them."""
        primal, dual = self._layer(
            jnp.ones(()), *moves, solver_args={"solve_method": "Clarabel", **settings}
        )
        return primal, dual


def _constraints(slack: Any, layout: Layout) -> list[cp.Constraint]:
    constraints: list[cp.Constraint] = []
    if layout.zero:
        # cvxpy negates equalities, and their duals with them.
        constraints.append(cp.Zero(-slack(np.arange(layout.zero))))
    if layout.nonnegative:
        constraints.append(cp.NonNeg(slack(layout.zero + np.arange(layout.nonnegative))))
    start = layout.zero + layout.nonnegative
    for size, count in zip(*np.unique(layout.second_order, return_counts=True), strict=True):
        rows = start + np.arange(size * count).reshape(count, size)
        bodies = cp.reshape(slack(rows[:, 1:].ravel()), (int(size) - 1, int(count)), order="F")
        constraints.append(cp.SOC(slack(rows[:, 0]), bodies, axis=0))
        start += size * count
    if layout.exponential:
        first = start + 3 * np.arange(layout.exponential)
        constraints.append(cp.ExpCone(slack(first), slack(first + 1), slack(first + 2)))
    return constraints
