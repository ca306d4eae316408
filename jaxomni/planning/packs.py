"""Orders in whole packs: how many, by expected cost and within the limits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.learning.textbook import cover_std
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS, ONLINE, PICKUP, STORE
from jaxomni.model.cuts import positive
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, EntrywiseRule, Filters, Observation
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.paths import Given
from jaxomni.shop.decisions import ask_filters, ask_orders, ask_services
from jaxomni.shop.model import Shop

# Below this many standard deviations of demand, the nearest number of packs is as good as any.
_FINE = 0.5
# What may be left over before it is rounded up: as a share of a pack, or in standard deviations.
_SHARES, _DEVIATIONS = (0.02, 0.1, 0.25, 0.5, 0.75), (0.1, 0.4, 0.8, 1.5, 3.0)
# Of a pack: what float32 may be short of a whole one.
_ROUNDING = 1e-4


class InPacks(EntrywiseRule):
    """`rule`'s orders in whole packs. What is left over makes one more pack if it exceeds
    `threshold[t]`, the supplier has room for it, and it fits even if demand is `margin[t]` low.
    """

    rule: AbstractRule
    packs: Float[Array, " 3"]  # 0 leaves an order as it is
    threshold: Float[Array, "H 3"]
    margin: Float[Array, "H 3"]

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        t, asked = seen.period, ask_orders(problem, self.rule, seen)
        wanted = [
            positive(order) * here
            for order, here in zip(asked, problem.demand.present, strict=True)
        ]
        orders = [self._rounded_down(order, c) for c, order in enumerate(wanted)]
        left = [self._most_left(problem, seen, c) for c in range(3)]
        arrival = jnp.minimum(t + problem.lead_times.order, problem.periods - 1)
        free = seen.free_capacity[0]
        for c in (PICKUP, STORE, ONLINE):
            beside = (ONLINE,) if c == ONLINE else (STORE, PICKUP)
            space = problem.capacity.online if c == ONLINE else problem.capacity.store
            room = space[arrival] - sum(left[k] + orders[k] for k in beside)
            fits = room >= self.packs[c] * (1 - _ROUNDING)
            more = fits & (wanted[c] - orders[c] > self.threshold[t, c])
            orders[c] = jnp.minimum(orders[c] + more * self.packs[c], self._rounded_down(free, c))
            free = positive(free - orders[c])
        return orders

    def _rounded_down(self, units: Array, channel: int) -> Array:
        pack = self.packs[channel]
        return jnp.where(
            pack > 0, pack * jnp.floor(units / jnp.where(pack > 0, pack, 1) + _ROUNDING), units
        )

    def _most_left(self, problem: Problem, seen: Observation, c: int) -> Array:
        """Without the order, at the close of the period in which it arrives."""
        supply = seen.stock[c] + sum(row[c] for row in seen.pipeline)
        left = supply - positive(sum(row[c] for row in seen.forecast) - self.margin[seen.period, c])
        if problem._loses[c]:
            left = jnp.maximum(left, -positive(seen.forecast[-1][c] - self.margin[seen.period, c]))
        return left * problem.demand.present[c]

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        return list(ask_services(problem, self.rule, seen))

    def filters(self, problem: Problem) -> Filters | None:
        return ask_filters(problem, self.rule)

    def check(self, problem: Problem) -> None:
        self.rule.check(problem)


class Outcome(NamedTuple):
    cost: Array
    first_orders: Array  # (3,)
    ages: Array  # (ages, 3, paths) at the end: running totals from the oldest, or the stock alone


def nearest_packs(problem: Problem, rule: AbstractRule, packs: np.ndarray) -> InPacks:
    return InPacks(rule, packs, np.tile(packs / 2, (problem.periods, 1)), 2 * cover_std(problem))  # type: ignore[arg-type]


def baseline_packs(problem: Problem, rule: AbstractRule, packs: np.ndarray) -> AbstractRule:
    """The nearest number, but rounded up before half the safety stock is gone."""
    if not packs.any():
        return rule
    nearest = nearest_packs(problem, rule, packs)
    safety = np.maximum(getattr(rule, "safety_stock", 0.0), 2 * _ROUNDING * packs)
    return replace(nearest, threshold=np.minimum(nearest.threshold, safety / 2))


def cheapest_packs(
    problem: Problem, rule: AbstractRule, packs: np.ndarray, factors: np.ndarray
) -> AbstractRule:
    """With the thresholds that cost least on those paths: first one for all periods, then today's.

    Channels are taken in turn, and a tie goes to the nearest number of packs.
    """
    if not packs.any():
        return rule
    best, std = nearest_packs(problem, rule, packs), cover_std(problem).mean(0)
    coarse = np.flatnonzero((packs > _FINE * std) & problem.demand.mean.any(0))
    if not len(coarse):
        return best
    unrounded = _outcome(problem, replace(best, packs=0 * packs), factors)
    safety = np.maximum(np.asarray(unrounded.ages)[-1].mean(1), 0)

    def cost(candidate: InPacks) -> float:
        outcome = _outcome(problem, candidate, factors)
        return float(outcome.cost) + _afterwards(problem, packs, safety, np.asarray(outcome.ages))

    least = cost(best)
    for periods in (slice(None), 0):
        for c in coarse:
            early = np.minimum(np.multiply(_SHARES, packs[c]), np.multiply(_DEVIATIONS, std[c]))
            for threshold in (
                (_ROUNDING * packs[c], packs[c]) if periods == 0 else (*early, packs[c])
            ):
                table = np.array(best.threshold)
                table[periods, c] = threshold
                if (found := cost(candidate := replace(best, threshold=table))) < least:
                    best, least = candidate, found
    return best


def packs_that_do_not_fit(problem: Problem, rule: AbstractRule, factors: np.ndarray) -> list[str]:
    """Says where a pack is wanted today, and a limit allows none."""
    limited = any(np.isfinite(limit).any() for limit in vars(problem.capacity).values())
    if not isinstance(rule, InPacks) or not limited:
        return []
    eager = replace(rule, threshold=0 * rule.threshold)
    wanted, allowed = (
        np.asarray(_outcome(problem, one, factors).first_orders)
        for one in (replace(rule, packs=0 * rule.packs), eager)
    )
    return [
        f"No pack of {rule.packs[c]:g} fits the limits on space or supply, so none is ordered for "
        f"{CHANNELS[c]} today, where {wanted[c]:,.0f} units are needed."
        for c in np.flatnonzero(
            (wanted > _ROUNDING * rule.packs) & (allowed == 0) & (rule.packs > 0)
        )
    ]


def in_whole_packs(orders: np.ndarray, packs: np.ndarray) -> np.ndarray:
    """Without the simulator's rounding."""
    return np.where(packs > 0, packs * np.round(orders / np.where(packs > 0, packs, 1)), orders)


