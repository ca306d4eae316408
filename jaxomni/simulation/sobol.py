"""Unscrambled Sobol points, from Joe and Kuo's (2008) direction numbers as SciPy ships them."""

from importlib import resources

import numpy as np


def sobol_points(dimensions: int, bits: int) -> np.ndarray:
    """(dimensions, 2^bits) fractions of 2^32: those of `scipy.stats.qmc.Sobol`, which takes half a
    second to import.
    """
    points = np.zeros((dimensions, 1), np.uint32)
    for column in sobol_basis(dimensions, bits).T:
        points = np.concatenate([points, points ^ column[:, None]], axis=1)
    return points


def sobol_basis(dimensions: int, bits: int) -> np.ndarray:
    """(dimensions, bits): points 1, 2, 4 and so on. Point n is the XOR of those that sum to n."""
    file = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    if not file.is_file():
        from scipy.stats import qmc

        points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
        return (points[2 ** np.arange(bits)].T * 2.0**32).astype(np.uint32)
    with file.open("rb") as stream, np.load(stream) as tables:
        polynomials, numbers = tables["poly"][:dimensions], tables["vinit"][:dimensions, :bits]
    degrees, rows = np.log2(polynomials).astype(int), np.arange(dimensions)
    for j in range(bits):
        following = numbers[rows, np.maximum(j - degrees, 0)]
        for k in range(1, j + 1):
            used = (k <= degrees) & (polynomials >> np.maximum(degrees - k, 0) & 1)
            following ^= used * (numbers[:, j - k] << k)
        numbers[:, j] = np.where(j < degrees, numbers[:, j], np.where(degrees, following, 1))
    directions = (numbers << (31 - np.arange(bits))).astype(np.uint32)
    # The points come in the order of the Gray code.
    return directions ^ np.pad(directions, ((0, 0), (1, 0)))[:, :-1]
