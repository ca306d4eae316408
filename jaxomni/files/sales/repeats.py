"""Rows that stand twice in one file, because overlapping exports were pasted into it.

A till also writes equal rows, here and there. An overlap repeats every row of a stretch.
"""

import numpy as np

from jaxomni.files.sales.cells import key_of
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.pairs import groups, ranks
from jaxomni.files.sales.statuses import is_status
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

# How unlikely a stretch of equal rows must be on a till, to be taken for an overlap.
_CHANCE = 1e-6


def repeated(
    layout: Layout, options: HistoryTable, keep: np.ndarray, days: np.ndarray, minutes: np.ndarray
) -> np.ndarray:
    """For each row to `keep`, whether it is a copy. `days` and `minutes` are of those rows."""
    table, copies = layout.table, np.zeros(len(days), bool)
    if options.repeats == "add":
        return copies
    ask = options.repeats is None
    series, units = layout.series[keep], layout.rough_units[keep]
    same = groups([days.view(np.int64), series, units, minutes])
    # A status may have moved on between two exports, and an unnamed column numbers the rows.
    columns = [
        index
        for index, name in enumerate(table.names[: table.body.shape[1]])
        if not (is_status(name) or key_of(name) in ("", "unnamed0"))
        and not (table.across and index == layout.date)
    ]
    for index in columns:
        if not (alike := np.bincount(same)[same] > 1).any():
            return copies
        codes = np.full(len(same), -1)
        codes[alike] = table.codes(index, np.flatnonzero(keep)[alike])
        same = groups([same, codes])
    if same.max() == len(same) - 1:
        return copies
    content = groups([series, units, minutes])
    orders = None
    if layout.order is not None:
        orders = table.codes(layout.order, np.flatnonzero(keep))
    for times in (2, 3, 2):
        left = np.flatnonzero(~copies)
        own = None if orders is None else orders[left]
        copies[left] = _in_stretches(groups([same[left]]), days[left], content[left], own, times)
    if np.isnan(minutes).all():
        copies |= _among_totals(same, groups([days.view(np.int64), series]), series, content)
    # A till may write each sale as two equal rows, and so may a faulty query.
    in_a_run = np.count_nonzero(np.diff(same)) == same.max()
    if ask and in_a_run and len(np.unique(same[copies])) == same.max() + 1:
        raise InputError(
            "Every row is followed by one that is the same. If those are copies, give --repeats "
            "once; if each is a sale, --repeats add."
        )
    return copies


def _in_stretches(
    same: np.ndarray, days: np.ndarray, content: np.ndarray, orders: np.ndarray | None, times: int
) -> np.ndarray:
    """The copies in runs of rows that each stand so many `times`, or a multiple of it."""
    counts, rank = np.bincount(same), ranks(same)
    first, second = np.zeros((2, len(counts)), int)
    first[same[rank == 0]] = np.flatnonzero(rank == 0)
    later = rank == counts[same] // times
    second[same[later]] = np.flatnonzero(later)
    by_date = np.argsort(days[first], kind="stable")
    multiple = counts[by_date] % times == 0
    edges = np.flatnonzero(np.diff(np.concatenate([[False], multiple, [False]]))).reshape(-1, 2)
    # How often a run begins shows how common equal rows are in this file.
    rate = max(len(edges), 1) / (len(edges) + np.sum(~multiple) + 1)
    needed = np.log(_CHANCE / len(counts)) / np.log(rate)
    found = np.zeros(len(counts), bool)
    for start, end in edges[np.diff(edges)[:, 0] >= (needed if orders is None else 2)]:
        run = by_date[start:end]
        apart = second[run].min() > first[run].max()
        single = first[run][counts[run] == times]
        if apart and orders is not None and len(set(orders[single])) > 1:
            found[run] = True
        elif apart or len(np.unique(days[first[run]])) > 2:
            # A shop that sells the same every day gives the same evidence again, not more.
            kinds = groups([content[first[run]], counts[run]]).max() + 1
            if apart and len(single):
                kinds = len(run)
            found[run] = kinds >= needed
    return found[same] & (rank >= counts[same] // times)


def _among_totals(
    same: np.ndarray, cell: np.ndarray, series: np.ndarray, content: np.ndarray
) -> np.ndarray:
    """The copies in a table that has one row for each period and product, but for them."""
    copies = ranks(same) > 0
    doubled = np.unique(same[copies], return_index=True)[1]
    crowded = np.sum(ranks(cell[~copies]) > 0)
    if crowded > len(doubled) / 4 or np.sum(~copies) < 8:
        return np.zeros(len(same), bool)
    # The chance that two sales of a product are equal.
    share = np.bincount(content[~copies])[content] / np.bincount(series[~copies])[series]
    equal = np.bincount(series[~copies], share[~copies]) / np.bincount(series[~copies]).clip(1)
    chances = equal[series[copies][doubled]]
    return copies & (chances.prod() < 0.01 or chances.max() < 0.15)
