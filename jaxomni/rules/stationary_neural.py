"""A network that reads its problem, so that one set of weights serves many."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import safe_divide
from jaxomni.model.channels import ONLINE, STORE
from jaxomni.model.problem import Problem
from jaxomni.model.units import forecast_noise
from jaxomni.rules.base import EntrywiseRule, Observation
from jaxomni.rules.outlook import outlooks, rescues, usual_demand
from jaxomni.rules.perceptron import perceptron
from jaxomni.runtime.errors import require_whole
from jaxomni.runtime.xla.tables import Row

# It looks ahead with demand so many standard deviations from the forecast in every period.
_SHIFTS = (-1.0, -0.4, 0.4)
# The newest open orders, which it sees one by one.
_SLOTS = 3
INPUTS = 18 + len(_SHIFTS) + _SLOTS
_WEIGHT_STEP, _OUTPUT_STEP = 0.2, 0.1


class _Channel(NamedTuple):
    inputs: list[Array]
    textbook: Array  # the order that the network corrects
    spread: Array  # of demand until the next delivery but one


@final
class StationaryNeuralRule(EntrywiseRule):
    """One network of two layers for every period, channel and problem.

    It corrects the textbook's order, and gives the share of a shortage to ship or delay. It sees a
    channel's stock, open orders and what will be left of them, in standard deviations of demand,
    and the problem's lead time, shelf and ratios of costs. So it runs on any problem.
    """

    first_weights: Float[Array, "hidden 1+inputs"]  # the bias comes first
    second_weights: Float[Array, "hidden 1+hidden"]
    output_weights: Float[Array, "2 hidden"]  # for orders, and for services

    @classmethod
    def start(cls, *, hidden: int = 31, seed: int = 0) -> Self:
        """About the textbook's decisions, as the output weights start at zero."""
        require_whole("hidden", hidden, 1, 1024)
        draw = np.random.default_rng(seed).normal
        layers = (draw(size=(hidden, 1 + size)) / size**0.5 for size in (INPUTS, hidden))
        return cls(*(jnp.asarray(x, float) for x in layers), jnp.zeros((2, hidden)))  # type: ignore[call-arg]

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        orders = [jnp.zeros(())] * 3
        arrives = seen.period + problem.lead_times.order < problem.periods
        for c, channel in _channels(problem, seen).items():
            order = channel.textbook + channel.spread * self._outputs(channel)[0]
            orders[c] = jnp.where(arrives, order, 0)
        return orders

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        offered = {STORE: problem.services.oshds, ONLINE: problem.services.delay}
        if not any(offered.values()):
            return [jnp.zeros(())] * 2
        channels = _channels(problem, seen)
        shares = (0.5 + self._outputs(channels[c])[1] if on else 0.0 for c, on in offered.items())
        return rescues(problem, seen, *map(Row, shares))  # type: ignore[arg-type]

    def _outputs(self, channel: _Channel) -> Sequence[Array]:
        layers = self.first_weights, self.second_weights
        return perceptron(channel.inputs, layers, self.output_weights)

    def nudged(self, problem: Problem, change: Self) -> "StationaryNeuralRule":
        return StationaryNeuralRule(
            self.first_weights + _WEIGHT_STEP * change.first_weights,
            self.second_weights + _WEIGHT_STEP * change.second_weights,
            self.output_weights + _OUTPUT_STEP * change.output_weights,
        )


def _channels(problem: Problem, seen: Observation) -> dict[int, _Channel]:
    lead, usual = problem.lead_times.order, usual_demand(problem, seen)
    arrival = jnp.minimum(seen.period + lead, problem.periods - 1)
    wait = jnp.minimum(seen.next_order, problem._ages or problem.periods)
    noise = forecast_noise(problem.demand)
    noise = jnp.maximum(noise, 0.01 * jnp.abs(problem.demand.mean).mean(0))
    noise = jnp.where(noise > 0, noise, 1.0)
    spread, ahead = noise * jnp.sqrt(lead + wait), outlooks(problem, seen)
    shifted = [outlooks(problem, _with_more_demand(seen, shift * noise)) for shift in _SHIFTS]
    here = np.flatnonzero(problem.demand.present).tolist()
    need = sum(ahead[c].served - ahead[c].left for c in here)
    total = sum(spread[c] for c in here)
    spare = jnp.clip(seen.free_capacity[0] - need, -2 * total, 2 * total) / total

    def channel(c: int) -> _Channel:
        left, odds, ratios = ahead[c].left, *_economics(problem, arrival, wait, c)
        safety = spread[c] * jax.scipy.special.ndtri(jax.nn.sigmoid(odds))
        newest = [(row[c] - usual[c]) / noise[c] for row in seen.pipeline[::-1][:_SLOTS]]
        inputs = [
            (left - safety) / spread[c],
            *((one[c].left - left) / spread[c] for one in shifted),
            *(newest + [jnp.zeros(())] * (_SLOTS - len(newest))),
            (seen.stock[c] - usual[c] - safety) / spread[c],
            (need - ahead[c].served + left) / total,
            spare - 2,
            *ratios,
            odds / 2 - 1,
            noise[c] / (noise[c] + jnp.abs(usual[c])) * 4 - 1,
            jnp.log1p(lead) - 1,
            jnp.log(wait),
            *map(jnp.asarray, (float(problem._loses[c]), float(c == STORE), float(c == ONLINE))),
            jnp.asarray(2 / problem._ages if problem._ages else 0.0),
            _persistence(problem, c),
            _crowding(problem, arrival, c, usual[c] + safety + spread[c]),
        ]
        return _Channel(inputs, ahead[c].served - left + safety, spread[c])

    return {c: channel(c) for c in here}


def _with_more_demand(seen: Observation, more: Array) -> Observation:
    forecast: Any = [[row[c] + more[c] for c in range(3)] for row in seen.forecast]
    return seen._replace(forecast=forecast)


def _economics(problem: Problem, t: Array, wait: Array, c: int) -> tuple[Array, list[Array]]:
    """The log odds of a shortage's cost to holding's, and other costs as shares from 0 to 1."""
    costs, order = problem.costs, problem.costs.order[t]
    holding, shortage = costs.holding[t, c] * wait, costs.backlog[t, c]
    if problem._loses[c]:
        shortage = jnp.maximum(costs.lost[t, c] - order, 0)
    tiny = 1e-4 * (holding + shortage) + 1e-30
    spoilt = 0.0 if costs.waste is None else order + costs.waste[t, c]
    others = (
        spoilt,
        costs.oshds[t] * bool(problem.services.oshds),
        jnp.maximum(costs.delay[t] - order, 0) * bool(problem.services.delay),
        order * (1 - problem.discount),
    )
    shares = [safe_divide(cost, cost + shortage) for cost in others]
    return jnp.log((shortage + tiny) / (holding + tiny)), shares


def _persistence(problem: Problem, c: int) -> Array:
    alpha = jnp.asarray(getattr(problem.demand, "alpha", 0.0))
    return alpha[c, c] if alpha.ndim else alpha


def _crowding(problem: Problem, t: Array, c: int, stock: Array) -> Array:
    """The share of the channel's space that so much stock takes."""
    space = (problem.capacity.online if c == ONLINE else problem.capacity.store)[t]
    return jnp.clip(safe_divide(stock, jnp.where(jnp.isfinite(space), space, 0)), 0, 2)
