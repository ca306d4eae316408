"""A laid-out table as records of units sold, with every skipped row counted."""

import re
import shlex
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, code_of, is_empty, key_of
from jaxomni.files.sales.dates import lacks_year, parse_dates, readings
from jaxomni.files.sales.extras import extra_values
from jaxomni.files.sales.layout import FEW, Layout
from jaxomni.files.sales.names import TOTALS, Kind, channel_of, is_location, is_total, kind_of
from jaxomni.files.sales.quantities import (
    decimal_mark,
    looks_numeric,
    loose_number,
    parse_quantities,
)
from jaxomni.files.sales.table import NEEDED, NoTableError, Table, conditions, selected
from jaxomni.files.schema import HistoryTable
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, warn

NOWHERE = "(none)"
_MAYBE_MONEY = (Kind.SALES, Kind.VAGUE)
_NO_SALE = "cancel|void|refund|return|storn|annul"


class Labels(NamedTuple):
    """Entry i is names[codes[i]]. Without such a column there are no names, and codes are 0."""

    names: tuple[str, ...]
    codes: np.ndarray

    @staticmethod
    def of(texts: list[str], codes: np.ndarray) -> "Labels":
        position = {name: index for index, name in enumerate(sorted(set(texts)))}
        return Labels(tuple(position), np.array([position[text] for text in texts])[codes])


class Records(NamedTuple):
    dates: np.ndarray
    product: Labels
    location: Labels
    channel: np.ndarray
    units: np.ndarray  # NaN where blank
    rows: np.ndarray
    row_count: int
    last: np.datetime64  # the file's last date, which may be in a row that was not wanted
    date_order: str
    roles: dict[str, str]
    notes: list[str]
    extras: dict[str, np.ndarray]


def read_records(
    layout: Layout, options: HistoryTable, delimiter: str | None, usual_order: str | None = None
) -> Records:
    table, notes = layout.table, layout.table.notes
    date, amounts = table.column(layout.date), [table.column(a.column) for a in layout.amounts]
    channel, product, location = (
        None if i is None else table.column(i)
        for i in (layout.channel, layout.product, layout.location)
    )
    sales = _data_rows(date, amounts, [c for c in (channel, product, location) if c], notes)
    if not sales.any():
        raise NoTableError(f"There are no rows of sales under the header. {NEEDED}")
    _refuse_extra_cells(layout, sales)
    mark: str | None = options.decimal
    if mark is None:
        mark, note = decimal_mark([c.only(sales) for c in amounts], delimiter, _others(layout))
        notes += [note] if note else []
    _drop_unlabelled_total(date, amounts, mark, sales, notes)
    keep, spanned = _wanted(layout, options, sales)
    _note_what_is_unused(layout, keep)

    order = options.date_order, layout.export.date_order or usual_order
    days, date_order = parse_dates(date.only(spanned), *order)
    _check_subtotals(date, amounts, product, sales, mark)
    parsed = [parse_quantities(column.only(keep), mark) for column in amounts]
    units = np.stack(parsed, axis=1) if parsed else np.ones((keep.sum(), 1))
    if channel:
        channels = _channels(channel.only(keep), layout, options)[:, None]
    else:
        headed = [CHANNELS.index(one.channel or "store") for one in layout.amounts]
        channels = np.array([headed or [0]])
        if not any(one.channel for one in layout.amounts):
            notes.append("No channel is named, so all sales count as the store's.")
    if len(amounts) == 1 and not options.units_column and kind_of(amounts[0].name) in _MAYBE_MONEY:
        notes.append(f"'{amounts[0].name}' is taken for units. If it is money, so are the orders.")
    products, locations = (_labels(column, keep) for column in (product, location))
    if headings := [code_of(one.product) for one in layout.amounts if one.product]:
        products = Labels.of(headings, np.arange(len(headings))[None])

    spellings = Counter(name.casefold() for name in products.names)
    if alike := [f"'{name}'" for name in products.names if spellings[name.casefold()] > 1]:
        warn(f"These products differ only in letter case, and stay apart: {', '.join(alike[:8])}.")

    def spread(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values if values.ndim == 2 else values[:, None], units.shape).ravel()

    rows = date.rows[keep]
    return Records(
        spread(days[keep[spanned]]),
        Labels(products.names, spread(products.codes)),
        Labels(locations.names, spread(locations.codes)),
        spread(channels),
        units.ravel(),
        spread(rows),
        _count(rows),
        days.max(),
        date_order,
        layout.roles(),
        notes,
        {
            name: spread(extra_values(name, table.column(index).only(keep), options, delimiter))
            for name, index in layout.extras.items()
        },
    )


def _count(rows: np.ndarray) -> int:
    """With dates across the top, a row of the file stands several times in a run."""
    return int(np.count_nonzero(np.diff(rows))) + bool(len(rows))


