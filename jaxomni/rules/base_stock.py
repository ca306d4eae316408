"""Order up to the forecast plus a safety stock."""

import dataclasses
from typing import Self, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxomni.model.cuts import least
from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import EntrywiseRule, Observation
from jaxomni.rules.outlook import gaps, outlooks, rescues, surprise
from jaxomni.rules.tables import indexed, is_stationary, require_periods, rule_rows


@final
class BaseStockRule(EntrywiseRule):
    """Each channel orders up to

        forecast demand until the next delivery after this one
        + safety_stock[t] + trend_cover[t] × (latest forecast - planned mean).

    It counts its net stock and what is on order, and the store also counts OSHDS in transit.
    Stock that is expected to spoil, and demand that is expected to be lost, before the order
    arrives are left out. Where sales are lost, `loss_cover[t]` of that demand is ordered all the
    same, and an order is at most the forecast demand that it is to serve plus `order_cap[t]`. With
    a cover of 1 this is the literature's capped base-stock policy.

    After demand, `oshds_share` of the store's shortage is shipped, and `delay_share` of the online
    backlog that this leaves is delayed. No order is placed that would arrive after the horizon.

    A stationary rule's arrays lack the axis of periods, and it runs on any horizon.
    """

    safety_stock: Float[Array, "H 3"]
    trend_cover: Float[Array, "H 3"]
    oshds_share: Float[Array, " H"]
    delay_share: Float[Array, " H"]
    order_cap: Float[Array, "H 3"] | None = None
    loss_cover: Float[Array, "H 3"] | None = None

    @classmethod
    def start(cls, problem: Problem) -> Self:
        """No safety stock, and neither service."""
        table, column = jnp.zeros((problem.periods, 3)), jnp.zeros(problem.periods)
        return cls(table, table, column, column)

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        rule, t, trend = indexed(self), seen.period, surprise(problem, seen)
        wanted = [
            gap + rule.safety_stock[t, c] + rule.trend_cover[t, c] * trend[c]
            for c, gap in enumerate(gaps(problem, seen))
        ]
        for c, ahead in enumerate(outlooks(problem, seen) if problem.lost_channels else ()):
            if problem._loses[c] and rule.loss_cover is not None:
                wanted[c] += rule.loss_cover[t, c] * ahead.lost
            if problem._loses[c] and rule.order_cap is not None:
                wanted[c] = least(wanted[c], ahead.served + rule.order_cap[t, c])
        arrives = t + problem.lead_times.order < problem.periods
        return [jnp.where(arrives, order, 0) for order in wanted]

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        rule = indexed(self)
        return rescues(problem, seen, rule.oshds_share, rule.delay_share)

    def _tables(self) -> dict[str, Array]:
        if is_stationary(self):
            return {}
        names = (field.name for field in dataclasses.fields(BaseStockRule))
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    def nudged(self, problem: Problem, change: Self) -> "BaseStockRule":
        present, noise = problem.demand.present, decision_noise(problem)[:3]
        cap, cover = self.order_cap, self.loss_cover
        return BaseStockRule(
            self.safety_stock + change.safety_stock * noise * present,
            self.trend_cover + change.trend_cover * present,
            self.oshds_share + change.oshds_share * bool(problem.services.oshds),
            self.delay_share + change.delay_share * bool(problem.services.delay),
            None if cap is None or change.order_cap is None else cap + change.order_cap * noise / 2,
            None if cover is None or change.loss_cover is None else cover + change.loss_cover / 2,
        )

    def check(self, problem: Problem) -> None:
        require_periods(problem, self, "safety_stock")

    def rows(self, problem: Problem) -> list[dict[str, float]]:
        """The parameters that matter in this problem, a row per period."""
        names = dict.fromkeys(("safety_stock", "trend_cover"), problem.demand.present)
        for name in ("order_cap", "loss_cover"):
            names[name] = problem._loses & (getattr(self, name) is not None)
        return rule_rows(problem, self, names)
