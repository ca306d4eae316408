"""One small network for every lane, so that its weights serve any number of points."""

from collections.abc import Sequence
from typing import Any, Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION, safe_divide
from jaxomni.model.cuts import positive
from jaxomni.model.network import Network
from jaxomni.network.asking import AllPathsRule
from jaxomni.network.echelon_rule import gaps, in_turn, rescuable, surprises
from jaxomni.network.echelons import echelons_of, lane_noise, safety_factors, stakes_of
from jaxomni.network.rows import picked, totals
from jaxomni.network.state import NetworkObservation
from jaxomni.runtime.errors import require_whole

INPUTS, RESCUE_INPUTS = 25, 19
_WEIGHT_STEP, _OUTPUT_STEP = 0.2, 0.1


@final
class NetworkNeuralRule(AllPathsRule):
    """Two layers correct the textbook's echelon order on each ordinary lane, and one gives the
    share of a shortage that a rescue lane asks for.

    It sees a lane's two ends, how scarce its sender's goods are, its lead time and costs, and the
    periods left, all in the lane's own units. So it runs on any network and horizon.
    """

    first_weights: Float[Array, "hidden 1+inputs"]  # the bias comes first
    second_weights: Float[Array, "hidden 1+hidden"]
    rescue_weights: Float[Array, "hidden 1+rescue_inputs"]
    output_weights: Float[Array, "2 hidden"]  # for orders, and for rescues

    @classmethod
    def start(cls, *, hidden: int = 32, seed: int = 0) -> Self:
        """About the textbook's decisions, as the output weights start at zero."""
        require_whole("hidden", hidden, 1, 1024)
        draw, sizes = np.random.default_rng(seed).normal, (INPUTS, hidden, RESCUE_INPUTS)
        layers = (jnp.asarray(draw(size=(hidden, 1 + n)) / n**0.5, float) for n in sizes)
        return cls(*layers, jnp.zeros((2, hidden)))  # type: ignore[call-arg]

    def _requests(self, network: Network, seen: NetworkObservation, rescue: bool) -> Array:
        return self._rescues(network, seen) if rescue else self._orders(network, seen)

    def _orders(self, network: Network, seen: NetworkObservation) -> Array:
        graph, echelons, t = network.graph, echelons_of(network.graph), seen.period
        lanes = graph.of_step(False)
        senders, receivers = graph.sender[lanes], graph.receiver[lanes]
        noise, main = lane_noise(network)[lanes, None], echelons.main[lanes, None]
        span = echelons.cover[lanes].max(1)[:, None]
        factors = jnp.where(main, safety_factors(stakes_of(network, t))[lanes, None], -0.5)
        surprise = surprises(network, seen)
        textbook = gaps(network, seen) + factors * noise + span * surprise
        usual = ((echelons.cover[lanes] > 0) * network.demand.mean[t]).sum(1, keepdims=True)

        # What the lanes from a point ask of it, and how much its goods fall short of that.
        def at_sender(by_lane: Array) -> Array:
            return totals(by_lane, senders, len(graph.points))

        asked, spread = at_sender(positive(textbook)), jnp.sqrt(at_sender(noise**2) + 1e-30)
        next_in = jnp.concatenate([seen.pipeline, 0 * seen.stock[None], 0 * seen.stock[None]])[:2]
        spare = (seen.stock - asked) / spread
        by_path = [
            (textbook - usual) / noise,
            surprise / noise,
            *((picked(x, receivers) - usual) / noise for x in (seen.stock, *next_in)),
            picked(jnp.tanh(spare / 2), senders, 1.0),
            picked(jnp.tanh((next_in[0] - at_sender(usual)) / spread / 2), senders),
            picked(jnp.tanh((asked - at_sender(usual)) / spread / 2), senders),
            picked(jnp.tanh(spare / 2), np.where(np.isin(receivers, senders), receivers, -1)),
        ]
        inputs = [*_descriptions(network, t, lanes), (usual / (jnp.abs(usual) + noise))[:, 0]]
        hidden = _layer(self.first_weights, inputs, by_path)
        hidden = positive(
            self.second_weights[:, :1, None] + _product(self.second_weights[:, 1:], hidden)
        )
        wanted = textbook + noise * _product(self.output_weights[0], hidden)
        return in_turn(network, seen, lambda rows, less: picked(wanted, rows) - less)

    def _rescues(self, network: Network, seen: NetworkObservation) -> Array:
        graph, lanes = network.graph, network.graph.of_step(True)
        noise, most = lane_noise(network)[lanes, None], rescuable(network, seen)
        coming = seen.pipeline[:1].sum(0) - seen.forecast
        ends = graph.sender[lanes], graph.receiver[lanes]
        by_path = [
            jnp.tanh(picked(x, end) / noise / 3) for x in (seen.stock, coming) for end in ends
        ]
        hidden = _layer(self.rescue_weights, _descriptions(network, seen.period, lanes), by_path)
        return most * (0.5 + _product(self.output_weights[1], hidden))

    def nudged(self, problem: Any, change: Self) -> "NetworkNeuralRule":
        return NetworkNeuralRule(
            self.first_weights + _WEIGHT_STEP * change.first_weights,
            self.second_weights + _WEIGHT_STEP * change.second_weights,
            self.rescue_weights + _WEIGHT_STEP * change.rescue_weights,
            self.output_weights + _OUTPUT_STEP * change.output_weights,
        )


def _descriptions(network: Network, t: Array, lanes: np.ndarray) -> list[Any]:
    """By lane, what is the same on every path."""
    graph, echelons, stakes = network.graph, echelons_of(network.graph), stakes_of(network, t)
    span, cost = echelons.cover.max(1), network.costs.order[t]
    # With a warm-up, the horizon stands for a long run, whose end is nothing to prepare for.
    left = network.periods - t - span if not network.warm_up else np.full(len(span), np.inf)
    cheapest = jnp.full(len(graph.points), jnp.inf).at[graph.receiver].min(cost)[graph.receiver]
    unsold = jnp.maximum(cost - network.costs.salvage[graph.receiver], 0)
    below = echelons.cover > 0
    columns = [
        safety_factors(stakes) - 1,
        *(safe_divide(x, x + stakes.shortage) for x in (cost - cheapest, unsold, stakes.holding)),
        safe_divide(stakes.added_holding, stakes.holding),
        np.log1p(graph.lead_time) - 0.5,
        np.log1p(span) - 1,
        np.log1p(below.sum(1)) / 2,
        graph.sender < 0,
        graph.has_demand[graph.receiver],
        (below & graph.loses[list(graph.with_demand)]).any(1),
        echelons.main,
        *(2 * jnp.exp(-jnp.maximum(left, 0) / scale) for scale in (1, 3)),
        jnp.full(len(span), 0 if network.warm_up else jnp.exp(-t / 2)),
    ]
    return [jnp.asarray(column, float)[lanes] for column in columns]


def _layer(weights: Array, by_lane: Sequence[Array], by_path: Sequence[Array]) -> Array:
    """(hidden, lanes, paths). What is the same on every path is multiplied once."""
    shared = jnp.stack([jnp.ones_like(by_lane[0]), *by_lane])
    own = _product(weights[:, len(shared) :], jnp.stack(by_path))
    return positive(_product(weights[:, : len(shared)], shared)[..., None] + own)


def _product(weights: Array, values: Array) -> Array:
    return jnp.tensordot(weights, values, 1, precision=FULL_PRECISION)