def _data_rows(
    date: Column, amounts: list[Column], labels: list[Column], notes: list[str]
) -> np.ndarray:
    dated = date.each(lambda cell: bool(readings(cell)) or lacks_year(cell))
    undated = ~dated
    numeric, filled, total = (np.zeros(len(dated), bool) for _ in range(3))
    for column in amounts:
        numeric[undated] |= column.only(undated).each(looks_numeric)
    for column in (date, *amounts, *labels):
        filled |= ~column.each(is_empty)
        total[undated] |= column.only(undated).each(is_total)
    for column in labels:
        total |= column.each(lambda cell: key_of(cell) in TOTALS)
        # Where rows are counted, one that names a product is a sale.
        numeric |= ~column.each(is_empty) & (not amounts) & ~date.each(_is_word)
    if len(date.rows) > _count(date.rows):
        # With dates across the top, a row without any number is a remark.
        dated &= np.isin(date.rows, date.rows[~amounts[0].each(is_empty)])
        undated, filled = ~dated, np.any([~c.each(is_empty) for c in (*amounts, *labels)], axis=0)
    # An undated row with numbers stays, to be reported when its date is parsed.
    remarks = undated & filled & ~numeric & ~total
    for name, rows in (("Totals rows", total), ("Rows of text without a date or sales", remarks)):
        if rows.any():
            found = date.rows[rows]
            notes.append(f"{name} skipped: {_count(found):,} (the first is row {found[0]}).")
    return (dated | numeric) & ~total


def _is_word(cell: object) -> bool:
    return bool(as_text(cell)) and not re.search(r"\d", as_text(cell))


def _drop_unlabelled_total(
    date: Column, amounts: list[Column], mark: str, sales: np.ndarray, notes: list[str]
) -> None:
    last = np.flatnonzero(sales)[-1]
    if not amounts or sales.sum() <= 2 or not is_empty(date.values[date.codes[last]]):
        return
    units = np.stack([parse_quantities(column.only(sales), mark) for column in amounts], axis=1)
    if np.allclose(np.nansum(units[:-1], 0), np.nan_to_num(units[-1])):
        notes.append("The last row has no date and is the sum of the others, so it was skipped.")
        sales[last] = False


def _check_subtotals(
    date: Column, amounts: list[Column], product: Column | None, sales: np.ndarray, mark: str
) -> None:
    """A pivot table's groups look like products. Its grand total gives them away."""
    totals = date.each(is_total) | (product.each(is_total) if product else False)
    totals &= ~sales & np.all([column.each(looks_numeric) for column in amounts], axis=0)
    if amounts and totals.any():
        stated, found = (
            sum(np.nansum(parse_quantities(column.only(rows), mark)) for column in amounts)
            for rows in (totals, sales)
        )
        if stated > 0 and np.isclose(found, 2 * stated):
            raise InputError(
                "The rows add up to twice the table's own total, so some are subtotals. Export it "
                "without them, or leave them out with --where COLUMN!=VALUE."
            )


