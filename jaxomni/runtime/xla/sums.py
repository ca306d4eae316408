"""Summing many rows of paths in few loops. XLA gives each plain sum a loop of its own."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxomni.runtime.xla.fusion import once

_STACKED = 8


def row_sums(rows: list[Array], counted: Bool[Array, " P"]) -> Float[Array, " rows"]:
    """Each row's sum over the paths that count. P is even."""
    flags = [k for k, row in enumerate(rows) if row.dtype == bool]
    others = [k for k in range(len(rows)) if k not in flags]
    sums = dict(zip(flags, _counts([rows[k] for k in flags], counted), strict=True))
    sums |= zip(others, _float_sums([rows[k] for k in others], counted), strict=True)
    return jnp.stack([sums[k] for k in range(len(rows))])


def _float_sums(rows: list[Array], counted: Array) -> list[Array]:
    """One loop works all the rows out and adds their halves. The halves are summed in stacks."""
    weights = once(counted.astype(float))
    halves = once(_reduced([(weights * row).reshape(2, -1) for row in rows]))
    stacks = (jnp.stack(halves[k : k + _STACKED]) for k in range(0, len(halves), _STACKED))
    return [total for stack in stacks for total in once(stack.sum(1))]


def _counts(flags: list[Array], counted: Array) -> list[Array]:
    """Several counts share one integer, each in its own bits."""
    bits, mask = len(counted).bit_length(), once(-counted.astype(jnp.int32))
    places = [divmod(k, 31 // bits) for k in range(len(flags))]
    words: dict[int, Any] = {}
    for (word, place), flag in zip(places, flags, strict=True):
        words[word] = words.get(word, 0) + (flag.astype(jnp.int32) << bits * place)
    sums = _reduced([word & mask for word in words.values()])
    return [(sums[word] >> bits * place & 2**bits - 1).astype(float) for word, place in places]


def _reduced(arrays: list[Array]) -> list[Array]:
    """Each array's sum along its first axis, all in one loop."""
    # Adding -0 changes nothing, so XLA leaves it out.
    zeros = [np.array(-0.0, x.dtype) for x in arrays]
    return arrays and jax.lax.reduce(arrays, zeros, partial(jax.tree.map, jnp.add), (0,))
