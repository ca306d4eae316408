"""Paths that are not drawn until they are needed: a period at a time, or all at once."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from jaxomni.runtime.barriers import once
from jaxomni.simulation.distributions import AnyLaw
from jaxomni.simulation.samplers import Sampler


class Draws(eqx.Module):
    """With several laws, each has all the paths in turn, from the same uniform numbers."""

    sampler: Sampler
    laws: tuple[AnyLaw, ...]
    paths: UInt32[Array, " P"]

    def factors(self) -> Float[Array, "N paths"]:
        return self._under_each_law(self.sampler.draw(self.paths))

    def by_period(self) -> Callable[[Array], Float[Array, "3 paths"]]:
        draw = self.sampler.by_threes(self.paths)
        return lambda t: once(self._under_each_law(draw(t.astype(jnp.uint32))))

    def _under_each_law(self, uniform: Array) -> Array:
        return jnp.concatenate([law.factors(uniform) for law in self.laws], axis=1)
