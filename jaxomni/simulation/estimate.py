"""Means and standard errors, accumulated block by block in float64."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from jaxomni.runtime.shown import Shown
from jaxomni.simulation.samplers import Sampler


@dataclass(frozen=True)
class Estimate(Shown):
    """A Monte Carlo mean. The error is NaN where too few paths are independent to tell."""

    mean: float
    standard_error: float
    degrees_of_freedom: int

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the mean."""
        half = float(stdtrit(max(self.degrees_of_freedom, 1), 0.975)) * self.standard_error
        return self.mean - half, self.mean + half

    def to_dict(self) -> dict:
        return {"mean": self.mean, "standard_error": self.standard_error, "interval": self.interval}


class Accumulator:
    """Takes one value per path, in path order, and treats only independent groups as independent.

    Without a sampler every path is its own group. Blocks other than the last have even length.
    """

    def __init__(self, sampler: Sampler | None) -> None:
        self._paired = sampler is not None and sampler.name == "antithetic"
        self._replicate_sums = np.zeros(0 if sampler is None else int(sampler.replicates))
        self._count = 0
        self._centre = 0.0
        self._sum = self._squares = self._pair_sum = self._pair_squares = 0.0

    def add(self, values: np.ndarray) -> None:
        # Centring keeps the squares accurate when the spread is tiny beside the mean.
        if self._count == 0:
            self._centre = float(np.mean(values, dtype=np.float64))
        values = values.astype(np.float64) - self._centre
        self._sum += values.sum()
        self._squares += np.square(values).sum()
        if replicates := len(self._replicate_sums):
            groups = (self._count + np.arange(len(values))) % replicates
            self._replicate_sums += np.bincount(groups, values, replicates)
        if self._paired:
            pairs = values[0:-1:2] + values[1::2]
            self._pair_sum += pairs.sum()
            self._pair_squares += np.square(pairs).sum()
        self._count += len(values)

    @property
    def std(self) -> float:
        """Of a single path."""
        return float(np.sqrt(_variance(self._sum, self._squares, self._count)))

    def estimate(self) -> Estimate:
        count, offset = self._count, self._sum / self._count
        if groups := len(self._replicate_sums):
            sizes = count // groups + (np.arange(groups) < count % groups)
            residuals = self._replicate_sums - sizes * offset
            spread = groups * _variance(0.0, np.square(residuals).sum(), groups)
        elif self._paired:
            groups = count // 2
            spread = groups * _variance(self._pair_sum, self._pair_squares, groups)
            spread += (count % 2) * self.std**2
        else:
            groups, spread = count, count * self.std**2
        return Estimate(float(self._centre + offset), float(np.sqrt(spread) / count), groups - 1)


def estimate(values: np.ndarray, sampler: Sampler | None) -> Estimate:
    accumulator = Accumulator(sampler)
    accumulator.add(np.asarray(values))
    return accumulator.estimate()


def _variance(total: float, squares: float, count: int) -> float:
    return max(squares - total**2 / count, 0.0) / (count - 1) if count > 1 else np.nan
