"""Echelon base-stock: each lane keeps all the goods at and below its receiver at a level."""

from collections.abc import Callable
from typing import Any, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax
from jaxomni.model.cuts import least, positive
from jaxomni.model.network import Network
from jaxomni.model.network_checks import check_network
from jaxomni.network.asking import AllPathsRule
from jaxomni.network.echelons import (
    echelons_of,
    lane_noise,
    planned_cover,
    safety_factors,
    stakes_of,
)
from jaxomni.network.rows import picked, placed, totals
from jaxomni.network.state import NetworkObservation
from jaxomni.rules.base import require_shape
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.fusion import once


@final
class EchelonRule(AllPathsRule):
    """An ordinary lane orders its receiver's echelon up to

        planned demand until its next goods reach the customers
        + safety_stock[t] + trend_cover[t] × (latest forecast - planned mean).

    The echelon's stock counts all that is at, below or on its way to the receiver. Of several lanes
    to a point, those faster than the usual one ask first, and count only what arrives before their
    own goods. The others ask last. Nothing is sent that would reach no customer within the horizon.

    A rescue lane asks for `rescue_share[t]` of the shortage, or of what its sender has if less. A
    stationary rule's arrays lack the axis of periods.
    """

    safety_stock: Float[Array, "H lanes"]
    trend_cover: Float[Array, "H lanes"]
    rescue_share: Float[Array, "H lanes"]

    @classmethod
    def start(cls, network: Network, *, stationary: bool = False) -> Self:
        """The textbook's: a newsvendor's safety stock at each level, and rescues where a period's
        shortage costs more than the lane.
        """
        if not isinstance(network, Network):
            raise InputError("EchelonRule is for a network. as_network turns a shop into one.")
        check_network(network)
        tables = map(np.asarray, _textbook(network))
        return cls(*(jnp.asarray(np.median(x, axis=0) if stationary else x) for x in tables))

    @property
    def _is_stationary(self) -> bool:
        return np.ndim(self.safety_stock) == 1

    def _requests(self, network: Network, seen: NetworkObservation, rescue: bool) -> Array:
        now = self if self._is_stationary else jax.tree.map(lambda x: x[seen.period], self)
        if rescue:
            return now.rescue_share[network.graph.of_step(True), None] * rescuable(network, seen)
        lanes = network.graph.of_step(False)
        wanted = gaps(network, seen) + now.safety_stock[lanes, None]
        wanted += now.trend_cover[lanes, None] * surprises(network, seen)
        return in_turn(network, seen, lambda rows, less: picked(wanted, rows) - less)

    def nudged(self, problem: Any, change: Self) -> "EchelonRule":
        rescue = problem.graph.rescue
        return EchelonRule(
            self.safety_stock + change.safety_stock * lane_noise(problem) * ~rescue / 2,
            self.trend_cover + change.trend_cover * ~rescue,
            self.rescue_share + change.rescue_share * rescue / 2,
        )

    def check(self, problem: Any) -> None:
        needed = (problem.periods, len(problem.lanes))[self._is_stationary :]
        axes = "periods, lanes; only a stationary rule runs on any horizon"
        require_shape(
            "safety_stock", self.safety_stock, needed, "lanes" if self._is_stationary else axes
        )

    def rows(self, network: Network) -> list[dict[str, Any]]:
        """A row for each lane and period. The level is the echelon's, at planned demand."""
        graph, shape = network.graph, (network.periods, len(network.lanes))
        safety, trend, share = (np.broadcast_to(x, shape) for x in jax.tree.leaves(self))
        planned, useful = map(np.asarray, _by_period(network))
        ordering = np.where(useful & (network.open > 0.5) & ~graph.rescue, 1, np.nan)
        columns = {
            "level": (planned + safety) * ordering,
            "safety_stock": safety * ordering,
            "trend_cover": trend * ordering,
            "rescue_share": np.where(graph.rescue, np.clip(share, 0, 1), np.nan),
        }
        return [
            {"lane": name, "period": t + 1} | {key: float(x[t, k]) for key, x in columns.items()}
            for k, name in enumerate(graph.lanes)
            for t in range(network.periods)
        ]


def gaps(network: Network, seen: NetworkObservation) -> Array:
    """By ordinary lane: the planned demand that it must cover, less its receiver's echelon."""
    graph, echelons = network.graph, echelons_of(network.graph)
    lanes = graph.of_step(False)
    receivers, leads = graph.receiver[lanes], graph.lead_time[lanes]
    goods = sum([*seen.pipeline, *seen.rescues], seen.stock)
    position = picked(echelons.sums(goods), receivers)
    for k, slot in enumerate(seen.pipeline):
        too_late = echelons.faster[lanes] & (leads <= k)
        if too_late.any():
            position -= picked(slot, np.where(too_late, receivers, -1))
    return once(planned_cover(network, seen.period)[lanes, None]) - position


