"""The rows that were no sale: cancelled, voided, failed or refunded in full."""

import re
import shlex

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.dates import readings
from jaxomni.files.sales.extras import yes_or_no
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.names import is_quantity_word
from jaxomni.files.sales.pairs import pairs
from jaxomni.files.sales.quantities import is_blank, loose_number
from jaxomni.files.sales.status_words import NO_SALE, Status, is_partly, status_of
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

_STATUS = "status|statut|estado|estatus|stato|situacao|zustand|etat|stav|tila|durum|статус"
_OF_ORDER = (
    "order|financial|payment|fulfil+ment|transaction|txn|line|item|sales?|invoice|receipt|ticket|"
    "delivery|shipment|shipping|document|current|bestell(ung)?s?|auftrags|zahlungs|beleg|liefer|"
    "commande|paiement|pedido|pago|pagamento|ordine|zamowienia|de|del|dell|do|la|of|name|code"
)
_ORDER_STATUS = re.compile(f"({_OF_ORDER})*({_STATUS})({_OF_ORDER})*")
_MAYBE_STATUS = re.compile(f".*({_STATUS}).*|.*(state|type|typ|art|result)|tipo.*|soort|rodzaj")
# A "return" here is a customer who came back, or a ticket.
_OF_SOMETHING_ELSE = re.compile(
    "customer|client|kunde|member|marital|product|categor|ticket(type|class)|fare|trip|mail|tax|"
    "promo|campaign|coupon|depart"
)
_FILLERS = {"is", "was", "order", "line", "item", "flag", "fully", "at", "on", "date", "am", "le"}
_FILLERS |= {"of", "for", "de", "d", "du", "del", "della", "di", "do", "da", "la", "van"}
# When, why or by whom it happened: only the rows that it happened to have one.
_DETAIL = (
    "date|datum|fecha|data|dato|time|timestamp|reason|cause|grund|motif|raison|motivo|razon|"
    "causa|reden|powod|przyczyna|orsak|arsak|by|von|par|por|id|code|number|nummer"
)
_NOTHING = {"", "0", "none", "na", "null", "nil", "kein", "keiner", "aucun", "ninguno", "nessuno"}
# In a status column these mean no sale. Elsewhere they may be goods: draft beer, a test kit.
_ALSO_THINGS = {"draft", "test", "trash", "quote", "angebot"}
_PRICE = {"price", "preis", "prix", "precio", "prezzo", "preco", "prijs"}
_MONEY = _PRICE | {"amount", "total", "value", "betrag", "montant", "importe", "importo", "valor"}
_EXTRAS = {"tax", "vat", "discount", "shipping", "tip", "fee", "cost"}
_FEW_VALUES = 40
_SHOWN = 8


def no_sales(layout: Layout, options: HistoryTable, keep: np.ndarray) -> np.ndarray:
    """Of the rows to `keep`. A negative quantity stays, as a return, unless its sale goes too.

    The columns that mark such rows are taken off the layout's unused ones.
    """
    table = layout.table
    void, refunds = (np.zeros(len(keep), bool) for _ in range(2))
    if layout.export.void is not None:
        void |= layout.export.void & keep
    for index in list(layout.unused):
        if (statuses := _statuses(layout, index, options, keep)) is not None:
            marked = np.isin(statuses, [status.value for status in NO_SALE]) & keep
            if marked.any():
                layout.unused.remove(index)
            void |= marked
            refunds |= (statuses == Status.REFUNDED.value) & keep
    if not void.any():
        return void
    units, series = layout.rough_units, layout.series
    undone, undoing = pairs(void & (units > 0), void & (units < 0), [series, np.abs(units)])
    void &= units >= 0
    void[undone] = void[undoing] = True
    if layout.order is not None:
        # Some systems write a refund as a second, positive row of the same order.
        keys = [series, units, table.column(layout.order).codes]
        named = table.column(layout.order).each(lambda cell: not is_blank(cell))
        sales, refunded = pairs(keep & ~void & named, refunds & void, keys)
        void[sales[sales < refunded]] = True
    return void


def is_status(name: str) -> bool:
    return bool(_ORDER_STATUS.fullmatch(key_of(name)))


