"""Unscrambled Sobol points, from SciPy (Joe and Kuo's direction numbers)."""

import numpy as np


def sobol_points(dimensions: int, bits: int) -> np.ndarray:
    """(dimensions, 2^bits) fractions of 2^32."""
    # It takes half a second to import, and only some samplers need it.
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
    return (points.T * 2.0**32).astype(np.uint32)


def sobol_basis(dimensions: int, bits: int) -> np.ndarray:
    """(dimensions, bits): points 1, 2, 4 and so on. Point n is the XOR of those that sum to n."""
    return sobol_points(dimensions, bits)[:, 2 ** np.arange(bits)]
