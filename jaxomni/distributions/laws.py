"""From uniform numbers to factors with the problem's moments, inside its support."""

import dataclasses
import functools
import numbers
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxomni.distributions import marginals
from jaxomni.distributions.counts import COUNT, CountLaw, count_law
from jaxomni.distributions.discrete import refuse_slopes_in_chances, without_slopes_in_chances
from jaxomni.distributions.quantile_fits import Curves, along, fit_curves
from jaxomni.distributions.uniform_gradient import flat
from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import FULL_PRECISION, cholesky, safe_divide, safe_sqrt
from jaxomni.model.demand import AbstractDemand, Demand
from jaxomni.model.either import AnyProblem
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError, require_choice, require_whole
from jaxomni.runtime.xla.fusion import once
from jaxomni.sampling.samplers import Sampler

_TABLES = {
    "default": marginals.beta,
    "uniform": marginals.uniform,
    "truncated-normal": marginals.truncated_normal,
    "two-point": marginals.two_point,
    "student-t": marginals.student_t,
    "normal": marginals.normal,
}
# Those that suit every problem.
DISTRIBUTIONS = tuple(_TABLES)
# These are stress tests: they ignore the support.
UNBOUNDED = ("student-t", "normal")


class Outline(NamedTuple):
    """The parts of the support that a box cannot express, in standard deviations."""

    radius: Array | None
    whitening: Float[Array, "block block"] | None
    budget: Array | None
    facets: Float[Array, "M N"] | None  # |facets @ z| ≤ 1


class Bends(NamedTuple):
    """How the tables move with the room below and above. A gradient then needs no scatter."""

    slopes: Float[Array, "2 K scores"]
    shift: Float[Array, "2 K"]  # zero in value; it only carries the derivative


