"""What tells one run of training from another, so that a checkpoint serves only its own."""

import hashlib

import equinox as eqx
import jax
import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule


def fingerprint_of(problem: Problem, start: AbstractRule, options: tuple, own: tuple) -> str:
    digest = hashlib.sha256(repr((options, problem.lead_times, problem.services)).encode())
    if problem._beyond_robust:
        digest.update(repr((problem.shelf, problem.lost_channels)).encode())
    if problem.ordering._has_lots:
        # The numbers alone do not tell a pack from a minimum.
        digest.update(repr(problem.ordering.pack is None).encode())
    if problem._weights is not None:
        digest.update(problem._weights.tobytes())
    digest.update(type(start).__name__.encode())
    for leaf in jax.tree.leaves((problem, own)):
        digest.update(np.asarray(leaf).tobytes())
    # Coarsely, as a start that was solved for can differ in its last digits.
    for leaf in jax.tree.leaves(eqx.filter(start, eqx.is_inexact_array)):
        digest.update(f"{np.abs(np.asarray(leaf, float)).sum():.4g}".encode())
    return digest.hexdigest()
