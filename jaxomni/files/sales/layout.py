"""What each column is for."""

import shlex
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.date_column import find_date_column, with_weeks_as_dates
from jaxomni.files.sales.dates import lacks_year, readings, without_times
from jaxomni.files.sales.evidence import blank_share, evidence_of, repeats
from jaxomni.files.sales.extras import extra_columns
from jaxomni.files.sales.names import (
    PRODUCT_WORDS,
    TOTALS,
    Kind,
    channel_of,
    columns_named,
    is_location,
    kind_of,
    may_name_channels,
    names_orders,
)
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.platforms import Export, recognise
from jaxomni.files.sales.quantities import loose_number
from jaxomni.files.sales.sold import Amount, Candidates
from jaxomni.files.sales.stock import StockColumn, stock_columns
from jaxomni.files.sales.table import NEEDED, NoTableError, Table, conditions
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import SOLD_OUT
from jaxomni.runtime.errors import InputError

# Up to this share of rows may lack a product's code.
FEW = 0.1
_SAMPLE = 100


@dataclass(frozen=True)
class Layout:
    table: Table
    export: Export
    date: int
    product: int | None
    channel: int | None
    location: int | None
    amounts: list[Amount]  # none if each row is one unit
    unused: list[int]
    extras: dict[str, int]
    order: int | None  # the order's or the receipt's number
    stock: list[StockColumn]
    undated: np.ndarray  # the rows whose date is blank in the file, even if it is filled down
    unnamed: np.ndarray  # likewise the product
    of_sales: bool  # and not of the drivers' future

    @cached_property
    def rough_units(self) -> np.ndarray:
        """Each row's sum, as evidence only: a cell that is no number counts as 0."""
        cells = [self.table.column(one.column).each(loose_number, float) for one in self.amounts]
        return np.nansum(cells, axis=0) if cells else np.ones(len(self.undated))

    @cached_property
    def series(self) -> np.ndarray:
        """A number for each row's product, location and channel."""
        roles = (self.product, self.location, self.channel)
        codes = [self.table.column(index).codes for index in roles if index is not None]
        return groups(codes) if codes else np.zeros(len(self.undated), int)

    def roles(self) -> dict[str, str]:
        """In words, for the user to check."""
        table, first = self.table, self.amounts[0] if self.amounts else None
        found = {"dates": self.date, "product": self.product}
        found |= {"location": self.location, "channel": self.channel}
        roles = {role: table.label(index) for role, index in found.items() if index is not None}
        if drivers := [index for name, index in self.extras.items() if name != SOLD_OUT]:
            roles["drivers"] = table.listed(drivers)
        if SOLD_OUT in self.extras:
            roles["stock-outs"] = table.label(self.extras[SOLD_OUT])
        if first is None:
            return roles | {"units": "one for each row"}
        if first.product or not first.channel:
            role = "units, a column per product" if first.product else "units"
            return roles | {role: table.listed(one.column for one in self.amounts)}
        for channel in dict.fromkeys(one.channel for one in self.amounts):
            columns = [one.column for one in self.amounts if one.channel == channel]
            roles[f"{channel} sales"] = table.listed(columns)
        return roles


def find_layout(table: Table, options: HistoryTable, of_sales: bool = True) -> Layout:
    written = len(table.names)
    ignored = {table.position(name, "--ignore-column") for name in options.ignore_column}
    extras = extra_columns(table, options)
    ignored |= set(extras.values())
    variants = [table.position(name, "--variant-column") for name in options.variant_column]
    ignored |= set(variants)
    export = recognise(table, options)
    names = ["" if index in ignored else name for index, name in enumerate(table.names)]

    def given(role: str) -> int | None:
        wanted = getattr(options, f"{role}_column")
        if wanted is None:
            return getattr(export, role, None)
        return table.position(wanted, f"--{role}-column")

    date, product, channel, location = map(given, ("date", "product", "channel", "location"))
    if table.across:
        date = written - 2
    elif date is None:
        date = find_date_column(table, names)
    table.interpret(date, without_times)
    if not table.across:
        date = with_weeks_as_dates(table, date)
    undated = unnamed = table.column(date).each(is_empty)
    for index in [*([] if product is None else [product]), *columns_named(names, "product")][:1]:
        unnamed = table.column(index).each(is_empty)
    if options.fill_down:
        labels = [
            *columns_named(names, "product"),
            *columns_named(names, "channel"),
            product,
            channel,
        ]
        for index in [i for i in (date, location, *labels) if i is not None]:
            table.put(table.column(index).filled_down(), index)
    rows = table.column(date).each(lambda cell: bool(readings(cell)) or lacks_year(cell))
    if not rows.any():
        rows = ~table.column(date).each(is_empty)
    if not rows.any():
        raise NoTableError(f"There are no rows of sales under the header. {NEEDED}")
    if product is None and not (export.name or options.products_across):
        product = _product_column(table, names, rows)
    if channel is None:
        channel = _channel_column(table, names, rows, options)
    roles = {"date": date, "product": product, "channel": channel, "location": location}
    chosen = {index for index, equal in conditions(table, options.where) if equal}
    free = [i for i in range(written) if i not in (*roles.values(), *ignored, *chosen)]
    free = [index for index in free if names[index] or not table.is_blank(index)]
    stock = []
    named = {key_of(name) for name in (options.units_column, *options.store, *options.online)}
    if of_sales and SOLD_OUT not in extras and not (table.across or export.name):
        stock = stock_columns(table, [i for i in free if key_of(names[i]) not in named])
        free = [index for index in free if index not in (one.column for one in stock)]

    if table.across:
        free = [index for index in free if index != written - 1]
        product, channel = _labels_beside(table, free, roles, options)
        amounts = [Amount(written - 1)]
    elif export.units is not None and not (options.units_column or options.count_rows):
        amounts = [Amount(export.units)]
    else:
        keys = [table.column(i) for i in (*roles.values(), *chosen) if i is not None]
        taken = {role for role, index in roles.items() if index is not None}
        amounts = Candidates(table, free, keys, rows, taken).choose(options)
    used = {product, channel, *(one.column for one in amounts)}
    unused = [index for index in free if index not in used]
    if any(one.product for one in amounts):
        # It cannot say which of the products ran out.
        unused, stock = sorted([*unused, *(one.column for one in stock)]), []
    if variants:
        product = _with_variants(table, product, variants)
    order = export.order
    if order is None:
        order = next((index for index in unused if names_orders(names[index])), None)
    return Layout(
        table=table,
        export=export,
        date=date,
        product=product,
        channel=channel,
        location=location,
        amounts=amounts,
        unused=unused,
        extras=extras,
        order=order,
        stock=stock,
        undated=undated,
        unnamed=unnamed,
        of_sales=of_sales,
    )


