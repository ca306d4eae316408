"""One factor's distribution, as a table of its values at fixed normal scores.

Tables make Beta draws cheap, and differentiable in the standard deviation and the support.
Everything here is in units of the factor's standard deviation: it lies in [-below, above].
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxomni.model.arrays import FULL_PRECISION, safe_divide, safe_sqrt
from jaxomni.runtime.xla.fusion import once

# The most extreme of 2^24 uniform levels has a normal score of 5.42.
EDGE = 5.5
SCORES = np.linspace(-EDGE, EDGE, 1025)
_CELLS_PER_SCORE = (len(SCORES) - 1) / (2 * EDGE)
_LEVELS = special.ndtr(SCORES)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

# A side further away than this is as good as open, and would cost float32 its precision.
FARTHEST_SIDE = 50.0
STUDENT_DEGREES = 5
_HERMITE_TERMS = 24

Table = Float[Array, " scores"]


def normal_scores(uniform: Array) -> Array:
    """From (-1, 1). In float32 by a polynomial, as XLA's own function does not vectorise."""
    if uniform.dtype != jnp.float32:
        return np.sqrt(2) * jax.lax.erf_inv(uniform)
    # One long chain of arithmetic keeps a core waiting, so it goes in three short loops.
    uniform = once(uniform)
    depth = once(2 - jnp.log((1 - uniform) * (1 + uniform)))
    return uniform * polynomial(score_series(), jnp.sqrt(depth) - 2.5)


@functools.cache
def score_series() -> tuple[float, ...]:
    """The score over u, in √(2 - log(1 - u²)) - 2.5. After Giles (2011), but in one piece."""
    depth = np.linspace(1e-3, 4, 400) ** 2
    uniform = np.sqrt(-np.expm1(-depth))
    ratio = np.sqrt(2) * special.erfinv(uniform) / uniform
    return tuple(np.polyfit(np.sqrt(2 + depth) - 2.5, ratio, 12, w=1 / ratio).tolist())


@jax.custom_jvp
def look_up(
    tables: Float[Array, "K scores"],
    scores: Float[Array, "B K P"],
    bends: Float[Array, "bends K scores"],
    shifts: Float[Array, "bends K"],
) -> Float[Array, "B K P"]:
    """The tables, interpolated at the scores. They move by `bends` times `shifts`, which are zero:
    only a derivative reads those, and it takes the tables as fixed.
    """
    index, within = _cells(scores)
    return _at(tables, index) + within * _at(_rises(tables), index)


@look_up.defjvp
def _look_up_slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    tables, scores, bends, _ = primals
    index, within = _cells(scores)
    rise = _at(_rises(tables), index)
    slope = jnp.where(jnp.abs(scores) < EDGE, rise * _CELLS_PER_SCORE, 0) * tangents[1]
    for bend, shift in zip(bends, tangents[3], strict=True):
        slope += shift[:, None] * (_at(bend, index) + within * _at(_rises(bend), index))
    return _at(tables, index) + within * rise, slope


def polynomial(terms: tuple | Array, x: Array) -> Array:
    """With its terms from the highest power down."""
    return functools.reduce(lambda total, term: total * x + term, terms)


# Without the barriers XLA works out the scores inside each gather, one number at a time.
def _cells(scores: Array) -> tuple[Array, Array]:
    position = (jnp.clip(scores, -EDGE, EDGE) + EDGE) * _CELLS_PER_SCORE
    position = once(position)
    cell = jnp.minimum(position.astype(jnp.int32), len(SCORES) - 2)
    index = cell + (jnp.arange(scores.shape[1], dtype=jnp.int32) * len(SCORES))[:, None]
    return once(index.astype(jnp.uint32)), position - cell


def _rises(tables: Array) -> Array:
    return once(jnp.diff(tables, append=tables[..., -1:]))


def _at(tables: Array, index: Array) -> Array:
    return once(jnp.ravel(tables).at[index].get(mode="promise_in_bounds"))


def _constant(values: np.ndarray) -> Array:
    """A copy: JAX remembers an array's precision from the first trace that captured it."""
    return jnp.asarray(values.copy())


def beta(below: Array, above: Array) -> Table:
    """The scaled Beta with mean 0 and variance 1; normal if both sides are open."""
    unbounded = (below >= FARTHEST_SIDE) & (above >= FARTHEST_SIDE)
    # With no room for the variance, the Beta tends to two points at the ends.
    concentration = jnp.maximum(below * above - 1, 1e-3)
    a = concentration * below / (below + above)
    b = concentration * above / (below + above)

    # In the logit s the density is smooth and log-concave for every a and b.
    stretch = jnp.arcsinh(25 / jnp.minimum(jnp.minimum(a, b), 1.0))
    grid = stretch * np.linspace(-1, 1, 2049)
    s = jnp.log(a / b) + jnp.sinh(grid) / jnp.sqrt(1 + a * b / (a + b))
    log_density = a * jax.nn.log_sigmoid(s) + b * jax.nn.log_sigmoid(-s)
    density = jnp.exp(log_density - log_density.max()) * jnp.cosh(grid)
    mass = density[1:] + density[:-1]
    mass = mass / mass.sum()

    # Each half is summed from its own tail, where small probabilities are still resolved.
    half = len(SCORES) // 2
    left = jnp.interp(_LEVELS[: half + 1], jnp.cumsum(mass), s[1:])
    right = jnp.interp(_LEVELS[:half], jnp.cumsum(mass[::-1]), s[-2::-1])
    logits = jnp.concatenate([left, right[::-1]])
    table = above * jax.nn.sigmoid(logits) - below * jax.nn.sigmoid(-logits)
    return jnp.where(unbounded, _constant(SCORES), _standardised(table, below, above))


