"""How the paths are spread over the unit cube, and which of them are independent."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxomni.runtime import limits
from jaxomni.runtime.errors import require_choice, require_whole
from jaxomni.runtime.xla.fusion import once, together
from jaxomni.sampling.random_bits import centred, owen_scramble, reverse_bits, third_word, threefry
from jaxomni.sampling.sobol import sobol_basis

SAMPLERS = ("sobol", "antithetic", "random")

# A replicate has at most 2^12 points.
_POINT_BITS = 12
# Neighbouring paths of one replicate share its seeds, which take longer than the scrambling.
RUN = 32


class Sampler(eqx.Module):
    """Path i is a pure function of i.

    random      every path is independent
    antithetic  paths 2j and 2j + 1 mirror each other
    sobol       paths are dealt to replicates, whose scramblings are independent: the first
                `in_runs` in runs of consecutive points, and the rest one by one
    """

    name: str = eqx.field(static=True)
    n_factors: int = eqx.field(static=True)
    key: UInt32[np.ndarray, " 2"]
    replicates: UInt32[np.ndarray, ""]
    basis: UInt32[np.ndarray, "N bits"] | None
    in_runs: UInt32[np.ndarray, ""] = eqx.field(default_factory=lambda: np.array(0, np.uint32))

    def places(self, paths: Any) -> tuple[Any, Any]:
        """Each Sobol path's point and replicate, in NumPy or in JAX."""
        within = (paths < self.in_runs) * np.uint32(RUN - 1)
        turn = paths // (within + 1)
        rounds = turn // self.replicates
        return rounds * (within + 1) + (paths & within), turn - rounds * self.replicates

    def draw(self, paths: UInt32[Array, " P"]) -> Float[Array, "N P"]:
        """Uniform numbers on (-1, 1)."""
        if self.basis is not None:
            return self._scrambling(paths)(jnp.arange(self.n_factors, dtype=jnp.uint32))
        triples = jnp.arange(math.ceil(self.n_factors / 3), dtype=jnp.uint32)
        return self._plain(paths, triples[:, None, None]).reshape(-1, len(paths))[: self.n_factors]

    def by_threes(self, paths: UInt32[Array, " P"]) -> Callable[[Array], Float[Array, "3 P"]]:
        """The same for the k-th three factors. What all of them share is worked out here."""
        if self.basis is None:
            return functools.partial(self._plain, paths)
        scrambled = self._scrambling(paths)
        return lambda k: scrambled(3 * k + jnp.arange(3, dtype=jnp.uint32))

    def _scrambling(self, paths: Array) -> Callable[[Array], Array]:
        key, basis = jnp.asarray(self.key), jnp.asarray(self.basis)
        # A division is not vectorised, so it is kept out of the arithmetic.
        point, replicate = once(self.places(paths))

        def parts(factors: Array, point: Array, replicate: Array) -> tuple[Array, ...]:
            return _built(once(basis[factors]), point), *threefry(key, replicate, factors[:, None])

        def singly(factors: Array) -> Array:
            return _uniform(*parts(factors, point, replicate))

        if len(paths) % RUN:
            return singly
        runs, steps = paths.reshape(-1, RUN), jnp.arange(RUN, dtype=jnp.uint32)
        whole = jnp.all((runs == runs[:, :1] // RUN * RUN + steps) & (runs < self.in_runs))
        heads = once((point[::RUN], replicate[::RUN]))

        def by_runs(factors: Array) -> Array:
            """The same numbers: a point is the XOR of its run's first and of its step."""
            first, *seeds = (x[..., None] for x in together(*parts(factors, *heads)))
            points = first ^ once(_built(basis[factors], steps))[:, None]
            # Fused with the reshaping, the loop would not be vectorised.
            return once(_uniform(points, *seeds)).reshape(len(factors), -1)

        # A choice in every period would keep an accelerator waiting.
        either = functools.partial(jax.lax.cond, whole, by_runs, singly)
        return functools.partial(jax.lax.platform_dependent, cpu=either, default=singly)

    def _plain(self, paths: Array, triples: Array) -> Float[Array, "... 3 P"]:
        mirrored = self.name == "antithetic"
        words = threefry(jnp.asarray(self.key), paths >> 1 if mirrored else paths, triples)
        left, right = together(*words)
        place = jnp.arange(3)[:, None]
        bits = jnp.where(place == 0, left, jnp.where(place == 1, right, third_word(left, right)))
        return centred(bits ^ -(paths & 1) if mirrored else bits)


def _built(basis: UInt32[Array, "N bits"], point: UInt32[Array, " P"]) -> UInt32[Array, "N P"]:
    """Faster than looking the points up, as a gather is not vectorised."""
    parts = (jnp.where(point & 1 << j, basis[:, j, None], 0) for j in range(_POINT_BITS))
    return functools.reduce(jnp.bitwise_xor, parts)


def _uniform(points: Array, offset: Array, multiplier: Array) -> Array:
    return centred(owen_scramble(points, offset, multiplier) ^ jnp.uint32(2**31))


def make_sampler(
    name: str, n_factors: int, paths: int, seed: int, stream: int = 0, least_replicates: int = 32
) -> Sampler:
    """Streams of one seed are independent; training uses that to keep its paths apart."""
    require_choice("sampler", name, SAMPLERS)
    require_whole("paths", paths, 1, limits.PATHS, "For more, average runs with other seeds.")
    require_whole("seed", seed, 0, limits.SEED)
    key = np.array([seed, stream], dtype=np.uint32)
    if name != "sobol":
        return Sampler(name, n_factors, key, np.array(0, np.uint32), None)
    replicates = np.array(_replicates(paths, least_replicates), np.uint32)
    in_runs = np.array(paths - int(paths) % (RUN * int(replicates)), np.uint32)
    return Sampler(name, n_factors, key, replicates, _reversed_basis(n_factors), in_runs)


def _replicates(paths: int, least: int) -> int:
    """Sobol points balance in runs of 2^m, so prefer a count that leaves long runs and no rest."""
    if paths <= least:
        return paths
    least = max(least, math.ceil(paths / 2**_POINT_BITS))
    counts = np.arange(least, min(2 * least, paths) + 1)
    each = paths // counts
    shortest_run = np.where(paths % counts == 0, each & -each, 0)
    return int(counts[np.argmax(shortest_run)])


@functools.lru_cache(maxsize=8)
def _reversed_basis(n_factors: int) -> np.ndarray:
    return np.asarray(reverse_bits(sobol_basis(n_factors, _POINT_BITS)))  # type: ignore[arg-type]
