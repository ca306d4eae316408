"""Worst cases over the support, and Chen and Sim's bound π, as cone constraints."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.demand import Demand
from jaxomni.model.either import AnyProblem
from jaxomni.robust.cone.cones import Builder
from jaxomni.robust.cone.terms import Affine, Terms
from jaxomni.robust.data import Data
from jaxomni.robust.region import Cover, Region, live_factors


class Merged(NamedTuple):
    """The part of a stock bounded by the merged π1 and π2, kept to recover each side's gradient."""

    part: Affine
    rows: np.ndarray  # the inequalities that hold Σ r|y|, among the non-negative rows


class Shares(NamedTuple):
    """How slopes are split among the sets of the support other than the box; None if absent."""

    ellipsoid: Terms | None = None
    budget: Terms | None = None
    multipliers: Terms | None = None  # of the polyhedron's facets


class Part(NamedTuple):
    """A part of the stocks. If `side` is ±1, it is bounded through the highest of side × part."""

    functions: Affine
    side: int = 0
    shares: Shares = Shares()


class Uncertainty:
    """Adds constraints to a builder. `at` holds the positions of the data, `values` the data."""

    def __init__(
        self, builder: Builder, problem: AnyProblem, values: Data, at: Data, for_gradient: bool
    ) -> None:
        self._builder, self._at = builder, at
        self.live = live = np.flatnonzero(live_factors(problem, values))
        self.parts: list[Part] = []
        self._values, self.region = values, Region(problem, values)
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

    def require_nonnegative(self, functions: Affine) -> Shares:
        """On the whole support."""
        highest, shares = self._highest(-functions.slopes, functions.size)
        self._builder.nonnegative(functions.constant - highest)
        return shares

    def positive_part(self, functions: Affine, boost: np.ndarray) -> Terms:
        """An upper bound on E(y0 + y'z)⁺ for each function, which is π once minimised.

        `boost` changes no value. It keeps the cone well scaled where y0 is that many standard
        deviations below zero.
        """
        builder, count = self._builder, functions.size
        bounds = []

        def new_part(side: int = 0) -> tuple[Affine, Terms]:
            slopes = builder.variables(functions.slopes.used)
            part = Affine(builder.variables(count), slopes, functions.n)
            highest, shares = self._highest(slopes * side, count) if side else (nothing, Shares())
            self.parts.append(Part(part, side, shares))
            return part, highest

        nothing = Terms.zeros(count)
        if self._symmetric:
            part, _ = new_part()
            size = builder.at_least(part.slopes, -part.slopes)
            reach = size.times(self._at.half_width[self.live]).row_sums(count)
            bounds.append(builder.at_least(nothing, part.constant, (part.constant + reach) * 0.5))
            self.merged = Merged(part, builder.nonnegative_rows - count + np.arange(count))
        elif self._has_box or not self._only_box:
            part, highest = new_part(1)
            bounds.append(builder.at_least(nothing, part.constant + highest))
            part, highest = new_part(-1)
            bounds.append(builder.at_least(part.constant, highest))
        if self._at.forward is not None:
            bounds.append(self._tail_bound(new_part()[0]))
            part, _ = new_part()
            bounds.append(part.constant + self._tail_bound(-part))

        for taken in self.parts:
            functions = functions - taken.functions
        # π3 is the least t with 4 t (t - y0) ≥ y'Σy.
        scarf = builder.variables(count, 1 / boost)
        one, other = scarf * boost, (scarf - functions.constant) * (1 / boost)
        builder.norm_at_most(one + other, one - other, self._whitened(functions.slopes, count))
        return sum(bounds, scarf)

    def table(self, functions: Affine, symbols: np.ndarray) -> np.ndarray:
        """(R, 1+N): the functions' coefficients at a solution."""
        slopes = self._spread(functions.slopes.evaluate(symbols), functions.size)
        return np.column_stack([functions.constant.evaluate(symbols), slopes])

    def cover(self, shares: Shares, count: int, symbols: np.ndarray) -> Cover:
        """What the shares at a solution prove, worked out afresh."""
        values, slopes, height = self._values, np.zeros((count, self._n_factors)), np.zeros(count)
        if shares.ellipsoid is not None:
            share = self._spread(shares.ellipsoid.evaluate(symbols), count)
            slopes, height = slopes + share, height + values.radius * self.region.deviation(share)
        if shares.budget is not None:
            share = self._spread(shares.budget.evaluate(symbols), count)
            slopes += share
            height += values.budget * np.abs(share * values.std).max(1)
        if shares.multipliers is not None:
            weights = np.maximum(shares.multipliers.evaluate(symbols), 0).reshape(count, -1)
            slopes, height = slopes + weights @ values.normals, height + weights @ values.offsets
        return Cover(slopes, height)

    def _spread(self, slopes: np.ndarray, count: int) -> np.ndarray:
        table = np.zeros((count, self._n_factors))
        table[:, self.live] = slopes.reshape(count, len(self.live))
        return table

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

    def _highest(self, slopes: Terms, count: int) -> tuple[Terms, Shares]:
        """At least max y'z over the support: y is split among the sets that intersect in it."""
        if slopes.size == 0:
            return Terms.zeros(count), Shares()
        at, total, shares = self._at, Terms.zeros(count), {}
        sets = {"ellipsoid": (at.radius, self._over_ellipsoid)}
        sets["budget"] = at.budget, self._over_budget
        bounds = {name: bound for name, (size, bound) in sets.items() if size is not None}
        if self._has_box or (not bounds and at.normals is None):
            bounds["box"] = self._over_box
        shared = slopes.used.reshape(count, -1)
        if self._couples:
            shared = shared | shared.any(1, keepdims=True)
        for index, (name, bound) in enumerate(bounds.items()):
            last = index == len(bounds) - 1 and at.normals is None
            shares[name] = slopes if last else self._builder.variables(shared, self._slight(name))
            slopes, total = slopes - shares[name], total + bound(shares[name], count)
        if at.normals is not None:
            shares["multipliers"] = self._multipliers(slopes, count)
            total += shares["multipliers"].times(at.offsets).row_sums(count)
        return total, Shares(*map(shares.get, Shares._fields))

    def _slight(self, name: str) -> float:
        """The larger a set, the smaller the slopes that it can bear."""
        size = {"ellipsoid": self._values.radius, "budget": self._values.budget}.get(name)
        return 1.0 if size is None else min(1.0, 10 / max(float(size), 1.0))

    def _over_box(self, slopes: Terms, count: int) -> Terms:
        builder, at, live = self._builder, self._at, self.live

        def only(lower: bool, upper: bool) -> Terms:
            sides = (self._has_lower == lower) & (self._has_upper == upper)
            return slopes.where(np.tile(sides, count))

        closed, capped, floored = only(True, True), only(False, True), only(True, False)
        builder.zero(only(False, False))
        builder.nonnegative(capped - floored)
        heights = builder.at_least(closed.times(at.upper[live]), closed.times(at.lower[live]))
        heights += capped.times(at.upper[live]) + floored.times(at.lower[live])
        return heights.row_sums(count)

    def _over_ellipsoid(self, slopes: Terms, count: int) -> Terms:
        length = self._builder.variables(count, self._slight("ellipsoid"))
        self._builder.norm_at_most(length, self._whitened(slopes, count))
        return length.times(self._at.radius)

    def _over_budget(self, slopes: Terms, count: int) -> Terms:
        largest = self._builder.variables(count, self._slight("budget"))
        self._builder.nonnegative(largest)
        repeated = largest[np.repeat(np.arange(count), len(self.live))].where(slopes.used)
        weighted = slopes.times(self._at.std[self.live])
        self._builder.nonnegative(repeated - weighted)
        self._builder.nonnegative(repeated + weighted)
        return largest.times(self._at.budget)

    def _multipliers(self, slopes: Terms, count: int) -> Terms:
        """New λ ≥ 0 with A'λ = y, so that b'λ is the height over the polyhedron."""
        at, n = self._at, len(self.live)
        uncertain = slopes.used.reshape(count, n).any(1)
        facets = len(at.offsets)
        multipliers = self._builder.variables(np.repeat(uncertain, facets))
        self._builder.nonnegative(multipliers)
        facet, factor = np.nonzero(self._normals_used)
        rows = np.arange(count)[:, None]
        products = multipliers[rows * facets + facet].times(at.normals[facet, self.live[factor]])
        self._builder.zero(slopes - products.sum_into(rows * n + factor, count * n))
        return multipliers

    def _whitened(self, slopes: Terms, count: int) -> Terms:
        """root' y for each row, whose length is the standard deviation of y'z."""
        rows = np.arange(count)[:, None]
        products = slopes[rows * len(self.live) + self._root_row].times(self._root_at)
        width = self._n_factors
        return products.sum_into(rows * width + self._root_column, count * width)
