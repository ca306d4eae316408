"""`read_sales`: records onto a calendar, by the stated rules for gaps, blanks and returns."""

import contextlib
import re
import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxomni.files.disk import blaming
from jaxomni.files.sales.dates import OrderError
from jaxomni.files.sales.extras import extra_notes
from jaxomni.files.sales.grid import Grid, grids, is_path
from jaxomni.files.sales.header import find_table
from jaxomni.files.sales.last_period import (
    frequency_and_start,
    is_dated_by_ends,
    without_part_day,
    without_part_period,
)
from jaxomni.files.sales.layout import find_layout
from jaxomni.files.sales.merging import merged
from jaxomni.files.sales.records import Records, read_records
from jaxomni.files.sales.reversals import without_reversals
from jaxomni.files.sales.strays import before, require_span, today_by_clock, without_strays
from jaxomni.files.sales.table import NEEDED, NoTableError, row_count
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import PERIOD_NAMES, calendar
from jaxomni.forecasting.sales import Sales
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError


def read_sales(source: Any, options: HistoryTable, today: np.datetime64 | None = None) -> Sales:
    """`source` is a path, a pandas or Polars frame, or a list of them. `today` is a pinned date;
    without it, the clock says which days are over.
    """
    records, name = _read_all(source, options)
    with blaming(name):
        # Seen from an earlier date every week is whole, whichever day it goes by.
        looks_back = today is not None and records.last >= today
        if today is not None:
            records = before(records, today, pinned=True)
        # Ahead of the clock's cut, as a sale of yesterday may have been reversed this morning.
        if options.returns != "error":
            records = without_reversals(records)
        if today is None and (today := today_by_clock(records)) is not None:
            records = before(records, today, pinned=False)
        records = without_strays(records, options)
        records = without_part_day(records)
        frequency, start = _periods(records, options)
        week_dates = _week_dates(records, options)
        if frequency != "daily":
            records = without_part_period(records, frequency, start, week_dates, today)
        unsaid = frequency == "weekly" and week_dates is None and not looks_back
        if unsaid and today is not None and is_dated_by_ends(records, today):
            week_dates = "end"
            records.notes.append(
                f"Each week is taken to end on its date, as the last, {records.last}, has a whole "
                "week's sales already. If weeks begin on their date, give --week-dates start."
            )
        return _on_calendar(records, options, frequency, start, week_dates)


def _periods(records: Records, options: HistoryTable) -> tuple[str, np.datetime64]:
    """The frequency, and the first period's date."""
    days = np.union1d(pd.unique(records.dates.view(np.int64)).view("M8[D]"), [records.last])
    frequency, start = frequency_and_start(days)
    if options.frequency not in (None, frequency):
        return str(options.frequency), days[0]
    return frequency, start


