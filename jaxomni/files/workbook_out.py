"""Purchase orders as a workbook, with a sheet to print for each supplier."""

import datetime as dt
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

# Heading, key of a row, and width in characters.
_COLUMNS = (
    ("Location", "location", 16),
    ("Code", "sku", 18),
    ("Product", "name", 38),
    ("Packs", "packs", 8),
    ("Units", "units", 9),
    ("Unit cost", "unit_cost", 11),
    ("Value", "value", 13),
    ("Due", "due", 12),
)
_FORMATS = {"unit_cost": "#,##0.00##", "value": "#,##0.00", "due": "yyyy-mm-dd"}
_TEXT = ("location", "sku", "name")
_HEADING_ROW, _LONGEST_NAME = 3, 31


def purchase_workbook(
    suppliers: Sequence[Mapping[str, Any]], lines: Sequence[Mapping[str, Any]], date: str
) -> bytes:
    """Text is written as text, whatever it looks like, and totals as numbers."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for supplier in (one for one in suppliers if one["lines"]):
            own = [line for line in lines if line["supplier"] == supplier["supplier"]]
            name = _sheet_name(supplier["supplier"], [sheet.name for sheet in book.worksheets()])
            _write_order(book, book.add_worksheet(name), supplier, own, date)
        if not book.worksheets():
            book.add_worksheet("No orders").write_string(0, 0, f"Nothing is ordered on {date}.")
    return content.getvalue()


def _sheet_name(supplier: str, taken: list[str]) -> str:
    """Excel limits its length and its characters, and keeps "History" for itself."""
    base = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", supplier)[: _LONGEST_NAME - 5].strip(" '")
    used = {"history", *(name.casefold() for name in taken)}
    names = (base or "No supplier", *(f"{base} {n}" for n in range(2, len(used) + 2)))
    return next(name for name in names if name.casefold() not in used)


def _write_order(
    book: Any, sheet: Any, supplier: Mapping[str, Any], lines: list[Mapping[str, Any]], date: str
) -> None:
    optional = ("location", "name")
    columns = [c for c in _COLUMNS if c[1] not in optional or any(line[c[1]] for line in lines)]
    keys = [key for _, key, _ in columns]

    def style(key: str, **more: Any) -> Any:
        text = {"num_format": "@", "text_wrap": True} if key in _TEXT else {"align": "right"}
        return book.add_format(
            {"num_format": _FORMATS.get(key, "General"), "valign": "top"} | text | more
        )

    def write_row(row: int, cells: Mapping[str, Any], styles: list[Any]) -> None:
        for column, key in enumerate(keys):
            cell = cells.get(key)
            if cell is None or cell == "":
                sheet.write_blank(row, column, None, styles[column])
            elif isinstance(cell, str):
                sheet.write_string(row, column, cell, styles[column])
            else:
                sheet.write(row, column, cell, styles[column])

    title = f"Purchase order: {supplier['supplier']}" if supplier["supplier"] else "Purchase order"
    sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 16}))
    sheet.write_string(1, 0, f"Ordered on {date}")
    headings = {key: heading for heading, key, _ in columns}
    write_row(_HEADING_ROW, headings, [style(key, bold=True, bottom=1) for key in keys])
    plain = [style(key, bottom=4, bottom_color="#AAAAAA") for key in keys]
    for row, line in enumerate(lines, _HEADING_ROW + 1):
        write_row(row, {**line, "due": dt.date.fromisoformat(line["due"])}, plain)
    packs = [line["packs"] for line in lines]
    sums = {"packs": None if None in packs else sum(packs), "units": supplier["units"]}
    lacking = any(line["value"] is None for line in lines)
    totals = [{keys[0]: "Total", **sums, "value": None if lacking else supplier["value"]}]
    if supplier["fee"]:
        totals.append({keys[0]: "Fee", "value": supplier["fee"]})
        totals.append({keys[0]: "To pay", "value": None if lacking else supplier["spend"]})
    for k, cells in enumerate(totals):
        styles = [style(key, bold=True, top=int(k == 0)) for key in keys]
        write_row(_HEADING_ROW + 1 + len(lines) + k, cells, styles)

    for column, (_, _, width) in enumerate(columns):
        sheet.set_column(column, column, width)
    sheet.set_row(0, 24)
    sheet.freeze_panes(_HEADING_ROW + 1, 0)
    sheet.repeat_rows(0, _HEADING_ROW)
    sheet.fit_to_pages(1, 0)
    sheet.set_start_page(1)
    sheet.set_footer("&CPage &P")
    sheet.hide_gridlines(2)
    sheet.ignore_errors({"number_stored_as_text": "A1:C1048576"})
