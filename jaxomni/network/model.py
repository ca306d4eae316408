"""A network as the engine's model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.engine.memory import as_memory
from jaxomni.engine.model import Condition, Feed
from jaxomni.model.arrays import safe_divide
from jaxomni.model.network import Network
from jaxomni.network import measures, period
from jaxomni.network.echelons import lane_noise
from jaxomni.network.rows import placed
from jaxomni.network.state import (
    Information,
    NetworkTrajectories,
    News,
    Record,
    State,
    initial_state,
)
from jaxomni.rules.affine import AffineRule, visible
from jaxomni.rules.base import AbstractRule
from jaxomni.sampling.paths import Paths, parted
from jaxomni.shop.stock_model import StockModel

# Of an affine rule's weights, in standard deviations of a lane for one of a factor.
_WEIGHT_STEP = 0.02


class NetworkModel(StockModel):
    problem: Network

    def initial_state(self, rule: Any) -> State:
        memory = as_memory(rule.initial_memory(self.problem), "initial_memory")
        return initial_state(self.problem, memory)

    def demand(self, rule: AbstractRule, paths: Paths) -> Feed:
        graph, demand = self.problem.graph, self.problem.demand
        factors, features = parted(paths.factors(), self.n_factors, self.periods)
        forecasts, known = demand.forecasts(factors, 1)[:, 0], jnp.asarray(demand.known)
        forecasts = jnp.broadcast_to(forecasts, (*forecasts.shape[:2], factors.shape[1]))

        def advance(memory: None, t: Array, rows: tuple) -> tuple[None, News]:
            met, *expected = (
                placed(x, np.array(graph.with_demand), len(graph.points)) for x in rows[:3]
            )
            places, given = jnp.arange(len(factors))[:, None], jnp.stack([factors[0], *rows[3]])[1:]
            before, after = (
                Information(forecast, jnp.where(places < known[t + k], factors, 0), given)
                for k, forecast in enumerate(expected)
            )
            return memory, News(met, before, after)

        return Feed(
            (demand.realise(factors), forecasts[:-1], forecasts[1:], features), None, advance
        )

    def step_all(
        self, rule: AbstractRule, state: State, t: Array, news: News
    ) -> tuple[State, Record]:
        return period.step(self.problem, self.gates, rule, state, t, news)

    def held(self, rule: AbstractRule, law: Any) -> int:
        """A period reads only its own factors, and its arrays have a row for each lane."""
        return 8 * len(self.problem.lanes) + self.n_factors // 8

    def measure_all(self, record: Record) -> measures.Measures:
        return measures.measures_of(self.problem.graph, record, self._typical)

    def details(self, means: measures.Measures) -> measures.NetworkDetails:
        return measures.details_of(self.problem, means)

    @property
    def cost_kinds(self) -> tuple[str, ...]:
        return measures.cost_kinds(self.problem)

    def traced(self, record: Record) -> NetworkTrajectories:
        return NetworkTrajectories(
            record.demand, record.flows, record.stock, record.cost, record.lost
        )

    def decisions(self, record: Record) -> Array:
        return record.flows

    def requests(self, record: Record) -> Array:
        return record.requested / lane_noise(self.problem)

    def positions(self, record: Record) -> Array:
        return (record.stock - record.lost) / self.noise

    def nudged(self, rule: Any, change: Any) -> AbstractRule | None:
        if not isinstance(rule, AffineRule):
            return rule.nudged(self.problem, change)
        demand = self.problem.demand
        per_factor = safe_divide(_WEIGHT_STEP, demand.per_factor(demand.block_moments()[0]))
        used = np.pad(visible(self.problem), ((0, 0), (0, 0), (1, 0)), constant_values=True)
        sizes = jnp.outer(lane_noise(self.problem), jnp.append(0.2, per_factor))
        return AffineRule(rule.coefficients + change.coefficients * used * sizes)

    def conditions(self, record: Record) -> tuple[Condition, ...]:
        return measures.conditions_of(self.problem.graph, record, self._typical)
