"""The table of settings by product: a row per product, a column per setting."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.grid import Grid, grids
from jaxomni.files.sales.layout import ROLE_NAMES
from jaxomni.files.sales.quantities import decimal_mark, parse_quantities
from jaxomni.files.schema import HistoryTable
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import InputError, suggestion

# Each column's name, and the key of the settings file that it overrides.
_PLAIN = {
    "lead_time": "lead_times.order",
    "oshds_lead_time": "lead_times.oshds",
    "max_delay": "lead_times.max_delay",
    "order_cost": "costs.order",
    "oshds_cost": "costs.oshds",
    "delay_cost": "costs.delay",
    "salvage": "costs.salvage",
    "order_capacity": "capacity.order",
    "store_capacity": "capacity.store",
    "online_capacity": "capacity.online",
    "oshds_in_transit": "initial.oshds_in_transit",
    "booked": "initial.booked",
}
_BY_CHANNEL = {
    "holding_cost": "costs.holding",
    "backlog_cost": "costs.backlog",
    "stock": "initial.stock",
    "on_order": "initial.on_order",
    "pack": "plan.pack",
}
COLUMNS = _PLAIN | _BY_CHANNEL
COLUMNS |= {f"{name}_{c}": f"{key}.{c}" for name, key in _BY_CHANNEL.items() for c in CHANNELS}
_KEYS = {key_of(spelling): key for name, key in COLUMNS.items() for spelling in (name, key)}
_LISTS = ("initial.on_order", "initial.oshds_in_transit", "initial.booked")


def read_product_table(source: Any, reading: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By product, the keys that its row sets. A blank cell leaves the settings file's value."""
    with blaming("The product table" if hasattr(source, "columns") else source):
        grid = next(grids(source, HistoryTable()))
        codes, columns = _columns(grid, reading.get("product_column"))
        parts = {
            key: _split(column) if key.startswith(_LISTS) else [column]
            for key, column in columns.items()
        }
        every = [part for pieces in parts.values() for part in pieces]
        mark = reading.get("decimal") or decimal_mark(every, grid.delimiter)[0]
        values = {
            key: np.stack([parse_quantities(p, mark) for p in pieces], 1)
            for key, pieces in parts.items()
        }
        table: dict[str, dict[str, Any]] = {}
        for index, (row, code) in enumerate(
            zip(codes.rows, codes.each(as_text, object), strict=True)
        ):
            if not code or code in table:
                raise InputError(f"row {row} has the product '{code}': give each product one row.")
            cells = {key: v[index][np.isfinite(v[index])].tolist() for key, v in values.items()}
            table[code] = {k: c if k.startswith(_LISTS) else c[0] for k, c in cells.items() if c}
    return table


def overridden(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    # Shorter keys first, so that one channel's value wins over that for all channels.
    for key in sorted(changes, key=len):
        value, (table, name, *channel) = changes[key], key.split(".")
        part = settings if table == "plan" else getattr(settings, table)
        if channel:
            old = getattr(part, name)
            value = {
                **(old if isinstance(old, Mapping) else dict.fromkeys(CHANNELS, old)),
                channel[0]: value,
            }
        if table == "lead_times":
            part = dataclasses.replace(part, **{name: int(value) if value % 1 == 0 else value})
        else:
            part = replace(part, **{name: value})
        settings = part if table == "plan" else replace(settings, **{table: part})
        if name == "on_order":
            settings = replace(settings, states_open_orders=True)
    return settings


def _columns(grid: Grid, product_column: str | None) -> tuple[Column, dict[str, Column]]:
    cells, header = grid.cells, grid.header
    product_names = [*ROLE_NAMES["product"], key_of(product_column or "sku")]
    if header is None:
        top = cells.iloc[:100].to_numpy(object)
        found = [
            i for i, row in enumerate(top) if any(key_of(cell) in product_names for cell in row)
        ]
        header, cells = (list(top[found[0]]), cells.iloc[found[0] + 1 :]) if found else ([], cells)
    columns = [
        Column.of(as_text(name) if name == name else "", cells[i]) for i, name in enumerate(header)
    ]
    codes = next((column for column in columns if key_of(column.name) in product_names), None)
    if codes is None:
        raise InputError("has no header row with a product column. Name that column sku.")
    filled = np.any([~column.each(is_empty) for column in columns], axis=0)
    by_key = {}
    for column in columns:
        if column is codes or not (column.name or np.any(~column.each(is_empty))):
            continue
        if key_of(column.name) not in _KEYS:
            raise InputError(f"unknown column '{column.name}'. {suggestion(column.name, COLUMNS)}")
        if _KEYS[key_of(column.name)] in by_key:
            raise InputError(f"two columns set '{column.name}'. Keep one.")
        by_key[_KEYS[key_of(column.name)]] = column.only(filled)
    return codes.only(filled), by_key


def _split(column: Column) -> list[Column]:
    """A cell such as 70|80 lists one number per period."""
    lists = [
        re.split(r"\s*[|;]\s*| +", cell) if isinstance(cell, str) else [cell]
        for cell in column.values
    ]
    return [
        column._replace(values=[items[k] if k < len(items) else "" for items in lists])
        for k in range(max(map(len, lists), default=1))
    ]
