"""The rule: a small network that weighs a product's own base-stock order against one of its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.arrays import Numbers
from jaxomni.model.cuts import positive
from jaxomni.pooling.inputs import Outlook
from jaxomni.pooling.shelf import Goods, Terms, left_on_arrival

_WIDTH, _OF_GOODS = 32, 4


class PooledRule(NamedTuple):
    """A blend of the network's order and the product's own."""

    layers: list[Numbers]  # each with its biases in column 0
    share: Numbers = 1.0  # the network's
    safety: Numbers = 1.0  # of the product's own safety stock, in its own order

    def order(self, terms: Terms, outlook: Outlook, goods: Goods) -> Array:
        """Below 0 if there is too much stock, so that training can tell how much."""
        gap = outlook.served - left_on_arrival(terms, goods, outlook.coming)
        own = gap + self.safety * outlook.safety
        learnt = _learnt(self.layers, outlook, goods, gap)
        blend = self.share * positive(learnt) + (1 - self.share) * positive(own)
        return jnp.where(self.share == 1, learnt, blend)


def first_layers(inputs: int, rng: np.random.Generator) -> list[np.ndarray]:
    shapes = (_WIDTH, inputs + _OF_GOODS), (_WIDTH, _WIDTH), (3, _WIDTH)
    weights = [rng.normal(0, shape[1] ** -0.5, shape) for shape in shapes]
    weights[-1] *= 0.1
    return [np.pad(table, ((0, 0), (1, 0))) for table in weights]


def _learnt(layers: list[Numbers], outlook: Outlook, goods: Goods, gap: Array) -> Array:
    """A steady seller needs an order that fills its gap exactly. A slow one does better with an
    order that changes little from period to period. The third output chooses.
    """
    position = goods.stock + goods.pipeline.sum()
    amounts = (
        2 * goods.stock / outlook.cover,
        position / outlook.cover - 1,
        (outlook.served - gap) / outlook.unit,
        goods.ages[0] / outlook.unit,
    )
    values = jnp.append(outlook.inputs, jnp.arcsinh(jnp.stack(amounts)))
    for depth, layer in enumerate(layers):
        values = layer[:, 0] + layer[:, 1:] @ (jax.nn.relu(values) if depth else values)
    filling = gap + outlook.safety + values[0] * outlook.spread
    steady = outlook.unit * outlook.lift * (1 + values[1])
    return steady + jax.nn.sigmoid(values[2]) * (filling - steady)
