"""Cone programs brought to numbers of order 1, and their solutions brought back."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxomni.robust.cone.cones import Layout, Matrices

# A row whose constant is far above this is divided down: a capacity of 1e9 must not set the scale.
_LARGE = 1e3
# In a close-up: the farthest a variable may move, in its small units and in its own size; and how
# many such moves from its apex a cone is as good as flat.
_REACH, _SHARE, _FLAT = 30.0, 1e-4, 300.0


class Scaling(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    unit: float  # of the objective

    def applied(self, program: Matrices) -> Matrices:
        A = sparse.diags_array(1 / self.rows) @ program.A @ sparse.diags_array(self.columns)
        return Matrices(
            sparse.csr_array(A),
            program.b / self.rows,
            program.c * self.columns / self.unit,
            program.offset / self.unit,
        )

    def restored(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return primal * self.columns, dual * self.unit / self.rows


def scaling_of(program: Matrices, layout: Layout, columns: np.ndarray, unit: float) -> Scaling:
    """Each row is measured by its largest term; the rows of one cone go together."""
    rows = _largest_terms(program, columns)
    rows = np.where(rows > 0, rows, columns.min())
    linear = layout.zero + layout.nonnegative
    rows[:linear] = np.maximum(rows[:linear], program.b[:linear] / _LARGE)
    sizes = layout.cone_sizes
    rows[linear:] = np.repeat(_by_cone(np.maximum, rows[linear:], sizes), sizes)
    return Scaling(rows, columns, unit)


class CloseUp(NamedTuple):
    """A program for the step from a solution, in units small enough to resolve a small channel.

    Seen from so near, a large cone is flat, and the plane that its dual value names stands for it.
    """

    program: Matrices
    layout: Layout
    columns: np.ndarray
    selection: sparse.csr_array  # takes the original rows to the new ones


def close_up(
    program: Matrices,
    layout: Layout,
    primal: np.ndarray,
    dual: np.ndarray,
    own: np.ndarray,
    small: np.ndarray,
) -> CloseUp:
    """`own` are the variables' sizes, and `small` their sizes in the close-up."""
    slack, large = program.b - program.A @ primal, own > small
    reach = np.where(large, np.minimum(_REACH * small, _SHARE * own), np.inf)
    linear, sizes = layout.zero + layout.nonnegative, layout.cone_sizes
    moves = _largest_terms(program, np.where(large, reach, 0.0))[linear:]
    moves = _by_cone(np.maximum, moves, sizes)
    flat = (moves > 0) & (_by_cone(np.maximum, np.abs(slack[linear:]), sizes) > _FLAT * moves)

    count, identity = len(slack), sparse.eye_array(len(slack), format="csr")
    lengths = np.repeat(_by_cone(np.maximum, np.abs(dual[linear:]), sizes), sizes)
    cells = np.repeat(np.arange(len(sizes)), sizes), np.arange(linear, count)
    planes = sparse.csr_array((dual[linear:] / lengths, cells), (len(sizes), count))[flat]
    kept = linear + np.flatnonzero(np.repeat(~flat, sizes))
    moving = sparse.eye_array(len(primal), format="csr")[large]
    fence = sparse.csr_array((2 * large.sum(), count))
    selection = sparse.vstack([identity[:linear], planes, fence, identity[kept]], format="csr")

    first = linear + flat.sum()
    A, b = selection @ program.A, selection @ slack
    A = sparse.vstack([A[:first], moving, -moving, A[first + fence.shape[0] :]], format="csr")
    b[first : first + fence.shape[0]] = np.tile(reach[large], 2)
    curved = len(layout.second_order)
    near = Layout(
        layout.zero,
        int(first + fence.shape[0] - layout.zero),
        layout.second_order[~flat[:curved]],
        int((~flat[curved:]).sum()),
    )
    return CloseUp(Matrices(A, b, program.c, 0.0), near, small, selection)


def _largest_terms(program: Matrices, columns: np.ndarray) -> np.ndarray:
    A, largest = program.A, np.zeros(len(program.b))
    owner = np.repeat(np.arange(len(largest)), np.diff(A.indptr))
    np.maximum.at(largest, owner, np.abs(A.data) * columns[A.indices])
    return largest


def _by_cone(gather: np.ufunc, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return gather.reduceat(values, np.cumsum(sizes) - sizes) if len(sizes) else values
