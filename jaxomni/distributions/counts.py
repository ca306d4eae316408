"""Demand in whole units, with the stated mean and variance."""

from typing import ClassVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import special

from jaxomni.distributions import marginals
from jaxomni.model.arrays import cholesky, concrete
from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.fusion import once

COUNT = "count"
# A count that could take more values than this takes every second one, or third, and so on.
_MOST_VALUES = 1024
_TAIL = 1e-9


class CountLaw(eqx.Module):
    """Each factor is its count less the mean, over the scale."""

    root: Float[Array, "K K"] | None  # mixes normal scores; None for independent channels
    edges: Float[Array, "tables values"]  # the uniform number or score at which each value ends
    table: Int[Array, " N"]
    first: Float[Array, " N"]  # the factor at the least count
    spacing: Float[Array, " N"]
    by_period: ClassVar[bool] = False

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]:
        if self.root is not None:
            scores = once(
                marginals.normal_scores(uniform.reshape(-1, len(self.root), uniform.shape[1]))
            )
            uniform = marginals.mixed(self.root, scores).reshape(uniform.shape)
        uniform, edges, width = once(uniform), jnp.ravel(self.edges), self.edges.shape[1]
        start = self.table[:, None] * width
        place = jnp.broadcast_to(start, uniform.shape)
        for step in 2 ** np.arange(width.bit_length() - 1)[::-1]:
            edge = once(edges.at[place + step - 1].get(mode="promise_in_bounds"))
            place = once(place + jnp.where(uniform > edge, int(step), 0))
        return self.first[:, None] + self.spacing[:, None] * (place - start)


def count_law(demand: AbstractDemand) -> CountLaw:
    known = require_countable(demand)
    scale = (known.scale * known.present).ravel()
    moments = np.stack([known.mean.ravel(), scale * np.tile(known.std, len(known.mean))], axis=1)
    distinct, table = np.unique(moments * (scale > 0)[:, None], axis=0, return_inverse=True)
    supports, chances = zip(*(count_chances(mean, std) for mean, std in distinct), strict=True)
    width = 1 << (max(map(len, supports)) - 1).bit_length()
    levels = np.array(
        [np.pad(np.cumsum(c)[:-1], (0, width + 1 - len(c)), constant_values=1) for c in chances]
    )
    live = np.flatnonzero(known.present & (known.std > 0))
    root, edges = None, 2 * levels - 1
    if not np.array_equal(known.correlation[np.ix_(live, live)], np.eye(len(live))):
        root = cholesky(demand.block_moments()[1])
        edges = np.clip(special.ndtri(np.minimum(levels, 1)), -40, 40)
    least, spacing = np.array([[s[0], s[1] - s[0]] for s in supports])[table.ravel()].T
    per_unit = np.where(scale > 0, 1 / np.where(scale > 0, scale, 1), 0)
    first = (least - moments[:, 0]) * per_unit
    return CountLaw(root, edges, table.ravel().astype(np.int32), first, spacing * per_unit)  # type: ignore[arg-type]


def require_countable(demand: AbstractDemand) -> Demand:
    known = concrete(demand)
    if known is None:
        raise InputError("Count demand cannot be drawn under jit or vmap of the problem.")
    if reason := why_not_countable(known):
        raise InputError(reason)
    return cast(Demand, known)


def why_not_countable(demand: AbstractDemand) -> str | None:
    if not isinstance(demand, Demand) or demand.alpha.any() or demand.impulse.any():
        return (
            "Count demand needs periods that are independent: the usual form of demand, with "
            "demand.alpha at 0 and no demand.impulse. Remove those, or draw another distribution."
        )
    if demand.mean.min() < 0 or demand.mean.max() > limits.COUNT:
        return (
            f"demand.mean runs from {demand.mean.min():g} to {demand.mean.max():g}: count demand "
            f"needs 0 to {limits.COUNT:,}. Draw another distribution."
        )
    return None


def count_chances(mean: float, std: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced whole numbers, at least two, and their chances."""
    variance, part = std**2, mean % 1
    if mean == 0 or variance <= part * (1 - part) * (1 + 1e-9):
        # No count with this mean varies less.
        return np.floor(mean) + np.arange(2), np.array([1 - part, part])
    reach = 7 * std + 25 * max(variance / mean, 1)
    low = max(np.floor(mean - 7 * std - 25), 0)
    fine = np.ceil((mean + reach - low) / 2**18)
    values = np.arange(low, mean + reach + fine, fine)
    levels = _cumulative(values + (fine - 1) // 2, mean, variance)
    kept = slice(np.searchsorted(levels, _TAIL), np.searchsorted(levels, 1 - _TAIL) + 2)
    values, chances = values[kept], np.diff(levels, prepend=0)[kept]
    if (stride := -(-len(values) // (_MOST_VALUES - 1))) > 1:
        # Each chance is shared between its two neighbours, which keeps the mean.
        cell, within = np.divmod(np.arange(len(values)), stride)
        shared = np.append(chances * (1 - within / stride), chances * within / stride)
        chances = np.bincount(np.append(cell, cell + 1), shared)
        values = values[0] + fine * stride * np.arange(len(chances))
    return values, chances / chances.sum()


def _cumulative(counts: np.ndarray, mean: float, variance: float) -> np.ndarray:
    """Poisson, negative binomial, or Adan, van Eenige and Resing's (1995) pair of binomials."""
    if abs(variance / mean - 1) < 1e-6:
        return special.pdtr(counts, mean)
    if variance > mean:
        return special.betainc(mean**2 / (variance - mean), counts + 1, mean / variance)
    excess = variance / mean**2 - 1 / mean
    trials = max(np.floor(-1 / excess), 1)
    root = np.sqrt(max(-excess * trials * (1 + trials) - trials, 0))
    fewer = np.clip((1 + excess * (1 + trials) + root) / max(1 + excess, 1e-12), 0, 1)
    chance = min(mean / (trials + 1 - fewer), 1)

    def binomial(n: float) -> np.ndarray:
        return np.where(
            counts < n, special.betaincc(counts + 1, np.maximum(n - counts, 1), chance), 1
        )

    return fewer * binomial(trials) + (1 - fewer) * binomial(trials + 1)
