"""A steady rise or fall, which is carried forward and dies away."""

import numpy as np

from jaxomni.forecasting.dynamics import smoothed
from jaxomni.forecasting.seasons import ratio

# By period: the weight of the latest one in a slope, and the share of a slope that lasts.
_GAIN = {"daily": 0.01, "weekly": 0.05, "monthly": 0.1}
_DAMPING = {"daily": 0.985, "weekly": 0.9, "monthly": 0.8}
# In standard errors. Far more than for independent noise, as a level that wanders has slopes too.
_CLEAR = 4.0
_LEAST_PERIODS = 8


def slopes(values: np.ndarray, frequency: str) -> np.ndarray:
    """(T+1, 3): of a line through the periods before each, of which the latest weigh most. It is
    shrunk, to 0 where it is not clear.
    """
    known, gain = np.isfinite(values), _GAIN[frequency]
    t, y = np.arange(len(values))[:, None] * known, np.nan_to_num(values)
    weight = smoothed(known * 1.0, gain)
    mt, my, tt, ty, yy = (
        ratio(smoothed(x * 1.0, gain), weight, 0.0) for x in (t, y, t * t, t * y, y * y)
    )
    spread, together = tt - mt**2, ty - mt * my
    slope = np.where(spread > 1, together / np.maximum(spread, 1), 0)
    explained = slope * together
    count = np.minimum(known.cumsum(0), 2 * weight / gain)
    noise = np.maximum(yy - my**2 - explained, 0) / np.maximum(count - 2, 1)
    kept = np.maximum(explained - _CLEAR**2 * noise, 0) / (explained + 1e-300)
    return np.pad(slope * kept * (count >= _LEAST_PERIODS), ((1, 0), (0, 0)))


def drift(slope: np.ndarray, ahead: int, frequency: str) -> np.ndarray:
    """(T+1, ahead, 3): all that the slopes have added before period t, and will by period t + j."""
    steps = _DAMPING[frequency] ** np.arange(ahead)
    return (slope.cumsum(0) - slope)[:, None] + slope[:, None] * steps.cumsum()[:, None]
