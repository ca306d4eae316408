"""Paths of factors, as a model is given them: drawn when they are needed, or given whole.

A given path may bring features. They follow its factors, period by period, so that whatever picks
or moves paths keeps the two together.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.fusion import once
from jaxomni.sampling.samplers import Sampler


def joined(factors: Float[Any, "P N"], features: Float[Any, "P H F"] | None) -> Any:
    if features is None:
        return factors
    xp = np if isinstance(factors, np.ndarray) else jnp
    return xp.concatenate([factors, features.reshape(len(factors), -1)], axis=1)


def parted(
    table: Float[Array, "rows P"], n_factors: int, periods: int
) -> tuple[Array, list[Array]]:
    """The factors, and an (H, P) table for each feature."""
    if len(table) == n_factors:
        return table, []
    return table[:n_factors], list(
        jnp.unstack(table[n_factors:].reshape(periods, -1, table.shape[1]), axis=1)
    )


class AnyLaw(Protocol):
    """What turns uniform numbers on (-1, 1) into factors."""

    @property
    def by_period(self) -> bool:
        """Whether it can turn each three numbers into factors without the rest."""

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]: ...


class Pool(eqx.Module):
    """A law that picks among given paths."""

    paths: Float[np.ndarray, "P N"]
    by_period: ClassVar[bool] = False

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]:
        rows = once(((uniform[0] + 1) / 2 * len(self.paths)).astype(jnp.int32))
        return jnp.take(self.paths, rows, axis=0, mode="clip").T


class WeightedPool(eqx.Module):
    """Picks given paths by chances of its own. Each then counts by its ratio."""

    paths: Float[np.ndarray, "P N"]
    edges: Float[np.ndarray, " P"]  # the running sum of the chances
    ratios: Float[np.ndarray, " P"]  # a path's true chance over that
    by_period: ClassVar[bool] = False

    def factors(self, uniform: Float[Array, "N P"]) -> Float[Array, "N P"]:
        return jnp.take(self.paths, self._rows(uniform), axis=0, mode="clip").T

    def weights(self, uniform: Float[Array, "N P"]) -> Float[Array, " P"]:
        return jnp.take(self.ratios, self._rows(uniform), mode="clip")

    def _rows(self, uniform: Array) -> Array:
        return once(jnp.searchsorted(self.edges, (uniform[0] + 1) / 2 * self.edges[-1]))


class Draws(eqx.Module):
    """With several laws, each has all the paths in turn, from the same uniform numbers."""

    sampler: Sampler
    laws: tuple[AnyLaw, ...]
    numbers: UInt32[Array, " P"]

    def __len__(self) -> int:
        return len(self.laws) * len(self.numbers)

    def factors(self) -> Float[Array, "N paths"]:
        return once(self._under_each_law(self.sampler.draw(self.numbers)))

    def by_period(self) -> Callable[[Array], Float[Array, "3 paths"]]:
        """For laws that are `by_period`: draws each period's three factors inside that period."""
        draw = self.sampler.by_threes(self.numbers)
        return lambda t: once(self._under_each_law(draw(t.astype(jnp.uint32))))

    def _under_each_law(self, uniform: Array) -> Array:
        return jnp.concatenate([law.factors(uniform) for law in self.laws], axis=1)


class Given(eqx.Module):
    table: Float[Array, "N P"]

    def __len__(self) -> int:
        return self.table.shape[1]

    def factors(self) -> Float[Array, "N P"]:
        return self.table


Paths = Draws | Given


class Source(eqx.Module):
    """Where a run's paths come from: either `sampler` and `law`, or `given`."""

    sampler: Sampler | None = None
    law: AnyLaw | None = None
    given: Float[np.ndarray, "P N"] | None = None

    def __check_init__(self) -> None:
        if self.given is None and (self.sampler is None or self.law is None):
            raise InputError("A source needs a sampler and a law, or given paths.")

    def paths(self, numbers: UInt32[Array, " P"]) -> Paths:
        if self.sampler is not None and self.law is not None:
            return Draws(self.sampler, (self.law,), numbers)
        return Given(jnp.take(jnp.asarray(self.given, float), numbers, axis=0, mode="clip").T)

    def first(self, count: int) -> Paths:
        return self.paths(jnp.arange(count, dtype=jnp.uint32))
