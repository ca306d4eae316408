"""A negative quantity that undoes a sale, as against an ordinary return."""

import numpy as np

from jaxomni.files.sales.pairs import groups, pairs
from jaxomni.files.sales.records import Records
from jaxomni.files.sales.table import listed_rows

_WITHIN = np.timedelta64(92, "D")
# So many days' sales are no ordinary return.
_LARGE = 3


def without_reversals(records: Records) -> Records:
    """Both entries stay, with 0 units, so that their periods still have a row."""
    units = records.units.copy()
    if not np.any(units < 0):
        return records
    series, size = groups([records.product.codes, records.location.codes]), np.abs(units)
    numbered = records.orders != ""
    for rows, key in ((numbered, records.orders), (~numbered, records.dates.view(np.int64))):
        for keys in ([series, size, key, records.channel], [series, size, key]):
            near = rows & np.isin(size, size[units < 0])
            sales, reversals = pairs(near & (units > 0), near & (units < 0), keys)
            units[sales] = units[reversals] = 0
    order = np.lexsort((records.dates, series))
    starts = np.searchsorted(series[order], np.arange(series.max() + 2))
    for one in np.unique(series[units < 0]):
        own = order[starts[one] : starts[one + 1]]
        units[own] = _by_size(units[own], records.dates[own], numbered[own].any())
    undoing = (records.units < 0) & (units == 0)
    if not undoing.any():
        return records
    note = (
        f"Reversals, each left out with its sale: {undoing.sum():,} of "
        f"{size[undoing].sum():,.10g} units in all ({listed_rows(records.rows[undoing])})."
    )
    undone = records._replace(units=units)
    # A day that has nothing but a reversal does not carry the history on.
    others = np.setdiff1d(records.spanned, records.dates[undoing])
    last = np.append(others, records.dates[~undoing]).max()
    return undone.between(records.spanned[0], last, [note])


def _by_size(units: np.ndarray, dates: np.ndarray, numbered: bool) -> np.ndarray:
    """One product's entries by date. Only a size that stands out shows which sale is undone."""
    sold = units > 0
    if not sold.any():
        return units
    days = np.bincount(np.unique(dates[sold], return_inverse=True)[1], units[sold])
    large, freak = _LARGE * days.mean(), _LARGE * np.quantile(days, 0.9, method="lower")
    sizes, counts = np.unique(units[sold], return_counts=True)
    # With order numbers that differ, an equal size is more likely to be chance.
    rare = sizes[(counts <= (1 if numbered else max(1, 0.1 * sold.sum()))) & (sizes > 1)]
    for entry in np.flatnonzero((-units >= min(large, freak)) | np.isin(-units, rare)):
        start = np.searchsorted(dates, dates[entry] - _WITHIN)
        before = units[start : np.searchsorted(dates, dates[entry], "right")]
        found = np.flatnonzero(before == -units[entry])
        if not len(found) and -units[entry] >= freak:
            # The sale may be part of a day's total, or have been put right only in part.
            found = np.flatnonzero((before > -units[entry]) & (before < freak - units[entry]))
        if len(found):
            before[found[-1]] += units[entry]
            units[entry] = 0
    return units
