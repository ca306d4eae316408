"""What is known of the factors, as closed-form bounds on affine functions of them.

Nothing here trusts a solver. Rows are (..., 1+N): a constant, then a slope on each scaled factor.
Known values are worked on in NumPy, and traced ones in JAX.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxomni.model.arrays import namespace
from jaxomni.model.demand import Demand
from jaxomni.model.either import AnyProblem
from jaxomni.robust.data import Data


class Cover(NamedTuple):
    """A proven fact about the support: slopes · z is at most `height` all over it."""

    slopes: np.ndarray  # (..., N)
    height: np.ndarray  # (...)


def live_factors(problem: AnyProblem, values: Data) -> np.ndarray:
    """(N,): which factors can differ from zero.

    One without variance is zero in every distribution. It stays only if a box or a polyhedron
    gives it a finite range, as the limits must hold over all of the support.
    """
    xp, demand, support = namespace((problem, values)), problem.demand, problem.demand.support
    blocks = demand.n_factors // len(support.lower)
    width = xp.tile(xp.asarray(support.upper) - xp.asarray(support.lower), blocks)
    exists = xp.tile(demand.present, blocks) if isinstance(demand, Demand) else True
    ranged = xp.isfinite(width) | (support.A is not None)
    ranged &= support.radius is None and support.budget is None
    return exists & (width > 0) & ((values.std != 0) | ranged)


class Region:
    """`below` and `above` give a box around the support; it is the support if that is a box."""

    def __init__(self, problem: AnyProblem, values: Data) -> None:
        self._values, self.live = values, live_factors(problem, values)
        self.xp = xp = namespace((problem, values))
        support, count = problem.demand.support, problem.demand.n_factors
        reach = min((r for r in (values.radius, values.budget) if r is not None), default=None)
        farthest = np.inf if reach is None else reach * values.std

        def distance(given: np.ndarray, scaled: np.ndarray) -> np.ndarray:
            side = xp.where(xp.isfinite(xp.tile(given, count // len(given))), scaled, np.inf)
            return xp.where(self.live, xp.minimum(side, farthest), 0.0)

        self.below = distance(support.lower, -values.lower)
        self.above = distance(support.upper, values.upper)

    def endless(self, slopes: np.ndarray) -> np.ndarray:
        """Which slopes point to an open side."""
        xp = self.xp
        return ((slopes > 0) & xp.isinf(self.above)) | ((slopes < 0) & xp.isinf(self.below))

    def highest(
        self, slopes: np.ndarray, cover: Cover | None = None, rounding: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """At least the most of slopes · z. Towards an open side, a slope within `rounding` is 0."""
        xp = self.xp
        above, below = (xp.where(xp.isinf(side), 0.0, side) for side in (self.above, self.below))
        height = xp.maximum(slopes, 0) @ above - xp.minimum(slopes, 0) @ below
        beyond = (xp.abs(slopes) * self.endless(slopes)).max(-1) > rounding
        height = xp.where(beyond, np.inf, height)
        if cover is None:
            return height
        return xp.minimum(
            height, cover.height + self.highest(slopes - cover.slopes, None, rounding)
        )

    def deviation(self, slopes: np.ndarray) -> np.ndarray:
        """The standard deviation of slopes · z."""
        xp = self.xp
        blocks = (slopes * self.live).reshape(*slopes.shape[:-1], -1, len(self._values.root))
        return xp.sqrt(xp.square(blocks @ self._values.root).sum((-2, -1)))

    def expected_parts(self, rows: np.ndarray, covers: Sequence[Cover] = ()) -> np.ndarray:
        """(2, ...): upper bounds on E(row)⁺ and E(row)⁻.

        The two differ by the constant. The smaller is what is bounded here, so that a tiny
        shortage at a huge cost is not lost in a subtraction.
        """
        xp = self.xp
        level, slopes = rows[..., 0], rows[..., 1:]
        distance = xp.abs(level)
        # Towards zero is down for a positive level, and up for a negative one.
        inward = slopes * xp.where(level > 0, -1.0, 1.0)[..., None]
        spread = self.deviation(slopes)
        with np.errstate(all="ignore"):
            scarf = spread**2 / (2 * (xp.hypot(distance, spread) + distance))
            bounds = [xp.where(spread > 0, scarf, 0.0)]
            toward, away = (
                reduce(
                    xp.minimum, [self.highest(s, cover) for cover in covers] or [self.highest(s)]
                )
                for s in (inward, -inward)
            )
            # Edmundson and Madansky: the worst law sits on the two ends of the range.
            chance = xp.where(xp.isinf(away), 1.0, away / (toward + away))
            bounds.append(xp.where(toward > distance, (toward - distance) * chance, 0.0))
            bounds.append(xp.where(xp.isinf(toward), away, np.inf))
            if self._values.forward is not None:
                bounds += [self._tail(-distance, inward), self._tail(distance, -inward) - distance]
        smaller = xp.maximum(reduce(xp.fmin, bounds), 0)
        return xp.stack([smaller + xp.maximum(level, 0), smaller + xp.maximum(-level, 0)])

    def _tail(self, level: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The least (μ/e) exp(level/μ + ‖a‖²/2μ²), with a = max(f y, -g y)."""
        xp, slopes = self.xp, slopes * self.live
        square = xp.square(
            xp.maximum(self._values.forward * slopes, -self._values.backward * slopes)
        ).sum(-1)
        root = xp.sqrt(level**2 + 4 * square)
        mu = xp.where(level < 0, 2 * square / (root - level), (root + level) / 2)
        return xp.where(mu > 0, mu * xp.exp(level / mu + square / (2 * mu**2) - 1), 0.0)
