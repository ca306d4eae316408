"""The rule: a small network that sets what an order has to serve, and how far stock counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxomni.model.arrays import Numbers
from jaxomni.model.cuts import positive
from jaxomni.pooling.inputs import Outlook
from jaxomni.pooling.shelf import Goods, Terms, left_on_arrival

_WIDTH, _OF_GOODS = 32, 3


class PooledRule(NamedTuple):
    """A blend of the network's order and the product's own."""

    layers: list[Numbers]  # each with its biases in column 0
    share: Numbers = 1.0  # the network's

    def order(self, terms: Terms, outlook: Outlook, goods: Goods) -> Array:
        """Below 0 if there is too much stock, so that training can tell how much."""
        left = left_on_arrival(terms, goods, outlook.coming)
        own = outlook.served + outlook.safety - left
        learnt = _learnt(self.layers, terms, outlook, goods)
        blend = self.share * positive(learnt) + (1 - self.share) * positive(own)
        return jnp.where(self.share == 1, learnt, blend)


def first_layers(inputs: int, rng: np.random.Generator) -> list[np.ndarray]:
    shapes = (_WIDTH, inputs + _OF_GOODS), (_WIDTH, _WIDTH), (4, _WIDTH)
    weights = [rng.normal(0, shape[1] ** -0.5, shape) for shape in shapes]
    weights[-1] *= 0.1
    return [np.pad(table, ((0, 0), (1, 0))) for table in weights]


def _learnt(layers: list[Numbers], terms: Terms, outlook: Outlook, goods: Goods) -> Array:
    unit, cover = outlook.unit, outlook.level * (terms.lead + outlook.wait)
    position = goods.stock + goods.pipeline.sum()
    amounts = 2 * goods.stock / cover, position / cover - 1, goods.ages[0] / unit
    values = jnp.append(outlook.inputs, jnp.arcsinh(jnp.stack(amounts)))
    for depth, layer in enumerate(layers):
        values = layer[:, 0] + layer[:, 1:] @ (jax.nn.relu(values) if depth else values)
    # The outputs: trust in the own forecast, two factors on demand, and how far stock counts.
    trust, (sooner, later) = jax.nn.sigmoid(values[0]), jnp.exp(values[1:3])
    coming = trust * outlook.anchor * outlook.coming + (1 - trust) * outlook.level
    served = trust * outlook.anchor * outlook.served + (1 - trust) * unit * outlook.lift
    left = left_on_arrival(terms, goods, sooner * coming)
    return later * served - jax.nn.sigmoid(1 + values[3]) * left
