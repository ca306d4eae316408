"""Open purchase orders: a product, a quantity and a due date in each row."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import Column, as_text, key_of, word_set, words_of
from jaxomni.files.sales.dates import parse_dates
from jaxomni.files.sales.grid import is_path
from jaxomni.files.sales.names import channel_of
from jaxomni.files.sales.quantities import decimal_mark, is_blank, parse_quantities
from jaxomni.files.sales.status_words import NO_SALE, any_of, status_of
from jaxomni.files.schema import HistoryTable, checked
from jaxomni.files.stock.buying_columns import buying_columns
from jaxomni.files.stock.labels import Known, Part, labels_of, read_columns
from jaxomni.forecasting.history import DAY, History, label_of, periods_of
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, warn

# By role, without such words as "qty" and "date", the best first.
_NAMES = {
    "left": "outstanding open remaining toreceive balance backordered due pending offen restmenge",
    "ordered": "ordered order onorder incoming po expected bestellt bestellmenge menge cantidad "
    "quantite quantita quantidade aantal",
    "received": "received delivered accepted geliefert erhalten recu recibido",
    "cancelled": "cancelled canceled rejected",
    "cases": "cases packs casesordered orderedcases cartons",
    "due": "due eta expected expecteddelivery expectedarrival estimatedarrival estimateddelivery "
    "expectedreceipt delivery arrival arrives promised promise confirmed required needby requested "
    "liefertermin lieferdatum livraison entrega consegna leverdatum",
}
_FILLERS = word_set("qty quantity units unit pcs date on at by de fecha data")
_STILL_OPEN = any_of(
    "open ordered sent submitted placed issued approved confirmed acknowledged released pending "
    "awaiting waiting expected incoming transit shipped dispatched backorder* partial* partly part "
    "late overdue delayed active new processing unreceived not offen bestellt teil*"
)
_DONE = any_of("received closed complete completed done delivered fulfilled erledigt geliefert")


class OpenOrders(NamedTuple):
    """By part and key, as `overridden` takes them: the units due in each period from today's."""

    due: dict[Part, dict[str, list[float]]]
    notes: tuple[str, ...]


def read_open_orders(source: Any, known: Known, history: History) -> OpenOrders:
    """`history` ends with the period before today's."""
    with blaming(source if is_path(source) else "The open orders"):
        every, grid = read_columns(source, known.reading)
        labels = labels_of(every, known, "the open orders")
        named = np.array([part != (None, None) for part in labels.parts], bool)
        due = _named(labels.others, "due", dates=True)
        if due is None:
            raise InputError(
                "has no column of due dates. Name it Due. A total without dates goes in the "
                "product table, under Incoming."
            )
        others = [column for column in labels.others if column is not due]
        keep = (named | ~due.each(is_blank)) & ~labels.totals
        closed = keep & _closed(others)
        keep &= ~closed
        units, words = _outstanding(others, keep, known.reading.get("decimal"), grid.delimiter)
        keep[keep] = units > 0
        days, keys = _dates(due.only(keep), known), _keys(others, keep, known)
        for row in due.rows[keep & ~named][:1]:
            raise InputError(f"row {row} names no product. Give its code on every row.")
        today = history.future(1)[0] - history._days_before * DAY
        periods = periods_of(days, today, history.frequency)
        for row in due.rows[keep][periods > limits.PLAN_PERIODS][:1]:
            raise InputError(
                f"row {row} is due long after {today}, the plan's date. Mend one of them."
            )
    parts = [part for part, kept in zip(labels.parts, keep, strict=True) if kept]
    found: dict[Part, dict[str, list[float]]] = defaultdict(dict)
    for part, key, period, amount in zip(
        parts, keys, periods.clip(0), units[units > 0], strict=True
    ):
        series = found[part].setdefault(key, [])
        series += [0.0] * (period + 1 - len(series))
        series[period] += float(amount)
    notes = [*grid.notes, *labels.notes]
    notes.append(f"Open orders: {len(parts):,} row(s), with {words} due on '{due.name}'.")
    notes += [f"{closed.sum():,} more are received, cancelled or drafts."] * bool(closed.any())
    _warn_of_overdue(parts, (today - days) / DAY * (periods < 0), due.rows[keep])
    return OpenOrders(dict(found), tuple(notes))


def _named(columns: list[Column], role: str, dates: bool = False) -> Column | None:
    """A heading such as "Due" or "Expected" is of dates unless it speaks of a quantity."""

    def fits(column: Column, name: str) -> bool:
        words = words_of(column.name)
        counts = bool({"qty", "quantity", "units", "pcs"} & set(words))
        dated = bool({"date", "at"} & set(words)) or any(
            _is_date(cell) for cell in column.values[:20]
        )
        return "".join(w for w in words if w not in _FILLERS) == name and (
            not counts if dates else not dated
        )

    names = [*_NAMES[role].split(), *[""] * (role in ("ordered", "due"))]
    if role == "ordered":
        # A bare "Order" or "PO" is the order's number.
        columns = [c for c in columns if key_of(c.name) not in ("order", "po", "unit", "")]
    return next((c for name in names for c in columns if c.name and fits(c, name)), None)


def _is_date(cell: Any) -> bool:
    return hasattr(cell, "year") or bool(re.search(r"\d[-/.]\w+[-/.]\d", as_text(cell)))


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


def _outstanding(
    columns: list[Column], keep: np.ndarray, mark: str | None, delimiter: str | None
) -> tuple[np.ndarray, str]:
    """Units for each row that is kept, and where they come from, in words."""
    found = {role: _named(columns, role) for role in _NAMES if role != "due"}
    role = next((role for role in ("left", "ordered", "cases") if found[role]), None)
    if role is None:
        raise InputError("has no column of quantities. Name it Quantity.")
    less = [c for name in ("received", "cancelled") if role == "ordered" and (c := found[name])]
    pack = buying_columns(columns).get("plan.pack") if role == "cases" else None
    used = [c.only(keep) for c in (found[role], pack, *less) if c]
    if role == "cases" and pack is None:
        raise InputError(f"counts in '{used[0].name}'. Add a column Case pack, or one of units.")
    mark = mark or decimal_mark(used, delimiter, columns)[0]
    first, *rest = (parse_quantities(column, mark) for column in used)
    units = first * rest[0] if pack else first
    for row in np.flatnonzero(~(units >= 0))[:1]:
        raise InputError(f"{used[0].place(used[0].codes[row])}: give the units that are to come.")
    words = (" times " if pack else " less ").join(f"'{column.name}'" for column in used)
    return np.maximum(units - (0 if pack else np.nansum(rest, axis=0)), 0), words


def _dates(column: Column, known: Known) -> np.ndarray:
    if not len(column.codes):
        return np.array([], "M8[D]")
    days = parse_dates(column, known.reading.get("date_order"), None)[0]
    for row in np.flatnonzero(np.isnat(days))[:1]:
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