def _statuses(
    layout: Layout, index: int, options: HistoryTable, keep: np.ndarray
) -> np.ndarray | None:
    """The value of each row's `Status`, if the column holds such."""
    table, name = layout.table, layout.table.names[index]
    words = [word for word in words_of(name) if word not in _FILLERS]
    marks = [word for word in words if not is_quantity_word(word)]
    if len(marks) == 1 and not marks[0].endswith("s") and status_of(marks[0]) in NO_SALE:
        status = status_of(marks[0])
        marked = _marked(layout, table.column(index), status, counts=len(words) > 1)
        if marked is not None:
            return np.where(marked, status.value, Status.SOLD.value)
    if (event := _event_of(name)) is not None:
        marked = table.column(index).each(_is_given)
        # What every row has is a term of the sale, such as the last day for a return.
        if marked[keep].all():
            return None
        if event == Status.REFUNDED:
            marked &= ~_partly_refunded(layout)
        return np.where(marked, event.value, Status.SOLD.value)
    if _OF_SOMETHING_ELSE.search(key_of(name)):
        return None
    sure, likely = is_status(name), bool(_MAYBE_STATUS.fullmatch(key_of(name)))
    if not sure:
        sample = table.sample(index, keep).values
        if len(sample) > _FEW_VALUES or not (likely or any(isinstance(c, str) for c in sample)):
            return None
    column, sold = table.column(index), set(map(key_of, options.sold_status))
    found = [
        Status.SOLD if key_of(cell) in sold or is_blank(cell) else status_of(cell)
        for cell in column.values
    ]
    if not sure:
        found = [
            Status.UNKNOWN if status == Status.FAILED and key_of(cell) in _ALSO_THINGS else status
            for status, cell in zip(found, column.values, strict=True)
        ]
    statuses = np.array([status.value for status in found])[column.codes]
    unknown = keep & (statuses == Status.UNKNOWN.value)
    if not sure:
        # Only the values can show that this column is about the sale.
        short = [s for s, c in zip(found, column.values, strict=True) if len(words_of(c)) <= 2]
        if not {Status.CANCELLED, Status.REFUNDED} & set(short) and unknown.any():
            return None
        if not likely and unknown.any():
            # Among remarks, a bare "cancelled" is plain enough.
            bare = column.each(lambda cell: len(words_of(cell)) == 1)
            return np.where(bare & (statuses == Status.CANCELLED.value), statuses, 0)
    if layout.of_sales and unknown.any() and len(column.only(keep).values) > 1:
        unknown &= layout.rough_units > 0
        if unknown.any():
            raise InputError(_question(column.only(unknown), column.name or str(index + 1)))
    return statuses


def _marked(layout: Layout, column: Column, status: Status, counts: bool) -> np.ndarray | None:
    """A column that is named for what happened: yes or no, its date, or how many units."""
    cells = [cell for cell in column.values if not is_blank(cell)]
    if not counts and all(yes_or_no(cell) is not None for cell in cells):
        return column.each(lambda cell: yes_or_no(cell) is True)
    if status == Status.CANCELLED and not counts and all(map(readings, cells[:100])):
        return ~column.each(is_blank)
    if counts and "return" not in key_of(column.name):
        undone, units = np.abs(column.each(loose_number, float)), layout.rough_units
        if not np.any(undone > np.abs(units)):
            return (undone == units) & (units > 0)
    return None


def _event_of(name: str) -> Status | None:
    """Of a name such as "Refund date", "Motif d'annulation" or "Stornogrund"."""
    words = words_of(name)
    rest = [word for word in words if word not in _FILLERS and not re.fullmatch(_DETAIL, word)]
    if len(rest) != 1 or rest == ["restocked"] or words == ["return", "by"]:
        return None
    stem = re.sub(f"(?<=....)({_DETAIL})$", "", rest[0])
    if stem == rest[0] and not any(re.fullmatch(f"{_DETAIL}|at|on|am|le", w) for w in words):
        return None
    found = {status_of(word) for word in (stem, re.sub("(s|n|ing|ings)$", "", stem))}
    return next((s for s in (Status.CANCELLED, Status.REFUNDED) if s in found), None)


def _is_given(cell: object) -> bool:
    denied = yes_or_no(cell) is False or key_of(cell).startswith(("notcancel", "notrefund"))
    return not (is_blank(cell) or denied or key_of(cell) in _NOTHING)


def _partly_refunded(layout: Layout) -> np.ndarray:
    """The rows that another column shows to be refunded only in part."""
    table, units = layout.table, layout.rough_units
    partly, back, paid = np.zeros(len(units), bool), [], []
    for index, name in enumerate(table.names):
        words = words_of(name)
        refund = any(status_of(word) == Status.REFUNDED for word in words)
        if is_status(name):
            partly |= table.column(index).each(is_partly)
        elif refund and any(map(is_quantity_word, words)):
            count = np.abs(table.column(index).each(loose_number, float))
            partly |= (count > 0) & (count < units)
        elif refund and _MONEY & set(words):
            back.append(np.abs(table.column(index).each(loose_number, float)))
        elif _MONEY & set(words) and len(words) <= 2 and not _EXTRAS & set(words):
            money = table.column(index).each(loose_number, float)
            paid.append(money * units if _PRICE & set(words) and "total" not in words else money)
    if back and paid:
        partly |= (back[0] > 0) & (back[0] < np.fmin.reduce(paid) - 0.005)
    return partly


def _question(unknown: Column, name: str) -> str:
    values = list(map(as_text, unknown.values))
    counts = np.bincount(unknown.codes)
    ways = "".join(
        f"\n  {counts[i]:,} row(s): --sold-status {shlex.quote(value)} if they were sold, or "
        f"--where {shlex.quote(f'{name}!={value}')} if not"
        for i, value in enumerate(values[:_SHOWN])
    )
    more = f"\n  and {len(values) - _SHOWN:,} more" * (len(values) > _SHOWN)
    return (
        f"{unknown.place(0)}, which is no known status. Say what each such status means.{ways}"
        f"{more}\nIf the column is not about the sale: --ignore-column {shlex.quote(name)}"
    )
