"""What tells one run of training from another, so that a checkpoint serves only its own."""

import hashlib

import equinox as eqx
import jax
import numpy as np

from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.rules.base import AbstractRule


def fingerprint_of(problem: AnyProblem, start: AbstractRule, options: tuple, own: tuple) -> str:
    digest = hashlib.sha256(_form(problem, options).encode())
    if problem._weights is not None:
        digest.update(problem._weights.tobytes())
    digest.update(type(start).__name__.encode())
    for leaf in jax.tree.leaves((problem, own)):
        digest.update(np.asarray(leaf).tobytes())
    # Coarsely, as a start that was solved for can differ in its last digits.
    for leaf in jax.tree.leaves(eqx.filter(start, eqx.is_inexact_array)):
        digest.update(f"{np.abs(np.asarray(leaf, float)).sum():.4g}".encode())
    return digest.hexdigest()


def _form(problem: AnyProblem, options: tuple) -> str:
    if isinstance(problem, Network):
        return repr((options, problem.graph))
    form = repr((options, problem.lead_times, problem.services))
    if problem._beyond_robust:
        form += repr((problem.shelf, problem.lost_channels))
    # The numbers alone do not tell a pack from a minimum.
    return form + repr(problem.ordering.pack is None) * problem.ordering._has_lots
