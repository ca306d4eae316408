"""A rule's bound and violations, recomputed from the rule itself in the user's units.

A solver only proposes. Its hints on how to split each stock can tighten the bound, but a wrong
hint cannot make it invalid.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.robust.data import Data
from jaxomni.robust.form import LIMIT_CHANNELS, LIMITS, decision_channels
from jaxomni.robust.region import Cover, Region

# A limit may be passed by this share of its own size.
VIOLATION = 1e-6
# In turn, coefficients below these shares of their channel's size are taken for zero.
_TRACES = (1e-6, 1e-8, 0.0)
_ROUNDING = 1e-13


class Residuals(NamedTuple):
    """Relative errors in the three conditions for optimality."""

    primal: float
    dual: float
    gap: float


class Proposal(NamedTuple):
    """Rows are (..., 1+N), on scaled factors."""

    decisions: np.ndarray  # (H, 4+τ, 1+N): three orders, OSHDS and the delay slots
    parts: list[tuple[np.ndarray, Cover | None]]  # of the stocks, (H, 3, 1+N), each bounded alone
    covers: Mapping[str, Cover]  # for "decisions" and each limit, where the support is no box


class Certified(NamedTuple):
    decisions: np.ndarray  # as in the proposal, tidied; none is negative anywhere
    bound: float
    violation: float  # the worst excess over a limit, as a share of that limit's size
    amounts: tuple[np.ndarray, ...]  # what decision_cost, holding and backlog multiply
    by_channel: np.ndarray  # (3,): the bound's shares
    turnover: np.ndarray  # (3,): the same with every term counted as positive
    stock: np.ndarray  # (H, 3, 1+N)

    @property
    def rule(self) -> np.ndarray:
        """(H, 5, 1+N): the slots summed."""
        return _slots_summed(self.decisions)


def certify(
    problem: Problem, values: Data, sizes: np.ndarray, proposal: Proposal, slack: float
) -> Certified:
    """The tidiest version of the proposal that keeps the limits and is within `slack` of the best.

    A solver leaves traces where a coefficient should be 0. At a huge cost they would count.
    """
    region, touched = Region(problem, values), decision_channels(problem)
    own, least = np.where(touched, sizes, 0).max(1), sizes[problem.demand.present].min()
    floors = [trace * own for trace in _TRACES[:-1]]
    floors += [np.full_like(own, trace * least) for trace in _TRACES if own.max() > 30 * least]
    found = []
    for floor in (*floors, 0 * own):
        decisions = _tidied(proposal, region, floor)
        _settle(problem, values, region, decisions, floor[:3])
        found.append(_evaluated(problem, values, sizes, region, proposal, decisions))
    kept = [one for one in found if one.violation <= VIOLATION]
    if not kept:
        return min(found, key=lambda one: one.violation)
    best = min(kept, key=lambda one: one.bound)
    return next(one for one in kept if not improves(best, one, slack))


def improves(new: Certified, old: Certified, slack: float) -> bool:
    """Whether `new` is better by more than `slack`, in all or for a channel by its own size."""
    allowance = slack * stake(new)
    if abs(new.bound - old.bound) > allowance:
        return new.bound < old.bound
    gain = old.by_channel - new.by_channel
    small = new.turnover < 0.1 * new.turnover.sum()
    return bool(np.any(small & (gain > 10 * slack * new.turnover)))


def stake(found: Certified) -> float:
    """What a gap is measured against: the bound, unless that is a small difference."""
    return max(abs(found.bound), 1e-5 * found.turnover.sum())


def stocks(problem: Problem, values: Data, decisions: np.ndarray) -> np.ndarray:
    """(H, 3, 1+N): the balance equations, for all coefficients at once."""
    lead = problem.lead_times
    arrivals = _later(decisions[:, :3], lead.order)
    arrivals[:, STORE] += _later(decisions[:, 3], lead.oshds)
    arrivals[:, ONLINE] += decisions[:, 4:].sum(1) - decisions[:, 3]
    return np.cumsum(arrivals, axis=0) - values.drain


def usage(decisions: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """(3, H, 1+N): what counts against the supplier's limit, the store's space and online space."""
    slots = decisions[:, 4:].swapaxes(0, 1)
    supplier = decisions[:, :3].sum(1) + sum(_later(slot, wait) for wait, slot in enumerate(slots))
    return np.stack([supplier, stock[:, STORE] + stock[:, PICKUP], stock[:, ONLINE] - slots.sum(0)])


def limit_sizes(problem: Problem, values: Data, sizes: np.ndarray) -> np.ndarray:
    """(3, H): each limit's own size, kept within those of the channels that share it."""
    sharing = np.where(LIMIT_CHANNELS & problem.demand.present, sizes, np.nan)
    least, most = (
        np.nan_to_num(f.reduce(sharing, axis=1), nan=1.0)[:, None] for f in (np.fmin, np.fmax)
    )
    return np.maximum(np.clip(np.abs(values.limits), least, most), 1e-6 * np.abs(values.limits))


