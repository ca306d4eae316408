"""Orders in whole packs: how many, by expected cost and within the limits."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax, rollout
from jaxomni.learning.textbook import cover_std
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS, ONLINE, PICKUP, STORE
from jaxomni.model.cuts import positive
from jaxomni.model.lots import ROUNDING
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering
from jaxomni.planning.settings import Settings
from jaxomni.rules.base import AbstractRule, EntrywiseRule, Filters, Observation
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.sampling.paths import Given
from jaxomni.shop.decisions import ask_filters, ask_orders, ask_services
from jaxomni.shop.first_period import first_period
from jaxomni.shop.model import Shop
from jaxomni.shop.state import State

# Below this many standard deviations of demand, the nearest number of packs is as good as any.
_FINE = 0.5
# What may be left over before it is rounded up: as a share of a pack, or in standard deviations.
_SHARES, _DEVIATIONS = (0.02, 0.1, 0.25, 0.5, 0.75), (0.1, 0.4, 0.8, 1.5, 3.0)


class Adjusted(EntrywiseRule):
    """`rule`, but for its orders."""

    rule: AbstractRule

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        return list(ask_services(problem, self.rule, seen))

    def initial_memory(self, problem: Problem) -> Any:
        return self.rule.initial_memory(problem)

    def remember(self, problem: Problem, seen: Observation) -> Any:
        return self.rule.remember(problem, seen)

    @property
    def _serves_ahead(self) -> bool:
        return self.rule._serves_ahead

    def filters(self, problem: Problem) -> Filters | None:
        return ask_filters(problem, self.rule)

    def check(self, problem: Problem) -> None:
        self.rule.check(problem)


class FirstOrders(Adjusted):
    """Today's orders are given."""

    first: Float[Array, " 3"]

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        asked = ask_orders(problem, self.rule, seen)
        return [jnp.where(seen.period == 0, self.first[c], asked[c]) for c in range(3)]


class NoOrders(Adjusted):
    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        return [jnp.zeros(())] * 3


class InPacks(Adjusted):
    """Orders are rounded down to a size that the problem allows. What is left over makes the next
    size if it exceeds `threshold[t]`, the supplier has room for it, and it fits even if demand is
    `margin[t]` low. Beyond a minimum of several packs, the nearest number is taken.
    """

    threshold: Float[Array, "H 3"]
    margin: Float[Array, "H 3"]

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        t, asked = seen.period, ask_orders(problem, self.rule, seen)
        wanted = [
            positive(order) * here
            for order, here in zip(asked, problem.demand.present, strict=True)
        ]
        lots = [problem.ordering._lots(c) for c in range(3)]
        orders = [lots[c].below(order) for c, order in enumerate(wanted)]
        left = [self._most_left(problem, seen, c) for c in range(3)]
        arrival = jnp.minimum(t + problem.lead_times.order, problem.periods - 1)
        free = seen.free_capacity[0]
        for c in (PICKUP, STORE, ONLINE):
            beside = (ONLINE,) if c == ONLINE else (STORE, PICKUP)
            space = problem.capacity.online if c == ONLINE else problem.capacity.store
            room = space[arrival] - sum(left[k] + orders[k] for k in beside)
            step = lots[c].after(orders[c]) - orders[c]
            beyond = (orders[c] > 0) & (lots[c].smallest > lots[c].pack)
            enough = wanted[c] - orders[c] > jnp.where(beyond, step / 2, self.threshold[t, c])
            more = enough & (room >= step * (1 - ROUNDING))
            orders[c] = jnp.minimum(orders[c] + more * step, lots[c].below(free))
            free = positive(free - orders[c])
        return orders

    def _most_left(self, problem: Problem, seen: Observation, c: int) -> Array:
        """Without the order, at the close of the period in which it arrives."""
        supply = seen.stock[c] + sum(row[c] for row in seen.pipeline)
        left = supply - positive(sum(row[c] for row in seen.forecast) - self.margin[seen.period, c])
        if problem._loses[c]:
            left = jnp.maximum(left, -positive(seen.forecast[-1][c] - self.margin[seen.period, c]))
        return left * problem.demand.present[c]


class Outcome(NamedTuple):
    cost: Array
    first_orders: Array  # (3,)
    ages: Array  # (ages, 3, paths) at the end: running totals from the oldest, or the stock alone


def with_lots(problem: Problem, settings: Settings) -> Problem:
    """With both packs and minimums or neither, so that products share compiled code."""
    packs, minimums = (settings._sizes(x, problem.channels) for x in ("pack", "minimum"))
    sizes = (packs, minimums) if packs.any() or minimums.any() else ()
    return replace(problem, ordering=Ordering(problem.ordering.open, *sizes))


def without_lots(problem: Problem) -> Problem:
    return replace(problem, ordering=Ordering(problem.ordering.open))


def smallest_orders(problem: Problem) -> np.ndarray:
    return np.array([problem.ordering._lots(c).smallest for c in range(3)], float)


def rounded_up(problem: Problem, rule: AbstractRule) -> AbstractRule:
    if not problem.ordering._has_lots:
        return rule
    nearest = _nearest(problem, rule)
    return replace(nearest, threshold=2 * ROUNDING * nearest.threshold)


