"""A small network for one path, written so that `vmap` keeps the paths last.

Paths first is several times as slow, and `vmap` turns to it wherever an array that varies by path
meets one that does not. So biases are the weights of a constant input.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.runtime.xla.small_products import is_small, weighted_sums


def perceptron(inputs: Sequence[Array], layers: Sequence[Array], output: Array) -> Sequence[Array]:
    """Rectified layers, each with its biases in column 0, and then a plain product."""
    values = _stacked([jnp.ones(()), *inputs], like=inputs[0])
    for depth, weights in enumerate(layers, 1):
        if depth < len(layers):
            weights = jnp.vstack([jnp.eye(1, weights.shape[1]), weights])
        sums = weighted_sums(weights, values)
        # After a matrix product, relu's gradient is the slower by a third.
        values = jax.nn.relu(sums) if is_small(weights) else sums * (sums > 0)
    return jnp.unstack(weighted_sums(output, values))


def _stacked(scalars: Sequence[Array], like: Array) -> Array:
    """`jnp.stack`, which keeps the paths last only if every entry varies by path and, on newer JAX,
    has an axis before them. `where` and the products see to that, and XLA drops the idle work.
    """
    one, outer = jnp.ones(1), (((), ()), ((), ()))
    rows = [
        jax.lax.dot_general(one, jnp.where(like > 0, x, x), outer, FULL_PRECISION) for x in scalars
    ]
    return jax.lax.dot_general(jnp.stack(rows), one, (((1,), (0,)), ((), ())), FULL_PRECISION)
