"""Rows of sales whose date is blank or impossible."""

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty
from jaxomni.files.sales.dates import readings
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.table import NESTED, listed_rows
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError, warn

# Up to two rows, or this share, are slips. More are a fault of the layout.
_SLIPS = 0.02


def set_aside(
    layout: Layout, options: HistoryTable, keep: np.ndarray, undated: np.ndarray, order: str
) -> None:
    """Name them, or refuse the file if they are too many to be slips. `order` is the dates'."""
    date, count, rows = layout.table.column(layout.date).only(undated), undated.sum(), keep.sum()
    units, blank = layout.rough_units, date.each(is_empty)
    labels = len(date.values) > 1 and not blank.any() and units[undated].any()
    if labels and np.isclose(units[undated].sum(), units[keep & ~undated].sum()):
        raise InputError(f"{date.place(0)}. {NESTED}")
    few = count <= max(2, _SLIPS * rows) and 5 * count <= rows
    if not layout.of_sales or count == rows or not (few or options.stray_dates == "drop"):
        remedy = _remedy(layout, date, undated, order)
        if layout.of_sales and count < rows:
            remedy += f". --stray-dates drop leaves out all {count:,} such row(s)"
        raise InputError(f"{date.place(0)}, which is not a date. {remedy}.")
    shown = listed_rows(date.rows, [f"'{as_text(date.values[c]):.30}'" for c in date.codes[:20]])
    note = f"Rows without a possible date, set aside: {shown}. Mend their dates to count them."
    layout.table.notes.append(note)
    warn(note)


def _remedy(layout: Layout, date: Column, undated: np.ndarray, order: str) -> str:
    if readings(date.values[0]):
        return f"The dates are read {order}; --date-order sets that"
    # Filling down would turn a total into a sale.
    named = layout.product is None or not layout.unnamed[undated].any()
    fill = is_empty(date.values[0]) and named
    return "Write it as 2024-12-31" + ", or give --fill-down if it is that of the row above" * fill
