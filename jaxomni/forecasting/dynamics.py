"""A moving level and short-lived cross-channel effects, for sales with the season taken out.

    y[t] = level[t-1] + r[t],    level[t] = level[t-1] + gain r[t],    r[t] = Φ r[t-1] + z[t]

With Φ = 0 this is the paper's α process, with α = gain (exponential smoothing). Otherwise it is a
VARMA process, and a VAR(1) where the gain is 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import softmax

from jaxomni.forecasting.seasons import ratio

_GAINS = np.array(
    [0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.14, 0.2, 0.25, *np.arange(0.3, 1.01, 0.1)]
)
_MOST_PERSISTENT, _DOUBT = 0.95, 20
# Rare sales say too little to choose a gain by, so a few are averaged, by how well each did.
_SLOW_GAINS = np.array([0.005, 0.02, 0.05])


class Dynamics(NamedTuple):
    gain: np.ndarray  # (3,)
    feedback: np.ndarray  # Φ, (3, 3)

    def responses(self, lags: int) -> tuple[np.ndarray, np.ndarray]:
        """Ψ[1..lags], and their limit α."""
        powers = np.array([np.linalg.matrix_power(self.feedback, k) for k in range(lags + 1)])
        impulse = self.gain[:, None] * np.cumsum(powers, axis=0)[:-1] + powers[1:]
        return impulse, self.gain[:, None] * np.linalg.inv(np.eye(3) - self.feedback)

    def forecasts(self, values: np.ndarray, ahead: int) -> np.ndarray:
        """(T+1, ahead, 3): entry [t, j] forecasts period t + j from the periods before t."""
        level = np.stack([levels(values[:, c], self.gain[c : c + 1])[0] for c in range(3)], axis=1)
        residual = np.concatenate([np.zeros((1, 3)), np.nan_to_num(values - level[:-1])])
        steps = []
        for _ in range(ahead):
            residual = residual @ self.feedback.T
            steps.append(level + residual)
            level = level + self.gain * residual
        return np.stack(steps, axis=1)


def smoothed(values: np.ndarray, gain: float) -> np.ndarray:
    """Exponential smoothing from zero, down the rows. `scipy.signal` takes too long to import."""
    if gain in (0, 1):
        return gain * values
    # The band's first row, the diagonal, is never read.
    band = np.full((2, len(values)), gain - 1.0, order="F")
    return dtbtrs(band, gain * values, uplo="L", diag="U", overwrite_b=True)[0]


def slow_forecasts(values: np.ndarray, ahead: int) -> tuple[Dynamics, np.ndarray]:
    """For rare sales, after Teunter, Syntetos and Babai (2011): the chance of a sale and its size
    are smoothed apart, the size only when there is one.
    """
    means, gain = np.zeros((len(values) + 1, 3)), np.zeros(3)
    for c, column in enumerate(values.T):
        sold = np.where(np.isfinite(column), column > 0, np.nan)
        sizes = levels(np.where(column > 0, column, np.nan), 2 * _SLOW_GAINS)
        chances = levels(sold, _SLOW_GAINS)
        likely = np.nan_to_num(np.log(np.abs(chances[:, :-1] + sold - 1).clip(0.01)))
        weights = softmax(np.pad(likely.cumsum(1), ((0, 0), (1, 0))) / 2, axis=0)
        means[:, c], gain[c] = (weights * chances * sizes).sum(0), weights[:, -1] @ _SLOW_GAINS
    return Dynamics(gain, np.zeros((3, 3))), np.repeat(means[:, None], ahead, axis=1)


def levels(values: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(gains, T+1): the level before each period. Unknown values leave it alone."""
    known = np.isfinite(values)
    seen = values[known]
    # Most products lack two of the three channels.
    if not seen.any():
        return np.zeros((len(gains), len(values) + 1))
    result = np.zeros((len(gains), len(seen) + 1))
    for row, gain in zip(result, gains, strict=True):
        first = seen[: int(1 / gain) + 2 if gain else None]
        row[0] = start = first.sum() / len(first)
        np.add(start, smoothed(seen - start, gain), out=row[1:])
    return result if known.all() else result.take(np.append(0, np.cumsum(known)), axis=1)


def fit_dynamics(
    values: np.ndarray, weights: np.ndarray, with_feedback: bool, rough: bool
) -> Dynamics:
    """Weighted least squares on the one-step errors: a grid for the gains, regression for Φ."""
    gains = _GAINS[::3] if rough else _GAINS
    weights = weights * np.isfinite(values)
    candidates = np.nan_to_num(
        [values[:, c] - levels(values[:, c], gains)[:, :-1] for c in range(3)]
    )
    now, before, w = candidates[..., 1:], candidates[..., :-1], weights.T[:, None, 1:]
    squares = (w * now**2).sum(2)
    if with_feedback:
        cross, own = (w * now * before).sum(2), (w * before**2).sum(2)
        slope = np.clip(cross / (own + 1e-300), 0, _MOST_PERSISTENT)
        squares = squares - 2 * slope * cross + slope**2 * own
    # A short history must show clearly that its level moves.
    best = (squares * (1 + _DOUBT * gains / np.maximum((weights > 0).sum(0), 1)[:, None])).argmin(1)
    feedback = np.zeros((3, 3))
    if with_feedback:
        feedback = _regress(candidates[np.arange(3), best].T, weights)
    return Dynamics(gains[best], feedback)


def _regress(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each coefficient is shrunk by 1 / t², so one that the data do not support becomes 0."""
    size = np.sqrt((residuals**2).mean(0))
    standard, feedback = ratio(residuals, size, 0.0), np.zeros((3, 3))
    for channel in np.flatnonzero(size > 0):
        root = np.sqrt(ratio(weights[1:, channel], weights[1:, channel].mean(), 0.0))
        design, target = standard[:-1] * root[:, None], standard[1:, channel] * root
        inverse = np.linalg.inv(design.T @ design + np.eye(3))
        slopes = inverse @ design.T @ target
        variance = np.diag(inverse) * np.mean((target - design @ slopes) ** 2)
        slopes = slopes * np.clip(1 - 2 * variance / (slopes**2 + 1e-300), 0, 1)
        feedback[channel] = slopes * ratio(size[channel], size, 0.0)
    radius = np.abs(np.linalg.eigvals(feedback)).max()
    return feedback * min(1.0, _MOST_PERSISTENT / max(radius, 1e-12))
