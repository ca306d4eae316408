"""Paths that are not drawn until they are needed: a period at a time, or all at once."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from jaxomni.simulation.distributions import Law
from jaxomni.simulation.samplers import Sampler


class Draws(eqx.Module):
    """With several laws, each has all the paths in turn, from the same uniform numbers."""

    sampler: Sampler
    laws: tuple[Law, ...]
    paths: UInt32[Array, " P"]

    def factors(self, period: Array | None = None) -> Float[Array, "rows paths"]:
        """Of one period, or of all."""
        rows = None if period is None else (3 * period + jnp.arange(3)).astype(jnp.uint32)
        uniform = self.sampler.draw(self.paths, rows)
        return jnp.concatenate([law.factors(uniform) for law in self.laws], axis=1)
