"""Polynomials in the place of smooth tables. They are vectorised, which a look-up is not."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from jaxomni.distributions.marginals import EDGE, SCORES, WEIGHTS, polynomial
from jaxomni.runtime.xla.fusion import once

_DEGREE = 19
# In standard deviations: about a table's own errors, over all draws and at the rarest.
_USUAL_ERROR, _WORST_ERROR = 1e-5, 2e-3


class Curves(NamedTuple):
    """Terms from the highest power down, in the score over the tables' last."""

    values: Float[Array, "terms K"]
    bends: Float[Array, "bends terms K"]
    ends: Float[Array, "2 K"]


def fit_curves(tables: np.ndarray, bends: np.ndarray, live: np.ndarray) -> Curves | None:
    """None unless every live table is smooth enough, as one near two points is not."""
    powers = np.vander(SCORES / EDGE, _DEGREE + 1)
    values = _fitting() @ (tables * live[:, None]).T
    # The terms are large beside their sum, so their rounding counts.
    errors = (powers @ values.astype(np.float32) - tables.T)[:, live]
    if np.all(WEIGHTS @ errors**2 <= _USUAL_ERROR**2) and np.all(np.abs(errors) <= _WORST_ERROR):
        ends = np.stack([tables.min(1), tables.max(1)])
        return Curves(values, _fitting() @ bends.swapaxes(1, 2), ends)  # type: ignore[arg-type]
    return None


@functools.cache
def _fitting() -> np.ndarray:
    """(terms, scores): least squares by each score's chance, with a floor that holds the tails."""
    weights = np.sqrt(WEIGHTS / WEIGHTS.max() + 1e-4)
    series = np.linalg.pinv(chebyshev.chebvander(SCORES / EDGE, _DEGREE) * weights[:, None])
    each = [chebyshev.cheb2poly(row) for row in np.eye(_DEGREE + 1)]
    to_powers = np.stack([np.pad(terms, (0, _DEGREE + 1 - len(terms))) for terms in each], axis=1)
    return (to_powers @ series * weights)[::-1]


@jax.custom_jvp
def along(
    curves: Curves, scores: Float[Array, "B K P"], shifts: Float[Array, "bends K"]
) -> Float[Array, "B K P"]:
    """What `marginals.look_up` gives, with the same derivative."""
    low, high = curves.ends[..., None]
    values = _at(curves.values, scores)
    return jnp.where(values < low, low, jnp.where(values > high, high, values))


@along.defjvp
def _slope_along(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    curves, scores, shifts = primals
    scores = once(scores)
    rises = curves.values * (np.arange(_DEGREE, -1, -1)[:, None] / EDGE)
    rises = jnp.roll(rises, 1, axis=0)
    slope = once(jnp.where(jnp.abs(scores) < EDGE, _at(rises, scores), 0)) * tangents[1]
    for bend, shift in zip(curves.bends, tangents[2], strict=True):
        slope += shift[:, None] * _at(bend, scores)
    return once(along(curves, scores, shifts)), slope


def _at(terms: Float[Array, "terms K"], scores: Array) -> Array:
    x = jnp.where(scores < -EDGE, -1, jnp.where(scores > EDGE, 1, scores * (1 / EDGE)))
    # Two short chains of arithmetic keep a core busier than one long one.
    odd, even = (polynomial(terms[first::2, :, None], x * x) for first in (0, 1))
    return odd * x + even
