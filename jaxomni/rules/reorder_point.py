"""(s, S): order seldom, and much at a time, as a fixed cost asks."""

import functools
from typing import ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import Numbers, namespace
from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import EntrywiseRule, Observation
from jaxomni.rules.outlook import gaps, rescues
from jaxomni.rules.tables import indexed, require_periods, rule_rows


def planned_cover(problem: Problem) -> tuple[Numbers, Numbers]:
    """(H, 3) mean demand from each period until the next delivery but one, and (H,) its periods."""
    xp, t, lead = (
        namespace((problem.demand.mean, problem.ordering)),
        np.arange(problem.periods),
        problem.lead_times.order,
    )
    waits = xp.minimum(problem.ordering._waits(len(t)), problem.shelf.life or len(t))
    totals = xp.cumsum(xp.pad(problem.demand.mean, ((1, 0), (0, 0))), axis=0)
    ends = xp.minimum(t + lead + waits, len(t))
    return totals[ends] - totals[t], ends - t


@final
class ReorderPointRule(EntrywiseRule):
    """When any channel's position is at or below its `reorder_point[t]`, every channel orders up to
    its `order_up_to[t]`, as they share one fixed cost.

    A position is stock and open orders, less what is expected to spoil before an order arrives,
    plus demand that is expected to be lost by then, less the forecast's rise above the planned
    mean. The shares, and the stationary form, are those of `BaseStockRule`.
    """

    reorder_point: Float[Array, "H 3"]
    order_up_to: Float[Array, "H 3"]
    oshds_share: Float[Array, " H"]
    delay_share: Float[Array, " H"]
    jumps: ClassVar[bool] = True

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        rule, t, planned = indexed(self), seen.period, planned_cover(problem)[0]
        positions = [jnp.asarray(planned)[t, c] - gap for c, gap in enumerate(gaps(problem, seen))]
        here = np.flatnonzero(problem.demand.present)
        low = functools.reduce(
            jnp.logical_or, (positions[c] <= rule.reorder_point[t, c] for c in here)
        )
        low &= t + problem.lead_times.order < problem.periods
        wanted = [rule.order_up_to[t, c] - position for c, position in enumerate(positions)]
        return [jnp.where(low & (order > 0), order, 0) for order in wanted]

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        rule = indexed(self)
        return rescues(problem, seen, rule.oshds_share, rule.delay_share)

    def nudged(self, problem: Problem, change: Self) -> "ReorderPointRule":
        step = decision_noise(problem)[:3] * problem.demand.present / 2
        return ReorderPointRule(
            self.reorder_point + change.reorder_point * step,
            self.order_up_to + change.order_up_to * step,
            self.oshds_share + change.oshds_share * bool(problem.services.oshds) / 4,
            self.delay_share + change.delay_share * bool(problem.services.delay) / 4,
        )

    def check(self, problem: Problem) -> None:
        require_periods(problem, self, "reorder_point")

    def rows(self, problem: Problem) -> list[dict[str, float]]:
        """The parameters that matter in this problem, a row per period."""
        names = dict.fromkeys(("reorder_point", "order_up_to"), problem.demand.present)
        return rule_rows(problem, self, names)
