"""The drivers' future values: laid out like a history, without the sales."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import code_of
from jaxomni.files.sales.grid import grids, is_path
from jaxomni.files.sales.header import find_table
from jaxomni.files.sales.layout import Layout, find_layout
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.records import Labels, Records, read_records
from jaxomni.files.sales.strays import require_span
from jaxomni.files.sales.table import Table, conditions
from jaxomni.files.schema import HistoryTable, checked
from jaxomni.forecasting.drivers import is_flag
from jaxomni.forecasting.history import DAY, History, periods_of
from jaxomni.model.arrays import replace
from jaxomni.runtime.errors import InputError, quietly, warn


class Upcoming(NamedTuple):
    records: Records
    by_channel: bool

    def added_to(self, history: History) -> History:
        """With each driver going on as far as this does. A row without a product, a location or a
        channel is for all of them.
        """
        records = self.records
        today = history.future(1)[0]
        period = periods_of(records.dates, today - history._days_before * DAY, history.frequency)
        rows = period >= 0
        if not rows.any():
            raise InputError(f"The --upcoming file ends on {records.last}, and today is {today}.")
        for labels, wanted in (
            (records.product, history.product),
            (records.location, history.location),
        ):
            if not (rows := rows & _of(labels, wanted)).any():
                raise InputError(
                    f"The --upcoming file has no row for '{history.label}' from {today} on. It "
                    f"needs rows for each, promoted or not; it has {', '.join(labels.names[:5])}"
                    f"{', ...' * (len(labels.names) > 5)}."
                )
        count, drivers = period[rows].max() + 1, {}
        for name, past in history.drivers.items():
            values = records.extras[name]
            values = np.nan_to_num(values) if is_flag(past[: len(history)]) else values
            known = rows & np.isfinite(values)
            cell = 3 * period[known] + records.channel[known]
            sums, counts = (
                np.bincount(cell, x, 3 * count).reshape(-1, 3) for x in (values[known], None)
            )
            if not self.by_channel:
                sums, counts = (np.tile(x.sum(1, keepdims=True), 3) for x in (sums, counts))
            drivers[name] = np.vstack(
                [past[: len(history)], sums / np.where(counts, counts, np.nan)]
            )
        return replace(history, drivers=drivers)


def _of(labels: Labels, wanted: str | None) -> np.ndarray:
    if wanted is None or not labels.names:
        return np.ones(len(labels.codes), bool)
    return np.isin(labels.names, [wanted])[labels.codes]


def read_upcoming(source: Any, reading: dict[str, Any], codes: Collection[str] = ()) -> Upcoming:
    """`reading` are the history's options, of which those about columns that this lacks do not
    apply. `codes` are its products and locations.
    """
    if not reading.get("drivers"):
        raise InputError("--upcoming gives the drivers' future, and none is named: add --driver.")
    shared = {key: reading[key] for key in ("date_order", "decimal", "drivers") if key in reading}
    options = checked(shared | {"count_rows": True}, HistoryTable)
    with blaming(source if is_path(source) else "The upcoming values"), quietly():
        if (grid := next(grids(source, options, reading.get("encoding")), None)) is None:
            raise InputError("has no visible sheet.")
        table, whole = find_table(grid, options), checked(reading, HistoryTable)
        if table.body.empty:
            raise InputError("has no rows: give one for each date to come.")
        own: dict[str, Any] = {"where": [one for one in whole.where if _has(table, one)]}
        own["variant_column"] = [name for name in whole.variant_column if _has(table, f"{name}=")]
        for key in ("date_column", "product_column", "location_column", "channel_column"):
            if (name := getattr(whole, key)) and not name.isdigit() and _has(table, f"{name}="):
                own[key] = name
        options = options.model_copy(update=own)
        if find_layout(table, options, of_sales=False).channel is not None:
            options = options.model_copy(
                update=whole.channel_names() | {"ignore_channel": whole.ignore_channel}
            )
        layout = find_layout(table, options, of_sales=False)
        records = read_records(layout, options, grid.delimiter)
        require_span(records)
        _require_one_reading(layout, records, set(codes))
    if layout.unused:
        warn(
            f"Columns of the --upcoming file that are not used: {table.listed(layout.unused)}. "
            "Rows that differ only in them are averaged."
        )
    return Upcoming(records, layout.channel is not None)


def _require_one_reading(layout: Layout, records: Records, codes: set[str]) -> None:
    codes -= {*records.product.names, *records.location.names}
    for index in layout.unused:
        values = {code_of(cell) for cell in layout.table.column(index).values} - {""}
        if len(values & codes) > len(values) / 2 and not values <= {"0", "1"}:
            raise InputError(
                f"{layout.table.label(index)} seems to name products or locations. Head it as the "
                "history's column is headed, or leave it out if each row is for all of them."
            )
    # Rows that a column tells apart, as by shop, are averaged here as they are in the history.
    at = np.searchsorted(layout.table.body.index.to_numpy(), records.rows)
    keys = [layout.table.column(index).codes[at] for index in layout.unused]
    keys += [records.dates.astype(int), records.product.codes, records.location.codes]
    group = groups([*keys, records.channel])
    earlier = np.unique(group, return_index=True)[1][group]
    for name, numbers in records.extras.items():
        for row in np.flatnonzero(np.abs(numbers - numbers[earlier]) > 0)[:1]:
            raise InputError(
                f"rows {records.rows[earlier[row]]} and {records.rows[row]} give '{name}' two "
                f"values for {records.dates[row]}. Keep one."
            )


def _has(table: Table, condition: str) -> bool:
    try:
        return bool(conditions(table, [condition]))
    except InputError:
        return False
