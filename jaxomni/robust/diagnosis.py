"""Why a problem has no solution, in the problem's own terms, and only where that is proven."""

import numpy as np

from jaxomni.engine.long_run import FREE_GOODS
from jaxomni.model.arrays import namespace
from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import limited, stocks, usage
from jaxomni.robust.data import Data, Scales
from jaxomni.robust.form import LIMITS
from jaxomni.robust.region import Region
from jaxomni.rules.affine import DECISIONS
from jaxomni.runtime.errors import SolveError

_ROUNDING = 1e-12


def idle_overruns(problem: Problem, values: Data, rounding: float = _ROUNDING) -> np.ndarray:
    """(3, H): by how much each limit may be passed if nothing is ordered, shipped or delayed.

    Where all are 0 that rule is feasible. No other rule does better, but by OSHDS for online space.
    Pure.
    """
    region = Region(problem, values)
    xp, drain = region.xp, values.drain
    used = xp.stack([0 * drain[:, 0], -drain[:, STORE] - drain[:, PICKUP], -drain[:, ONLINE]])
    reach = region.highest(used[..., 1:])
    overrun = used[..., 0] + reach - values.limits
    size = xp.abs(used[..., 0]) + xp.where(xp.isinf(reach), 0, reach) + xp.abs(values.limits)
    return xp.where(limited(problem) & (overrun > rounding * size), overrun, 0.0)


def refuse_plainly_infeasible(problem: Problem, overruns: np.ndarray) -> None:
    if overruns[0].any():
        t = int((overruns[0] > 0).argmax())
        raise _infeasible(
            f"initial.booked is {problem.initial.booked[t]:.12g} in period {t + 1}, above "
            f"capacity.order ({problem.capacity.order[t]:.12g}). Lower the one or raise the other."
        )
    if not problem.demand.support.is_box:
        return
    for name, overrun in zip(LIMITS[1:], overruns[1:], strict=True):
        if np.isinf(overrun).any():
            raise _infeasible(
                f"capacity.{name} cannot be guaranteed in period {np.isinf(overrun).argmax() + 1}, "
                "because the support lets demand fall without limit. Give demand.support a lower "
                "and an upper side, or remove the limit."
            )
        if overrun.any() and not (name == "online" and problem.services.oshds):
            t = int((overrun > 0).argmax())
            raise overfull(problem, name, t, overrun[t])


def overfull(problem: Problem, name: str, t: int, overrun: float) -> SolveError:
    return _infeasible(
        f"capacity.{name} is {getattr(problem.capacity, name)[t]:.12g} in period {t + 1}, and when "
        f"demand is at its lowest no rule can keep the stock within it: it is {overrun:.3g} over. "
        "Raise the limit, start with less stock and fewer open orders, or narrow demand.support."
    )


def _infeasible(reason: str) -> SolveError:
    return SolveError(f"The problem is infeasible: {reason}", "infeasible")


def spare_units(problem: Problem, rounding: float = _ROUNDING) -> tuple[np.ndarray, np.ndarray]:
    """(H, 4) for the three orders and delay: the net cost of a unit that is only held to the end,
    as a share of what it earns there; and how many such units the limits allow. Pure.
    """
    xp, costs, capacity = namespace(problem), problem._weighed.costs, problem.capacity
    lead, periods, t = problem.lead_times, problem.periods, np.arange(problem.periods)

    def onward(values: np.ndarray, gather: np.ufunc, after: float) -> np.ndarray:
        padded = xp.concatenate([values, xp.full((lead.order + 1, 3), after)])
        return gather.accumulate(padded[::-1])[::-1]

    held = onward(costs.holding, xp.add, 0.0)
    space = onward(xp.stack([capacity.store] * 2 + [capacity.online], 1), xp.minimum, np.inf)
    slots = xp.append(capacity.order, np.full(lead.max_delay, np.inf))
    slot = slots[t[:, None] + np.arange(lead.max_delay)].max(1)
    bought, delayed = costs.order[:, None] + held[t + lead.order], costs.delay + held[t, ONLINE]
    ordered = xp.minimum(capacity.order[:, None], space[t + lead.order])
    room = xp.column_stack([ordered, xp.minimum(slot, space[t + 1, ONLINE])])
    arriving = problem.demand.present & problem._order_days[:, None]
    exists = xp.column_stack([arriving, np.full(periods, problem.services.delay)])
    net = (xp.column_stack([bought, delayed]) - costs.salvage) / (xp.abs(costs.salvage) + 1e-200)
    return xp.where(exists, xp.where(xp.abs(net) > rounding, net, 0.0), np.inf), room


def expected_sizes(scales: Scales, net: np.ndarray, room: np.ndarray) -> np.ndarray:
    """(3,). Where buying for the salvage value pays, the limits set the size of the answer."""
    xp = namespace((scales, net))
    hoard = xp.where((net < 0) & xp.isfinite(room), room, 0.0).max(0)
    return xp.maximum(scales.quantities, xp.maximum(hoard[:3], hoard[3] * np.eye(3)[ONLINE]) / 10)


def plainly_unbounded(problem: Problem) -> SolveError | None:
    """For a feasible problem."""
    net, room = spare_units(problem)
    if not (endless := (net < 0) & np.isinf(room)).any():
        return None
    t, column = np.unravel_index(np.where(endless, net, 0).argmin(), net.shape)
    if t < problem.warm_up:
        return SolveError(f"The problem is unbounded: {FREE_GOODS}", "unbounded")
    cost, limit = "order", "capacity.order"
    if column == 3:
        cost, limit = "delay", "capacity.order; slots after the last period have no limit"
    return SolveError(
        f"The problem is unbounded: every further unit of {DECISIONS[column + (column == 3)]} in "
        f"period {t + 1} lowers the cost, because costs.salvage ({problem.costs.salvage:g}) is "
        f"more than costs.{cost} ({getattr(problem.costs, cost)[t]:g}) plus holding, and no limit "
        f"stops it (see {limit}). Lower costs.salvage.",
        "unbounded",
    )


def unbounded_along(problem: Problem, values: Data, ray: np.ndarray | None) -> SolveError | None:
    """For a feasible problem, if these decisions, (H, 4+τ), can really grow and gain for ever."""
    if ray is None:
        return None
    ray = np.where(ray > 1e-6 * ray.max(), ray / max(ray.max(), 1e-300), 0.0)[..., None]
    stock = stocks(problem, values._replace(drain=0.0), ray)
    level = np.where(np.abs(stock) > 1e-5, stock, 0.0)[..., 0]
    prices = values.decision_cost[:, np.minimum(np.arange(ray.shape[1]), 4)]
    spent = (prices * ray[..., 0]).sum()
    spent += np.maximum(values.holding * level, -values.backlog * level).sum()
    gain = (values.salvage * level).sum() - spent
    if np.any(usage(ray, stock)[limited(problem)] > 1e-5) or gain <= 1e-4 * abs(
        problem._weighed.costs.salvage
    ):
        return None
    t, row = np.unravel_index(ray[..., 0].argmax(), ray.shape[:2])
    return SolveError(
        f"The problem is unbounded: with costs.salvage ({problem.costs.salvage:g}), ever more "
        f"{DECISIONS[min(int(row), 4)]} in period {t + 1} lowers the cost, and no limit stops it. "
        "Bring costs.salvage nearer to 0.",
        "unbounded",
    )
