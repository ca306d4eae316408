"""Where a run's paths come from: a sampler and a law, or the user's own."""

import hashlib
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxomni.model.arrays import Numbers
from jaxomni.model.problem import Problem
from jaxomni.simulation.counts import CountLaw
from jaxomni.simulation.distributions import AnyLaw, Law, make_law
from jaxomni.simulation.drawn import Drawn, describe, describe_counts
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.given import Demands, given_factors
from jaxomni.simulation.samplers import Sampler, make_sampler

# In standard deviations.
_LONG_TAIL = 4.0


class Origin(NamedTuple):
    """Digests, by which two results can tell that they belong together."""

    problem: str
    paths: str


class Source(eqx.Module):
    """Either `sampler` and `law`, or `given`."""

    sampler: Sampler | None = None
    law: AnyLaw | None = None
    given: Float[np.ndarray, "P N"] | None = None

    def factors(self, paths: UInt32[Array, " P"]) -> Float[Array, "N P"]:
        if self.sampler is not None and self.law is not None:
            return self.law.factors(self.sampler.draw(paths))
        return jnp.take(jnp.asarray(self.given, float), paths, axis=0, mode="clip").T

    def paths(self, paths: UInt32[Array, " P"]) -> Draws | Float[Array, "N P"]:
        """What the simulator takes: the same factors, left undrawn where they can be."""
        if self.sampler is not None and self.law is not None:
            return Draws(self.sampler, (self.law,), paths)
        return self.factors(paths)

    @property
    def long_tails(self) -> bool:
        if isinstance(self.law, CountLaw):
            return True
        if not isinstance(self.law, Law) or self.law.root is None:
            return False
        return self.law.tables is None or bool(np.abs(self.law.tables).max() > _LONG_TAIL)

    def origin(self, problem: Problem) -> Origin:
        return Origin(_digest(problem), _digest(self.given))

    def drawn(self, problem: Problem, distribution: str) -> Drawn:
        if isinstance(self.law, CountLaw):
            return describe_counts(problem, self.law)
        if not isinstance(self.law, Law):
            return Drawn("given paths", False)
        return describe(problem, self.law, distribution)


def _digest(tree: object) -> str:
    leaves, structure = jax.tree.flatten(tree)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        # In float32, so that the same numbers agree whichever precision they came in.
        digest.update((np.asarray(leaf, np.float32) + np.float32(0)).tobytes())
    return digest.hexdigest()


def make_source(
    problem: Problem,
    paths: int,
    seed: int,
    sampler: str,
    distribution: str,
    factors: Numbers = None,
    demands: Demands = None,
) -> tuple[Source, int]:
    """The source, and how many paths to take from it."""
    if (given := given_factors(problem, factors, demands, paths, seed)) is not None:
        return Source(given=given), len(given)
    spread = make_sampler(sampler, problem.demand.n_factors, paths, seed)
    return Source(spread, make_law(problem, distribution)), int(paths)
