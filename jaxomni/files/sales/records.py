"""A laid-out table as records of units sold, with every skipped row counted."""

import shlex
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, code_of
from jaxomni.files.sales.channels import channels_of, ignored_rows
from jaxomni.files.sales.dates import parse_dates, readings
from jaxomni.files.sales.extras import extra_values
from jaxomni.files.sales.layout import FEW, Layout
from jaxomni.files.sales.movements import other_movements, sales_are_negative
from jaxomni.files.sales.names import Kind, is_location, kind_of
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.quantities import decimal_mark, looks_numeric, parse_quantities
from jaxomni.files.sales.repeats import repeated
from jaxomni.files.sales.statuses import no_sales
from jaxomni.files.sales.stock import sold_out
from jaxomni.files.sales.summed import explain_sums
from jaxomni.files.sales.table import NEEDED, NoTableError, conditions, row_count, selected
from jaxomni.files.sales.times import minutes_of
from jaxomni.files.sales.totals import check_subtotals, data_rows, unlabelled_totals
from jaxomni.files.sales.undated import set_aside
from jaxomni.files.schema import HistoryTable
from jaxomni.forecasting.history import SOLD_OUT
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, warn

NOWHERE = "(none)"
_MAYBE_MONEY = (Kind.SALES, Kind.VAGUE)
# The fields of `Records` that are plain arrays with a value for each entry.
BY_ENTRY = ("dates", "channel", "units", "rows", "minutes", "orders", "places")


class Labels(NamedTuple):
    """Entry i is names[codes[i]]. Without such a column there are no names, and codes are 0."""

    names: tuple[str, ...]
    codes: np.ndarray

    @staticmethod
    def of(texts: list[str], codes: np.ndarray) -> "Labels":
        position = {name: index for index, name in enumerate(sorted(set(texts)))}
        return Labels(tuple(position), np.array([position[text] for text in texts])[codes])

    def only(self, keep: np.ndarray) -> "Labels":
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.names)) > 0
        names = tuple(name for name, there in zip(self.names, used, strict=False) if there)
        return Labels(names, (np.cumsum(used) - 1)[codes])


class Records(NamedTuple):
    dates: np.ndarray
    product: Labels
    location: Labels
    channel: np.ndarray
    units: np.ndarray  # NaN where blank
    rows: np.ndarray
    minutes: np.ndarray  # since midnight; NaN if the file has no times
    orders: np.ndarray  # the order's number, or ""
    places: np.ndarray  # the shop where shops are summed, or ""
    spanned: np.ndarray  # the file's distinct dates in order, with those of rows not wanted
    date_order: str
    roles: dict[str, str]
    notes: list[str]
    extras: dict[str, np.ndarray]
    listings: dict[str, str]  # for a product that goes by a title, what outlasts the title

    @property
    def last(self) -> np.datetime64:
        return self.spanned[-1]

    def only(self, keep: np.ndarray) -> "Records":
        if keep.all():
            return self
        return self._replace(
            **{field: getattr(self, field)[keep] for field in BY_ENTRY},
            product=self.product.only(keep),
            location=self.location.only(keep),
            extras={name: values[keep] for name, values in self.extras.items()},
        )

    def between(self, first: np.datetime64, last: np.datetime64, notes: list[str]) -> "Records":
        return self.only((self.dates >= first) & (self.dates <= last))._replace(
            spanned=self.spanned[(self.spanned >= first) & (self.spanned <= last)],
            notes=[*self.notes, *notes],
        )


