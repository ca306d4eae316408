"""The rule that a plan follows, learnt from the history's own forecast errors."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.learning.baselines import capped, nearest_robust_rule, suited_kind
from jaxomni.learning.descent.loop import optimise
from jaxomni.learning.never_ordering import or_never_ordering
from jaxomni.learning.objective import Objective
from jaxomni.learning.shop_jobs import job_for, ways_for
from jaxomni.learning.textbook import cover_std, power_approximation, service_levels
from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.planning.fitting import Fit
from jaxomni.robust.solving import Solution, solve
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import NeuralRule
from jaxomni.rules.piecewise import PiecewiseRule
from jaxomni.rules.reorder_point import planned_cover
from jaxomni.runtime.errors import SolveError
from jaxomni.runtime.xla.fusion import once

# How many past periods are replayed: two years of days.
REPLAYED = 730
FROM_ROBUST = ("robust", "affine", "piecewise")
_STEPS, _JUDGING_BATCHES = 100, 4


class Replay(eqx.Module):
    """Draws runs of consecutive past errors, which keeps their skew, spikes and dependence."""

    errors: Float[np.ndarray, "REPLAYED+H 3"]
    count: np.ndarray
    by_period: ClassVar[bool] = False

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]:
        first = ((uniform[0] + 1) / 2 * self.count).astype(jnp.int32)
        rows = once(first + jnp.arange(len(uniform) // 3)[:, None])
        runs = jnp.take(self.errors, rows, axis=0, mode="clip")
        return runs.swapaxes(1, 2).reshape(uniform.shape)

    def paths(self, count: int, periods: int) -> np.ndarray:
        """(count, N): runs spread evenly over the past."""
        first = np.arange(count) * int(self.count) // count
        return self.errors[first[:, None] + np.arange(periods)].reshape(count, -1)


def replay_of(fit: Fit) -> Replay:
    errors = fit.past_errors[np.isfinite(fit.past_errors).any(1)][-REPLAYED:]
    errors = errors if len(errors) else np.zeros((1, 3))
    # A gap in one channel takes another day's error, as a zero would understate the noise.
    columns = [
        np.where(np.isfinite(c), c, np.resize(np.append(c[np.isfinite(c)][::-1], 0), len(c)))
        for c in errors.T
    ]
    circle = np.resize(np.stack(columns, axis=1), (REPLAYED + fit.problem.periods, 3))
    return Replay(circle, np.array(len(errors), float))


def kind_for(problem: Problem, asked: str) -> str:
    return suited_kind(problem) if asked == "auto" else asked


def choose_rule(fit: Fit, kind: str, robust: Solution | None = None) -> AbstractRule:
    """`robust` is the fitted problem's solution, if that is known already."""
    problem = fit.problem
    if kind in FROM_ROBUST:
        if kind == "robust":
            return (robust or solve(problem)).rule
        start: AbstractRule = robust.rule if robust else nearest_robust_rule(problem)
        if kind == "piecewise":
            start = PiecewiseRule.start(problem, start)  # type: ignore[arg-type]
    elif kind == "reorder-point":
        start = replace(power_approximation(problem, cover_std(problem)), **_shares(problem))
    else:
        base = capped(problem, _empirical_base_stock(fit))
        if kind == "base-stock" and _is_myopic(fit, base):
            return base
        start = base if kind == "base-stock" else NeuralRule.start(problem, base)
    # A base-stock rule starts near its best, and needs only to learn the limits and the services.
    steps = _STEPS if kind == "base-stock" else 4 * _STEPS
    job = job_for(problem, start, Objective(), steps, (replay_of(fit),))
    # The replayed errors are all that there is, so none are held out.
    job = job._replace(validates=False, streams=(0, 0))
    try:
        trained = optimise(job, start, ways_for(start, start.jumps))
    except SolveError:
        raise SolveError("Training the plan's rule met a NaN. Try --rule robust.") from None
    return jax.tree.map(np.asarray, or_never_ordering(problem, trained, _JUDGING_BATCHES))


def _is_myopic(fit: Fit, rule: BaseStockRule) -> bool:
    """Whether the order only weighs holding against backlog, so that the quantile is the answer.

    That needs tomorrow's level to be within reach as well (Veinott, 1965).
    """
    problem, errors = fit.problem, np.nan_to_num(fit.past_errors[-REPLAYED:])
    costs, services, lead = problem.costs, problem.services, problem.lead_times.order
    if problem._has_limits or services.oshds or services.delay or problem._has_shelves:
        return False
    if np.any(costs.order != costs.salvage) or problem.periods < lead + 2:
        return False
    rise = problem.demand.mean[lead + 1] + rule.safety_stock[1] - rule.safety_stock[0]
    tomorrow = rise + problem.demand.scale[0] * errors  # type: ignore[attr-defined]
    return bool(np.mean(tomorrow < 0, axis=0).max() < 0.02)


def _empirical_base_stock(fit: Fit) -> BaseStockRule:
    """Safety stock at the textbook's quantile, but of past errors over the lead time."""
    problem, runs = fit.problem, fit.past_runs[-REPLAYED:]
    # A closed day counts as no error. A stretch with no trade at all is left out.
    traded, runs = np.isfinite(runs).any(1), np.nan_to_num(runs)
    periods, cover = problem.periods, problem.lead_times.order + 1
    scale = np.pad(problem.demand.scale, ((0, cover), (0, 0)))  # type: ignore[attr-defined]
    levels, safety = service_levels(problem, cover_std(problem)), np.zeros((periods, 3))
    for t in range(periods):
        totals = np.where(traded, (runs * scale[t : t + runs.shape[1]]).sum(1), np.nan)
        ranks = (levels[t] * traded.sum(0)).astype(int)
        safety[t] = np.nan_to_num(np.sort(totals, axis=0)[ranks, np.arange(3)])
    safety *= np.sqrt(np.maximum(planned_cover(problem)[1], cover) / runs.shape[1])[:, None]
    return BaseStockRule(safety, np.zeros((periods, 3)), **_shares(problem))  # type: ignore[arg-type]


def _shares(problem: Problem) -> dict[str, np.ndarray]:
    services = vars(problem.services).items()
    return {f"{name}_share": np.full(problem.periods, 0.5 * bool(on)) for name, on in services}
