"""A rule that is affine between breakpoints of each factor."""

from collections.abc import Sequence
from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.problem import Problem
from jaxomni.rules.affine import AffineRule, check_weights, weight_steps
from jaxomni.rules.base import EntrywiseRule, Filters, Observation, require_shape
from jaxomni.runtime.errors import InputError


@final
class PiecewiseRule(EntrywiseRule):
    """decision[t, i] = coefficients[t, i] · (1, z) + Σ_j hinges[t, i, j] · (z - breakpoints[j])⁺.

    With one breakpoint at 0, that is affine in the positive and negative parts of the factors.
    """

    coefficients: Float[Array, "H 5 1+N"]
    hinges: Float[Array, "H 5 breakpoints N"]
    breakpoints: Float[Array, "breakpoints N"]

    @classmethod
    def start(cls, problem: Problem, affine: AffineRule, breakpoints: Sequence[float] = ()) -> Self:
        """The same decisions as `affine`. `breakpoints`, in standard deviations, add to 0."""
        affine.check(problem)
        levels = np.unique([0.0, *breakpoints])
        if not np.isfinite(levels).all():
            raise InputError(f"breakpoints is {list(breakpoints)}: give finite numbers.")
        std = np.asarray(problem.demand.per_factor(problem.demand.block_moments()[0]))
        hinges = jnp.zeros((problem.periods, 5, len(levels), len(std)))
        return cls(affine.coefficients, hinges, jnp.asarray(np.outer(levels, std), float))

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        return AffineRule(self.coefficients)._orders(problem, seen)

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        return AffineRule(self.coefficients)._services(problem, seen)

    def _tables(self) -> dict[str, Array]:
        return AffineRule(self.coefficients)._tables()

    def filters(self, problem: Problem) -> Filters:
        weights = jnp.concatenate([self.coefficients[:, :, None, 1:], self.hinges], axis=2)
        return Filters(weights[:, :3], weights[:, 3:], self.breakpoints)

    def nudged(self, problem: Problem, change: Self) -> "PiecewiseRule":
        moved = AffineRule(self.coefficients).nudged(problem, AffineRule(change.coefficients))
        steps = weight_steps(problem, change.hinges) / 2
        # Move along |z - b| less its mean for a normal factor, which is nearly unrelated to both
        # z and the constant. A bare hinge would fight with them.
        std = problem.demand.per_factor(problem.demand.block_moments()[0])
        level = jnp.hypot(self.breakpoints, 0.8 * std) - self.breakpoints
        offset = jnp.concatenate([(steps * level).sum((2, 3))[..., None], steps.sum(2)], axis=2)
        return PiecewiseRule(moved.coefficients - offset / 2, self.hinges + steps, self.breakpoints)

    def check(self, problem: Problem) -> None:
        AffineRule(self.coefficients).check(problem)
        needed = (problem.periods, 5, len(self.breakpoints), problem.demand.n_factors)
        require_shape("hinges", self.hinges, needed, "periods, decisions, breakpoints, factors")
        check_weights("hinges", self.hinges, problem)
