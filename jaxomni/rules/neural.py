"""A base-stock rule corrected by a small network."""

from typing import Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, Observation, require_shape
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.outlook import gaps, surprise
from jaxomni.runtime.errors import require_whole

FEATURES = 14
_WEIGHT_STEP = 0.1


@final
class NeuralRule(AbstractRule):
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

    @classmethod
    def start(
        cls, problem: Problem, base: BaseStockRule | None = None, *, hidden: int = 24, seed: int = 0
    ) -> Self:
        """The same decisions as `base`, as the output weights start at zero."""
        require_whole("hidden", hidden, 1, 1024)
        base = base or BaseStockRule.start(problem)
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
        return BaseStockRule(
            self.safety_stock, self.trend_cover, self.oshds_share, self.delay_share, self.order_cap
        )

    def orders(self, problem: Problem, seen: Observation) -> Array:
        correction = self._network(0, self.output_weights[:3], problem, seen) * self.noise
        arrives = seen.period + problem.lead_times.order < problem.periods
        return self.base.orders(problem, seen) + jnp.where(arrives, correction, 0)

    def services(self, problem: Problem, seen: Observation) -> Array:
        if not (problem.services.oshds or problem.services.delay):
            return jnp.zeros(2)
        correction = self._network(1, self.output_weights[3:], problem, seen) * self.noise[::2]
        return self.base.services(problem, seen) + correction

    def _network(self, layer: int, output: Array, problem: Problem, seen: Observation) -> Array:
        t, periods = seen.period, problem.periods
        usual = problem.demand.mean[jnp.minimum(t + problem.lead_times.order, periods - 1)]
        gap = jnp.stack(gaps(problem, seen)) + self.safety_stock[t] - usual
        by_channel = [seen.stock, gap, jnp.stack(surprise(problem, seen))]
        # Capacity matters when it is near the usual need; far above, unlimited looks the same.
        spare = (
            seen.free_capacity[np.array([0, -1])] - usual.sum() * (layer == 0)
        ) / self.noise.sum()
        time = jnp.stack([t / periods, 1 / (periods - t), 1 / (1 + t)])
        inputs = jnp.concatenate(
            [*(x / (2 * self.noise) for x in by_channel), jnp.minimum(spare, 2), time]
        )
        hidden = jnp.matmul(self.hidden_weights[layer], inputs, precision=FULL_PRECISION)
        hidden += self.hidden_biases[layer]
        if self.shelf_weights is not None:
            shelves = self._shelves(problem, seen, usual)
            hidden += jnp.matmul(self.shelf_weights[layer], shelves, precision=FULL_PRECISION)
        hidden = jnp.where(hidden > 0, hidden, 0)
        if self.deep_weights is not None and layer == 0:
            deep = jnp.matmul(self.deep_weights[:, 1:], hidden, precision=FULL_PRECISION)
            hidden = jax.nn.relu(deep + self.deep_weights[:, 0])
        return jnp.matmul(output, hidden, precision=FULL_PRECISION)

    def _shelves(self, problem: Problem, seen: Observation, usual: Array) -> Array:
        tables = seen.pipeline - usual, jnp.reshape(jnp.asarray(seen.ages), (-1, 3))
        slots = (jnp.concatenate(tables) / (2 * self.noise))[:, problem.demand.present]
        ends = problem.periods - seen.period - problem.lead_times.order
        return jnp.append(slots, jnp.stack([1 / seen.next_order, 1 / jnp.maximum(ends, 1)]))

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
