"""Sparse vectors of expressions that are linear in the variables and remember their data.

Every term is  coefficient × data[weight] × symbol,  where a symbol is a variable or another entry
of the data. Keeping data by reference is what lets primal and dual values give the gradient for
all of it at once, without making any of it a parameter of the layer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# Position of the constant 1 in the data.
ONE = 0


@dataclass(frozen=True)
class Terms:
    """`size` expressions. A table of them is stored row after row."""

    size: int
    row: np.ndarray
    symbol: np.ndarray
    weight: np.ndarray
    coefficient: np.ndarray

    @staticmethod
    def of(symbols: np.ndarray) -> "Terms":
        """One symbol per expression; a negative one stands for zero."""
        symbols = np.ravel(symbols)
        row = np.flatnonzero(symbols >= 0)
        return Terms(len(symbols), row, symbols[row], np.full(len(row), ONE), np.ones(len(row)))

    @staticmethod
    def zeros(size: int) -> "Terms":
        return Terms.of(np.full(size, -1))

    @staticmethod
    def join(parts: Sequence["Terms"]) -> "Terms":
        """One after the other."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        moved = [replace(p, row=p.row + start) for p, start in zip(parts, starts, strict=False)]
        return _pooled(int(starts[-1]), moved or [Terms.zeros(0)])

    def __add__(self, other: "Terms") -> "Terms":
        assert self.size == other.size
        return _pooled(self.size, [self, other])

    def __mul__(self, factor: float | np.ndarray) -> "Terms":
        """By a number, or by one for each row of a table."""
        if isinstance(factor, np.ndarray):
            factor = np.repeat(factor, self.size // len(factor))[self.row]
        return replace(self, coefficient=self.coefficient * factor)

    def __neg__(self) -> "Terms":
        return self * -1.0

    def __sub__(self, other: "Terms") -> "Terms":
        return self + -other

    def __getitem__(self, rows: np.ndarray) -> "Terms":
        """The listed expressions, in any order and with repeats; a negative index gives zero."""
        rows = np.ravel(rows)
        counts = np.append(np.bincount(self.row, minlength=self.size), 0)
        starts = np.cumsum(counts) - counts
        rows = np.where(rows < 0, self.size, rows)
        new_row, within = expand(counts[rows])
        source = np.argsort(self.row, kind="stable")[starts[rows][new_row] + within]
        parts = self.symbol[source], self.weight[source], self.coefficient[source]
        return Terms(len(rows), new_row, *parts)

    @property
    def used(self) -> np.ndarray:
        """Which expressions can be other than zero."""
        return np.bincount(self.row, minlength=self.size) > 0

    def times(self, data: np.ndarray) -> "Terms":
        """Each expression multiplied by the entry of the data at the given position."""
        assert np.all(self.weight == ONE)
        return replace(self, weight=np.resize(data, self.size)[self.row])

    def sum_into(self, targets: np.ndarray, size: int) -> "Terms":
        """Add expression i to number targets[i] of the result; drop it if that is negative."""
        row = np.ravel(targets)[self.row]
        keep = row >= 0
        return Terms(size, row[keep], self.symbol[keep], self.weight[keep], self.coefficient[keep])

    def where(self, mask: np.ndarray) -> "Terms":
        return self.sum_into(np.where(np.ravel(mask), np.arange(self.size), -1), self.size)

    def row_sums(self, rows: int) -> "Terms":
        return self.sum_into(np.repeat(np.arange(rows), self.size // max(rows, 1)), rows)

    def evaluate(self, symbols: np.ndarray) -> np.ndarray:
        """`symbols` is the data followed by the variables."""
        products = self.coefficient * symbols[self.weight] * symbols[self.symbol]
        return np.bincount(self.row, products, self.size)


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (i, j) with j < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _pooled(size: int, parts: Sequence[Terms]) -> Terms:
    fields = ("row", "symbol", "weight", "coefficient")
    return Terms(size, *(np.concatenate([getattr(p, name) for p in parts]) for name in fields))


@dataclass(frozen=True)
class Affine:
    """R affine functions of n factors, whose coefficients are expressions."""

    constant: Terms  # (R,)
    slopes: Terms  # (R, n)
    n: int

    @property
    def size(self) -> int:
        return self.constant.size

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.constant + other.constant, self.slopes + other.slopes, self.n)

    def __mul__(self, factors: np.ndarray) -> "Affine":
        return Affine(self.constant * factors, self.slopes * factors, self.n)

    def __neg__(self) -> "Affine":
        return Affine(-self.constant, -self.slopes, self.n)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __getitem__(self, rows: np.ndarray) -> "Affine":
        return Affine(self.constant[rows], self.slopes[self._cells(rows)], self.n)

    def sum_into(self, targets: np.ndarray, size: int) -> "Affine":
        slopes = self.slopes.sum_into(self._cells(targets), size * self.n)
        return Affine(self.constant.sum_into(targets, size), slopes, self.n)

    def plus(self, constant: Terms) -> "Affine":
        return replace(self, constant=self.constant + constant)

    def _cells(self, rows: np.ndarray) -> np.ndarray:
        rows = np.ravel(rows)[:, None]
        return np.where(rows < 0, -1, rows * self.n + np.arange(self.n))
