"""`read_sales`: records onto a calendar, by the stated rules for gaps, blanks and returns."""

import os
from typing import Any

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.grid import grids
from jaxomni.files.sales.layout import NEEDED, NoTableError, find_layout
from jaxomni.files.sales.records import Records, read_records
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import PERIOD_NAMES, Sales, calendar
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError


def read_sales(source: Any, options: HistoryTable) -> Sales:
    """`source` is a path, or a pandas or Polars frame."""
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "columns"):
        raise InputError(f"The history is a {type(source).__name__}: give a path or a data frame.")
    with blaming(source if is_path else "The data frame"):
        refusals = []
        for grid in grids(source, options):
            try:
                records = read_records(find_layout(grid, options), options, grid.delimiter)
            except NoTableError as error:
                refusals.append(error)
            else:
                return _on_calendar(records, options)
        raise refusals[0] if len(refusals) == 1 else InputError(f"No sheet holds sales. {NEEDED}")


def _on_calendar(records: Records, options: HistoryTable) -> Sales:
    notes, units, days = records.notes, records.units.copy(), np.unique(records.dates)
    frequency = options.frequency or _frequency(days)
    unit, step = (
        ("M8[M]", 1) if frequency == "monthly" else ("M8[D]", 7 if frequency == "weekly" else 1)
    )
    period = (records.dates.astype(unit) - days[0].astype(unit)).astype(int) // step
    dates = calendar(days[0], period.max() + 1, frequency)
    name = PERIOD_NAMES[frequency]

    blank, returned = np.isnan(units), units < 0
    missing = np.bincount(period) == 0
    counts = {
        "rows": len(np.unique(records.rows)),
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
    cell = (records.product * len(dates) + period) * 3 + records.channel
    if repeats := len(cell) - len(np.unique(cell)):
        notes.append(f"Entries added to another for the same {name} and channel: {repeats:,}.")

    product, channel = records.product, records.channel
    channels = tuple(CHANNELS[c] for c in np.unique(channel))
    if options.weekly and frequency != "weekly":
        if frequency == "monthly" or len(dates) < 7:
            raise InputError("--weekly needs at least a week of daily sales.")
        # Weeks end on the last day, so that the newest sales are kept.
        spare = len(dates) % 7
        notes.append(
            f"Summed to weeks that end on the last day; days left out at the start: {spare}."
        )
        product, period, channel, units = (
            x[period >= spare] for x in (product, period, channel, units)
        )
        frequency, dates, period = "weekly", dates[spare::7], (period - spare) // 7
    order = np.argsort(product, kind="stable")
    present, starts = np.unique(product[order], return_index=True)
    return Sales(
        dates,
        channels,
        frequency,
        tuple(records.products[i] for i in present) if records.products else (),
        np.append(starts, len(order)),
        period[order],
        channel[order],
        units[order],
        0.0 if options.missing == "zero" else np.nan,
        counts,
        tuple(notes),
    )


def _frequency(days: np.ndarray) -> str:
    gaps = np.diff(days).astype(int)
    if len(gaps) < 2:
        return "daily"
    if (
        gaps.min() >= 28
        and np.median(gaps) <= 31
        and len(np.unique(days.astype("M8[M]"))) == len(days)
    ):
        return "monthly"
    return "weekly" if not np.any(gaps % 7) else "daily"
