"""The gradient of the Beta where it is uniform and the channels are independent. Short series take
the place of normal scores and tables.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr

from jaxomni.distributions.marginals import SCORES, WEIGHTS, polynomial
from jaxomni.runtime.xla.fusion import once

_DEGREES = 5, 5, 7, 5


@jax.custom_jvp
def flat(
    uniform: Float[Array, "B 3 P"], root: Float[Array, "3 3"], shifts: Float[Array, "2 3"]
) -> Float[Array, "B 3 P"]:
    """Only a derivative reads `root`, which is the identity, and `shifts`, as in `look_up`."""
    return np.sqrt(3) * uniform


@flat.defjvp
def _flat_slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    uniform, (_, root, shifts) = primals[0], tangents
    uniform = once(uniform)
    # A root stretches the tails as a logarithm would, and takes one instruction.
    depth = once(jnp.sqrt(jnp.sqrt((1 - uniform) * (1 + uniform))))
    odd, even, score, steepness = (polynomial(terms, depth) for terms in _series())
    odd, score = odd * uniform, score * uniform
    wider, higher = shifts[1] + shifts[0], shifts[1] - shifts[0]
    slopes = []
    for c in range(3):
        slope = wider[c] * odd[:, c] + higher[c] * even[:, c]
        # The root is lower triangular, and its rows keep their length.
        slopes.append(sum((root[c, k] * (steepness[:, c] * score[:, k]) for k in range(c)), slope))
    return np.sqrt(3) * primals[0], jnp.stack(slopes, axis=1)


@functools.cache
def _series() -> tuple[tuple[float, ...], ...]:
    """In the fourth root of 1 - u²: the factor's slopes as the box widens, over u, and as it moves
    up; the normal score over u; and the factor's slope in that score.

    Over all draws, the score's error is 3e-4, most of it in the far tails, and the others' 3e-5.
    """
    scores, weights = SCORES[SCORES > 0], np.sqrt(WEIGHTS[SCORES > 0] + 1e-9)
    x, y = ndtr(scores), ndtr(-scores)
    # At Beta(1, 1) the quantile x moves by -x log x with one shape, and likewise the other.
    by_x, by_y, u = x * np.log(x), y * np.log(y), x - y
    steepness = np.sqrt(6 / np.pi) * np.exp(-(scores**2) / 2)
    parts = (3 * (by_y - by_x) + u / 2, u), (by_x + by_y + 0.5, 1), (scores, u), (steepness, 1)
    depth = (4 * x * y) ** (1 / 4)
    return tuple(
        tuple(np.polyfit(depth, values / over, degree, w=over * weights).tolist())
        for (values, over), degree in zip(parts, _DEGREES, strict=True)
    )
