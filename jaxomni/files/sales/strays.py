"""Dates that do not belong to the history: from today on, or far from all the others."""

import numpy as np

from jaxomni.files.sales.records import Records
from jaxomni.files.sales.table import listed_rows
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import DAY
from jaxomni.runtime import clock, limits
from jaxomni.runtime.errors import InputError, warn

# A history that runs on for longer than this past the clock is invented, or the clock is wrong.
_INVENTED = 14 * DAY
# Fewer dates than this do not show what a usual gap is.
_TELLING = 8


def today_by_clock(records: Records) -> np.datetime64 | None:
    """The first day that is not history yet; None if the file is to be read whole."""
    today = clock.today()
    # A sheet that is laid out to the year's end has rows there, but no sales.
    sold = records.dates[np.nan_to_num(records.units) != 0]
    if records.dates.min() >= today:
        return None
    if not len(sold) or sold.max() <= today + _INVENTED:
        return today
    days = np.unique(sold)
    usual = int(np.median(np.diff(days).astype(int))) if len(days) > 1 else 1
    reach = min(max(28, 10 * usual) * DAY, sold.max() - today + DAY)
    before, after = (np.sum((sold >= day) & (sold < day + reach)) for day in (today - reach, today))
    goes_on = np.any((sold > today + _INVENTED) & (sold < today + reach)) and after >= before / 3
    return None if (goes_on and before) or np.mean(sold >= today) > 0.5 else today


def before(records: Records, today: np.datetime64, pinned: bool) -> Records:
    later = records.dates >= today
    if later.all():
        raise InputError(
            f"Today is {today}, and the first sale is on {records.dates.min()}. Give a later "
            "--today."
        )
    notes = []
    if later.any():
        why = "as they are not history yet" if pinned else "as no such day is over"
        rows = np.unique(records.rows[later])
        notes.append(f"Rows from {today} on were left out, {why}: {listed_rows(rows)}.")
        if not pinned and np.any((records.dates > today) & (records.units > 0)):
            warn(notes[0])
    return records.between(records.spanned[0], today - DAY, notes)


def without_strays(records: Records, options: HistoryTable) -> Records:
    """A few dates at either end, beyond a gap that the rest of the history has nothing like."""
    days = records.spanned
    if options.stray_dates == "keep" or len(days) <= _TELLING:
        return records
    most = min(max(2, len(days) // 20), 5, len(days) - _TELLING)
    gaps = np.diff(days).astype(int)
    usual = gaps[most:-most]
    wide = max(3 * np.quantile(usual, 0.95), 1.2 * usual.max())
    late, early = (
        next(
            (
                count
                for count in range(most, 0, -1)
                if gaps[::way][count - 1] > wide
                and _is_stray(records, days[::way][:count], gaps[::way][count - 1], options)
            ),
            0,
        )
        for way in (-1, 1)
    )
    if not late and not early:
        return records
    first, last = days[early], days[-1 - late]
    stray, notes = (records.dates < first) | (records.dates > last), []
    if stray.any():
        rows, at = np.unique(records.rows[stray], return_index=True)
        notes.append(
            f"The history runs from {first} to {last}. Rows dated far from it were set aside: "
            f"{listed_rows(rows, list(map(str, records.dates[stray][at[:20]])))}. Mend a mistyped "
            "date, or give --stray-dates keep."
        )
        warn(notes[0])
    return records if stray.all() else records.between(first, last, notes)


def _is_stray(records: Records, days: np.ndarray, gap: int, options: HistoryTable) -> bool:
    """After a closure the days are whole ones. `days` run from the history's end inwards."""
    own, sold = np.isin(records.dates, days), np.nan_to_num(records.units).clip(0)
    if gap > 200 or own.all():
        return gap > 200
    day = np.unique(records.dates[~own], return_inverse=True)[1]
    entries, units = np.median(np.bincount(day)), np.median(np.bincount(day, sold[~own]))
    if own.sum() < len(days) * entries / 2 or sold[own].sum() < len(days) * units / 4:
        return True
    step = np.median(np.diff(records.spanned).astype(int))
    if len(days) > 1 and np.abs(np.diff(days).astype(int)).max() <= 3 * step:
        return False
    if gap < 7 or len(np.unique(records.rows[own])) >= 3 * len(days):
        return False
    if gap > 31 or options.stray_dates == "drop" or days[0] < records.last:
        return True
    raise InputError(
        f"row {records.rows[own][0]} is dated {days[-1]}, after {gap - 1} days without a row. If "
        "the date is mistyped, give --stray-dates drop; if sales began again, --stray-dates keep."
    )


def require_span(records: Records) -> None:
    """One mistyped year must not create centuries of empty days."""
    days = records.spanned
    if (days[-1] - days[0]).astype(int) > limits.HISTORY_DAYS:
        far = np.abs(records.dates - days[len(days) // 2]).argmax()
        raise InputError(
            f"The dates run from {days[0]} to {days[-1]} (see row {records.rows[far]}), and a "
            f"history may span {limits.HISTORY_DAYS // 365} years. If a year is mistyped, mend it."
        )