def uniform(below: Array, above: Array) -> Table:
    room = jnp.minimum(below, above)
    half = jnp.minimum(room, np.sqrt(3))
    # A box that just fits is a kink. It gets the middle slope, whichever way the sides round.
    middle = jax.lax.stop_gradient(half) + (room - jax.lax.stop_gradient(room)) / 2
    return jnp.where(jnp.abs(room - np.sqrt(3)) < 2e-6, middle, half) * (2 * _LEVELS - 1)


def truncated_normal(below: Array, above: Array) -> Table:
    """Cut at the nearer side and its mirror image, which keeps the mean at zero."""
    inside = jax.lax.erf(jnp.minimum(below, above) / np.sqrt(2))
    return np.sqrt(2) * jax.lax.erf_inv(inside * np.clip(2 * _LEVELS - 1, -1 + 1e-7, 1 - 1e-7))


def two_points(below: Array, above: Array) -> tuple[Array, Array, Array]:
    """The low value, the high value, and the normal score at which one gives way to the other."""
    low = jnp.minimum(below, jnp.maximum(1.0, 1 / above))
    high = jnp.minimum(above, 1 / low)
    return -low, high, jax.scipy.special.ndtri(high / (low + high))


def two_point(below: Array, above: Array) -> Table:
    low, high, threshold = two_points(below, above)
    return low + (high - low) * jnp.clip(
        (_constant(SCORES) - threshold) / np.diff(SCORES)[0] + 0.5, 0, 1
    )


def student_t(below: Array, above: Array) -> Table:
    table = special.stdtrit(STUDENT_DEGREES, _LEVELS)
    return jnp.asarray(table / np.sqrt(WEIGHTS @ table**2))


def normal(below: Array, above: Array) -> Table:
    return _constant(SCORES)


def _standardised(table: Table, below: Array, above: Array) -> Table:
    """Remove the quadrature's small errors in mean and variance without leaving the support."""
    table = table - (_constant(WEIGHTS) * table).sum()
    table = jnp.clip(
        table / jnp.maximum(jnp.sqrt((_constant(WEIGHTS) * table**2).sum()), 1), -below, above
    )
    up, down = jnp.maximum(table, 0), jnp.maximum(-table, 0)
    ratio = (_constant(WEIGHTS) * up).sum() / (_constant(WEIGHTS) * down).sum()
    return jnp.where(ratio > 1, up / ratio - down, up - down * ratio)


def hermite_basis() -> np.ndarray:
    """(terms, scores): its product with a table gives the table's Hermite coefficients."""
    orders = np.arange(1, _HERMITE_TERMS + 1)[:, None]
    return special.eval_hermitenorm(orders, SCORES) / np.sqrt(special.factorial(orders)) * WEIGHTS


def match_correlation(
    tables: Float[Array, "K scores"], target: Float[Array, "K K"]
) -> Float[Array, "K K"]:
    """The correlation of normal scores that gives the factors the target correlation.

    By Mehler's formula, the factors' correlation is a power series in that of the scores, whose
    coefficients are products of the tables' Hermite coefficients. Newton's method inverts it.
    """
    shapes = safe_divide(tables, safe_sqrt((_constant(WEIGHTS) * tables**2).sum(1, keepdims=True)))
    terms = jnp.matmul(hermite_basis(), shapes.T, precision=FULL_PRECISION)
    rest = safe_sqrt(1 - (terms**2).sum(0) - 1e-6)
    terms = jnp.concatenate([terms, rest[None]])
    series = jnp.concatenate([terms[::-1, :, None] * terms[::-1, None, :], -target[None]])

    def newton(rho: Array, _: None) -> tuple[Array, None]:
        error, slope = jax.jvp(lambda r: jnp.polyval(series, r, unroll=1), (rho,), (rho * 0 + 1,))
        return jnp.clip(rho - error / jnp.maximum(slope, 0.05), -1, 1), None

    solved = jax.lax.scan(newton, target, length=8)[0]
    fixed = np.eye(len(target), dtype=bool) | (jnp.abs(target) >= 1)
    return jnp.where(fixed, target, solved)


def mixed(matrix: Array, blocks: Float[Array, "B K P"]) -> Array:
    if len(matrix) == 3:
        return sum((matrix[:, k, None] * blocks[:, k, None] for k in range(3)), jnp.zeros(()))
    return jnp.matmul(matrix, blocks, precision=FULL_PRECISION)
