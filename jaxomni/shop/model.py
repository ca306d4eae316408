"""A problem as the engine's model."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.model import Condition, Feed
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.model.units import decision_noise
from jaxomni.rules.base import AbstractRule
from jaxomni.sampling.paths import AnyLaw, Draws, Paths, parted
from jaxomni.shop import decisions, measures, period
from jaxomni.shop.costs import cost_kinds
from jaxomni.shop.demand_process import demand_feed, is_recursive, streamed_feed
from jaxomni.shop.result import Details
from jaxomni.shop.signals import Blocks, signal_feed
from jaxomni.shop.state import Information, News, Record, State, Trajectories
from jaxomni.shop.stock_model import StockModel


class Shop(StockModel):
    """With `blocks`, signals skip the weights that are zero in one particular rule."""

    problem: Problem
    blocks: Blocks | None = eqx.field(static=True, default=None)

    def initial_state(self, rule: AbstractRule) -> State:
        return decisions.first_state(self.problem, rule)

    def demand(self, rule: AbstractRule, paths: Paths) -> Feed:
        problem, ahead = self.problem, self.problem.lead_times.order + 1
        demand, known = problem.demand, jnp.asarray(problem.demand.known)
        # What nothing reads of the factors, the compiler drops.
        factors, features = parted(paths.factors(), self.n_factors, self.periods)
        if (
            isinstance(paths, Draws)
            and isinstance(demand, Demand)
            and self._streams(rule, *paths.laws)
        ):
            feed = streamed_feed(demand, paths, ahead)
        else:
            feed = demand_feed(demand, factors, ahead)
        signals = signal_feed(problem, decisions.ask_filters(problem, rule), factors, self.blocks)

        def advance(memory: Any, t: Array, rows: tuple) -> tuple[Any, News]:
            memory, outlook = feed.advance(memory, t, rows[0])
            _, (before, after) = signals.advance(None, t, rows[1])
            places = jnp.arange(len(factors))[:, None]
            seen = [jnp.where(places < known[t + k], factors, 0) for k in (0, 1)]
            return memory, News(
                tuple(outlook.demand),
                Information(seen[0], outlook.before, before, tuple(rows[2])),
                Information(seen[1], outlook.after, after, tuple(rows[2])),
            )

        return Feed((feed.tables, signals.tables, features), feed.memory, advance)

    def step(self, rule: AbstractRule, state: State, t: Array, news: News) -> tuple[State, Record]:
        return period.step(self.problem, self.gates, rule, state, t, news)

    def measures(self, record: Record) -> measures.Measures:
        return measures.measures_of(record, self._typical.flows)

    def details(self, means: Any) -> Details:
        return measures.details_of(self.problem, means)

    @property
    def cost_kinds(self) -> tuple[str, ...]:
        return cost_kinds(self.problem)

    def traced(self, record: Record) -> Trajectories:
        """A period's, with the paths last."""
        nothing = (jnp.zeros_like(record.oshds),) * 3
        kept = record.demand, record.orders, record.oshds, record.delayed, record.stock
        fields = *kept, record.cost, record.lost or nothing, record.wasted or nothing
        return Trajectories(*(jnp.stack(x) if isinstance(x, tuple) else x for x in fields))

    def decisions(self, record: Record) -> Array:
        return jnp.stack([*record.orders, record.oshds, record.delayed])

    def held(self, rule: AbstractRule, law: AnyLaw | None) -> int:
        return 3 if law is not None and self._streams(rule, law) else self.n_factors

    def rule_by_period(self, rule: AbstractRule) -> tuple:
        return decisions.rule_by_period(self.problem, rule)

    def requests(self, record: Record) -> Array:
        return jnp.stack(record.requested, -1) / decision_noise(self.problem)

    def positions(self, record: Record) -> Array:
        net = jnp.stack(record.stock, -1) - (jnp.stack(record.lost, -1) if record.lost else 0)
        return net / decision_noise(self.problem)[:3]

    def nudged(self, rule: AbstractRule, change: AbstractRule) -> AbstractRule | None:
        return rule.nudged(self.problem, change)

    def conditions(self, record: Record) -> tuple[Condition, ...]:
        return measures.conditions_of(record, self._typical)

    def _streams(self, rule: AbstractRule, *laws: AnyLaw) -> bool:
        by_period = all(law.by_period for law in laws) and is_recursive(self.problem.demand)
        return by_period and not decisions.needs_all_factors(self.problem, rule)
