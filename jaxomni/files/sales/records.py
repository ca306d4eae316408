"""A laid-out grid as records (date, product, channel, units), with every skipped row counted."""

from typing import NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.dates import parse_dates, readings
from jaxomni.files.sales.layout import NEEDED, TOTALS, Layout, NoTableError, channel_of
from jaxomni.files.sales.quantities import decimal_mark, looks_numeric, parse_quantities
from jaxomni.files.schema import HistoryTable
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError


class Records(NamedTuple):
    dates: np.ndarray
    product: np.ndarray  # positions in `products`
    channel: np.ndarray
    units: np.ndarray  # NaN where blank
    rows: np.ndarray
    products: tuple[str, ...]
    notes: list[str]


def read_records(layout: Layout, options: HistoryTable, delimiter: str | None) -> Records:
    notes = list(layout.notes)
    date = layout.column(layout.date)
    amounts = [
        layout.column(i) for i in (layout.by_channel if layout.units is None else [layout.units])
    ]
    channel, product = (
        None if i is None else layout.column(i) for i in (layout.channel, layout.product)
    )
    keep = _data_rows(date, amounts, [c for c in (channel, product) if c], notes)
    if channel and options.ignore_channel:
        ignored = set(map(key_of, options.ignore_channel))
        dropped = keep & channel.each(lambda cell: key_of(cell) in ignored)
        notes.append(f"Rows of ignored channels skipped: {dropped.sum():,}.")
        keep &= ~dropped
    if not keep.any():
        raise NoTableError(f"There are no rows of sales under the header. {NEEDED}")
    _refuse_extra_cells(layout, keep)

    amounts = [column.only(keep) for column in amounts]
    mark: str | None = options.decimal
    if mark is None:
        mark, note = decimal_mark(amounts, delimiter)
        notes += [note] if note else []
    units = np.stack([parse_quantities(column, mark) for column in amounts], axis=1)
    date = date.only(keep)
    if (
        len(units) > 2
        and is_empty(date.values[date.codes[-1]])
        and np.allclose(np.nansum(units[:-1], 0), np.nan_to_num(units[-1]))
    ):
        notes.append(
            "The last row has no date and equals the sum of the others, so it was skipped."
        )
        keep[np.flatnonzero(keep)[-1]] = False
        date, units = date.only(np.arange(len(units)) < len(units) - 1), units[:-1]

    if channel:
        channels = _channels(channel.only(keep), options)[:, None]
    else:
        channels = np.array([[CHANNELS.index(c) for c in layout.by_channel.values()] or [0]])
    products, codes = _products(product.only(keep)) if product else ((), np.zeros(len(units), int))
    columns = (
        parse_dates(date, options.date_order)[:, None],
        codes[:, None],
        channels,
        units,
        date.rows[:, None],
    )
    dates, codes, channels, units, rows = (x.ravel() for x in np.broadcast_arrays(*columns))
    return Records(dates, codes, channels, units, rows, products, notes)


def _data_rows(
    date: Column, amounts: list[Column], labels: list[Column], notes: list[str]
) -> np.ndarray:
    def is_total(cell: object) -> bool:
        return isinstance(cell, str) and any(key_of(word) in TOTALS for word in cell.split()[:2])

    dated = date.each(lambda cell: bool(readings(cell)))
    undated = ~dated
    numeric, filled, total = (np.zeros(len(dated), bool) for _ in range(3))
    for column in amounts:
        numeric[undated] |= column.only(undated).each(looks_numeric)
    for column in (date, *amounts, *labels):
        filled |= ~column.each(is_empty)
        total[undated] |= column.only(undated).each(is_total)
    for column in labels:
        total |= column.each(lambda cell: key_of(cell) in TOTALS)
    # An undated row with numbers stays, to be reported when its date is parsed.
    remarks = undated & filled & ~numeric & ~total
    for name, rows in (("Totals rows", total), ("Rows of text without a date or sales", remarks)):
        if rows.any():
            notes.append(f"{name} skipped: {rows.sum():,} (the first is row {date.rows[rows][0]}).")
    return (dated | numeric) & ~total


def _refuse_extra_cells(layout: Layout, keep: np.ndarray) -> None:
    """A cell beyond the header usually means that a delimiter split a number."""
    last = max((i for i, name in enumerate(layout.names) if name), default=len(layout.names))
    for index in range(max(last, layout.date) + 1, len(layout.names)):
        column = layout.column(index)
        if (extra := keep & column.each(looks_numeric)).any():
            raise InputError(
                f"row {column.rows[extra][0]} has more cells than the header. If a number holds "
                "the delimiter, put it in quotes; else name the column."
            )


def _channels(column: Column, options: HistoryTable) -> np.ndarray:
    found = [channel_of(cell, options) for cell in column.values]
    if None in found:
        raise InputError(
            f"{column.place(found.index(None))}, which is no known channel. Say which it is with "
            "--store, --pickup or --online, or leave it out with --ignore-channel."
        )
    for channel, names in options.channel_names().items():
        if channel not in found:
            raise InputError(f"--{channel} is '{names[0]}', but no row of '{column.name}' says so.")
    return np.array([CHANNELS.index(str(name)) for name in found])[column.codes]


def _products(column: Column) -> tuple[tuple[str, ...], np.ndarray]:
    texts = [as_text(cell) for cell in column.values]
    if "" in texts:
        raise InputError(f"{column.place(texts.index(''))}: give the product's code.")
    position = {name: index for index, name in enumerate(sorted(set(texts)))}
    return tuple(position), np.array([position[text] for text in texts])[column.codes]