def _tidied(proposal: Proposal, region: Region, floor: np.ndarray) -> np.ndarray:
    decisions = np.where(np.abs(proposal.decisions) > floor[:, None], proposal.decisions, 0.0)
    slopes, cover = decisions[..., 1:], proposal.covers.get("decisions")
    if cover is None:
        slopes[region.endless(-slopes)] = 0.0
    needed = region.highest(-slopes, cover, VIOLATION * np.abs(slopes).max())
    decisions[..., 0] = np.maximum(decisions[..., 0], needed)
    return decisions


def _settle(
    problem: Problem, values: Data, region: Region, decisions: np.ndarray, floor: np.ndarray
) -> None:
    """Make a stock that is certain, and zero but for a trace, exactly zero."""
    lead, stock = problem.lead_times.order, stocks(problem, values, decisions)
    certain = np.abs(stock[..., 1:] * values.std).max(-1) <= floor
    trace = np.where(certain & (np.abs(stock[..., 0]) <= floor), stock[..., 0], 0.0)
    change = np.diff(trace[lead:], axis=0, prepend=0.0)
    orders = decisions[: len(change), :3]
    spare = orders[..., 0] - region.highest(-orders[..., 1:])
    orders[..., 0] -= np.where(spare >= change, change, 0.0)


def _evaluated(
    problem: Problem,
    values: Data,
    sizes: np.ndarray,
    region: Region,
    proposal: Proposal,
    decisions: np.ndarray,
) -> Certified:
    if not np.isfinite(decisions).all():
        nothing = np.zeros(3)
        return Certified(decisions, np.inf, np.inf, (), nothing, nothing, values.drain)
    stock = stocks(problem, values, decisions)
    excesses = [0.0]
    tables = usage(decisions, stock), values.limits, limit_sizes(problem, values, sizes)
    for name, used, limit, size in zip(LIMITS, *tables, strict=True):
        top = region.highest(used[:, 1:], proposal.covers.get(name), VIOLATION * size / 10)
        limited = np.isfinite(getattr(problem.capacity, name))
        excesses.extend(((used[:, 0] + top - limit) / size)[limited])

    covers = [cover for _, cover in proposal.parts if cover is not None]
    rest = stock - sum(part for part, _ in proposal.parts)
    split = region.expected_parts(rest)
    for part, cover in proposal.parts:
        split += region.expected_parts(part, [] if cover is None else [cover])
    held, owed = np.minimum(split, region.expected_parts(stock, covers))

    bought = _slots_summed(decisions)[..., 0]
    spent = (values.decision_cost * bought).sum(0)
    costs = spent[:3] + (values.holding * held + values.backlog * owed).sum(0)
    costs[[STORE, ONLINE]] += spent[3:]
    earned = (values.salvage * stock[..., 0]).sum(0)
    turnover = np.abs(costs) + np.abs(earned)
    bound = float((costs - earned + _ROUNDING * turnover).sum())
    amounts = bought, held, owed
    return Certified(decisions, bound, max(excesses), amounts, costs - earned, turnover, stock)


def _slots_summed(decisions: np.ndarray) -> np.ndarray:
    return np.concatenate([decisions[:, :4], decisions[:, 4:].sum(1, keepdims=True)], axis=1)


def _later(table: np.ndarray, periods: int) -> np.ndarray:
    return np.concatenate([np.zeros((periods, *table.shape[1:])), table])[: len(table)]
