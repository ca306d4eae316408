"""Worst cases over the support, and Chen and Sim's bound π, as cone constraints."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.robust.cone.cones import Builder
from jaxomni.robust.cone.data import Data
from jaxomni.robust.cone.terms import Affine, Terms


class Merged(NamedTuple):
    """The part of a stock bounded by the merged π1 and π2, kept to recover each side's gradient."""

    part: Affine
    rows: np.ndarray  # the inequalities that hold Σ r|y|, among the non-negative rows


def live_factors(problem: Problem, values: Data) -> np.ndarray:
    """The factors that can differ from zero.

    One without variance is zero in every distribution. It stays only if a box or a polyhedron
    gives it a finite range, as the limits must hold over all of the support.
    """
    demand, support = problem.demand, problem.demand.support
    blocks = demand.n_factors // len(support.lower)
    width = np.tile(np.asarray(support.upper) - np.asarray(support.lower), blocks)
    exists = np.tile(demand.present, blocks) if isinstance(demand, Demand) else True
    ranged = np.isfinite(width) | (support.A is not None)
    ranged &= support.radius is None and support.budget is None
    return np.flatnonzero(exists & (width > 0) & ((values.std != 0) | ranged))


class Uncertainty:
    """Adds constraints to a builder. `at` holds the positions of the data, `values` the data."""

    def __init__(
        self, builder: Builder, problem: Problem, values: Data, at: Data, for_gradient: bool
    ) -> None:
        self._builder, self._at = builder, at
        self.live = live = live_factors(problem, values)
        self.merged: Merged | None = None
        support, n_factors = problem.demand.support, problem.demand.n_factors
        self._has_lower = np.isfinite(np.resize(support.lower, n_factors))[live]
        self._has_upper = np.isfinite(np.resize(support.upper, n_factors))[live]
        self._has_box = bool(np.any(self._has_lower | self._has_upper))
        self._only_box = support.is_box
        self._symmetric = support.is_box and bool(
            np.all(self._has_lower & self._has_upper & (values.centre[live] == 0))
        )
        # Whether a worst case over the known factors can depend on the later ones.
        self._couples = support.A is not None or (
            support.radius is not None and not isinstance(problem.demand, Demand)
        )

        # The gradient also needs the entries of the root that happen to be zero.
        block = len(values.root)
        pattern = np.tri(block, dtype=bool) if for_gradient else values.root != 0
        self._root_row, within = np.nonzero(pattern[live % block])
        self._root_column = live[self._root_row] // block * block + within
        self._root_at = at.root[live[self._root_row] % block, within]
        self._n_factors = n_factors
        if values.normals is not None:
            self._normals_used = (values.normals[:, live] != 0) | for_gradient

    @property
    def usable(self) -> np.ndarray:
        """The live factors that a decision can follow and still be non-negative everywhere."""
        return self._has_lower | self._has_upper | (not self._only_box)

    def require_nonnegative(self, functions: Affine) -> None:
        """On the whole support."""
        highest = self._highest(-functions.slopes, functions.size)
        self._builder.nonnegative(functions.constant - highest)

    def positive_part(self, functions: Affine) -> Terms:
        """An upper bound on E(y0 + y'z)⁺ for each function, which is π once minimised."""
        builder, count = self._builder, functions.size
        parts, bounds = [], []

        def new_part() -> Affine:
            slopes = builder.variables(functions.slopes.used)
            parts.append(Affine(builder.variables(count), slopes, functions.n))
            return parts[-1]

        nothing = Terms.zeros(count)
        if self._symmetric:
            part = new_part()
            size = builder.at_least(part.slopes, -part.slopes)
            reach = size.times(self._at.half_width[self.live]).row_sums(count)
            bounds.append(builder.at_least(nothing, part.constant, (part.constant + reach) * 0.5))
            self.merged = Merged(part, builder.nonnegative_rows - count + np.arange(count))
        elif self._has_box or not self._only_box:
            part = new_part()
            highest = self._highest(part.slopes, count)
            bounds.append(builder.at_least(nothing, part.constant + highest))
            part = new_part()
            bounds.append(builder.at_least(part.constant, self._highest(-part.slopes, count)))
        if self._at.forward is not None:
            bounds.append(self._tail_bound(new_part()))
            part = new_part()
            bounds.append(part.constant + self._tail_bound(-part))

        for part in parts:
            functions = functions - part
        length = builder.variables(count)
        builder.norm_at_most(length, functions.constant, self._whitened(functions.slopes, count))
        return sum(bounds, (functions.constant + length) * 0.5)

    def _tail_bound(self, part: Affine) -> Terms:
        """π4: the least (μ/e) exp(y0/μ + ‖a‖²/2μ²), with a = max(f y, -g y)."""
        builder, at, count = self._builder, self._at, part.size
        spread = builder.at_least(
            part.slopes.times(at.forward[self.live]), -part.slopes.times(at.backward[self.live])
        )
        mu, penalty, bound = (builder.variables(count) for _ in range(3))
        # ‖a‖² ≤ 2 μ penalty
        builder.norm_at_most(mu + penalty, mu - penalty, spread * np.sqrt(2))
        builder.exponential(part.constant + penalty - mu, mu, bound)
        return bound

    def _highest(self, slopes: Terms, count: int) -> Terms:
        """At least max y'z over the support: y is split among the sets that intersect in it."""
        if slopes.size == 0:
            return Terms.zeros(count)
        at, total = self._at, Terms.zeros(count)
        sets = [(at.radius, self._over_ellipsoid), (at.budget, self._over_budget)]
        bounds = [bound for size, bound in sets if size is not None]
        if self._has_box or (not bounds and at.normals is None):
            bounds.append(self._over_box)
        last = bounds.pop() if at.normals is None else self._over_polyhedron
        shared = slopes.used.reshape(count, -1)
        if self._couples:
            shared = shared | shared.any(1, keepdims=True)
        for bound in bounds:
            share = self._builder.variables(shared)
            slopes, total = slopes - share, total + bound(share, count)
        return total + last(slopes, count)

    def _over_box(self, slopes: Terms, count: int) -> Terms:
        builder, at, live = self._builder, self._at, self.live

        def only(lower: bool, upper: bool) -> Terms:
            sides = (self._has_lower == lower) & (self._has_upper == upper)
            return slopes.where(np.tile(sides, count))

        closed, capped, floored = only(True, True), only(False, True), only(True, False)
        builder.zero(only(False, False))
        builder.nonnegative(capped - floored)
        size = builder.at_least(closed, -closed)
        heights = size.times(at.half_width[live]) + closed.times(at.centre[live])
        heights += capped.times(at.upper[live]) + floored.times(at.lower[live])
        return heights.row_sums(count)

    def _over_ellipsoid(self, slopes: Terms, count: int) -> Terms:
        length = self._builder.variables(count)
        self._builder.norm_at_most(length, self._whitened(slopes, count))
        return length.times(self._at.radius)

    def _over_budget(self, slopes: Terms, count: int) -> Terms:
        largest = self._builder.variables(count)
        self._builder.nonnegative(largest)
        repeated = largest[np.repeat(np.arange(count), len(self.live))].where(slopes.used)
        weighted = slopes.times(self._at.std[self.live])
        self._builder.nonnegative(repeated - weighted)
        self._builder.nonnegative(repeated + weighted)
        return largest.times(self._at.budget)

    def _over_polyhedron(self, slopes: Terms, count: int) -> Terms:
        """b'λ, for new λ ≥ 0 with A'λ = y."""
        at, n = self._at, len(self.live)
        uncertain = slopes.used.reshape(count, n).any(1)
        facets = len(at.offsets)
        multipliers = self._builder.variables(np.repeat(uncertain, facets))
        self._builder.nonnegative(multipliers)
        facet, factor = np.nonzero(self._normals_used)
        rows = np.arange(count)[:, None]
        products = multipliers[rows * facets + facet].times(at.normals[facet, self.live[factor]])
        self._builder.zero(slopes - products.sum_into(rows * n + factor, count * n))
        return multipliers.times(at.offsets).row_sums(count)

    def _whitened(self, slopes: Terms, count: int) -> Terms:
        """root' y for each row, whose length is the standard deviation of y'z."""
        rows = np.arange(count)[:, None]
        products = slopes[rows * len(self.live) + self._root_row].times(self._root_at)
        width = self._n_factors
        return products.sum_into(rows * width + self._root_column, count * width)
