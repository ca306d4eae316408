"""What training minimises, and the side conditions it keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import by_channel
from jaxomni.model.channels import CHANNELS, ONLINE
from jaxomni.model.cuts import positive
from jaxomni.model.parameters import parameter_named
from jaxomni.model.problem import Problem
from jaxomni.model.units import Units
from jaxomni.runtime.errors import InputError, require_choice
from jaxomni.simulation.distributions import require_distribution
from jaxomni.simulation.period import Record
from jaxomni.simulation.rollout import total_cost
from jaxomni.simulation.tally import overflows, unmet_demand

OVERFLOW_LIMIT = 1e-3
# In standard deviations: the penalty starts a little inside the space limit.
_MARGIN = 0.1


@dataclass(frozen=True)
class Objective:
    """The mean cost or, given `cvar`, the mean of the worst 1 - cvar of the paths.

    With several `distributions` or `alphas`, the worst over every combination counts.
    `fill_rate` is a target for all channels, or a table by channel.
    """

    cvar: float | None = None
    distributions: Sequence[str] = ("default",)
    alphas: Sequence[float] = ()
    fill_rate: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.cvar is not None and not 0 < self.cvar < 1:
            raise InputError(f"cvar is {self.cvar}: give a level between 0 and 1, such as 0.95.")
        if isinstance(self.distributions, str) or not self.distributions:
            raise InputError(f"distributions is {self.distributions!r}: give a list of names.")
        for name in self.distributions:
            require_distribution(name)
        if not np.isfinite(self.alphas).all():
            raise InputError(f"alphas is {list(self.alphas)}: give finite numbers.")

    def variants(self, problem: Problem) -> list[Problem]:
        if not len(self.alphas):
            return [problem]
        return [parameter_named(problem, "alpha").at(problem, alpha) for alpha in self.alphas]

    def allowances(self, problem: Problem) -> np.ndarray:
        """The most that each of `rates` may be; inf where nothing is asked."""
        wanted = 0.0 if self.fill_rate is None else self.fill_rate
        for name in wanted if isinstance(wanted, Mapping) else ():
            require_choice("channel in fill_rate", name, problem.channels)
        targets = by_channel(wanted, None, "fill_rate", problem.channels, 0.0)
        if not np.all((targets >= 0) & (targets < 1)):
            raise InputError(f"fill_rate is {wanted}: give a share below 1, such as 0.98.")
        limited = np.isfinite([problem.capacity.store, problem.capacity.online]).any()
        return np.append(
            OVERFLOW_LIMIT if limited else np.inf, np.where(targets > 0, 1 - targets, np.inf)
        )


CONDITIONS = ("overflow", *(f"unmet {name} demand" for name in CHANNELS))
# On the choosing paths a rate must be within this share of its allowance.
_SAFE_SHARE = np.array([0.7, 0.99, 0.99, 0.99])


class Outcome(NamedTuple):
    """Totals of each path, or of one period. Tuples follow CONDITIONS; None where not asked."""

    cost: Array
    penalties: tuple  # units to be charged for
    events: tuple  # a rate is events over chances
    chances: tuple


def measure(record: Record, typical: Units, watched: tuple[bool, ...]) -> Outcome:
    margins = _MARGIN * typical.noise
    store, online = record.excess
    over = jnp.logical_or(*overflows(record, typical.flows)).astype(float)
    unmet = unmet_demand(record)

    def kept(*values: Array) -> tuple:
        return tuple(
            value if wanted else None for value, wanted in zip(values, watched, strict=True)
        )

    return Outcome(
        total_cost(record),
        kept(
            positive(store + margins[:ONLINE].mean()) + positive(online + margins[ONLINE]), *unmet
        ),
        jax.lax.stop_gradient(kept(over, *unmet)),
        jax.lax.stop_gradient(kept(jnp.ones_like(over), *map(positive, record.demand))),
    )


def value_of(costs: Float[Array, "scenarios P"], cvar: float | None) -> Array:
    if cvar is None:
        # With no choice to make, a gradient does not wait for the other devices' costs.
        return costs.mean() if len(costs) == 1 else costs.mean(1).max()
    cut = _quantile(jax.lax.stop_gradient(costs), cvar)
    return (cut + positive(costs - cut) / (1 - cvar)).mean(1).max()


def _quantile(costs: Float[Array, "scenarios P"], level: float) -> Float[Array, "scenarios 1"]:
    """As `jnp.quantile`, without sorting the costs below it."""
    below, part = divmod((costs.shape[1] - 1) * level, 1)
    last_two = jax.lax.top_k(costs, costs.shape[1] - int(below))[0][:, -2:]
    return last_two[:, -1:] + part * (last_two[:, :1] - last_two[:, -1:])


def rates(outcome: Outcome) -> Float[Array, " conditions"]:
    """The worst over the scenarios."""
    pairs = zip(outcome.events, outcome.chances, strict=True)
    return jnp.array(
        [0.0 if e is None else (e.sum(1) / (c.sum(1) + 1e-30)).max() for e, c in pairs]
    )


def best_of(scores: np.ndarray, allowances: np.ndarray) -> int:
    """The cheapest row that keeps the conditions; if none does, a point of rate costs 10%."""
    values = scores[:, 0]
    breach = np.maximum(scores[:, 1:] - _SAFE_SHARE * allowances, 0).sum(1)
    if np.any(breach == 0):
        return int(np.where(breach == 0, values, np.inf).argmin())
    return int((values + 10 * breach * np.abs(values).min()).argmin())
