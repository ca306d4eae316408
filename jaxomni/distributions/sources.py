"""The source of a problem's paths, and what can be said of it."""

import hashlib
from typing import NamedTuple

import jax
import numpy as np

from jaxomni.distributions.counts import CountLaw
from jaxomni.distributions.description import Drawn, describe, describe_counts
from jaxomni.distributions.laws import Law, make_law
from jaxomni.distributions.user_paths import Demands, given_factors, given_features
from jaxomni.model.arrays import Numbers
from jaxomni.model.either import AnyProblem
from jaxomni.sampling.paths import Source, joined
from jaxomni.sampling.samplers import make_sampler

# In standard deviations.
_LONG_TAIL = 4.0


class Origin(NamedTuple):
    """Digests, by which two results can tell that they belong together."""

    problem: str
    paths: str


def make_source(
    problem: AnyProblem,
    paths: int,
    seed: int,
    sampler: str,
    distribution: str,
    factors: Numbers = None,
    demands: Demands = None,
    features: Numbers = None,
) -> tuple[Source, int]:
    """The source, and how many paths to take from it."""
    given = given_factors(problem, factors, demands, paths, seed)
    features = given_features(problem, features, None if given is None else len(given))
    if given is not None:
        return Source(given=joined(given, features)), len(given)
    spread = make_sampler(sampler, problem.demand.n_factors, paths, seed)
    return Source(spread, make_law(problem, distribution)), int(paths)


def has_long_tails(source: Source) -> bool:
    law = source.law
    if not isinstance(law, Law) or law.root is None:
        return isinstance(law, CountLaw)
    return law.tables is None or bool(np.abs(law.tables).max() > _LONG_TAIL)


def drawn_from(source: Source, problem: AnyProblem, distribution: str) -> Drawn:
    if isinstance(source.law, CountLaw):
        return describe_counts(problem, source.law)
    if isinstance(source.law, Law):
        return describe(problem, source.law, distribution)
    return Drawn("given paths", False)


def origin_of(source: Source, problem: AnyProblem) -> Origin:
    factors = None if source.given is None else source.given[:, : problem.demand.n_factors]
    return Origin(_digest(problem), _digest(factors))


def _digest(tree: object) -> str:
    leaves, structure = jax.tree.flatten(tree)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        # In float32, so that the same numbers agree whichever precision they came in.
        digest.update((np.asarray(leaf, np.float32) + np.float32(0)).tobytes())
    return digest.hexdigest()
