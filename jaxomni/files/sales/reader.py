"""`read_sales`: records onto a calendar, by the stated rules for gaps, blanks and returns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxomni.files.disk import blaming
from jaxomni.files.sales.dates import OrderError, frequency_of
from jaxomni.files.sales.extras import extra_notes
from jaxomni.files.sales.grid import grids, is_path
from jaxomni.files.sales.header import find_table
from jaxomni.files.sales.layout import find_layout
from jaxomni.files.sales.merging import merged
from jaxomni.files.sales.records import Records, read_records
from jaxomni.files.sales.table import NEEDED, NoTableError
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import PERIOD_NAMES, calendar
from jaxomni.forecasting.sales import Sales
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError


def read_sales(source: Any, options: HistoryTable, today: np.datetime64 | None = None) -> Sales:
    """`source` is a path, a pandas or Polars frame, or a list of them. `today` is a pinned date."""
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
    records = merged([(names[index], found[index]) for index in sorted(found)])
    with blaming(", ".join(names)):
        return _on_calendar(records, options)


def _read_one(source: Any, options: HistoryTable, usual_order: str | None) -> Records:
    refusals = []
    for grid in grids(source, options):
        try:
            layout = find_layout(find_table(grid, options), options)
            return read_records(layout, options, grid.delimiter, usual_order)
        except NoTableError as error:
            refusals.append(error)
    if len(refusals) == 1:
        raise refusals[0]
    raise InputError(f"No sheet holds sales. {NEEDED} --sheet NAME says what one lacks.")


def _on_calendar(records: Records, options: HistoryTable) -> Sales:
    notes, units, extras = records.notes, records.units.copy(), records.extras
    days = np.sort(pd.unique(records.dates.view(np.int64))).view("M8[D]")
    frequency = options.frequency or frequency_of(np.union1d(days, [records.last]))
    unit, step = (
        ("M8[M]", 1) if frequency == "monthly" else ("M8[D]", 7 if frequency == "weekly" else 1)
    )
    period = (records.dates.astype(unit) - days[0].astype(unit)).astype(int) // step
    count = (records.last.astype(unit) - days[0].astype(unit)).astype(int) // step + 1
    dates = calendar(days[0], count, frequency)
    name = PERIOD_NAMES[frequency]

    blank, returned = np.isnan(units), units < 0
    missing = np.bincount(period, minlength=count) == 0
    counts = {
        "rows": records.row_count,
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
    week_dates = _week_dates(records, options) if frequency == "weekly" else None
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