def surprises(network: Network, seen: NetworkObservation) -> Array:
    """By ordinary lane: how far the forecast of its receiver's echelon is above the plan."""
    graph = network.graph
    planned = placed(
        network.demand.mean[seen.period], np.array(graph.with_demand), len(graph.points)
    )
    by_echelon = echelons_of(graph).sums(seen.forecast - planned[:, None])
    return picked(by_echelon, graph.receiver[graph.of_step(False)])


def in_turn(
    network: Network, seen: NetworkObservation, ask: Callable[[np.ndarray, Any], Array]
) -> Array:
    """By ordinary lane, `ask(rows, what other lanes to their receivers have asked)`."""
    graph, lanes = network.graph, network.graph.of_step(False)
    receivers, ranks = graph.receiver[lanes], np.zeros(len(lanes), int)
    counts, t, main = np.zeros(len(graph.points), int), seen.period, echelons_of(graph).main[lanes]
    for row in np.lexsort((~main, graph.lead_time[lanes])):
        ranks[row], counts[receivers[row]] = counts[receivers[row]], counts[receivers[row]] + 1
    may_send = once((_useful(network, t) & (network.open[t] > 0.5))[lanes])
    turns, asked, so_far = [np.flatnonzero(ranks == k) for k in range(counts.max())], [], None
    for rows in turns:
        less = 0.0 if so_far is None else picked(so_far, receivers[rows])
        asked.append(jnp.where(may_send[rows, None], ask(rows, less), 0))
        # Beside the usual lane, later ones can count on no more than the sender has.
        there = picked(seen.stock, np.where(main[rows], -1, graph.sender[lanes[rows]]), np.inf)
        more = totals(positive(least(asked[-1], there)), receivers[rows], len(graph.points))
        so_far = more if so_far is None else so_far + more
    return placed(jnp.concatenate(asked), np.concatenate(turns), len(lanes))


def rescuable(network: Network, seen: NetworkObservation) -> Array:
    """By rescue lane: the receiver's shortage, or what the sender can give if that is less."""
    graph, lanes = network.graph, network.graph.of_step(True)
    early = np.array([graph.routes[k].before_own_demand for k in lanes])
    shortage = picked(positive(-seen.stock - seen.rescues.sum(0)), graph.receiver[lanes])
    spare = picked(positive(seen.stock), graph.sender[lanes], np.inf)
    spare += picked(seen.sales, np.where(early, graph.sender[lanes], -1))
    in_time = seen.period + graph.lead_time[lanes] < network.periods
    return least(shortage, spare) * (in_time | graph.loses[graph.receiver[lanes]])[:, None]


def _useful(network: Network, t: Array) -> Array:
    """By lane, whether goods sent now can reach a customer within the horizon. Those for a point
    with none below it may yet go on by a rescue lane.
    """
    cover = echelons_of(network.graph).cover
    soonest = np.where(cover.any(1), np.where(cover > 0, cover, cover.max()).min(1), 0)
    in_time = t + np.maximum(soonest - 1, network.graph.lead_time) < network.periods
    return in_time & ~echelons_of(network.graph).backwards


@compiled_set_up
def _by_period(network: Network) -> tuple[Array, Array]:
    network = as_jax(network)
    periods = jnp.arange(network.periods)
    return jax.lax.map(lambda t: (planned_cover(network, t), _useful(network, t)), periods)


@compiled_set_up
def _textbook(network: Network) -> tuple[Array, Array, Array]:
    network = as_jax(network)
    graph, echelons, noise = network.graph, echelons_of(network.graph), lane_noise(network)
    spans = echelons.cover.sum(1) / np.maximum((echelons.cover > 0).sum(1), 1)

    def row(t: Array) -> tuple[Array, Array, Array]:
        stakes = stakes_of(network, t)
        # A second way to a point is for when the first falls short.
        safety = jnp.where(echelons.main, safety_factors(stakes), -0.5) * noise
        pays = network.costs.order[t] < stakes.shortage
        return safety * ~graph.rescue, jnp.asarray(spans * ~graph.rescue), 1.0 * pays * graph.rescue

    return jax.lax.map(row, jnp.arange(network.periods))
