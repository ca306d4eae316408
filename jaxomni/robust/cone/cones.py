"""A cone program in standard form: minimise c'x + offset, with b - A x in a product of cones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxomni.robust.cone.terms import Terms


class Matrices(NamedTuple):
    A: sparse.csr_array
    b: np.ndarray
    c: np.ndarray
    offset: float


class Layout(NamedTuple):
    """The cones, in the order of the rows."""

    zero: int
    nonnegative: int
    second_order: np.ndarray  # sizes, ascending
    exponential: int

    @property
    def cone_sizes(self) -> np.ndarray:
        """Of the cones that are not linear."""
        return np.append(self.second_order, np.full(self.exponential, 3)).astype(int)


@dataclass(frozen=True)
class ConeProgram:
    """`rows` holds b - A x and then, last, the objective."""

    data: np.ndarray
    rows: Terms
    layout: Layout
    channels: np.ndarray  # (variables, 3): whose quantities each variable measures
    stretch: np.ndarray  # (variables,): its size, in those quantities

    @property
    def n_variables(self) -> int:
        return len(self.stretch)

    def columns(self, sizes: np.ndarray) -> np.ndarray:
        """The variables' typical sizes, given the channels'."""
        return (self.channels * sizes).max(1) * self.stretch

    def matrices(self) -> Matrices:
        return self._assemble(self.data[self.rows.weight] * self._known(self.data, 1.0))

    def matrices_slope(self, direction: np.ndarray) -> Matrices:
        """The derivative of `matrices` when the data move in a direction."""
        weights, moved = self.data[self.rows.weight], direction[self.rows.weight]
        return self._assemble(
            moved * self._known(self.data, 1.0) + weights * self._known(direction, 0.0)
        )

    def value_gradient(self, primal: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """The optimal value's derivative in the data: the Lagrangian's, by the envelope theorem."""
        rows, symbols = self.rows, np.concatenate([self.data, primal])
        pull = rows.coefficient * np.append(-dual, 1.0)[rows.row]
        by_weight = np.bincount(rows.weight, pull * symbols[rows.symbol], len(symbols))
        by_symbol = np.bincount(rows.symbol, pull * symbols[rows.weight], len(symbols))
        return (by_weight + by_symbol)[: len(self.data)]

    def _known(self, data: np.ndarray, for_variables: float) -> np.ndarray:
        return np.append(data, for_variables)[np.minimum(self.rows.symbol, len(data))]

    def _assemble(self, values: np.ndarray) -> Matrices:
        rows, values = self.rows, values * self.rows.coefficient
        column = rows.symbol - len(self.data)
        variable = column >= 0
        shape = (rows.size, self.n_variables)
        linear = sparse.csr_array((values[variable], (rows.row[variable], column[variable])), shape)
        linear.eliminate_zeros()
        constant = np.bincount(rows.row[~variable], values[~variable], rows.size)
        return Matrices(-linear[:-1], constant[:-1], linear[-1:].toarray()[0], float(constant[-1]))


class Builder:
    """Collects variables and constraints."""

    def __init__(self, data: np.ndarray) -> None:
        self._data = data
        self._next_symbol = len(data)
        self._zero: list[Terms] = []
        self._nonnegative: list[Terms] = []
        self._second_order: list[Terms] = []
        self._sizes: list[np.ndarray] = [np.zeros(0, int)]
        self._exponential: list[Terms] = []
        self._channels: list[np.ndarray] = []
        self._stretch: list[np.ndarray] = []
        self._subject = np.ones((1, 3), bool)

    def about(self, channels: np.ndarray) -> None:
        """Variables made from now on form tables whose rows concern these channels, (rows, 3)."""
        self._subject = np.reshape(channels, (-1, 3))

    def variables(self, wanted: np.ndarray | int, stretch: np.ndarray | float = 1.0) -> Terms:
        """So many new variables; or, given a mask, one wherever it is set and zero elsewhere."""
        mask = np.ones(wanted, bool) if isinstance(wanted, int) else np.ravel(wanted)
        symbols = np.where(mask, self._next_symbol + np.cumsum(mask) - 1, -1)
        self._next_symbol += int(mask.sum())
        row = np.flatnonzero(mask) * len(self._subject) // max(len(mask), 1)
        self._channels.append(self._subject[row])
        self._stretch.append(np.broadcast_to(np.ravel(stretch), mask.shape)[mask])
        return Terms.of(symbols)

    def at_least(self, *bounds: Terms) -> Terms:
        """New variables that are at least each of the bounds, wherever one of them is used."""
        top = self.variables(np.any([bound.used for bound in bounds], axis=0))
        for bound in bounds:
            self.nonnegative(top - bound)
        return top

    @property
    def nonnegative_rows(self) -> int:
        return sum(terms.size for terms in self._nonnegative)

    def zero(self, terms: Terms) -> None:
        self._zero.append(terms[np.flatnonzero(terms.used)])

    def nonnegative(self, terms: Terms) -> None:
        self._nonnegative.append(terms[np.flatnonzero(terms.used)])

    def norm_at_most(self, heads: Terms, *bodies: Terms) -> None:
        """For each row r, the length of all the tables' rows r together is at most heads[r]."""
        if heads.size == 0:
            return
        parts = [heads, *bodies]
        starts = np.cumsum([0, *(part.size for part in parts)])
        cells = [np.arange(a, b).reshape(heads.size, -1) for a, b in zip(starts, starts[1:])]  # noqa: B905, RUF007
        joined, order = Terms.join(parts), np.concatenate(cells, axis=1)
        keep = joined.used[order]
        keep[:, :2] = True
        self._second_order.append(joined[order[keep]])
        self._sizes.append(keep.sum(1))

    def exponential(self, x: Terms, y: Terms, z: Terms) -> None:
        """y exp(x / y) ≤ z."""
        self._exponential.append(Terms.join([x, y, z])[np.arange(3 * x.size).reshape(3, -1).T])

    def finish(self, objective: Terms) -> ConeProgram:
        # Cones of one size go together, so that cvxpy takes each size as one constraint.
        sizes = np.concatenate(self._sizes)
        second_order = Terms.join(self._second_order)
        second_order = second_order[np.argsort(np.repeat(sizes, sizes), kind="stable")]
        zero, nonnegative = Terms.join(self._zero), Terms.join(self._nonnegative)
        exponential = Terms.join(self._exponential)
        return ConeProgram(
            self._data,
            Terms.join([zero, nonnegative, second_order, exponential, objective.row_sums(1)]),
            Layout(zero.size, nonnegative.size, np.sort(sizes), exponential.size // 3),
            np.concatenate(self._channels),
            np.concatenate(self._stretch),
        )
