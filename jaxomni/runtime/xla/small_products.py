"""A small matrix of weights times each path's values. Only the speed differs from `matmul`."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from jaxomni.runtime.xla.fusion import once

# Up to this many rows and columns plain loops beat a matrix product, most of all in a gradient.
_LONGEST = 32
_matmul = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)

# JAX's own transposes of the loops are not vectorised, and a `custom_vjp` would neither see the
# paths side by side nor allow forward mode. `values` is one path's, or has the paths last.
_product = Primitive("weighted_sums")


def is_small(weights: Array) -> bool:
    return max(weights.shape) <= _LONGEST


def weighted_sums(weights: Float[Array, "M N"], values: Float[Array, " N"]) -> Float[Array, " M"]:
    if not is_small(weights):
        return _matmul(weights, values)
    dtype = jnp.result_type(weights, values)
    return _product.bind(jnp.asarray(weights, dtype), jnp.asarray(values, dtype))


def _run(weights: Array, values: Array) -> Array:
    if values.ndim == 1:
        return _matmul(weights, values)
    # Or else XLA works each value out again for every row of the weights.
    weights, values = once((weights, values))
    return (weights[..., None] * values).sum(1)


def _in_weights(slope: Array, _: object, values: Array) -> Array:
    if values.ndim == 1:
        return jnp.outer(slope, values)
    slope, values = once((slope, values))
    return once((slope[:, None] * values).sum(-1))


def _in_values(slope: Array, weights: Array, _: object) -> Array:
    return _product.bind(weights.T, slope)


def _mapped(pair: Sequence[Array], axes: Sequence) -> tuple[Array, int]:
    weights, values = pair
    if axes[0] is None and values.ndim == 2:
        return _product.bind(weights, jnp.moveaxis(values, axes[1], 1)), 1
    return jax.vmap(_matmul, tuple(axes))(weights, values), 0


_product.def_impl(_run)
_product.def_abstract_eval(lambda w, x: x.update(shape=(w.shape[0], *x.shape[1:]), weak_type=False))
mlir.register_lowering(_product, mlir.lower_fun(_run, multiple_results=False))
batching.primitive_batchers[_product] = _mapped
ad.defbilinear(_product, _in_weights, _in_values)