def _with_variants(table: Table, product: int | None, variants: list[int]) -> int:
    if product is None:
        raise InputError("--variant-column needs a product: name that with --product-column.")
    columns = [table.column(index) for index in (product, *variants)]
    codes = groups([column.codes for column in columns])
    values = []
    for row in np.unique(codes, return_index=True)[1]:
        name, *kinds = (as_text(column.values[column.codes[row]]) for column in columns)
        values.append(name + f" ({', '.join(filter(None, kinds))})" * bool(name and any(kinds)))
    name = " and ".join(column.name for column in columns)
    return table.put(Column(name, values, codes, columns[0].rows))


def _product_column(table: Table, names: list[str], rows: np.ndarray) -> int | None:
    named = columns_named(names, "product")
    blank = {index: blank_share(table.column(index), rows) for index in named}
    filled = [index for index in named if blank[index] <= FEW]
    # A number that is new in nearly every row counts lines, not products.
    recurring = [index for index in filled if repeats([table.column(index)], rows) > 0.2]
    best = next(iter(recurring or filled or [index for index in named if blank[index] < 1]), None)
    if best is None:
        # Beside an empty column of codes, a bare "Name" is the product's too.
        keys, words = [key_of(name) for name in names], (*PRODUCT_WORDS, *["name"] * bool(named))
        columns = {
            keys.index(word): table.column(keys.index(word)) for word in words if word in keys
        }
        fine = (i for i, c in columns.items() if blank_share(c, rows) <= FEW)
        best = next((i for i in fine if repeats([columns[i]], rows) > 0.5), None)
    if named and best != named[0] and named[0] not in filled:
        table.notes.append(f"{table.label(named[0])} is often blank, so it names no products.")
    return None if best is None else table.unambiguous(best, "product")


def _names_channels(column: Column, options: HistoryTable) -> set[str | None]:
    cells = [c for c in column.values[:_SAMPLE] if not is_empty(c) and key_of(c) not in TOTALS]
    return {channel_of(cell, options) for cell in cells}


def _channel_column(
    table: Table, names: list[str], rows: np.ndarray, options: HistoryTable
) -> int | None:
    if named := [i for i in columns_named(names, "channel") if not table.is_blank(i)]:
        return table.unambiguous(named[0], "channel")
    for index, name in enumerate(names):
        if may_name_channels(name):
            found = _names_channels(table.column(index).only(rows), options)
            if len(found - {None}) > 1:
                return index
    return None


def _labels_beside(
    table: Table, free: list[int], roles: dict[str, int | None], options: HistoryTable
) -> tuple[int | None, int | None]:
    """The product and channel columns of a table with dates across the top."""
    product, channel = roles["product"], roles["channel"]
    rows = ~table.column(len(table.names) - 1).each(is_empty)
    texts = [i for i in free if not evidence_of(table.column(i).only(rows)).numeric]
    for index in texts if channel is None else ():
        if None not in _names_channels(table.column(index).only(rows), options):
            channel = index
    places = [index for index in free if is_location(table.names[index]) and index != channel]
    others = [index for index in free if index not in (channel, *places)]
    lone = len(others) == 1 and key_of(table.names[others[0]]) in ("", "name", "rowlabels")
    if product is None and lone:
        product, others = others[0], []
    chosen = [index for index, _ in conditions(table, options.where)]
    keys = [i for i in (*roles.values(), product, channel, *places, *chosen) if i is not None]
    # Such rows may be units, then prices, then stock; their sum would mean nothing.
    others = [index for index in others if index in texts]
    if others and repeats([table.column(index) for index in keys], rows):
        parting = [i for i in others if not repeats([table.column(k) for k in (*keys, i)], rows)]
        index = (parting or others)[-1]
        name, cells = table.names[index] or str(index + 1), table.column(index).only(rows)
        sold = [c for c in cells.values if kind_of(as_text(c)) in (Kind.QUANTITY, Kind.SALES)]
        pick = shlex.quote(f"{name}={as_text(sold[0]) if sold else 'VALUE'}")
        option = shlex.quote(name)
        raise (InputError if product is not None else NoTableError)(
            f"The dates run across the top, and the rows differ in {table.label(index)}: "
            f"{evidence_of(cells).samples}. Say what that is: --product-column {option}, "
            f"--location-column {option}, or --where {pick} for the rows that are units."
        )
    return product, channel
