"""The Beta where it is uniform and the channels are independent: it needs no scores or tables."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr

from jaxomni.simulation.loops import together
from jaxomni.simulation.marginals import SCORES, WEIGHTS, logarithm, polynomial


@jax.custom_jvp
def flat(
    uniform: Float[Array, "B 3 P"], root: Float[Array, "3 3"], shifts: Float[Array, "2 3"]
) -> Float[Array, "B 3 P"]:
    """Only a derivative reads `root`, which is the identity, and `shifts`, as in `look_up`."""
    return np.sqrt(3) * uniform


@flat.defjvp
def _flat_slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    uniform, (_, root, shifts) = primals[0], tangents
    x, y = (1 + uniform) / 2, (1 - uniform) / 2
    log_x, log_y = logarithm(x), logarithm(y)
    to_score, to_steepness = (polynomial(terms, -log_x - log_y) for terms in _series())
    # At Beta(1, 1) the quantile x moves by -x log x with one shape, and likewise the other.
    below, above = 2 * y * log_y - 4 * x * log_x - y, 4 * y * log_y - 2 * x * log_x + x
    below, above, scores, steepness = together(
        below, above, uniform * to_score, x * y * to_steepness
    )
    slopes = []
    for c in range(3):
        slope = shifts[0, c] * below[:, c] + shifts[1, c] * above[:, c]
        # The root is lower triangular, and its rows keep their length.
        slopes.append(sum((root[c, k] * (steepness[:, c] * scores[:, k]) for k in range(c)), slope))
    return np.sqrt(3) * uniform, jnp.stack(slopes, axis=1)


@functools.cache
def _series() -> tuple[tuple[float, ...], ...]:
    """In -log xy: the normal score over x - y, and the factor's slope in that score over xy.

    Over all draws, their errors are a few millionths.
    """
    x, y, weights = ndtr(SCORES), ndtr(-SCORES), np.sqrt(WEIGHTS + 1e-9)
    steepness, upper = np.sqrt(6 / np.pi) * np.exp(-(SCORES**2) / 2), SCORES > 0

    def fitted(values: np.ndarray, over: np.ndarray, degree: int) -> tuple[float, ...]:
        depth, ratio = -np.log(x * y)[upper], values[upper] / over[upper]
        return tuple(np.polyfit(depth, ratio, degree, w=(over * weights)[upper]).tolist())

    return fitted(SCORES, x - y, 9), fitted(steepness, x * y, 5)
