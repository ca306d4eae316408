"""Order up to the forecast plus a safety stock."""

from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.channels import ONLINE, STORE
from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import EntrywiseRule, Observation, require_shape


def surprise(problem: Problem, seen: Observation) -> list[Array]:
    """By channel, how far the furthest forecast has moved from the planned mean."""
    last = jnp.minimum(seen.period + problem.lead_times.order, problem.periods - 1)
    return [seen.forecast[-1][c] - problem.demand.mean[last, c] for c in range(3)]


def gaps(seen: Observation) -> list[Array]:
    """By channel: forecast demand until an order placed now has served, less what will be there."""
    supply = [seen.stock[c] + sum(row[c] for row in seen.pipeline) for c in range(3)]
    supply[STORE] += sum(seen.oshds_in_transit)
    return [sum(row[c] for row in seen.forecast) - supply[c] for c in range(3)]


def shortages(seen: Observation) -> tuple[Array, Array]:
    """Net backlog in the store that no shipment is on its way to, and net backlog online."""
    return -seen.stock[STORE] - sum(seen.oshds_in_transit), -seen.stock[ONLINE]


@final
class BaseStockRule(EntrywiseRule):
    """Each channel orders up to

        forecast demand over the lead time and one period
        + safety_stock[t] + trend_cover[t] × (latest forecast - planned mean).

    After demand, `oshds_share` of the store's shortage is shipped, and `delay_share` of the online
    backlog that this leaves is delayed. No order is placed that would arrive after the horizon.
    """

    safety_stock: Float[Array, "H 3"]
    trend_cover: Float[Array, "H 3"]
    oshds_share: Float[Array, " H"]
    delay_share: Float[Array, " H"]

    @classmethod
    def start(cls, problem: Problem) -> Self:
        """No safety stock, and neither service."""
        table, column = jnp.zeros((problem.periods, 3)), jnp.zeros(problem.periods)
        return cls(table, table, column, column)

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        t, trend = seen.period, surprise(problem, seen)
        wanted = [
            gap + self.safety_stock[t, c] + self.trend_cover[t, c] * trend[c]
            for c, gap in enumerate(gaps(seen))
        ]
        arrives = t + problem.lead_times.order < problem.periods
        return [jnp.where(arrives, order, 0) for order in wanted]

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        store, online = shortages(seen)
        oshds = self.oshds_share[seen.period] * jnp.where(store > 0, store, 0)
        if problem.services.oshds:
            online += jnp.where(oshds > 0, jnp.where(oshds < store, oshds, store), 0)
        return [oshds, self.delay_share[seen.period] * jnp.where(online > 0, online, 0)]

    def nudged(self, problem: Problem, change: Self) -> "BaseStockRule":
        present = problem.demand.present
        return BaseStockRule(
            self.safety_stock + change.safety_stock * decision_noise(problem)[:3] * present,
            self.trend_cover + change.trend_cover * present,
            self.oshds_share + change.oshds_share * bool(problem.services.oshds),
            self.delay_share + change.delay_share * bool(problem.services.delay),
        )

    def check(self, problem: Problem) -> None:
        require_shape("safety_stock", self.safety_stock, (problem.periods, 3), "periods, channels")

    def rows(self, problem: Problem) -> list[dict[str, float]]:
        """The parameters that matter in this problem, a row per period."""
        ordering = np.arange(problem.periods) + problem.lead_times.order < problem.periods
        columns = {"period": np.arange(1, problem.periods + 1)}
        for name in ("safety_stock", "trend_cover"):
            values = np.where(ordering[:, None], getattr(self, name), np.nan)
            for channel, column in zip(
                problem.channels, values.T[problem.demand.present], strict=True
            ):
                columns[f"{name}_{channel}"] = column
        for name in ("oshds", "delay"):
            if getattr(problem.services, name):
                columns[f"{name}_share"] = np.clip(np.asarray(getattr(self, f"{name}_share")), 0, 1)
        return [
            {key: values[t].item() for key, values in columns.items()}
            for t in range(problem.periods)
        ]
