"""Turning what people write (a number, a list, a table by channel) into arrays of fixed shape.

Known values become read-only float64 NumPy arrays, so they keep their precision whether or not JAX
has float64 switched on. Traced values stay traced, so a problem can be built under `jax.grad`.

Axis names used throughout: H periods, 3 channels, N factors, P paths.
"""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, suggestion
from jaxomni.runtime.xla.operation_names import spell_as_xla_does

# Here, because everything that computes imports this file.
spell_as_xla_does()

# A NumPy array, a JAX array or a tracer; before a Problem is built, whatever the user wrote.
Numbers = Any
Tree = TypeVar("Tree")

# GPUs otherwise round matrix products to TF32.
FULL_PRECISION = jax.lax.Precision.HIGHEST


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(tree: Any) -> Any:
    """`jax.numpy` if anything in the tree is traced, else NumPy."""
    return jnp if is_traced(tree) else np


def replace(module: Tree, **fields: Any) -> Tree:
    """A copy of a module with some fields changed, without running its constructor."""
    changed = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed


def to_numpy(tree: Tree) -> Tree:
    """The same tree with read-only float64 NumPy leaves; traced leaves stay as they are."""

    def convert(leaf: Any) -> Any:
        if is_traced(leaf):
            return leaf
        array = np.array(leaf, dtype=np.float64)
        array.flags.writeable = False
        return array

    return jax.tree.map(convert, tree)


class Precise(np.ndarray):
    """A float64 NumPy array that also answers to JAX's `.at` and to traced indices.

    A float64 JAX array warns at every use while JAX is in float32, and a float32 one would lose
    the digits that a guarantee rests on.
    """

    @property
    def at(self) -> Any:
        return jnp.asarray(np.asarray(self)).at

    def block_until_ready(self) -> "Precise":
        return self

    def __getitem__(self, index: Any) -> Any:
        plain = np.asarray(self)
        return jnp.asarray(plain)[index] if is_traced(index) else super().__getitem__(index)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else array.view(Precise)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def precise(values: Numbers) -> Any:
    return np.array(values, np.float64).view(Precise)


def concrete(tree: Tree) -> Tree | None:
    """The values behind a tree, which `jax.grad` leaves known; None under `jit` or `vmap`."""
    leaves, structure = jax.tree.flatten(tree)
    known = [x.to_concrete_value() if is_traced(x) else x for x in leaves]
    return None if any(x is None for x in known) else to_numpy(jax.tree.unflatten(structure, known))


def numbers(value: Numbers, key: str) -> Numbers:
    if value is None or isinstance(value, Mapping | str):
        raise InputError(f"{key} is {value!r}: give a number or a list of numbers.")
    try:
        return jnp.asarray(value) * 1.0 if is_traced(value) else np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{key} is {str(value)[:60]}: give numbers, in rows of equal length."
        ) from None


def shaped(value: Numbers, shape: tuple[int, ...], key: str, meaning: str) -> Numbers:
    """An array of exactly this shape."""
    array = numbers(value, key)
    if array.size == 0 and 0 in shape:
        return np.zeros(shape)
    if array.shape != shape:
        found = " × ".join(map(str, array.shape)) or "one"
        raise InputError(f"{key} has {found} value(s): give {meaning}.")
    return array


def series(value: Numbers, length: int, key: str, unit: str = "period") -> Numbers:
    """One number for all, or one each."""
    array = numbers(value, key)
    if array.ndim == 0:
        return array * np.ones(length)
    return shaped(array, (length,), key, f"one number, or {length} (one per {unit})")


def by_channel(
    value: Numbers,
    length: int | None,
    key: str,
    channels: tuple[str, ...],
    default: float | None = None,
) -> Numbers:
    """A (length, 3) array, or (3,) if `length` is None, with zeros for the missing channels."""
    shape = () if length is None else (length,)
    if not isinstance(value, Mapping):
        array = numbers(value, key)
        if array.shape == (*shape, 3):
            value = {name: array[..., CHANNELS.index(name)] for name in channels}
        else:
            column = _column(array, length, key)
            value = dict.fromkeys(channels, column)
    for name in value:
        if name not in CHANNELS:
            raise InputError(f"{key}.{name} is not a channel. {suggestion(str(name), CHANNELS)}")
    columns = []
    for name in CHANNELS:
        if name not in channels:
            columns.append(np.zeros(shape))
        elif name in value or default is not None:
            columns.append(_column(value.get(name, default), length, f"{key}.{name}"))
        else:
            raise InputError(f"{key}.{name} is missing: that channel has demand, so give a value.")
    return namespace(columns).stack(columns, axis=-1)


def _column(value: Numbers, length: int | None, key: str) -> Numbers:
    if length is None:
        return shaped(value, (), key, "one number for each channel")
    return series(value, length, key)


def safe_sqrt(square: Numbers) -> jax.Array:
    """A square root whose slope at zero is zero, not NaN."""
    positive = square > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, square, 1.0)), 0.0)


def safe_divide(top: Numbers, bottom: Numbers) -> jax.Array:
    """top / bottom, and zero where bottom is zero."""
    nonzero = bottom != 0
    return jnp.where(nonzero, top / jnp.where(nonzero, bottom, 1.0), 0.0)


def cholesky(correlation: Numbers) -> jax.Array:
    """Lower-triangular root of a correlation matrix that may be singular."""
    size = len(correlation)
    smallest = 50 * jnp.finfo(correlation.dtype).eps

    def eliminate(rest: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        pivot = safe_sqrt(jnp.where(rest[k, k] > smallest, rest[k, k], 0.0))
        column = safe_divide(rest[:, k], pivot) * (jnp.arange(size) >= k)
        return rest - jnp.outer(column, column), column

    return jax.lax.scan(eliminate, correlation, jnp.arange(size))[1].T
