"""Saying what a law really draws, where that differs from what the problem states."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from scipy.special import erf

from jaxomni.distributions import marginals
from jaxomni.distributions.counts import CountLaw, require_countable, why_not_countable
from jaxomni.distributions.laws import UNBOUNDED, Law
from jaxomni.model.demand import Demand
from jaxomni.model.either import AnyProblem
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.samplers import Sampler, make_sampler

_NAMES = {
    "default": "scaled Beta",
    "truncated-normal": "truncated normal",
    "student-t": f"Student-t with {marginals.STUDENT_DEGREES} degrees of freedom",
}
CERTAIN = "no uncertainty"
_NOTICEABLE = 0.005
_OFTEN_NEGATIVE = 0.05
_PILOT_PATHS = 2048


@dataclass(frozen=True)
class Drawn:
    """`fits`: mean zero, covariance at most Σ, in the support; the bound then covers it ungated."""

    description: str
    fits: bool


def describe(problem: AnyProblem, law: Law, distribution: str) -> Drawn:
    demand = problem.demand
    std, target = _stated_moments(problem, len(law.std))
    live = std > 0
    if not live.any():
        return Drawn(CERTAIN, True)
    sides = np.stack([-demand.support.lower, demand.support.upper])
    sides = np.tile(sides, len(std) // sides.shape[1])[:, live]
    open_box = bool(np.all(sides >= marginals.FARTHEST_SIDE * std[live]))
    if distribution == "default" and (open_box or law.root is None):
        distribution = "normal" if open_box else "uniform"
    notes, fits = [], True
    if distribution in UNBOUNDED and law.outline is None:
        near = not open_box if distribution == "normal" else bool(np.isfinite(sides).any())
        if near or not demand.support.is_box:
            notes.append("not confined to the support")
            fits = False
    if law.tables is not None:
        covariance = _covariance(law)[np.ix_(live, live)] / np.outer(std[live], std[live])
        share, target = np.sqrt(np.diag(covariance)), target[np.ix_(live, live)]
        if share.min() < 1 - _NOTICEABLE:
            notes.append(f"standard deviations down to {share.min():.0%} of those stated")
        moving = np.ix_(share > 0, share > 0)
        miss = np.abs(covariance[moving] / np.outer(share, share)[moving] - target[moving])
        if miss.max(initial=0) > 2 * _NOTICEABLE:
            notes.append(f"correlations off by up to {miss.max():.2f}")
        if np.linalg.eigvalsh(target - covariance)[0] <= -2 * _NOTICEABLE:
            notes.append("some mix of the channels varies more than stated, so no guarantee holds")
            fits = False
    if law.outline is not None:
        kept = float(_spread_kept(law, make_sampler("random", demand.n_factors, _PILOT_PATHS, 0)))
        if kept < 1 - 1e-6:
            notes.append(
                "symmetric, with paths outside the support pulled back to it, which leaves "
                f"{kept:.1%} of their spread"
            )
    if (share_below := _below_zero(problem, law)) > _OFTEN_NEGATIVE:
        notes.append(
            f"{share_below:.0%} of a channel's demand is drawn below zero and taken for returns, "
            "which the count distribution avoids"
        )
    if demand.deviations is not None:
        fits &= _within_deviations(problem, law)
    return Drawn("; ".join([_NAMES.get(distribution, distribution), *notes]), fits)


def describe_counts(problem: AnyProblem, law: CountLaw) -> Drawn:
    demand = require_countable(problem.demand)
    part, live = demand.mean % 1, demand.present & (demand.scale > 0)
    notes = ["whole units", "not confined to the support"]
    if np.any(live & ((demand.std * demand.scale) ** 2 < part * (1 - part) * (1 - 1e-6))):
        notes.append("with more variance than stated, as no count with that mean has so little")
    if law.root is not None:
        notes.append("correlations are those of normal scores, so somewhat weaker than stated")
    boundless = (
        demand.support.is_box
        and np.isinf([demand.support.lower, demand.support.upper])[:, demand.present].all()
    )
    fits = boundless and len(notes) == 2 and demand.deviations is None
    return Drawn("; ".join(notes[:1] + notes[1 + bool(boundless) :]), bool(fits))


def _stated_moments(problem: AnyProblem, size: int) -> tuple[np.ndarray, np.ndarray]:
    demand = problem.demand
    if isinstance(demand, Demand):
        blocks = size // len(demand.std)
        std = np.tile(demand.std * demand.present, blocks)
        return std, np.kron(np.eye(blocks), demand.correlation)
    moments = demand.block_moments()
    return np.asarray(moments[0], float), np.asarray(moments[1], float)


def _values(law: Law) -> np.ndarray:
    std = np.asarray(law.std, float)[:, None]
    if law.tables is not None:
        return std * np.asarray(law.tables, float)
    if law.root is None:
        return std * np.sqrt(3) * erf(marginals.SCORES / np.sqrt(2))
    return std * marginals.SCORES


def _below_zero(problem: AnyProblem, law: Law) -> float:
    """The largest share of a channel's periods; 0 where counts could not be drawn instead."""
    demand = problem.demand
    if not isinstance(demand, Demand) or law.outline is not None or why_not_countable(demand):
        return 0.0
    drawn = demand.mean[..., None] + demand.scale[..., None] * _values(law)
    return float(((drawn < 0) @ marginals.WEIGHTS).mean(0)[demand.present].max())


def _covariance(law: Law) -> np.ndarray:
    """By Mehler's formula, with the tail of the series lumped into one last term."""
    values, root = _values(law), np.asarray(law.root, float)
    terms = marginals.hermite_basis() @ values.T
    rest = np.sqrt(np.maximum(values**2 @ marginals.WEIGHTS - (terms**2).sum(0), 0))
    rho = root @ root.T
    series = (np.outer(term, term) * rho ** (k + 1) for k, term in enumerate([*terms, rest]))
    return sum(series, np.zeros_like(rho))


@compiled_set_up
def _spread_kept(law: Law, sampler: Sampler) -> jnp.ndarray:
    uniform = sampler.draw(jnp.arange(_PILOT_PATHS, dtype=jnp.uint32))
    free = replace(law, outline=None)
    return jnp.sqrt((law.factors(uniform) ** 2).sum() / (free.factors(uniform) ** 2).sum())


def _within_deviations(problem: AnyProblem, law: Law) -> bool:
    """Whether the factors are independent and their tails as light as `deviations` promises."""
    deviations = problem.demand.deviations
    if deviations is None or law.outline is not None:
        return False
    values, std = _values(law), np.asarray(law.std, float)
    theta = np.geomspace(0.1, 3, 12)[:, None]
    for sign, promised in ((1, deviations.forward), (-1, deviations.backward)):
        for k in np.flatnonzero(std > 0):
            moment = np.log(np.exp(sign * theta * values[k] / std[k]) @ marginals.WEIGHTS)
            if np.any(moment > 1.01 * (theta[:, 0] * promised[k] / std[k]) ** 2 / 2):
                return False
    return True