def read_records(
    layout: Layout, options: HistoryTable, delimiter: str | None, usual_order: str | None = None
) -> Records:
    table, notes = layout.table, layout.table.notes
    date, amounts = table.column(layout.date), [table.column(a.column) for a in layout.amounts]
    product, location = (
        None if i is None else table.column(i) for i in (layout.product, layout.location)
    )
    sales, mark = _sales_rows(layout, options, delimiter)
    if negative := sales_are_negative(layout, options, sales):
        layout.rough_units[:] *= -1
        notes.append("Sales are written below zero, as stock that left, so signs were turned.")
    keep, spanned = _wanted(layout, options, sales)
    days = np.full(len(keep), "NaT", "M8[D]")
    order = options.date_order, layout.export.date_order or usual_order
    days[spanned], read_as, date_order = parse_dates(date.only(spanned), *order)
    if (undated := keep & np.isnat(days)).any():
        set_aside(layout, options, keep, undated, read_as)
        keep &= ~undated
    check_subtotals(date, amounts, product, sales, mark)
    minutes = np.full(len(keep), np.nan)
    if layout.of_sales:
        minutes[keep] = minutes_of(table, layout.date, keep)
        copies = np.zeros(len(keep), bool)
        copies[keep] = repeated(layout, options, keep, days[keep], minutes[keep])
        _leave_out(layout, keep, copies, "Rows that repeat others, as where exports overlap,")
        explain_sums(layout, keep, days[keep], minutes[keep])
    places = _note_what_is_unused(layout, keep)

    parsed = [parse_quantities(column.only(keep), mark) for column in amounts]
    units = np.stack(parsed, axis=1) if parsed else np.ones((keep.sum(), 1))
    units = 0 - units if negative else units
    if layout.channel is not None:
        channels = channels_of(layout, options, keep)[:, None]
    else:
        headed = [CHANNELS.index(one.channel or "store") for one in layout.amounts]
        channels = np.array([headed or [0]])
        if not any(one.channel for one in layout.amounts):
            notes.append("No channel is named, so all sales count as the store's.")
    if len(amounts) == 1 and not options.units_column and kind_of(amounts[0].name) in _MAYBE_MONEY:
        notes.append(f"'{amounts[0].name}' is taken for units, as its values look like counts.")
    products, locations = (_labels(column, keep) for column in (product, location))
    if headings := [code_of(one.product) for one in layout.amounts if one.product]:
        products = Labels.of(headings, np.arange(len(headings))[None])

    spellings = Counter(name.casefold() for name in products.names)
    if alike := [f"'{name}'" for name in products.names if spellings[name.casefold()] > 1]:
        warn(f"These products differ only in letter case, and stay apart: {', '.join(alike[:8])}.")

    def spread(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values if values.ndim == 2 else values[:, None], units.shape).ravel()

    extras, roles = _extras(layout, options, keep, delimiter)
    return Records(
        spread(days[keep]),
        Labels(products.names, spread(products.codes)),
        Labels(locations.names, spread(locations.codes)),
        spread(channels),
        units.ravel(),
        spread(date.rows[keep]),
        spread(minutes[keep]),
        spread(table.cells(layout.order, keep)),
        spread(table.cells(places, keep)),
        np.unique(days[~np.isnat(days)].view(np.int64)).view("M8[D]"),
        date_order,
        layout.roles() | roles,
        notes,
        {name: spread(values) for name, values in extras.items()},
        layout.export.listings if layout.product == layout.export.product else {},
    )


def _sales_rows(
    layout: Layout, options: HistoryTable, delimiter: str | None
) -> tuple[np.ndarray, str]:
    """The rows that are neither totals nor remarks, and their decimal mark."""
    table, notes = layout.table, layout.table.notes
    amounts = [table.column(one.column) for one in layout.amounts]
    roles = layout.channel, layout.product, layout.location
    labels = [table.column(index) for index in roles if index is not None]
    sales = data_rows(table.column(layout.date), amounts, labels, notes)
    if not sales.any():
        raise NoTableError(f"There are no rows of sales under the header. {NEEDED}")
    _refuse_extra_cells(layout, sales)
    mark: str | None = options.decimal
    if mark is None:
        mark, note = decimal_mark([c.only(sales) for c in amounts], delimiter, _others(layout))
        notes += [note] if note else []
    if amounts and layout.undated[sales].any():
        units = np.nansum([parse_quantities(c.only(sales), mark) for c in amounts], axis=0)
        totals = np.zeros(len(sales), bool)
        totals[sales] = unlabelled_totals(units, layout.undated[sales], layout.unnamed[sales])
        _leave_out(layout, sales, totals, "Rows without a date that are sums of others,")
    return sales, mark


def _leave_out(layout: Layout, keep: np.ndarray, rows: np.ndarray, what: str) -> None:
    if (rows := rows & keep).any():
        found = layout.table.body.index.to_numpy()[rows]
        layout.table.notes.append(
            f"{what} left out: {row_count(found):,} (the first is row {found[0]})."
        )
        keep[rows] = False


