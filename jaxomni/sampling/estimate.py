"""Means and standard errors, accumulated block by block in float64."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxomni.runtime.results import Shown
from jaxomni.sampling.samplers import Sampler

# Both were set by the coverage of newsvendor problems with rare shortages.
_LOPSIDED, _UNSEEN = 1.5, 7.0
# This many values' powers stay in the cache, and need no fresh pages. It is even, for the pairs.
_PIECE = 2**14


@dataclass(frozen=True)
class Estimate(Shown):
    """A Monte Carlo mean. The error is NaN where too few paths are independent to tell."""

    mean: float
    standard_error: float
    degrees_of_freedom: int
    # Added to each side of the interval, for rounding and for paths too rare to have been drawn.
    _allowance: float = field(default=0.0, repr=False, kw_only=True)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the mean."""
        half = float(stdtrit(max(self.degrees_of_freedom, 1), 0.975)) * self.standard_error
        half += self._allowance
        return self.mean - half, self.mean + half

    def to_dict(self) -> dict:
        return {"mean": self.mean, "standard_error": self.standard_error, "interval": self.interval}


class Summary(NamedTuple):
    """What `Accumulator` needs of a block of values. The sums are of the values less `centre`."""

    centre: Any  # in the values' own precision
    paths: Any  # sums of the powers 0 to 4
    pairs: Any  # the same, for the sums of antithetic pairs
    replicates: Any  # sizes, and sums
    extremes: Any


class Accumulator:
    """Takes one value per path, in path order, and treats only independent groups as independent.

    Without a sampler every path is its own group. Blocks other than the last have even length.
    `long_tails` says that factors can go further than a modest sample shows.
    """

    def __init__(self, sampler: Sampler | None, long_tails: bool = False) -> None:
        self._long_tails = long_tails
        self._paired = sampler is not None and sampler.name == "antithetic"
        self._sampler = sampler
        self._replicates = np.zeros((2, int(sampler.replicates) if sampler else 0))  # sizes, sums
        self._centre = self._precision = 0.0
        self._paths, self._pairs = np.zeros(5), np.zeros(5)  # sums of the powers 0 to 4
        self.minimum, self.maximum = np.inf, -np.inf

    def add(self, values: np.ndarray) -> None:
        self._widen(values)
        for first in range(0, len(values), _PIECE):
            self._add(values[first : first + _PIECE])

    def add_summary(self, block: Summary) -> None:
        self._widen(block.extremes)
        if self._paths[0] == 0:
            self._centre_on(block.centre)
        shift, (sizes, sums) = float(block.centre) - self._centre, block.replicates
        self._paths += _shifted(block.paths, shift)
        self._pairs += _shifted(block.pairs, 2 * shift)
        self._replicates += [sizes, sums + sizes * shift]

    def _widen(self, values: np.ndarray) -> None:
        self.minimum = min(self.minimum, float(values.min()))
        self.maximum = max(self.maximum, float(values.max()))

    def _centre_on(self, values: np.ndarray) -> None:
        """Centring keeps the powers accurate when the spread is tiny beside the mean."""
        self._centre = float(np.mean(values, dtype=np.float64))
        self._precision = float(np.finfo(np.result_type(values, np.float32)).eps)

    def _add(self, values: np.ndarray) -> None:
        count = int(self._paths[0])
        if count == 0:
            self._centre_on(values)
        values = np.subtract(values, self._centre, dtype=np.float64)
        self._paths += _powers(values)
        if self._sampler and (replicates := self._replicates.shape[1]):
            groups = self._sampler.places(np.arange(count, count + len(values), dtype=np.uint32))[1]
            self._replicates += [np.bincount(groups, x, replicates) for x in (None, values)]
        if self._paired:
            self._pairs += _powers(values[0:-1:2] + values[1::2])

    @property
    def std(self) -> float:
        """Of a single path."""
        return float(np.sqrt(_variance(self._paths)))

    @property
    def rounding(self) -> float:
        """How far rounding alone may move a path's value."""
        return 4 * self._precision * (abs(self._centre) + np.nan_to_num(self.std))

    def estimate(self) -> Estimate:
        count, offset = int(self._paths[0]), self._paths[1] / self._paths[0]
        powers = self._pairs if self._paired else self._paths
        if self._replicates.size:
            sizes, sums = self._replicates
            powers = _powers(sums - sizes * offset)
        groups = int(powers[0])
        spread = groups * _variance(powers) + self._paired * (count % 2) * self.std**2
        error = float(np.sqrt(spread) / count)
        one_path, carriers = self.std / count, _carriers(powers)
        few = carriers < groups / 8 or error < one_path / 50
        if error < one_path / 50:
            # The groups agree to rounding, which shows only that no rare path was drawn.
            error = one_path
        # A variance that rests on a few groups is uncertain and lopsided, and what a few paths
        # more could hold may not have been drawn at all.
        allowance = self.rounding / 4 + few * _LOPSIDED * error / np.sqrt(carriers)
        if few:
            allowance += _UNSEEN * one_path
        elif self._long_tails:
            allowance += np.hypot(_UNSEEN * one_path, 2 * error) - 2 * error
        mean = float(self._centre + offset)
        return Estimate(mean, error, groups - 1, _allowance=float(allowance))


def estimate(values: np.ndarray, sampler: Sampler | None) -> Estimate:
    accumulator = Accumulator(sampler)
    accumulator.add(np.asarray(values))
    return accumulator.estimate()


def cvar(values: np.ndarray, level: float) -> float:
    """The mean of the highest 1 - level of the values."""
    cut = float(np.quantile(values, level, method="inverted_cdf"))
    return cut + float(np.maximum(values - cut, 0).mean()) / (1 - level)


def _powers(values: np.ndarray) -> np.ndarray:
    squares = np.square(values)
    # Not `dot`, whose threads would take the cores from the next block.
    higher = (np.einsum("i,i", squares, other) for other in (values, squares))
    return np.array([len(values), values.sum(), squares.sum(), *higher])


def _shifted(powers: np.ndarray, by: float) -> list[float]:
    """The sums of the powers once `by` is added to every value."""
    return [
        sum(math.comb(k, j) * powers[j] * by ** (k - j) for j in range(k + 1)) for k in range(5)
    ]


def _variance(powers: np.ndarray) -> float:
    count, total, squares = powers[:3]
    return max(squares - total**2 / count, 0.0) / (count - 1) if count > 1 else np.nan


def _carriers(powers: np.ndarray) -> float:
    """How many groups in effect carry the variance: a third of them, if they are normal."""
    count = max(powers[0], 1)
    _, mean, second, third, fourth = powers / count
    fourth += -4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return max(count * (second - mean**2) ** 2 / fourth, 1.0) if fourth > 0 else count
