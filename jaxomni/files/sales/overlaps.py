"""Sales that are in two files, because the exports overlap."""

import itertools

import numpy as np

from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.records import Records
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

# The share of the figures that are equal: above, one source; below, two, such as two shops.
_SAME, _DIFFERENT = 0.8, 0.5


def without_overlaps(
    whole: Records, files: list[tuple[str, Records]], options: HistoryTable
) -> Records:
    """`whole` has the entries of the `files`, in their order."""
    starts = np.cumsum([0, *(len(records.dates) for _, records in files)])
    spans = [(records.spanned[0], records.spanned[-1]) for _, records in files]
    keep, notes = np.ones(len(whole.dates), bool), []
    by_end = sorted(range(len(files)), key=lambda index: spans[index][1])
    for old, new in itertools.combinations(by_end, 2):
        first, last = max(spans[old][0], spans[new][0]), spans[old][1]
        if first > last:
            continue
        sides = [np.arange(starts[index], starts[index + 1]) for index in (old, new)]
        sides = [rows[(whole.dates[rows] >= first) & (whole.dates[rows] <= last)] for rows in sides]
        said = f"{files[old][0]} and {files[new][0]} overlap from {first} to {last}"
        copies = None
        if options.repeats != "add":
            copies = _copies(whole, sides, (spans[old], spans[new]), options, said)
        if copies is None:
            notes.append(f"{said}. Their sales were added; --repeats once counts them once.")
        elif len(copies):
            keep[copies] = False
            notes.append(f"{said}. Entries in both count once: {len(copies):,} left out.")
    more = [f"{len(notes) - 5:,} more pairs of files overlap."] * (len(notes) > 5)
    return whole.only(keep)._replace(notes=[*whole.notes, *notes[:5], *more])


def _copies(
    whole: Records, sides: list[np.ndarray], spans: tuple, options: HistoryTable, said: str
) -> np.ndarray | None:
    """The entries to leave out, of the older and the newer file; None if both are to be added."""
    rows = np.concatenate(sides)
    if not all(map(len, sides)):
        return rows[:0]
    newer = np.arange(len(rows)) >= len(sides[0])
    keys = [whole.product.codes[rows], whole.location.codes[rows], whole.channel[rows]]
    if all(np.any(whole.places[side] != "") for side in sides):
        keys.append(whole.places[rows].astype(str))
    series = groups(keys)
    shared = np.isin(series, series[newer]) & np.isin(series, series[~newer])
    if not shared.any():
        return rows[:0]
    rows, newer, dates = rows[shared], newer[shared], whole.dates[rows[shared]]
    keys = [series[shared], dates.view(np.int64)]
    if all(np.any(whole.orders[side] != "") for side in sides):
        keys.append(whole.orders[rows].astype(str))
    elif all(np.isfinite(whole.minutes[side]).any() for side in sides):
        keys.append(whole.minutes[rows])
    cell, units = groups(keys), np.nan_to_num(whole.units[rows])
    old, new = (np.bincount(cell, units * side) for side in (~newer, newer))
    # An export may begin or end in the middle of a day.
    inner = np.bincount(cell, (dates > dates.min()) & (dates < dates.max())) > 0
    (old_first, old_last), (new_first, new_last) = spans
    judged = ((old != 0) | (new != 0)) & (inner if inner.any() else True)
    agreement = np.isclose(old, new)[judged].mean() if judged.any() else 1.0
    touching = not inner.any() and old_first < new_first and old_last < new_last
    if not (options.repeats == "once" or agreement >= _SAME or touching):
        common = (old_last - max(old_first, new_first)).astype(int) + 1
        side_by_side = common >= 0.8 * ((new_last - min(old_first, new_first)).astype(int) + 1)
        other_sales = len(keys) > 2 and ((old != 0) & (new != 0))[judged].mean() < 0.1
        if other_sales or (side_by_side and agreement <= _DIFFERENT):
            return None
        raise InputError(
            f"{said}, and {1 - agreement:.0%} of their figures there differ. If they are exports "
            "of the same sales, give --repeats once, and the newer counts; if of different shops "
            "or tills, --repeats add."
        )
    # The newer file knows of later cancellations, but either may lack part of an outer day.
    covered = np.bincount(cell, np.isin(dates, dates[newer])) > 0
    larger = (np.abs(new) >= np.abs(old)) & (np.bincount(cell, newer) > 0)
    newer_counts = (inner & covered) | larger
    return rows[newer != newer_counts[cell]]