def _wanted(
    layout: Layout, options: HistoryTable, sales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that count, and those whose dates say how far the history runs."""
    table, keep = layout.table, sales.copy()
    _leave_out(layout, keep, ~selected(table, options.where), "Rows not picked by --where,")
    # A --where on dates moves the end of the history. One on products or shops does not.
    picks = [index for index, _ in conditions(table, options.where)]
    by_time = any(i == layout.date or kind_of(table.names[i]) == Kind.TIME for i in picks)
    dated = table.column(layout.date).each(lambda cell: bool(readings(cell)))
    spanned = keep.copy() if by_time else sales & dated
    _leave_out(layout, keep, ignored_rows(layout, options), "Rows of ignored channels")
    moved = other_movements(layout, options, keep)
    for index, rows in moved.items():
        kinds = ", ".join(map(code_of, table.column(index).only(rows).values))
        _leave_out(layout, keep, rows, f"Rows that are no sales by {table.label(index)} ({kinds}),")
    void = no_sales(layout, options, keep)
    layout.unused[:] = [index for index in layout.unused if index not in moved]
    _leave_out(layout, keep, void, "Rows of failed, refunded, cancelled or voided orders")
    if layout.export.no_product is not None:
        _leave_out(layout, keep, layout.export.no_product, "Custom amounts")
    if layout.product is not None:
        column = table.column(layout.product)
        blank = column.each(lambda cell: not code_of(cell)) & keep
        if row_count(column.rows[blank]) > max(FEW * row_count(column.rows[keep]), 2):
            others = shlex.quote(f"{column.name}!=")
            raise InputError(
                f"{blank.sum():,} of {keep.sum():,} rows have no product in '{column.name}' (the "
                f"first is row {column.rows[blank][0]}). Fill them in, name another column with "
                f"--product-column, or leave them out with --where {others}."
            )
        _leave_out(layout, keep, blank, "Rows without a product code")
    if not keep.any():
        raise InputError(f"No row of sales is left. {' '.join(table.notes)}")
    return keep, spanned | keep


def _extras(
    layout: Layout, options: HistoryTable, keep: np.ndarray, delimiter: str | None
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Their values, and the role of a column of stock that no option named."""
    table = layout.table
    extras = {
        name: extra_values(name, table.column(index).only(keep), options, delimiter)
        for name, index in layout.extras.items()
    }
    for index, meaning in layout.stock:
        column = table.column(index).only(keep)
        places = [table.column(i).codes for i in layout.unused if is_location(table.names[i])]
        shelves = groups([layout.series, *places])[keep]
        flags = sold_out(column, meaning, layout.rough_units[keep], shelves)
        if flags is not None:
            return extras | {SOLD_OUT: flags}, {"stock-outs": table.label(index)}
        table.notes.append(f"{table.label(index)} never changes, so it shows no stock-outs.")
    return extras, {}


def _others(layout: Layout) -> list[Column]:
    """The unused columns that can show the decimal mark; a code or a time such as 9.15 cannot."""
    table = layout.table
    kinds = {index: kind_of(table.names[index]) for index in layout.unused}
    return [table.sample(i) for i, k in kinds.items() if k not in (Kind.IDENTIFIER, Kind.TIME)]


def _note_what_is_unused(layout: Layout, keep: np.ndarray) -> int | None:
    """Returns the column of the locations that are summed."""
    table = layout.table
    places = [i for i in layout.unused if is_location(table.names[i]) and layout.location is None]
    for index in places:
        if (count := len({code_of(c) for c in table.column(index).only(keep).values} - {""})) > 1:
            table.notes.append(
                f"{count:,} locations in {table.label(index)} were summed; --location-column "
                f"{shlex.quote(table.names[index])} plans each apart."
            )
            break
    if layout.unused and not layout.export.name:
        table.notes.append(f"Columns not used: {table.listed(layout.unused)}.")
    return next(iter(places), None)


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


def _labels(column: Column | None, keep: np.ndarray) -> Labels:
    if column is None:
        return Labels((), np.zeros(keep.sum(), int))
    column = column.only(keep)
    return Labels.of([code_of(cell) or NOWHERE for cell in column.values], column.codes)
