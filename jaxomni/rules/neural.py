"""A base-stock rule corrected by a small network."""

from collections.abc import Sequence
from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.model.validation import require_problem
from jaxomni.rules.base import EntrywiseRule, Observation, require_shape
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.outlook import gaps, surprise, usual_demand
from jaxomni.rules.perceptron import perceptron
from jaxomni.rules.tables import over_periods
from jaxomni.runtime.errors import require_whole

FEATURES = 14
_WEIGHT_STEP = 0.1


@final
class NeuralRule(EntrywiseRule):
    """The first four fields are a `BaseStockRule`'s. One hidden layer corrects orders, and another
    corrects OSHDS and delay.

    Inputs are in units of `noise`, so the problem's units do not matter: by channel the stock, the
    gap between forecast and stock with pipeline, and the forecast's surprise; the free capacity now
    and next; and three measures of time.

    On real shelves it has two more arrays. `shelf_weights` lets it see every slot of the pipeline,
    every age and the wait for the next order day, and `deep_weights` is a second layer for orders.
    """

    safety_stock: Float[Array, "H 3"]
    trend_cover: Float[Array, "H 3"]
    oshds_share: Float[Array, " H"]
    delay_share: Float[Array, " H"]
    noise: Float[Array, " 3"]
    hidden_weights: Float[Array, "2 hidden features"]
    hidden_biases: Float[Array, "2 hidden"]
    output_weights: Float[Array, "5 hidden"]
    order_cap: Float[Array, "H 3"] | None = None
    shelf_weights: Float[Array, "2 hidden shelf_features"] | None = None
    deep_weights: Float[Array, "hidden 1+hidden"] | None = None  # the bias comes first
    loss_cover: Float[Array, "H 3"] | None = None

    @classmethod
    def start(
        cls, problem: Problem, base: BaseStockRule | None = None, *, hidden: int = 24, seed: int = 0
    ) -> Self:
        """The same decisions as `base`, as the output weights start at zero."""
        require_problem(problem)
        require_whole("hidden", hidden, 1, 1024)
        base = over_periods(base or BaseStockRule.start(problem), problem.periods)
        base.check(problem)
        rng = np.random.default_rng(seed)
        more = {}
        if problem._has_shelves:
            seen, draw = _shelf_features(problem), np.random.default_rng([seed, 1]).normal
            more["shelf_weights"] = jnp.asarray(draw(size=(2, hidden, seen)) / seen**0.5, float)
            more["deep_weights"] = jnp.asarray(draw(size=(hidden, 1 + hidden)) / hidden**0.5, float)
        return cls(
            **vars(base),
            **more,
            noise=jnp.asarray(known_units(problem).noise, float),
            hidden_weights=jnp.asarray(
                rng.normal(size=(2, hidden, FEATURES)) / FEATURES**0.5, float
            ),
            hidden_biases=jnp.asarray(rng.normal(size=(2, hidden)) / 4, float),
            output_weights=jnp.zeros((5, hidden)),
        )

    @property
    def base(self) -> BaseStockRule:
        shares, lost_sales = (self.oshds_share, self.delay_share), (self.order_cap, self.loss_cover)
        return BaseStockRule(self.safety_stock, self.trend_cover, *shares, *lost_sales)

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        outputs = self._network(0, self.output_weights[:3], problem, seen)
        arrives = seen.period + problem.lead_times.order < problem.periods
        return [
            order + jnp.where(arrives, outputs[c] * self.noise[c], 0)
            for c, order in enumerate(self.base._orders(problem, seen))
        ]

    def _services(self, problem: Problem, seen: Observation) -> list[Array]:
        if not (problem.services.oshds or problem.services.delay):
            return [jnp.zeros(())] * 2
        outputs = self._network(1, self.output_weights[3:], problem, seen)
        base = self.base._services(problem, seen)
        return [base[k] + outputs[k] * self.noise[2 * k] for k in range(2)]

    def _tables(self) -> dict[str, Array]:
        return self.base._tables()

    def _network(
        self, layer: int, output: Array, problem: Problem, seen: Observation
    ) -> Sequence[Array]:
        inputs = self._features(layer, problem, seen)
        columns = [self.hidden_biases[layer][:, None], self.hidden_weights[layer]]
        if self.shelf_weights is not None:
            inputs += self._shelves(problem, seen)
            columns.append(self.shelf_weights[layer])
        layers = [jnp.hstack(columns)]
        if self.deep_weights is not None and layer == 0:
            layers.append(self.deep_weights)
        return perceptron(inputs, layers, output)

    def _features(self, layer: int, problem: Problem, seen: Observation) -> list[Array]:
        t, periods, usual = seen.period, problem.periods, usual_demand(problem, seen)
        gap = [x + (self.safety_stock[t, c] - usual[c]) for c, x in enumerate(gaps(problem, seen))]
        by_channel = seen.stock, gap, surprise(problem, seen)
        # Capacity matters when it is near the usual need; far above, unlimited looks the same.
        need, scale = sum(usual) * (layer == 0), 0.5 / self.noise
        # Cut before it is scaled, or else inf would make the slope in `noise` NaN.
        spare = [jnp.minimum(seen.free_capacity[k] - need, 2 * self.noise.sum()) for k in (0, -1)]
        return [
            *(row[c] * scale[c] for row in by_channel for c in range(3)),
            *(x * (1 / self.noise.sum()) for x in spare),
            *(t / periods, 1 / (periods - t), 1 / (1 + t)),
        ]

    def _shelves(self, problem: Problem, seen: Observation) -> list[Array]:
        usual, scale = usual_demand(problem, seen), 0.5 / self.noise
        channels = np.flatnonzero(problem.demand.present)
        ends = problem.periods - seen.period - problem.lead_times.order
        return [
            *((row[c] - usual[c]) * scale[c] for row in seen.pipeline for c in channels),
            *(row[c] * scale[c] for row in seen.ages for c in channels),
            *(1 / jnp.asarray(seen.next_order), 1 / jnp.maximum(ends, 1)),
        ]

    def nudged(self, problem: Problem, change: Self) -> "NeuralRule":
        more = {
            name: weights + 2 * _WEIGHT_STEP * getattr(change, name)
            for name in ("shelf_weights", "deep_weights")
            if (weights := getattr(self, name)) is not None
        }
        return NeuralRule(
            **vars(self.base.nudged(problem, change.base)),
            **more,
            noise=self.noise,
            hidden_weights=self.hidden_weights + 2 * _WEIGHT_STEP * change.hidden_weights,
            hidden_biases=self.hidden_biases + 2 * _WEIGHT_STEP * change.hidden_biases,
            output_weights=self.output_weights + _WEIGHT_STEP * change.output_weights,
        )

    def check(self, problem: Problem) -> None:
        self.base.check(problem)
        if self.shelf_weights is not None:
            needed = *self.hidden_biases.shape, _shelf_features(problem)
            axes = "networks, hidden units, slots of the pipeline and ages + 2"
            require_shape("shelf_weights", self.shelf_weights, needed, axes)


def _shelf_features(problem: Problem) -> int:
    return (problem.lead_times.order + problem._ages) * len(problem.channels) + 2