def _read_all(source: Any, options: HistoryTable) -> tuple[Records, str]:
    """With the sources' names, for a message."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The history is an empty list: give a path or a data frame.")
    frames = "The data frame" if len(sources) == 1 else "Data frame {}"
    names = [str(one) if is_path(one) else frames.format(i + 1) for i, one in enumerate(sources)]
    found: dict[int, Records] = {}
    for last_try in (False, True):
        # A short file's dates may read both ways, where a longer one's show the order.
        orders = {records.date_order for records in found.values()} - {""}
        usual = orders.pop() if last_try and len(orders) == 1 else None
        for index in sorted(set(range(len(sources))) - set(found)):
            with blaming(names[index]):
                try:
                    found[index] = _read_one(sources[index], options, usual)
                except OrderError:
                    if last_try or len(sources) == 1:
                        raise
    files = [(names[index], found[index]) for index in sorted(found)]
    return merged(files, options), ", ".join(names)


def _read_one(source: Any, options: HistoryTable, usual_order: str | None) -> Records:
    refusals, sheets = [], grids(source, options)
    for grid in sheets:
        try:
            table = find_table(grid, options)
            headings = list(table.names)
            records = read_records(
                find_layout(table, options), options, grid.delimiter, usual_order
            )
        except NoTableError as error:
            refusals.append(error)
        else:
            _refuse_a_second_sheet(grid, headings, sheets, options)
            return records
    if len(refusals) == 1:
        raise refusals[0]
    raise InputError(f"No sheet holds sales. {NEEDED} --sheet NAME says what one lacks.")


def _refuse_a_second_sheet(
    first: Grid, headings: list[str], others: Iterator[Grid], options: HistoryTable
) -> None:
    """It may be a later year, another shop or a copy."""
    for grid in others:
        with contextlib.suppress(NoTableError):
            table = find_table(grid, options)
            if list(filter(None, table.names)) == list(filter(None, headings)) and len(table.body):
                raise InputError(
                    f"The sheets '{first.sheet}' and '{grid.sheet}' both hold sales. Pick one, as "
                    f"with --sheet {shlex.quote(grid.sheet)}, or save each as a file and give all."
                )


def _on_calendar(
    records: Records,
    options: HistoryTable,
    frequency: str,
    start: np.datetime64,
    week_dates: str | None,
) -> Sales:
    require_span(records)
    notes, units, extras = records.notes, records.units.copy(), records.extras
    unit, step = (
        ("M8[M]", 1) if frequency == "monthly" else ("M8[D]", 7 if frequency == "weekly" else 1)
    )
    period = (records.dates.astype(unit) - start.astype(unit)).astype(int) // step
    count = (records.last.astype(unit) - start.astype(unit)).astype(int) // step + 1
    dates = calendar(start, count, frequency)
    name = PERIOD_NAMES[frequency]

    blank, returned = np.isnan(units), units < 0
    missing = np.bincount(period, minlength=count) == 0
    counts = {
        "rows": row_count(records.rows),
        "missing_periods": int(missing.sum()),
        "blank_cells": int(blank.sum()),
        "returns": int(returned.sum()),
        "returned_units": float(0 - units[returned].sum()),
    }
    for option, rule, found, what in (
        ("blanks", options.blanks, blank, "a blank cell"),
        ("returns", options.returns, returned, "a negative quantity"),
    ):
        if rule == "error" and found.any():
            raise InputError(
                f"row {records.rows[found][0]} has {what}. Mend it, or set --{option}."
            )
    if missing.any():
        if options.missing == "error":
            raise InputError(f"There is no row for {dates[missing][0]}. Add it, or set --missing.")
        notes.append(
            f"{name.title()}s without a row: {missing.sum():,}, counted as "
            f"{options.missing} (--missing)."
        )
    if blank.any():
        notes.append(f"Blank cells: {blank.sum():,}, counted as {options.blanks} (--blanks).")
        units[blank] = 0.0 if options.blanks == "zero" else np.nan
    if returned.any():
        fate = "left out" if options.returns == "ignore" else "subtracted"
        notes.append(
            f"Returns: {returned.sum():,} of {counts['returned_units']:,g} units in all, "
            f"{fate} (--returns)."
        )
        units[returned] *= options.returns == "net"
    notes += extra_notes(extras)
    week_dates = week_dates if frequency == "weekly" else None
    product, location, channel = records.product.codes, records.location.codes, records.channel
    rows, places = records.rows, max(len(records.location.names), 1)
    cell = ((product * places + location) * len(dates) + period) * 3 + channel
    if repeats := len(cell) - len(pd.unique(cell)):
        notes.append(f"Entries added to another for the same {name} and channel: {repeats:,}.")

    channels = tuple(CHANNELS[c] for c in np.flatnonzero(np.bincount(channel)))
    if options.weekly and frequency != "weekly":
        if frequency == "monthly" or len(dates) < 7:
            raise InputError("--weekly needs at least a week of daily sales.")
        # Weeks end on the last day, so that the newest sales are kept.
        spare = len(dates) % 7
        notes.append(
            f"Summed to weeks that end on the last day; days left out at the start: {spare}."
        )
        extras = {name: values[period >= spare] for name, values in extras.items()}
        product, location, period, channel, units, rows = (
            x[period >= spare] for x in (product, location, period, channel, units, rows)
        )
        frequency, dates, period = "weekly", dates[spare::7], (period - spare) // 7
        week_dates = "start"
    # In the narrowest type, which NumPy sorts in linear time.
    order = np.argsort(product.astype(np.min_scalar_type(product.max())), kind="stable")
    sizes = np.bincount(product)
    present, names = np.flatnonzero(sizes), records.product.names
    return Sales(
        dates,
        channels,
        frequency,
        tuple(names[i] for i in present) if names else (),
        np.append(0, np.cumsum(sizes[present])),
        period[order],
        channel[order],
        units[order],
        0.0 if options.missing == "zero" else np.nan,
        counts,
        tuple(notes),
        records.roles,
        records.location.names,
        location[order],
        {name: values[order] for name, values in extras.items()},
        week_dates,
        rows[order],
        _date_order=records.date_order or None,
    )


def _week_dates(records: Records, options: HistoryTable) -> str | None:
    heading = records.roles.get("dates", "").lower()
    if options.week_dates is None and re.search(
        r"\bw/?e\b|(?<![a-z])end(ing|ed)?\b|weekend", heading
    ):
        return "end"
    return options.week_dates or (
        "start" if re.search("start|begin|commenc|w/c", heading) else None
    )
