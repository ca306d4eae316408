"""A base-stock rule corrected by a small network."""

from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, Observation
from jaxomni.rules.base_stock import BaseStockRule, gaps, surprise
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
    """

    safety_stock: Float[Array, "H 3"]
    trend_cover: Float[Array, "H 3"]
    oshds_share: Float[Array, " H"]
    delay_share: Float[Array, " H"]
    noise: Float[Array, " 3"]
    hidden_weights: Float[Array, "2 hidden features"]
    hidden_biases: Float[Array, "2 hidden"]
    output_weights: Float[Array, "5 hidden"]

    @classmethod
    def start(
        cls, problem: Problem, base: BaseStockRule | None = None, *, hidden: int = 24, seed: int = 0
    ) -> Self:
        """The same decisions as `base`, as the output weights start at zero."""
        require_whole("hidden", hidden, 1, 1024)
        base = base or BaseStockRule.start(problem)
        base.check(problem)
        rng = np.random.default_rng(seed)
        return cls(
            **vars(base),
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
            self.safety_stock, self.trend_cover, self.oshds_share, self.delay_share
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
        gap = jnp.stack(gaps(seen)) + self.safety_stock[t] - usual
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
        return jnp.matmul(output, jnp.where(hidden > 0, hidden, 0), precision=FULL_PRECISION)

    def nudged(self, problem: Problem, change: Self) -> "NeuralRule":
        return NeuralRule(
            **vars(self.base.nudged(problem, change.base)),
            noise=self.noise,
            hidden_weights=self.hidden_weights + 2 * _WEIGHT_STEP * change.hidden_weights,
            hidden_biases=self.hidden_biases + 2 * _WEIGHT_STEP * change.hidden_biases,
            output_weights=self.output_weights + _WEIGHT_STEP * change.output_weights,
        )

    def check(self, problem: Problem) -> None:
        self.base.check(problem)
