"""A last day, week or month that is only part done, and would pass for a slump."""

import numpy as np

from jaxomni.files.sales.dates import frequency_of
from jaxomni.files.sales.records import Records
from jaxomni.forecasting.history import DAY, MONTH, PERIOD_NAMES

_YEAR = 364 * DAY
_TELLING = 4  # so many days show when a day usually ends


def frequency_and_start(days: np.ndarray) -> tuple[str, np.datetime64]:
    """Of distinct dates. A few off the grid, as of a part week, do not make the others daily."""
    frequency = frequency_of(days)
    if frequency == "daily" and len(days) > 5:
        months = days.astype("M8[M]")
        month_day = np.where((days + DAY).astype("M8[M]") > months, 0, days - months + DAY)
        for name, phase in (("weekly", days.astype(int) % 7), ("monthly", month_day.astype(int))):
            regular = days[phase == np.bincount(phase).argmax()]
            few = len(days) - len(regular) <= max(1, len(days) // 20)
            dense = np.median(np.diff(regular).astype(int).tolist() or [0]) in (7, 30, 30.5, 31)
            if few and dense and frequency_of(regular) == name:
                weeks_before = -((days[0] - regular[0]).astype(int) // 7)
                start = regular[0] - 7 * weeks_before * DAY if name == "weekly" else days[0]
                return name, start
    return frequency, days[0]


def without_part_day(records: Records) -> Records:
    """By the times of day: the last day stops hours before such a day does, and has sold less."""
    last, timed = records.last, np.isfinite(records.minutes) & (records.units > 0)
    own = timed & (records.dates == last)
    if not own.any():
        return records
    others = timed & (records.dates < last) & (records.dates >= last - _YEAR)
    alike = others & ((last - records.dates).astype(int) % 7 == 0)
    if len(np.unique(records.dates[alike])) >= _TELLING - 1:
        others = alike  # a shop may close early on Saturdays
    elif len(np.unique(records.dates[others])) < _TELLING:
        return records
    end, day = records.minutes[own].max(), np.unique(records.dates[others], return_inverse=True)[1]
    units, later = records.units[others], records.minutes[others] > end + 30
    entries, rest, whole = (np.bincount(day, x) for x in (later, units * later, units))
    # With few sales a day, an afternoon without one is chance, unless rows come by the clock.
    certain = entries.mean() >= 5 or (entries.min() > 0 and np.ptp(entries) == 0 and len(whole) > 5)
    usual = certain and np.mean(entries > 0) >= 0.9 and np.median(rest / whole) >= 0.1
    if not usual or records.units[own].sum() >= np.median(whole):
        return records
    note = f"The last day, {last}, ends at {end // 60:.0f}:{end % 60:02.0f}, so it was left out."
    return records.between(records.spanned[0], last - DAY, [note])


def without_part_period(
    records: Records,
    frequency: str,
    start: np.datetime64,
    week_dates: str | None,
    today: np.datetime64 | None,
) -> Records:
    """For weeks from `start` on, or months. `today` is the first day that is not over."""
    days, last = records.spanned, records.last
    if frequency == "monthly":
        first = last.astype("M8[M]").astype("M8[D]")
        end = (last.astype("M8[M]") + MONTH).astype("M8[D]") - DAY
    else:
        first = last - (last - start).astype(int) % 7 * DAY
        end = first + 6 * DAY
    if records.dates.min() >= first:
        return records
    gaps = np.diff(days).astype(int)
    if np.median(gaps) < (7 if frequency == "weekly" else 28):
        # Days are summed, and more of them are missing than over a weekend.
        part = (end - last).astype(int) >= np.quantile(gaps, 0.9, method="higher")
    elif frequency == "monthly":
        by_ends = (days[-2] + DAY).astype("M8[M]") > days[-2].astype("M8[M]")
        part = (today is not None and today <= end) or (by_ends and (end - last).astype(int) > 3)
    elif last > first:
        # Dated by the day of the export: the week before it is whole if that goes by its end.
        part, first = True, (first + DAY if week_dates != "start" else first)
    else:
        part = today is not None and today <= end and _is_begun(records, week_dates, today)
    if not part:
        return records
    note = f"The last {PERIOD_NAMES[frequency]}, from {first}, is part done, so it was left out."
    return records.between(days[0], first - DAY, [note])


def is_dated_by_ends(records: Records, today: np.datetime64) -> bool:
    """Of whole weeks: whether the last would not be over, had it begun on its date."""
    gaps = np.diff(records.spanned).astype(int)
    return bool(len(gaps) and np.median(gaps) >= 7 and today <= records.last + 6 * DAY)


def _is_begun(records: Records, week_dates: str | None, today: np.datetime64) -> bool:
    """Whether the last date, less than a week ago, is that of its week's start."""
    if week_dates is not None:
        return week_dates == "start"
    if np.is_busday(records.last, weekmask="Mon"):
        return True
    week = np.unique(records.dates, return_inverse=True)[1]
    sold = np.bincount(week, np.nan_to_num(records.units))
    done = (today - records.last).astype(int) / 7
    return bool(sold[-1] < np.median(sold[-9:-1]) * (1 + done) / 2)
