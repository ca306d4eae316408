"""The paper's linear order policy."""

from typing import ClassVar, NamedTuple, Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import Numbers, is_traced, numbers, safe_divide
from jaxomni.model.channels import CHANNELS
from jaxomni.model.either import AnyProblem
from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import EntrywiseRule, Filters, Observation, require_shape
from jaxomni.runtime.errors import InputError, require_whole

# Many weights move a decision together, so each takes a smaller step than the constant.
_WEIGHT_STEP = 0.3

DECISIONS = (*(f"{name} order" for name in CHANNELS), "OSHDS", "delay")


class Decisions(NamedTuple):
    orders: Float[np.ndarray, " 3"]
    oshds: float
    delay: float


def visible(problem: AnyProblem) -> np.ndarray:
    """(H, 5, N): orders may use the factors of earlier periods; services also this period's."""
    known = problem.demand.known
    counts = np.where(problem._after_demand, known[1:, None], known[:-1, None])
    return np.arange(problem.demand.n_factors) < counts[..., None]


def available(problem: Problem) -> np.ndarray:
    """(5,): which decisions exist in this problem."""
    return np.append(problem.demand.present, [problem.services.oshds, problem.services.delay])


def add_each(constants: Array, signals: Array) -> list[Array]:
    """constants + signals, entry by entry: as a whole, `vmap` would transpose the signals."""
    if not len(signals):
        raise InputError(
            "An affine or piecewise rule needs seen.signals, which only the simulator gives. Pass "
            "on its filters() if you wrap it, and with `step`, use AffineRule.decide."
        )
    return [a + b for a, b in zip(constants, signals, strict=True)]


def in_stock_terms(change: Array) -> Array:
    """Take each period's change of the orders back in the next, so that it moves one stock only.

    Otherwise early orders would shift every later stock, and training would be badly conditioned.
    """
    earlier = jnp.concatenate([jnp.zeros_like(change[:1]), change[:-1]])
    return change - earlier * (np.arange(5) < 3).reshape(5, *[1] * (change.ndim - 2))


def weight_steps(problem: Problem, change: Array) -> Array:
    """A change of order 1 in (H, 5, features, N) weights, in their own units and never ahead."""
    allowed = (visible(problem) & available(problem)[:, None])[:, :, None]
    std = problem.demand.per_factor(problem.demand.block_moments()[0])
    size = safe_divide(decision_noise(problem)[:, None, None], std) * _WEIGHT_STEP
    return in_stock_terms(change * allowed) * size


def check_weights(name: str, weights: Numbers, problem: AnyProblem) -> None:
    """Refuse (H, 5, features, N) weights that look ahead."""
    if is_traced(weights):
        return
    ahead = (np.asarray(weights) != 0) & ~visible(problem)[:, :, None]
    if ahead.any():
        name_of = (
            DECISIONS if isinstance(problem, Problem) else [f"lane {x}" for x in problem.lanes]
        )
        t, row, feature, k = np.argwhere(ahead)[0]
        raise InputError(
            f"The rule looks ahead: in {name}, the {name_of[row]} of period {t + 1} puts weight "
            f"{weights[t, row, feature, k]:g} on factor {k + 1}, which is not known by then. "
            "Set that weight to 0."
        )


@final
class AffineRule(EntrywiseRule):
    """decision[t, i] = coefficients[t, i] · (1, z), for the rows x, y, o, q, m of the paper.

    For a network there is a row for each lane.
    """

    coefficients: Float[Array, "H 5 1+N"]
    _for_networks: ClassVar[bool | None] = None

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        return add_each(self.coefficients[seen.period, :3, 0], seen.signals)

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        return add_each(self.coefficients[seen.period, 3:, 0], seen.signals)

    def _tables(self) -> dict[str, Array]:
        return {"coefficients": self.coefficients[..., :1]}

    def filters(self, problem: Problem) -> Filters:
        weights = self.coefficients[:, :, None, 1:]
        return Filters(weights[:, :3], weights[:, 3:], jnp.zeros((0, weights.shape[-1])))

    def nudged(self, problem: Problem, change: Self) -> "AffineRule":
        constants = in_stock_terms(change.coefficients[..., :1]) * decision_noise(problem)[:, None]
        slopes = weight_steps(problem, change.coefficients[:, :, None, 1:])[:, :, 0]
        moves = jnp.concatenate([constants, slopes], axis=2) * available(problem)[:, None]
        return AffineRule(self.coefficients + moves)

    def check(self, problem: Problem) -> None:
        needed = (problem.periods, len(problem._after_demand), 1 + problem.demand.n_factors)
        require_shape("coefficients", self.coefficients, needed, "periods, decisions, 1 + factors")
        if not is_traced(self):
            check_weights("coefficients", np.asarray(self.coefficients)[:, :, None, 1:], problem)

    def decide(self, period: int, factors: Numbers = ()) -> Decisions:
        """The decisions of a period (from 1) as stated, before any gate.

        `factors` are those seen so far; later ones count as zero, their mean.
        """
        require_whole("period", period, 1, len(self.coefficients))
        weights = np.asarray(self.coefficients, dtype=float)[period - 1]
        if len(weights) != len(DECISIONS):
            raise InputError("decide is for a shop's rule. A network's has a row for each lane.")
        seen = numbers(factors, "factors").reshape(-1)
        if len(seen) >= weights.shape[1] or not np.isfinite(seen).all():
            raise InputError(f"factors must be at most {weights.shape[1] - 1} finite numbers.")
        values = weights[:, 0] + weights[:, 1 : 1 + len(seen)] @ seen
        return Decisions(values[:3], float(values[3]), float(values[4]))
