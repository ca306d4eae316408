"""Poisson regression in which each coefficient must earn its size."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_ROUNDS = 6
# Of the Student's t prior: most effects are small, and a few are huge.
_DEGREES = 2.0


class Shrunk(NamedTuple):
    coefficients: np.ndarray
    left_out: np.ndarray  # each row's linear predictor, had it not been seen


def regress(
    design: np.ndarray,
    ratios: np.ndarray,
    weights: np.ndarray,
    sizes: np.ndarray,
    offset: np.ndarray,
) -> Shrunk:
    """ratios ≈ exp(offset + design @ coefficients). `weights` are one over the ratios' variance,
    and `sizes` those of a usual coefficient.
    """
    coefficients, variances = np.zeros(len(sizes)), 9 * sizes**2
    # The first round starts from the data, or a huge effect would overshoot.
    mean = (ratios + np.exp(offset)) / 2
    for _ in range(_ROUNDS):
        curvature = weights * mean
        target = np.log(mean) - offset + ratios / mean - 1
        gram = design.T * curvature @ design + np.diag(1 / variances)
        inverse = cho_solve(
            cho_factor(gram, check_finite=False), np.eye(len(gram)), check_finite=False
        )
        coefficients = inverse @ (design.T @ (curvature * target))
        fitted = design @ coefficients
        mean = np.exp(np.clip(offset + fitted, -6, 6))
        variances = (_DEGREES * sizes**2 + coefficients**2 + np.diag(inverse)) / (_DEGREES + 1)
    leverage = np.minimum(curvature * (design @ inverse * design).sum(1), 1 - 1e-6)
    return Shrunk(coefficients, fitted - leverage / (1 - leverage) * (target - fitted))