class Law(eqx.Module):
    """A distribution of the factors, ready to draw from. Differentiable in the problem.

    Normal scores are mixed by `root` and looked up in `tables` (a Gaussian copula). Normal
    factors need no tables, and independent uniform ones no root either.
    """

    std: Float[Array, " K"]
    root: Float[Array, "K K"] | None = None
    tables: Float[Array, "K scores"] | None = None
    points: tuple[Array, Array, Array] | None = None
    outline: Outline | None = None
    bends: Bends | None = None
    curves: Curves | None = None  # in the place of the tables, where those are smooth
    flat: bool = eqx.field(static=True, default=False)  # the tables serve only a derivative

    @property
    def by_period(self) -> bool:
        """Whether a period's three factors can be drawn without the rest."""
        return self.outline is None and len(self.std) == 3

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]:
        size = len(self.std)
        if self.root is None:
            return uniform * jnp.tile(np.sqrt(3) * self.std, len(uniform) // size)[:, None]
        blocks = uniform.reshape(-1, size, uniform.shape[-1])
        if self.flat and self.bends is not None:
            standard = flat(blocks, self.root, self.bends.shift)
            return (standard * self.std[:, None]).reshape(uniform.shape)
        scores = marginals.normal_scores(blocks)
        standard = scores = marginals.mixed(self.root, once(scores))
        if self.points is not None:
            low, high, threshold = (values[:, None] for values in self.points)
            standard = jnp.where(scores > threshold, high, low)
        elif self.tables is not None:
            bends = self.bends or Bends(jnp.zeros((0, *self.tables.shape)), jnp.zeros((0, size)))
            if self.curves is None:
                standard = marginals.look_up(self.tables, scores, *bends)
            else:
                standard = along(self.curves, scores, bends.shift)
        standard = (standard * (self.std > 0)[:, None]).reshape(uniform.shape)
        if self.outline is not None:
            standard = standard / jnp.maximum(_gauge(self.outline, standard), 1.0)
        return standard * jnp.tile(self.std, len(uniform) // size)[:, None]


def sample_factors(
    problem: AnyProblem, key: PRNGKeyArray, paths: int, distribution: str = "default"
) -> Float[Array, "P N"]:
    """Draw independent paths of factors. Pure, and differentiable in the moments and the support.

    Counts and two points jump where their chances move. A slope in such a number is refused, or
    is NaN; `sensitivities` gives it.

    Args:
        problem: What is to be decided, as from `load_problem`.
        key: A JAX random key.
        paths: How many paths of demand to draw.
        distribution: One of `DISTRIBUTIONS`, or "count".

    Returns:
        An array of (paths, factors).

    Examples:
        >>> import jaxomni as jo
        >>> import jax
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> jo.sample_factors(problem, jax.random.key(0), 8).shape
        (8, 3)
    """
    if isinstance(key, numbers.Number | None):
        raise InputError(f"key is {key!r}: give a JAX key, such as jax.random.key(0).")
    # A whole number may come as a float, as 1e4 does.
    require_whole("paths", int(paths) if float(paths).is_integer() else paths, 1, limits.PATHS)
    counts = count_law(problem.demand) if distribution == COUNT else None
    refuse_slopes_in_chances(problem, distribution)
    return _sample_factors(problem, key, int(paths), distribution, counts)


@eqx.filter_jit
def _sample_factors(
    problem: AnyProblem, key: PRNGKeyArray, paths: int, distribution: str, counts: CountLaw | None
) -> Array:
    words = jax.random.bits(key, (2,), jnp.uint32)
    sampler = Sampler("random", problem.demand.n_factors, words, np.array(0, np.uint32), None)  # type: ignore[arg-type]
    uniform = sampler.draw(jnp.arange(paths, dtype=jnp.uint32))
    factors = (counts or general_law(problem.demand, distribution, True)).factors(uniform).T
    return without_slopes_in_chances(factors, problem.demand, distribution)


def require_distribution(name: str) -> None:
    if str(name).lower().endswith(("poisson", "binomial", "geometric")):
        raise InputError(f"Unknown distribution '{name}'. For whole units, use '{COUNT}'.")
    require_choice("distribution", name, (*DISTRIBUTIONS, COUNT))


def make_law(problem: AnyProblem, distribution: str) -> Law | CountLaw:
    """The fastest form of the distribution that these particular numbers allow."""
    demand = problem.demand
    if distribution == COUNT:
        return count_law(demand)
    if distribution == "default" and isinstance(demand, Demand) and demand.support.is_box:
        std = np.asarray(demand.std) * demand.present
        live = std > 0
        sides = np.stack([-demand.support.lower, demand.support.upper])[:, live] / std[live]
        independent = np.array_equal(demand.correlation[np.ix_(live, live)], np.eye(live.sum()))
        if independent and np.allclose(sides, np.sqrt(3), rtol=1e-6, atol=0):
            std[live] *= sides.min(0) / np.sqrt(3)
            return Law(jnp.asarray(std, float))
        if np.all(sides >= marginals.FARTHEST_SIDE):
            distribution = "normal"
    return tabulated_law(problem, distribution)


def gradient_law(problem: AnyProblem, distribution: str) -> tuple[Law | CountLaw, str]:
    """The fastest form that has every slope too, and the distribution that it amounts to."""
    fastest = make_law(problem, distribution)
    if isinstance(fastest, CountLaw):
        return fastest, distribution
    if fastest.root is not None and fastest.tables is None:
        return fastest, "normal"
    law = tabulated_law(problem, distribution, True)
    if fastest.root is None:
        law = dataclasses.replace(law, curves=None, flat=True)
    return law, distribution


def tabulated_law(problem: AnyProblem, distribution: str, differentiable: bool = False) -> Law:
    """`general_law`, worked out in float64 and remembered."""
    return _cached_law(_SameFactors(problem.demand), distribution, differentiable)


class _SameFactors:
    """A demand model as a cache key: equal when the factors have the same moments and support."""

    def __init__(self, demand: AbstractDemand) -> None:
        self.demand = demand
        moments = [getattr(demand, name, None) for name in ("std", "correlation", "covariance")]
        leaves, structure = jax.tree.flatten((moments, demand.support))
        contents = (np.asarray(leaf, float).tobytes() for leaf in leaves)
        self._key = (structure, demand.channels, demand.n_factors, *contents)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameFactors) and self._key == other._key


@functools.lru_cache(maxsize=16)
def _cached_law(factors: _SameFactors, distribution: str, differentiable: bool) -> Law:
    with jax.enable_x64(True):
        law = jax.tree.map(np.asarray, _compiled_law(factors.demand, distribution, differentiable))
    if law.tables is None or law.points is not None:
        return law
    bends = law.bends.slopes if law.bends else np.zeros((0, *law.tables.shape))
    return dataclasses.replace(law, curves=fit_curves(law.tables, bends, law.std > 0))


def general_law(
    demand: AbstractDemand, distribution: str, differentiable: bool, known: Law | None = None
) -> Law:
    """Pure. `known`, the same law worked out before, saves tabulating again."""
    require_distribution(distribution)
    demand = as_jax(demand)
    std, correlation = demand.block_moments()
    live = std > 0
    correlation = jnp.where(jnp.outer(live, live), correlation, jnp.eye(len(std)))
    if distribution == "normal":
        return Law(std, cholesky(correlation))
    if distribution in UNBOUNDED:
        below = above = jnp.full_like(std, marginals.FARTHEST_SIDE)
        outline = None
    else:
        below, above, outline = _room(demand, std, correlation)
    if len(below) > len(std):
        correlation = jnp.kron(jnp.eye(len(below) // len(std)), correlation)
        std = demand.per_factor(std)
    # A side at zero leaves a factor of mean zero no room at all.
    std = jnp.where((below > 0) & (above > 0), std, 0.0)
    below, above = (jnp.where(std > 0, side, 1.0) for side in (below, above))
    sides, bends = jnp.stack([below, above]), None
    fixed = jax.lax.stop_gradient(sides)

    def tabulate(sides: Array) -> Array:
        return jax.vmap(_TABLES[distribution])(*sides)

    if known is not None and known.tables is not None and known.bends is not None:
        tables, bends = known.tables, Bends(known.bends.slopes, sides - fixed)
    elif differentiable:
        tables, linear = jax.linearize(tabulate, fixed)
        bends = Bends(jax.vmap(linear)(jnp.eye(2)[..., None] * jnp.ones_like(std)), sides - fixed)
    else:
        tables = tabulate(sides)
    if bends is not None:
        tables = tables + (bends.shift[..., None] * bends.slopes).sum(0)
    root = cholesky(marginals.match_correlation(tables, correlation))
    root = root / jnp.sqrt((root**2).sum(1, keepdims=True))
    points = marginals.two_points(below, above) if distribution == "two-point" else None
    law = Law(std, root, tables, points, outline, bends)
    return law if known is None else dataclasses.replace(law, curves=known.curves, flat=known.flat)


_compiled_law = compiled_set_up(general_law)


def _room(
    demand: AbstractDemand, std: Array, correlation: Array
) -> tuple[Array, Array, Outline | None]:
    """How far each factor may go below and above zero, in standard deviations, and the outline."""
    support, farthest = demand.support, marginals.FARTHEST_SIDE

    def in_std(side: Array) -> Array:
        near = side < farthest * std
        return jnp.where(near, safe_divide(jnp.where(near, side, 0.0), std), farthest)

    below, above = in_std(-support.lower), in_std(support.upper)
    if support.is_box:
        return below, above, None
    facets = whitening = None
    shrinks = jnp.asarray(support.radius is not None or support.budget is not None)
    if support.radius is not None:
        root = cholesky(correlation)
        # A zero pivot marks a factor that earlier ones determine; it adds nothing to the norm.
        whitening = jnp.linalg.inv(root + jnp.diag(jnp.diagonal(root) == 0))
    if support.A is not None:
        normals = support.A * demand.per_factor(std)
        single = (normals != 0).sum(1, keepdims=True) == 1
        reach = safe_divide(support.b[:, None], jnp.abs(normals))
        below, above = (
            jnp.minimum(demand.per_factor(side), jnp.where(single & faces, reach, farthest).min(0))
            for side, faces in ((below, normals < 0), (above, normals > 0))
        )
        floor = 1e-9 * jnp.abs(normals).sum(1)
        facets = safe_divide(normals, jnp.maximum(support.b, floor)[:, None]) * ~single
        shrinks |= jnp.any(facets != 0)
    # Pulling paths towards zero keeps their mean only if they are symmetric about it.
    nearer = jnp.minimum(below, above)
    below, above = (jnp.where(shrinks, nearer, side) for side in (below, above))
    return below, above, Outline(support.radius, whitening, support.budget, facets)


def _gauge(outline: Outline, standard: Float[Array, "N P"]) -> Float[Array, " P"]:
    """By what factor each path, or its mirror image, overshoots the support."""
    ratios = []
    if outline.radius is not None and outline.whitening is not None:
        blocks = standard.reshape(-1, len(outline.whitening), standard.shape[-1])
        length = safe_sqrt((marginals.mixed(outline.whitening, blocks) ** 2).sum((0, 1)))
        ratios.append(length / jnp.maximum(outline.radius, 1e-9))
    if outline.budget is not None:
        ratios.append(jnp.abs(standard).sum(0) / jnp.maximum(outline.budget, 1e-9))
    if outline.facets is not None:
        heights = jnp.matmul(outline.facets, standard, precision=FULL_PRECISION)
        ratios.append(jnp.abs(heights).max(0))
    return jnp.stack(ratios).max(0)
