"""A rule's bound and violations, recomputed from the rule itself in the user's units.

A solver only proposes. Its hints on how to split each stock can tighten the bound, but a wrong
hint cannot make it invalid.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxomni.model.arrays import namespace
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
# (5, 3): the channel that pays for each decision.
OWNERS = np.eye(3)[[0, 1, 2, STORE, ONLINE]]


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
        return slots_summed(self.decisions)


def certify(
    problem: Problem, values: Data, sizes: np.ndarray, proposal: Proposal, slack: float
) -> Certified | None:
    """The tidiest version of the proposal that keeps the limits and is within `slack` of the best.

    A solver leaves traces where a coefficient should be 0. At a huge cost they would count.
    """
    region, touched = Region(problem, values), decision_channels(problem)
    own, least = np.where(touched, sizes, 0).max(1), sizes[problem.demand.present].min()
    floors = [trace * own for trace in _TRACES[:-1]]
    floors += [np.full_like(own, trace * least) for trace in _TRACES if own.max() > 30 * least]
    found: list[Certified] = []
    for floor in (*floors, 0 * own):
        decisions = _tidied(proposal, region, floor)
        if not np.isfinite(decisions).all():
            continue
        _settle(problem, values, region, decisions, floor[:3])
        if not (found and np.array_equal(decisions, found[-1].decisions)):
            found.append(evaluated(problem, values, sizes, proposal._replace(decisions=decisions)))
    kept = [one for one in found if one.violation <= VIOLATION]
    best = min(kept, key=lambda one: one.bound, default=None)
    return best and next(one for one in kept if not improves(best, one, slack))


def improves(new: Certified, old: Certified, slack: float) -> bool:
    """Whether `new` is better by more than `slack`, in all or for a channel by its own size."""
    allowance = slack * stake(new)
    if abs(new.bound - old.bound) > allowance:
        return new.bound < old.bound
    gain = old.by_channel - new.by_channel
    small = new.turnover < 0.1 * new.turnover.sum()
    return bool(np.any(small & (gain > 10 * slack * new.turnover)))


def stake(found: Certified) -> Any:
    """What a gap is measured against: the bound, unless that is a small difference."""
    return namespace(found).maximum(abs(found.bound), 1e-5 * found.turnover.sum())


def paid(values: Data, found: Certified) -> Any:
    """The bound at these costs, salvage aside."""
    costs = values.decision_cost, values.holding, values.backlog
    return sum((cost * amount).sum() for cost, amount in zip(costs, found.amounts, strict=True))


def stocks(problem: Problem, values: Data, decisions: np.ndarray) -> np.ndarray:
    """(H, 3, 1+N): the balance equations, for all coefficients at once."""
    xp, lead = namespace((values, decisions)), problem.lead_times
    store, pickup, online = _later(decisions[:, :3], lead.order).swapaxes(0, 1)
    shipped, delayed = decisions[:, 3], decisions[:, 4:].sum(1)
    arrivals = store + _later(shipped, lead.oshds), pickup, online + delayed - shipped
    return xp.cumsum(xp.stack(arrivals, axis=1), axis=0) - values.drain


def usage(decisions: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """(3, H, 1+N): what counts against the supplier's limit, the store's space and online space."""
    slots = decisions[:, 4:].swapaxes(0, 1)
    supplier = decisions[:, :3].sum(1) + sum(_later(slot, wait) for wait, slot in enumerate(slots))
    spaces = stock[:, STORE] + stock[:, PICKUP], stock[:, ONLINE] - slots.sum(0)
    return namespace(stock).stack([supplier, *spaces])


def limited(problem: Problem) -> np.ndarray:
    """(3, H): where each limit is finite."""
    xp = namespace(problem.capacity)
    return xp.isfinite(xp.stack([getattr(problem.capacity, name) for name in LIMITS]))


def _limit_sizes(problem: Problem, values: Data, sizes: np.ndarray) -> np.ndarray:
    """(3, H): each limit's own size, kept within those of the channels that share it."""
    xp, sharing = namespace((values, sizes)), LIMIT_CHANNELS & problem.demand.present
    sharing |= ~sharing.any(1, keepdims=True)
    least, most = xp.where(sharing, sizes, np.inf).min(1), xp.where(sharing, sizes, 0).max(1)
    limits = xp.abs(values.limits)
    return xp.maximum(xp.clip(limits, least[:, None], most[:, None]), 1e-6 * limits)


def _tidied(proposal: Proposal, region: Region, floor: np.ndarray) -> np.ndarray:
    decisions = np.where(np.abs(proposal.decisions) > floor[:, None], proposal.decisions, 0.0)
    if "decisions" not in proposal.covers:
        slopes = decisions[..., 1:]
        slopes[region.endless(-slopes)] = 0.0
    return _lifted(proposal._replace(decisions=decisions), region)


def _lifted(proposal: Proposal, region: Region) -> np.ndarray:
    """The decisions, with constants raised until none is negative anywhere."""
    xp, constants, slopes = region.xp, proposal.decisions[..., 0], proposal.decisions[..., 1:]
    rounding = VIOLATION * xp.abs(slopes).max() * ("decisions" in proposal.covers)
    needed = region.highest(-slopes, proposal.covers.get("decisions"), rounding)
    return xp.concatenate([xp.maximum(constants, needed)[..., None], slopes], axis=-1)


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
    allowed = problem._order_days[: len(change), None]
    orders[..., 0] -= np.where(allowed & (spare >= change), change, 0.0)


def evaluated(problem: Problem, values: Data, sizes: np.ndarray, proposal: Proposal) -> Certified:
    """Pure, so it also serves inside `jit`."""
    region = Region(problem, values)
    xp, decisions = region.xp, _lifted(proposal, region)
    stock, violation = stocks(problem, values, decisions), 0.0
    tables = usage(decisions, stock), values.limits, _limit_sizes(problem, values, sizes)
    for name, applies, used, limit, size in zip(LIMITS, limited(problem), *tables, strict=True):
        top = region.highest(used[:, 1:], proposal.covers.get(name), VIOLATION * size / 10)
        excess = xp.where(applies, (used[:, 0] + top - limit) / size, 0.0)
        violation = xp.maximum(violation, excess.max())

    covers = [cover for _, cover in proposal.parts if cover is not None]
    split = region.expected_parts(stock - sum(part for part, _ in proposal.parts))
    for part, cover in proposal.parts:
        split += region.expected_parts(part, [] if cover is None else [cover])
    held, owed = xp.minimum(split, region.expected_parts(stock, covers))

    bought = slots_summed(decisions)[..., 0]
    costs = (values.decision_cost * bought).sum(0) @ OWNERS
    costs += (values.holding * held + values.backlog * owed).sum(0)
    earned = (values.salvage * stock[..., 0]).sum(0)
    turnover = xp.abs(costs) + xp.abs(earned)
    bound = (costs - earned + _ROUNDING * turnover).sum()
    amounts = bought, held, owed
    return Certified(decisions, bound, violation, amounts, costs - earned, turnover, stock)


def slots_summed(decisions: np.ndarray) -> np.ndarray:
    parts = decisions[:, :4], decisions[:, 4:].sum(1, keepdims=True)
    return namespace(decisions).concatenate(parts, axis=1)


def _later(table: np.ndarray, periods: int) -> np.ndarray:
    xp = namespace(table)
    return xp.concatenate([xp.zeros((periods, *table.shape[1:])), table])[: len(table)]
