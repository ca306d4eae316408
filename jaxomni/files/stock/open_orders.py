"""Open purchase orders: a product, a quantity and a due date in each row."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.dates import parse_dates
from jaxomni.files.sales.grid import is_path
from jaxomni.files.sales.names import channel_of
from jaxomni.files.sales.quantities import is_blank
from jaxomni.files.sales.status_words import NO_SALE, any_of, status_of
from jaxomni.files.schema import HistoryTable, checked
from jaxomni.files.stock.labels import Known, Part, labels_of, loosely, read_columns
from jaxomni.files.stock.order_columns import column_for, outstanding
from jaxomni.files.stock.table import ProductTable
from jaxomni.forecasting.history import DAY, History, label_of, periods_of
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, warn

# An order that is overdue by more days than this has probably come, or never will.
_FORGOTTEN = 60
_STILL_OPEN = any_of(
    "open ordered sent submitted placed issued approved confirmed acknowledged released pending "
    "awaiting waiting expected incoming transit shipped dispatched backorder* partial* partly part "
    "late overdue delayed active new processing unreceived not offen bestellt teil*"
)
_DONE = any_of("received closed complete completed done delivered fulfilled erledigt geliefert")


class OpenOrders(NamedTuple):
    """By part and key, as `overridden` takes them: the units due in each period from today's."""

    due: dict[Part, dict[str, list[float]]]
    doubts: dict[Part, str]  # a question about a row, for which its product is held
    notes: tuple[str, ...]


def read_open_orders(
    source: Any, known: Known, history: History, table: ProductTable | None = None
) -> OpenOrders:
    """`history` ends with the period before today's. `table` has the products' case packs."""
    with blaming(source if is_path(source) else "The open orders"):
        every, grid = read_columns(source, known.reading)
        labels = labels_of(every, known, "the open orders")
        named = np.array([part != (None, None) for part in labels.parts], bool)
        due = column_for(labels.others, "due")
        if due is None:
            raise InputError(
                "has no column of due dates. Name it Due. A total without dates goes in the "
                "product table, under Incoming."
            )
        others = [column for column in labels.others if column is not due]
        keep = (named | ~due.each(is_blank)) & ~labels.totals
        closed = keep & _closed(others)
        keep &= ~closed
        rows = [column.only(keep) for column in others]
        parts = [part for part, kept in zip(labels.parts, keep, strict=True) if kept]
        packs = [table.changes(*part).get("plan.pack") if table else None for part in parts]
        units, words = outstanding(rows, packs, known.reading.get("decimal"), grid.delimiter)
        keep[keep] = coming = units != 0
        parts, units = list(itertools.compress(parts, coming)), units[coming]
        days, keys = _dates(due.only(keep), known), _keys(others, keep, known)
        for row in due.rows[keep & ~named][:1]:
            raise InputError(f"row {row} names no product. Give its code on every row.")
        today = history.future(1)[0] - history._days_before * DAY
        periods = periods_of(np.where(np.isnat(days), today, days), today, history.frequency)
        for row in due.rows[keep][periods > limits.PLAN_PERIODS][:1]:
            raise InputError(
                f"row {row} is due long after {today}, the plan's date. Mend one of them."
            )
    overdue = (today - days) / DAY
    doubts = dict(_doubts(parts, due.rows[keep], units, overdue, known))
    found: dict[Part, dict[str, list[float]]] = defaultdict(dict)
    for part, key, period, amount in zip(
        parts, keys, periods.clip(0), np.nan_to_num(units), strict=True
    ):
        series = found[part].setdefault(key, [])
        series += [0.0] * (period + 1 - len(series))
        series[period] += float(amount)
    notes = [*grid.notes, *labels.notes]
    notes.append(f"Open orders: {len(parts):,} row(s), with {words} due on '{due.name}'.")
    notes += [f"{closed.sum():,} more are received, cancelled or drafts."] * bool(closed.any())
    counted = (periods < 0) & (overdue <= _FORGOTTEN)
    _warn_of_overdue(parts, np.where(counted, overdue, 0), due.rows[keep])
    return OpenOrders(dict(found), doubts, tuple(notes))


def _doubts(
    parts: list[Part], rows: np.ndarray, units: np.ndarray, overdue: np.ndarray, known: Known
) -> Iterator[tuple[Part, str]]:
    products, alike = set(known.products), defaultdict(list)
    for code in products:
        alike[loosely(code)].append(code)
    for part, row, amount, days in zip(parts, rows, units, overdue, strict=True):
        order = f"The open order in row {row}"
        if np.isnan(amount):
            yield part, f"{order} counts in cases or the like. Give it a Case pack, even of 1."
        elif np.isnan(days):
            yield part, f"{order} has no due date. Give the day on which it is expected."
        elif days > _FORGOTTEN:
            yield part, f"{order} is {days:,.0f} days overdue. Give it a new date, or remove it."
        elif part[0] and part[0] not in products:
            for code in alike[loosely(part[0])]:
                yield (code, part[1]), f"{order} is for '{part[0]}'. If that is {code}, write so."


def _closed(columns: list[Column]) -> Any:
    """The rows whose status says that nothing more will come."""
    closed: Any = False
    for column in columns:
        if not re.fullmatch("(po|order|line|delivery|receipt)?(status|state)", key_of(column.name)):
            continue
        done = []
        for index, cell in enumerate(column.values):
            words = words_of(cell)
            coming = not words or any(map(_STILL_OPEN.fullmatch, words))
            done.append(status_of(cell) in NO_SALE or not coming)
            if (
                not coming
                and status_of(cell) not in NO_SALE
                and not any(map(_DONE.fullmatch, words))
            ):
                raise InputError(
                    f"{column.place(index)}, which may or may not be still to come. Write open or "
                    "closed, or remove that column if every row is open."
                )
        closed = closed | np.array(done)[column.codes]
    return closed


def _dates(column: Column, known: Known) -> np.ndarray:
    if not len(column.codes):
        return np.array([], "M8[D]")
    days = parse_dates(column, known.reading.get("date_order"), known.date_order)[0]
    # A blank or "TBC" is a question about one product, and a misspelt date is one about the file.
    written = column.each(lambda cell: any(map(str.isdigit, as_text(cell))))
    for row in np.flatnonzero(np.isnat(days) & (written | np.isnat(days).all()))[:1]:
        raise InputError(
            f"{column.place(column.codes[row])}, which is no date. Give the day on which the goods "
            "are expected, such as 2025-07-01."
        )
    return days


def _keys(columns: list[Column], keep: np.ndarray, known: Known) -> list[str]:
    column = next((c.only(keep) for c in columns if key_of(c.name) == "channel"), None)
    if column is None:
        return ["open_orders"] * int(keep.sum())
    options = checked(dict(known.reading), HistoryTable)
    channels = [channel_of(cell, options) for cell in column.values]
    if None in channels:
        raise InputError(f"{column.place(channels.index(None))}: give store, pickup or online.")
    return [f"open_orders.{channels[code]}" for code in column.codes]


def _warn_of_overdue(parts: list[Part], days: np.ndarray, rows: np.ndarray) -> None:
    if days.any():
        worst = int(days.argmax())
        warn(
            f"{np.count_nonzero(days):,} open order(s) are overdue, and are counted as arriving "
            f"today. The oldest, by {days[worst]:,.0f} day(s), is for {label_of(*parts[worst])} "
            f"(row {rows[worst]}). Give each a new date, or remove those that will not come."
        )
