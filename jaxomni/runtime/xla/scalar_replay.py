"""Running code that is written on short arrays one entry at a time.

Under `vmap` a short array becomes (paths, 3), which XLA hardly vectorises, while a scalar becomes
one contiguous row of paths. So the code is traced and replayed on NumPy arrays of scalars. Any
operation that is not listed here gets real arrays again, which costs only time.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

# Each entry is traced and compiled apart, so a few are not spread over more than this many.
_MOST_SPREAD = 16

_EACH = {
    *("add", "sub", "mul", "div", "neg", "abs", "sign", "floor", "ceil", "round"),
    *("pow", "integer_pow", "square", "sqrt", "exp", "log", "log1p", "tanh", "logistic"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "is_finite"),
    *("min", "max", "select_n", "convert_element_type", "copy", "stop_gradient"),
}


def entry_by_entry(function: Callable[[Any], Sequence[jax.Array]], inputs: Any) -> list[jax.Array]:
    """`function(inputs)`, without the arrays that it makes of the scalars among them."""
    traced = jax.make_jaxpr(function)(inputs)
    leaves = [_split(x) if jnp.ndim(x) == 0 else x for x in jax.tree.leaves(inputs)]
    return [jnp.asarray(_joined(result)) for result in _replayed(traced, leaves)]


def _replayed(traced: Any, inputs: Sequence[Any]) -> list[Any]:
    program = traced.jaxpr
    known = dict(zip(program.constvars, traced.consts, strict=True))
    known.update(zip(program.invars, inputs, strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, core.Literal) else known[variable]

    for step in program.eqns:
        operands = _in_one_precision(step, [read(variable) for variable in step.invars])
        results = _by_entries(step, operands) if any(map(_is_split, operands)) else None
        if results is None:
            results = _applied(step, [_joined(x) for x in operands])
        known.update(zip(step.outvars, results, strict=True))
    return [read(variable) for variable in program.outvars]


def _in_one_precision(step: Any, operands: list[Any]) -> list[Any]:
    """While any program holds a user's NumPy constant, JAX keeps to that program's precision for
    it. It then traces an operation on both precisions, which it cannot run.
    """
    if step.primitive.name not in _KNOWN:
        return operands
    kinds = [variable.aval.dtype for variable in step.invars]
    floats = {kind for kind in kinds if jnp.issubdtype(kind, jnp.floating)}
    if len(floats) < 2:
        return operands
    stale = floats - {jnp.result_type(float)}
    pairs = zip(operands, kinds, strict=True)
    return [jnp.asarray(_joined(x)).astype(float) if kind in stale else x for x, kind in pairs]


def _by_entries(step: Any, operands: list[Any]) -> list[Any] | None:
    """None where real arrays are needed."""
    name, options = step.primitive.name, step.params
    if name == "jit":
        return _replayed(options["jaxpr"], operands)
    if name not in _KNOWN:
        return None
    shapes = [variable.aval.shape for variable in step.outvars]
    most = max(sum(x.size for x in operands if _is_split(x)), _MOST_SPREAD)
    if not all(0 < math.prod(shape) <= most for shape in shapes):
        return None
    entries, shape = [_split(x) for x in operands], shapes[0]
    if name in _EACH:
        each = zip(*(np.broadcast_to(x, shape).flat for x in entries), strict=True)
        return [_boxed([step.primitive.bind(*x, **options) for x in each], shape)]
    if name == "reduce_sum":
        last = np.moveaxis(entries[0], options["axes"], range(len(shape), entries[0].ndim))
        rows = last.reshape(math.prod(shape), -1)
        return [_boxed([functools.reduce(jax.lax.add, row) for row in rows], shape)]
    moved = _MOVES[name](*entries, **options)
    return [x.reshape(shape) for x, shape in zip(moved, shapes, strict=True)]


def _applied(step: Any, operands: list[Any]) -> list[Any]:
    options = step.primitive.get_bind_params(step.params)
    with step.ctx.manager:
        results = step.primitive.bind(*operands, **options)
    return results if step.primitive.multiple_results else [results]


def _spread(x: np.ndarray, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> list:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return [np.broadcast_to(x.reshape([sizes.get(k, 1) for k in range(len(shape))]), shape)]


def _sliced(x: Any, start_indices: tuple, limit_indices: tuple, strides: Any, **_: Any) -> list:
    return [x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]]


# By JAX's names for the operations and their options. Each result is given its shape afterwards.
_MOVES: dict[str, Callable[..., Sequence[np.ndarray]]] = {
    "broadcast_in_dim": _spread,
    "concatenate": lambda *x, dimension, **_: [np.concatenate(x, dimension)],
    "reshape": lambda x, dimensions, **_: [x if dimensions is None else x.transpose(dimensions)],
    "rev": lambda x, dimensions, **_: [np.flip(x, dimensions)],
    "slice": _sliced,
    "split": lambda x, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, **_: [x],
    "stack": lambda *x, axis, **_: [np.stack(x, axis)],
    "transpose": lambda x, permutation, **_: [x.transpose(permutation)],
    "unstack": lambda x, axis, **_: np.split(x, x.shape[axis], axis),
}
_KNOWN = {*_EACH, *_MOVES, "reduce_sum"}


def _is_split(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _boxed(scalars: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(scalars, object, len(scalars)).reshape(shape)


def _split(value: Any) -> np.ndarray:
    if _is_split(value):
        return value
    shape = jnp.shape(value)
    return _boxed([value[at] for at in np.ndindex(shape)] if shape else [value], shape)


def _joined(value: Any) -> Any:
    """Joined with no reshaping between, so that XLA can read an entry from where it came from."""
    if not _is_split(value):
        return value
    if value.ndim == 0:
        return value[()]

    def along(part: np.ndarray, axis: int) -> jax.Array:
        if axis == value.ndim:
            return jax.lax.broadcast(part[()], (1,) * axis)
        return jax.lax.concatenate([along(part[k, ...], axis + 1) for k in range(len(part))], axis)

    return along(value, 0)