def _nearest(problem: Problem, rule: AbstractRule) -> InPacks:
    halves = np.tile(smallest_orders(problem) / 2, (problem.periods, 1))
    return InPacks(rule, halves, 2 * cover_std(problem))  # type: ignore[arg-type]


def baseline_packs(problem: Problem, rule: AbstractRule) -> AbstractRule:
    """The nearest number, but rounded up before half the safety stock is gone."""
    if not problem.ordering._has_lots:
        return rule
    nearest = _nearest(problem, rule)
    safety = np.maximum(getattr(rule, "safety_stock", 0.0), 2 * ROUNDING * smallest_orders(problem))
    return replace(nearest, threshold=np.minimum(nearest.threshold, safety / 2))


def cheapest_packs(
    problem: Problem, rule: AbstractRule, factors: np.ndarray, later: np.ndarray
) -> AbstractRule:
    """With the thresholds that cost least on those paths: first one for all periods, then today's.
    `later` (3,) are open orders that the problem leaves out.

    Channels are taken in turn, and a tie goes to the nearest number of packs.
    """
    if not problem.ordering._has_lots:
        return rule
    best, std, packs = _nearest(problem, rule), cover_std(problem).mean(0), smallest_orders(problem)
    coarse = np.flatnonzero((packs > _FINE * std) & problem.demand.mean.any(0))
    if not len(coarse):
        return best
    unrounded = _outcome(_any_size(problem), best, factors)
    safety = np.maximum(np.asarray(unrounded.ages)[-1].mean(1), 0) - later
    # Where customers wait and goods keep, a pack can be put off but not avoided, and the horizon
    # shows all that this changes.
    lasting = np.flatnonzero(problem._loses | bool(problem._ages))

    def cost(candidate: InPacks) -> float:
        outcome = _outcome(problem, candidate, factors)
        ages = np.asarray(outcome.ages)
        return float(outcome.cost) + selling_off(problem, lasting, packs, safety, ages)

    least = cost(best)
    for periods in (slice(None), 0):
        for c in coarse:
            early = np.minimum(np.multiply(_SHARES, packs[c]), np.multiply(_DEVIATIONS, std[c]))
            for threshold in (
                (ROUNDING * packs[c], packs[c]) if periods == 0 else (*early, packs[c])
            ):
                table = np.array(best.threshold)
                table[periods, c] = threshold
                if (found := cost(candidate := replace(best, threshold=table))) < least:
                    best, least = candidate, found
    return best


def packs_that_do_not_fit(problem: Problem, rule: AbstractRule, factors: np.ndarray) -> list[str]:
    """Says where a pack is wanted today, and a limit allows none."""
    if not isinstance(rule, InPacks) or not problem._has_limits:
        return []
    eager, packs = replace(rule, threshold=0 * rule.threshold), smallest_orders(problem)
    wanted, allowed = (
        np.asarray(_outcome(one, eager, factors).first_orders)
        for one in (_any_size(problem), problem)
    )
    return [
        f"No {'pack' if packs[c] == problem.ordering.pack[c] else 'minimum order'} of {packs[c]:g} "
        f"fits the limits on space or supply, so none is ordered for {CHANNELS[c]} today, where "
        f"{wanted[c]:,.0f} units are needed."
        for c in np.flatnonzero((wanted > ROUNDING * packs) & (allowed == 0) & (packs > 0))
    ]


def _any_size(problem: Problem) -> Problem:
    """Without packs or minimums, but of the same shape."""
    return replace(problem, ordering=Ordering(problem.ordering.open, np.zeros(3), np.zeros(3)))


def in_whole_packs(orders: np.ndarray, problem: Problem) -> np.ndarray:
    """Without the simulator's rounding. Channels come last."""
    orders = np.asarray(orders, float)
    return np.stack([problem.ordering._lots(c).nearest(orders[..., c]) for c in range(3)], -1)


def todays_orders(problem: Problem, rule: AbstractRule) -> np.ndarray:
    """(3,). They are placed before the period's demand, so any demand shows them."""
    orders = _first_period(problem, rule, np.zeros(3))[1].orders
    return in_whole_packs(np.array(orders), problem)


_first_period = compiled_set_up(first_period)


@compiled_set_up
def _outcome(problem: Problem, rule: InPacks, factors: Array) -> Outcome:
    run = rollout(Shop(problem), rule, Given(as_jax(factors).T), keep=lambda record: record.orders)
    return Outcome(run.totals.mean(), jnp.array(run.kept)[:, 0, 0], end_stock(run.state))


def end_stock(state: State) -> Array:
    """(ages, 3, paths): running totals from the oldest, or the stock alone."""
    return jnp.array(state.ages or [[stock] for stock in state.stock]).swapaxes(0, 1)


def selling_off(
    problem: Problem,
    channels: Iterable[int],
    packs: np.ndarray,
    safety: np.ndarray,
    ages: np.ndarray,
) -> float:
    """What the stock at the horizon's end will cost until it is gone, less what as many periods
    cost anyway with orders of `packs`. So an order is judged over all the time that it takes to
    sell, however long. Demand is taken to go on at its mean.
    """
    costs, total = problem.costs, 0.0
    goes_on = costs.salvage >= costs.order.min()
    rates = problem.demand.mean.mean(0)
    for c in (c for c in channels if goes_on and rates[c] > 0 and packs[c] > 0):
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
