"""Grouping and pairing rows by their keys."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def groups(keys: Sequence[np.ndarray]) -> np.ndarray:
    """A number for each row, the same where all keys are: 0, 1, .. in the order of first sight."""
    found = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        found = pd.factorize(found * len(distinct) + codes)[0]
    return found


def ranks(group: np.ndarray) -> np.ndarray:
    """How many earlier rows are of each row's group."""
    return pd.Series(group).groupby(group).cumcount().to_numpy()


def pairs(
    left: np.ndarray, right: np.ndarray, keys: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of rows in two masks that have the same keys, each used once at most."""
    ones, others = np.flatnonzero(left), np.flatnonzero(right)
    if not len(ones) or not len(others):
        return ones[:0], others[:0]
    both = np.append(ones, others)
    group = groups([key[both] for key in keys])
    sides = [part * len(both) + ranks(part) for part in np.split(group, [len(ones)])]
    _, first, second = np.intersect1d(sides[0], sides[1], assume_unique=True, return_indices=True)
    return ones[first], others[second]
