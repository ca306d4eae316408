"""Whether weeks go by their first day or their last, where the file does not say."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxomni.forecasting.series import Series

_AROUND = 9


def seem_dated_by_their_end(series: Series) -> bool:
    """Whether events stand out more from the weeks around them if they are placed so."""
    sales = pd.Series(np.maximum(series.sales, 0).sum(1))
    usual = sales.rolling(_AROUND, center=True, min_periods=1).median()
    lifts = np.nan_to_num((sales / usual.where(usual > 0) - 1).to_numpy())
    by_start, by_end = (_explained(replace(series, days_before=n), lifts) for n in (0, 6))
    return by_end > by_start


def _explained(series: Series, lifts: np.ndarray) -> float:
    """The sum of squares that a mean for each event's weeks takes away."""
    events = series.calendar._between(series.dates[0], series.dates[len(lifts) - 1])
    total = 0.0
    for days in [*(event.days for event in events), *series.calendar._closed_by_channel()]:
        weeks = np.unique(series.periods_of(days))
        found = lifts[weeks[(weeks >= 0) & (weeks < len(lifts))]]
        total += found.sum() ** 2 / max(len(found), 1)
    return total