@compiled_set_up
def _outcome(problem: Problem, rule: InPacks, factors: Array) -> Outcome:
    run = rollout(Shop(problem), rule, Given(as_jax(factors).T), keep=lambda record: record.orders)
    ages = jnp.array(run.state.ages or [[stock] for stock in run.state.stock]).swapaxes(0, 1)
    return Outcome(run.totals.mean(), jnp.array(run.kept)[:, 0, 0], ages)


def _afterwards(problem: Problem, packs: np.ndarray, safety: np.ndarray, ages: np.ndarray) -> float:
    """What the stock at the horizon's end will cost until it is gone, less what as many periods
    cost anyway. So a pack is judged over all the time that it takes to sell, however long.

    Demand is taken to go on at its mean. Where customers wait and goods keep, a pack can be put off
    but not avoided, and the horizon shows all that this changes.
    """
    costs, total = problem.costs, 0.0
    goes_on = costs.salvage >= costs.order.min()
    rates = problem.demand.mean.mean(0)
    for c in np.flatnonzero(
        (rates > 0) & (packs > 0) & (problem._loses | bool(problem._ages)) & goes_on
    ):
        rate, holding = rates[c], costs.holding[-1, c]
        spoilt = costs.salvage + (0 if costs.waste is None else costs.waste[-1, c])
        sold = min(packs[c], rate * (problem._ages or np.inf))
        anyway = _selling(sold, packs[c] - sold, holding / rate, spoilt) / sold
        if problem._loses[c]:
            anyway = min(anyway, costs.lost[-1, c] - costs.salvage)
        in_time = rate * np.arange(1, len(ages) + 1)[:, None] if problem._ages else np.inf
        waste = np.maximum(ages[:, c] - in_time, 0).max(0)
        units = np.maximum(ages[-1, c] - waste - safety[c], 0)
        total += np.mean(_selling(units, waste, holding / rate, spoilt) - anyway * units)
    return float(total)


def _selling(units: np.ndarray, waste: np.ndarray, holding: float, spoilt: float) -> np.ndarray:
    """The cost of a stock of which `units` are sold. `holding` is for the time of one sale."""
    return holding * units * (units / 2 + waste) + spoilt * waste