def _wanted(
    layout: Layout, options: HistoryTable, sales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that count, and those whose dates say how far the history runs."""
    table, keep = layout.table, sales.copy()

    def leave_out(rows: np.ndarray, what: str) -> None:
        if (rows := rows & keep).any():
            found = table.body.index.to_numpy()[rows]
            table.notes.append(f"{what} left out: {_count(found):,} (the first is row {found[0]}).")
            keep[rows] = False

    leave_out(~selected(table, options.where), "Rows not picked by --where,")
    # Picking a product or a shop does not move today; picking a year does.
    picks = [index for index, _ in conditions(table, options.where)]
    by_time = any(i == layout.date or kind_of(table.names[i]) == Kind.TIME for i in picks)
    dated = table.column(layout.date).each(lambda cell: bool(readings(cell)))
    spanned = keep.copy() if by_time else sales & dated
    if layout.export.void is not None:
        leave_out(layout.export.void, "Rows of cancelled or voided orders")
    if layout.channel is not None and options.ignore_channel:
        ignored = set(map(key_of, options.ignore_channel))
        rows = table.column(layout.channel).each(lambda cell: key_of(cell) in ignored)
        leave_out(rows, "Rows of ignored channels")
    if layout.product is not None:
        column = table.column(layout.product)
        blank = column.each(lambda cell: not code_of(cell)) & keep
        if _count(column.rows[blank]) > max(FEW * _count(column.rows[keep]), 2):
            others = shlex.quote(f"{column.name}!=")
            raise InputError(
                f"{blank.sum():,} of {keep.sum():,} rows have no product in '{column.name}' (the "
                f"first is row {column.rows[blank][0]}). Fill them in, name another column with "
                f"--product-column, or leave them out with --where {others}."
            )
        leave_out(blank, "Rows without a product code")
    if not keep.any():
        raise InputError(f"No row of sales is left. {' '.join(table.notes)}")
    return keep, spanned | keep


def _others(layout: Layout) -> list[Column]:
    """The unused columns that can show the decimal mark; a code or a time such as 9.15 cannot."""
    table = layout.table
    kinds = {index: kind_of(table.names[index]) for index in layout.unused}
    return [table.sample(i) for i, k in kinds.items() if k not in (Kind.IDENTIFIER, Kind.TIME)]


def _note_what_is_unused(layout: Layout, keep: np.ndarray) -> None:
    table = layout.table
    places = [i for i in layout.unused if is_location(table.names[i]) and layout.location is None]
    for index in places:
        if (count := len({code_of(c) for c in table.column(index).only(keep).values} - {""})) > 1:
            table.notes.append(
                f"{count:,} locations in {table.label(index)} were summed; --location-column "
                f"{shlex.quote(table.names[index])} plans each apart."
            )
            break
    for index in layout.unused if not layout.export.name else ():
        _doubt(table, index, keep, layout)
    if layout.unused and not layout.export.name:
        table.notes.append(f"Columns not used: {table.listed(layout.unused)}.")


def _doubt(table: Table, index: int, keep: np.ndarray, layout: Layout) -> None:
    """Say so if an unused column marks rows as no sales, or seems to name products."""
    name, key = table.names[index], key_of(table.names[index])
    marks = "^(true|yes|1)$" if re.fullmatch(f"(is)?({_NO_SALE})\\w*", key) else ""
    if key.endswith(("status", "state", "type", "typ")):
        marks = f"^({_NO_SALE})"
    if marks:
        signs = [table.column(one.column).each(loose_number, float) for one in layout.amounts]
        counted = keep & np.any([sign > 0 for sign in signs] or [keep], axis=0)
        for cell in table.column(index).only(counted).values:
            if re.match(marks, key_of(cell)):
                pick = shlex.quote(f"{name}!={cell}")
                warn(f"Rows with {name} '{cell}' count as sales; --where {pick} leaves them out.")
    if (
        layout.product is None
        and re.search("name|product|item|artic|famil", key)
        and not is_location(name)
    ):
        values = table.sample(index, keep)
        if 1 < len(values.values) - 1 < len(values.rows) / 3 and not re.search("day|month", key):
            option = f"--product-column {shlex.quote(name)}"
            table.notes.append(f"All rows count as one product; {option} would part them.")


def _refuse_extra_cells(layout: Layout, keep: np.ndarray) -> None:
    """A cell beyond the header usually means that a delimiter split a number."""
    table = layout.table
    names = table.names[: table.body.shape[1]]
    last = max((i for i, name in enumerate(names) if name), default=len(names))
    for column in (table.column(index) for index in layout.unused if index > last):
        if (extra := keep & column.each(looks_numeric)).any():
            raise InputError(
                f"row {column.rows[extra][0]} has more cells than the header. If a number holds "
                "the delimiter, put it in quotes; else name the column."
            )


def _channels(column: Column, layout: Layout, options: HistoryTable) -> np.ndarray:
    found = [channel_of(cell, options) for cell in column.values]
    keys, named = (
        [key_of(cell) for cell in column.values],
        map(key_of, options.store + options.online),
    )
    if {"shop", "pointofsale"} <= set(keys) and "shop" not in named:
        # Beside a point of sale, "Shop" is Shopify's app.
        found[keys.index("shop")] = None
    if other := layout.export.other_channel:
        unknown = [f"'{c}'" for c, f in zip(column.values, found, strict=True) if c and not f]
        if unknown:
            layout.table.notes.append(
                f"Sales through {', '.join(unknown[:8])} count as {other}; --store, --pickup, "
                "--online and --ignore-channel change that."
            )
        found = [channel or other for channel in found]
    if None in found:
        raise InputError(
            f"{column.place(found.index(None))}, which is no known channel. Say which it is with "
            "--store, --pickup or --online, or leave it out with --ignore-channel."
        )
    every = {key_of(cell) for cell in layout.table.column(layout.channel or 0).values}
    for channel, names in options.channel_names().items():
        if every.isdisjoint(map(key_of, names)):
            raise InputError(f"--{channel} is '{names[0]}', but no row of '{column.name}' says so.")
    return np.array([CHANNELS.index(str(name)) for name in found])[column.codes]


def _labels(column: Column | None, keep: np.ndarray) -> Labels:
    if column is None:
        return Labels((), np.zeros(keep.sum(), int))
    column = column.only(keep)
    return Labels.of([code_of(cell) or NOWHERE for cell in column.values], column.codes)
