"""What a planner should check before trusting a forecast."""

import numpy as np

from jaxomni.forecasting.censoring import date_name, peaks_of
from jaxomni.forecasting.drivers import odd_values
from jaxomni.forecasting.effects import Effects
from jaxomni.forecasting.history import MONTH
from jaxomni.forecasting.series import Series


def doubts_about(series: Series, effects: Effects) -> list[str]:
    foreseen, count = (np.abs(effects.factor - 1) > 0.2).any(1), len(series.sales)
    return [
        *_peak_a_year_ago(series, foreseen),
        *_new_events(series),
        *_guessed_closures(series, effects),
        *(
            d
            for name, x in series.drivers.items()
            for d in odd_values(name, x, series.dates, count)
        ),
    ]


def _new_events(series: Series) -> list[str]:
    count, found = len(series.sales), []
    for name, days in series.calendar.events.items() if series.given is None else ():
        periods = series.periods_of(np.array(days, "M8[D]"))
        periods = periods[(periods >= 0) & (periods < len(series.dates))]
        if len(periods) and periods.min() >= count:
            found.append(
                f"The event '{name}' is near, and the history has none to learn from. The forecast "
                "leaves it out, and only the safety stock is raised."
            )
    return found


def _guessed_closures(series: Series, effects: Effects) -> list[str]:
    """Of a date that is no event of the calendar's, and was seen only twice."""
    count, shut = len(series.sales), {name for name, _ in effects.closed_on}
    near = [
        date
        for date in series.dates[count:].tolist()
        if count < 3 * 365 and date_name(date.month, date.day) in shut
    ]
    return [
        f"No sales are expected on {date}, as there were none on that date in the last two years. "
        "If those were holidays that move, give calendar.country."
        for date in near[:1]
    ]


def _peak_a_year_ago(series: Series, foreseen: np.ndarray) -> list[str]:
    count = len(series.sales)
    if series.frequency != "daily" or count + series.ahead <= 365 or series.given is not None:
        return []
    times, peaks = peaks_of(series.sales)
    if np.mean(times > 2.5) > 0.02:
        return []
    months = series.dates[count:].astype("M8[M]")
    before = series.periods_of(
        (months - 12 * MONTH).astype("M8[D]") + (series.dates[count:] - months)
    )
    near = [
        t
        for k, t in enumerate(before)
        if 0 <= t < count and peaks[t] and times[t] > 2.5 and not foreseen[[t, count + k]].any()
    ]
    return [
        f"On {series.dates[t]}, sales were {times[t]:.1f} times the usual, and that date is near. "
        "The forecast does not expect it again; if it will come, name it in calendar.events."
        for t in near[:1]
    ]
