"""Chen and Sim's bound π in JAX, for a box and a covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.arrays import cholesky, safe_divide, safe_sqrt

_ITERATIONS = 45
# In standard deviations: a side this far away is left out, and one this near is moved out to it.
_FAR, _NEAR = 1e4, 1e-5


def pi_bound(
    constant: Float[Array, ""],
    slopes: Float[Array, " N"],
    lower: Float[Array, " N"],
    upper: Float[Array, " N"],
    covariance: Float[Array, "N N"],
) -> Float[Array, ""]:
    r"""An upper bound on $E(y_0 + y^\top z)^+$ for all $z$ of mean 0 in a box, with covariance
    $\Sigma$.

    It is the cheapest split of $(y_0, y)$ among $(y_0 + \max y^\top z)^+$,
    $y_0 + (-y_0 - \min y^\top z)^+$ and $(y_0 + \sqrt{y_0^2 + y^\top \Sigma y}) / 2$ (Chen and
    Sim). It works under jit, vmap and grad.

    Args:
        constant: $y_0$.
        slopes: $y$, one for each factor.
        lower: The box's lower sides, which may be infinite.
        upper: Its upper sides, likewise.
        covariance: $\Sigma$, which may be singular.

    Returns:
        The bound.

    Examples:
        >>> import jaxomni as jo
        >>> import jax.numpy as jnp
        >>> one = jnp.ones(1)
        >>> round(float(jo.pi_bound(0.0, one, -9 * one, 9 * one, 4 * jnp.eye(1))), 4)
        1.0
    """
    arrays = (jnp.asarray(x, float) for x in (constant, slopes, lower, upper, covariance))
    return _pi_bound(*arrays)


@jax.jit
def _pi_bound(
    constant: Array, slopes: Array, lower: Array, upper: Array, covariance: Array
) -> Array:
    std = safe_sqrt(jnp.diagonal(covariance))
    correlation = safe_divide((covariance + covariance.T) / 2, jnp.outer(std, std))
    return pi_from_root(constant, slopes, lower, upper, std, cholesky(correlation))


class _Rows(NamedTuple):
    """4N inequalities  sign (root u) ≤ side (1/2 + lean d)  on the point v = (d, u)."""

    root: Float[Array, "N N"]
    side: Float[Array, "4 N"]
    sign: Float[Array, "4 N"]
    lean: Float[Array, "4 1"]

    def times(self, v: Array) -> Array:
        return self.sign * (self.root @ v[1:]) - self.side * self.lean * v[0]

    def transposed(self, w: Array) -> Array:
        return jnp.append(-(w * self.side * self.lean).sum(), (w * self.sign).sum(0) @ self.root)

    def gram(self, w: Array) -> Array:
        edge = self.transposed(-w * self.side * self.lean)
        inner = (self.root.T * (w * self.sign**2).sum(0)) @ self.root
        return jnp.block([[edge[None]], [edge[1:, None], inner]])


def pi_from_root(
    constant: Array, slopes: Array, lower: Array, upper: Array, std: Array, root: Array
) -> Array:
    """π through its dual, with `root` a square root of the correlation.

    With p = P(y0 + y'z > 0) and m = E z 1{y0 + y'z > 0}, π is the most that p y0 + m'y can be when
    m lies in p W, -m in (1 - p) W, and m'Σ⁻¹m ≤ p (1 - p). Writing p = 1/2 + d and m = std root u
    makes that a linear objective over a ball of radius 1/2 cut by half-spaces.
    """
    with jax.default_matmul_precision("highest"):
        sides = jnp.stack([upper, -lower, -lower, upper]) * jnp.ones_like(std)
        binds = sides < _FAR * std
        sides = jnp.where(
            binds, jnp.maximum(safe_divide(jnp.where(binds, sides, 0), std), _NEAR), 1
        )
        signs = np.array([[1.0], [-1.0], [1.0], [-1.0]]) * binds
        rows = _Rows(root, sides, signs, jnp.array([[1.0], [1.0], [-1.0], [-1.0]]))
        gain = jnp.append(constant, (slopes * std) @ root)
        size = jax.lax.stop_gradient(safe_sqrt((gain**2).sum()))
        value, point, prices = _maximise(*jax.lax.stop_gradient((safe_divide(gain, size), rows)))
        # The Lagrangian has the value's derivatives (the envelope theorem).
        lagrangian = gain @ point + size * (prices * (sides / 2 - rows.times(point))).sum()
        # Rounded up, as the two terms nearly cancel where π is small.
        value += jnp.finfo(value.dtype).eps * (constant < 0)
        found = constant / 2 + size * value + (lagrangian - jax.lax.stop_gradient(lagrangian))
        # Where the box keeps the function below zero, π is exactly 0, at however high a cost.
        reach = jnp.where(slopes > 0, upper, jnp.where(slopes < 0, lower, 0.0)) * slopes
        return jnp.where(jax.lax.stop_gradient(constant + reach.sum()) < 0, 0.0, found)


def _maximise(gain: Array, rows: _Rows) -> tuple[Array, Array, Array]:
    """A primal-dual interior-point method; the last slack and price belong to the ball.

    Any prices give an upper bound, and the least one seen is returned, so the result is valid even
    where float32 stops the method early.
    """
    limit, shape = rows.side / 2, rows.side.shape

    def iterate(state: tuple, _: None) -> tuple[tuple, tuple]:
        v, slack, price = state
        prices = price[:-1].reshape(shape)
        upper = jnp.linalg.norm(gain - rows.transposed(prices)) / 2 + (prices * limit).sum()
        room = jnp.append(limit - rows.times(v), (0.25 - v @ v) / 2)
        weight, target = price / slack, 0.25 * (price * slack).mean() / slack
        pull = target + price - weight * room
        hessian = rows.gram(weight[:-1].reshape(shape)) + weight[-1] * jnp.outer(v, v)
        ridge = price[-1] + 4 * jnp.finfo(v.dtype).eps * jnp.diagonal(hessian)
        factor = jax.scipy.linalg.cho_factor(hessian + jnp.diag(ridge))
        force = gain - rows.transposed(pull[:-1].reshape(shape)) - pull[-1] * v
        dv = jax.scipy.linalg.cho_solve(factor, force)
        d_slack = room - slack - jnp.append(rows.times(dv), v @ dv)
        d_price = target - price - weight * d_slack
        step = 1 / jnp.maximum(1, jnp.maximum(-d_slack / slack, -d_price / price).max() / 0.95)
        moved = v + step * dv, slack + step * d_slack, price + step * d_price
        fine = jnp.isfinite(moved[2]).all()
        error = jnp.abs(upper - gain @ v) + (price * jnp.maximum(-room, 0)).sum()
        state = jax.tree.map(lambda new, old: jnp.where(fine, new, old), moved, state)
        return state, (upper, error, v, prices)

    slack = jnp.append(limit, 0.125)
    start = jnp.zeros_like(gain), slack, 0.1 / slack / np.sqrt(len(gain))
    uppers, errors, points, prices = jax.lax.scan(iterate, start, length=_ITERATIONS)[1]
    best = jnp.argmin(errors)
    return uppers.min(), points[best], prices[best]
