"""The drivers' future values: laid out like a history, without the sales."""

from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.grid import grids, is_path
from jaxomni.files.sales.header import find_table
from jaxomni.files.sales.layout import find_layout
from jaxomni.files.sales.records import Labels, Records, read_records
from jaxomni.files.sales.table import Table, conditions
from jaxomni.files.schema import HistoryTable, checked
from jaxomni.forecasting.history import History, periods_of
from jaxomni.model.arrays import replace
from jaxomni.runtime.errors import InputError, quietly


class Upcoming(NamedTuple):
    records: Records
    by_channel: bool

    def added_to(self, history: History) -> History:
        """With each driver going on as far as this does. A row without a product, a location or a
        channel is for all of them.
        """
        records = self.records
        period = periods_of(records.dates, history.future(1)[0], history.frequency)
        rows = (
            (period >= 0)
            & _of(records.product, history.product)
            & _of(records.location, history.location)
        )
        count, drivers = period[rows].max(initial=-1) + 1, {}
        for name, past in history.drivers.items():
            values = records.extras[name]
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


def read_upcoming(source: Any, reading: dict[str, Any]) -> Upcoming:
    """`reading` are the history's options. Those about columns that this lacks do not apply."""
    if not reading.get("drivers"):
        raise InputError("--upcoming gives the drivers' future, and none is named: add --driver.")
    shared = {key: reading[key] for key in ("date_order", "decimal", "drivers") if key in reading}
    options = checked(shared | {"count_rows": True}, HistoryTable)
    with blaming(source if is_path(source) else "The upcoming values"), quietly():
        if (grid := next(grids(source, options), None)) is None:
            raise InputError("has no visible sheet.")
        table, whole = find_table(grid, options), checked(reading, HistoryTable)
        own: dict[str, Any] = {"where": [one for one in whole.where if _has(table, one)]}
        for key in ("date_column", "product_column", "location_column", "channel_column"):
            if (name := getattr(whole, key)) and not name.isdigit() and _has(table, f"{name}="):
                own[key] = name
        options = options.model_copy(update=own)
        if find_layout(table, options).channel is not None:
            options = options.model_copy(
                update=whole.channel_names() | {"ignore_channel": whole.ignore_channel}
            )
        layout = find_layout(table, options)
        return Upcoming(read_records(layout, options, grid.delimiter), layout.channel is not None)


def _has(table: Table, condition: str) -> bool:
    try:
        return bool(conditions(table, [condition]))
    except InputError:
        return False
