"""Unscrambled Sobol points, from Joe and Kuo's (2008) direction numbers as SciPy ships them."""

from importlib import resources

import numpy as np


def sobol_points(dimensions: int, bits: int) -> np.ndarray:
    """(dimensions, 2^bits) fractions of 2^32: those of `scipy.stats.qmc.Sobol`, which takes half a
    second to import.
    """
    file = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    if not file.is_file():
        from scipy.stats import qmc

        points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
        return (points.T * 2.0**32).astype(np.uint32)
    with file.open("rb") as stream, np.load(stream) as tables:
        polynomials, numbers = tables["poly"][:dimensions], tables["vinit"][:dimensions, :bits]
    degrees, rows = np.log2(polynomials).astype(int), np.arange(dimensions)
    points = np.zeros((dimensions, 1), np.uint32)
    for j in range(bits):
        following = numbers[rows, np.maximum(j - degrees, 0)]
        for k in range(1, j + 1):
            used = (k <= degrees) & (polynomials >> np.maximum(degrees - k, 0) & 1)
            following ^= used * (numbers[:, j - k] << k)
        numbers[:, j] = np.where(j < degrees, numbers[:, j], np.where(degrees, following, 1))
        # In the order of the Gray code, the next points mirror those so far.
        direction = (numbers[:, j, None] << (31 - j)).astype(np.uint32)
        points = np.concatenate([points, points[:, ::-1] ^ direction], axis=1)
    return points
