"""A history with all that is known about its future, ready to forecast from."""

from dataclasses import replace

import numpy as np

from jaxomni.forecasting.borrowing import borrowed_factor
from jaxomni.forecasting.calendars import Calendar
from jaxomni.forecasting.history import DAY, History
from jaxomni.forecasting.series import Series
from jaxomni.forecasting.weeks import seem_dated_by_their_end
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import InputError, NeedsAnswer, warn

LEAST_PERIODS = {"daily": 21, "weekly": 12, "monthly": 12}


def series_of(history: History, settings: Settings, forecast: History | None) -> Series:
    total = len(history) + settings.periods
    flags = np.zeros((len(history), 3), bool) if history.sold_out is None else history.sold_out
    require_upcoming(history, settings.periods)
    series = Series(
        history.sales,
        flags,
        np.append(history.dates, history.future(settings.periods)),
        history.frequency,
        settings.calendar,
        {name: np.where(history.present, x[:total], np.nan) for name, x in history.drivers.items()},
        None if forecast is None else _aligned(forecast, history, settings.periods),
        history._days_before,
    )
    if history._borrowed is not None and history.earlier is not None:
        factor = borrowed_factor(history._borrowed, series, len(history.earlier))
        series = replace(series, borrowed=factor)
    unsaid = history.frequency == "weekly" and not history._week_dates
    weekend = not np.is_busday(history.dates[0], "Mon Tue Wed Thu")
    if unsaid and weekend and settings.calendar != Calendar():
        return _with_weeks_placed(series)
    return series


def _with_weeks_placed(series: Series) -> Series:
    """A date at a weekend may be a week's first or its last."""
    remedy = "--week-dates start, or --week-dates end"
    first, last = series.dates[len(series.sales)] - 6 * DAY, series.dates[-1] + 6 * DAY
    closed = np.concatenate(series.calendar._closed_by_channel())
    for day in closed[(first <= closed) & (closed <= last)][:1]:
        raise NeedsAnswer(
            f"The shop is closed on {day}, and the week that this falls in depends on whether a "
            f"week's date is its first day or its last. Give {remedy}."
        )
    ends = seem_dated_by_their_end(series)
    warn(
        f"Each week is taken to {'end' if ends else 'begin'} on its date, as holidays then fit the "
        f"sales best. To be sure, give {remedy}."
    )
    return replace(series, days_before=6 * ends)


def require_upcoming(history: History, periods: int) -> None:
    dates = history.future(periods)
    for name, values in history.drivers.items():
        known = np.isfinite(values[len(history) :][:periods, history.present]).all(1)
        if lacking := np.flatnonzero(~np.pad(known, (0, periods - len(known)))).tolist():
            if len(values) > len(history):
                raise InputError(
                    f"The --upcoming file has no value of '{name}' for {dates[lacking[0]]}. It "
                    f"needs one for every date from {dates[0]} to {dates[-1]}, and for each of "
                    "its channels."
                )
            last = [
                np.nan_to_num(x[len(history) - 1, history.present][0])
                for x in history.drivers.values()
            ]
            rows = [",".join([str(date), *(f"{x:g}" for x in last)]) for date in dates]
            shown = "\n  ".join(
                [",".join(["date", *history.drivers]), *rows[:8], *["..."] * (periods > 8)]
            )
            raise InputError(
                f"The driver '{name}' has no value for {dates[lacking[0]]}. Give --upcoming a file "
                f"with every date from {dates[0]} to {dates[-1]}, like this; it may have the "
                f"history's columns of products, locations and channels too.\n  {shown}"
            )


def _aligned(forecast: History, history: History, periods: int) -> np.ndarray:
    """The user's means for every period of history and horizon; NaN where a past one is lacking."""
    dates = np.append(history.dates, history.future(periods))
    if forecast.frequency != history.frequency or set(history.channels) - set(forecast.channels):
        raise InputError(
            f"The forecast is {forecast.frequency} for {', '.join(forecast.channels)}, but the "
            f"history is {history.frequency} for {', '.join(history.channels)}. Make them alike."
        )
    unit = "M8[M]" if history.frequency == "monthly" else "M8[D]"
    theirs, ours = forecast.dates.astype(unit), dates.astype(unit)
    index = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
    means = np.where((theirs[index] == ours)[:, None], forecast.sales[index], np.nan)
    means[:, [name not in history.channels for name in CHANNELS]] = 0
    covered = np.isfinite(means.sum(1))
    needed = LEAST_PERIODS[history.frequency]
    if not covered[-periods:].all() or covered[:-periods].sum() < needed:
        raise InputError(
            f"The forecast runs from {forecast.dates[0]} to {forecast.dates[-1]}. It must cover "
            f"{dates[-periods]} to {dates[-1]} without gaps, and at least {needed} periods of the "
            "history, from which its errors are learnt."
        )
    return means
