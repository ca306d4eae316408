"""Rows that are no sales, though they stand among them: totals, subtotals and remarks."""

import re

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.dates import lacks_year, readings
from jaxomni.files.sales.names import TOTALS, is_total
from jaxomni.files.sales.quantities import looks_numeric, parse_quantities
from jaxomni.files.sales.table import row_count
from jaxomni.runtime.errors import InputError

# A report ends in one total for each unit of measure or currency.
_MOST_TOTALS = 12


def data_rows(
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
    if len(date.rows) > row_count(date.rows):
        # With dates across the top, a row without any number is a remark.
        dated &= np.isin(date.rows, date.rows[~amounts[0].each(is_empty)])
        undated, filled = ~dated, np.any([~c.each(is_empty) for c in (*amounts, *labels)], axis=0)
    # An undated row with numbers stays, to be reported when its date is parsed.
    remarks = undated & filled & ~numeric & ~total
    for name, rows in (("Totals rows", total), ("Rows of text without a date or sales", remarks)):
        if rows.any():
            found = date.rows[rows]
            notes.append(f"{name} skipped: {row_count(found):,} (the first is row {found[0]}).")
    return (dated | numeric) & ~total


def _is_word(cell: object) -> bool:
    return bool(as_text(cell)) and not re.search(r"\d", as_text(cell))


def unlabelled_totals(units: np.ndarray, undated: np.ndarray, unnamed: np.ndarray) -> np.ndarray:
    """The rows without a date that are sums of others. `unnamed` rows have no product either."""
    found = np.zeros(len(units), bool)
    if not undated.any() or undated.all():
        return found
    trailing = int(np.argmin(undated[::-1]))
    for count in range(min(trailing, _MOST_TOTALS), -1, -1):
        end = len(units) - count
        for rows in (undated[:end], (undated & unnamed)[:end], found[:end]):
            sums = np.append(0, np.cumsum(np.where(rows, 0, units[:end])))
            at = np.flatnonzero(rows)
            subtotals = np.allclose(units[at], np.diff(sums[np.append(0, at)]))
            # One matching grand total is proof. Without one, three subtotals must match.
            whole = np.isclose(units[end:].sum(), sums[-1]) if count else len(at) > 2
            if subtotals and whole and end - len(at) > max(1, len(at)):
                return np.append(rows, np.ones(count, bool))
    return found


def check_subtotals(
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
