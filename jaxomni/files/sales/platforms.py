"""The order exports of Shopify, Square, WooCommerce and Etsy, which need no options."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.table import Table

_PICKUP = "pickup|collect|curbside|kerbside|abholung|retrait|recogida|afhalen"


class Export(NamedTuple):
    """The roles that a platform's columns have. The user's options come first."""

    name: str = ""
    date: int | None = None
    units: int | None = None
    product: int | None = None
    channel: int | None = None
    other_channel: str | None = None  # of a row that names no known one
    void: np.ndarray | None = None  # rows that were no sale
    date_order: str | None = None  # where the dates do not show it


def recognise(table: Table) -> Export:
    for reader in (_shopify, _square, _etsy, _woocommerce):
        if (export := reader(table)) is not None:
            table.notes.append(f"Read as an export of {export.name}.")
            return export
    return Export()


def _shopify(table: Table) -> Export | None:
    date, units = table.find("createdat", "paidat"), table.find("lineitemquantity")
    if date is None or units is None:
        return None
    if (order := table.find("name", "id")) is not None:
        _spread_over_orders(table, order)
    cancelled = _rows(table, ["cancelledat", "canceledat"], ".")
    void = cancelled | _rows(table, ["financialstatus"], "^voided$")
    pickup = _rows(table, ["shippingmethod"], _PICKUP)
    channel = _channel(table, table.find("source", "sourcename"), pickup=pickup)
    product = _product(table, table.find("lineitemsku"), table.find("lineitemname"))
    return Export("Shopify", date, units, product, channel, "online", void)


def _square(table: Table) -> Export | None:
    date, units, item = table.find("date"), table.find("qty"), table.find("item")
    marked = table.find("pricepointname", "itemizationtype", "eventtype") is not None
    if None in (date, units, item) or not marked or table.find("grosssales", "netsales") is None:
        return None
    # A refund is a return, and has a negative quantity.
    void = _rows(table, ["item"], "^customamount$|voided$") | _rows(table, ["eventtype"], "void")
    negative = table.column(units).each(lambda cell: as_text(cell).startswith("-"))  # type: ignore[arg-type]
    void |= _rows(table, ["eventtype"], "refund") & ~negative
    shipped = _rows(table, ["diningoption"], "delivery|ship")
    shipped |= _rows(table, ["channel"], "online|website|webshop|ecom")
    pickup = _rows(table, ["diningoption"], _PICKUP)
    channel = _channel(table, table.find("channel"), online=shipped, pickup=pickup)
    product = _product(table, table.find("sku"), item, table.find("pricepointname"))
    return Export("Square", date, units, product, channel, "store", void)


def _etsy(table: Table) -> Export | None:
    date, units = table.find("saledate"), table.find("quantity", "numberofitems")
    marks = table.find("listingid", "buyer", "buyeruserid"), table.find("orderid")
    if None in (date, units, *marks):
        return None
    # The export of whole orders lists several codes in a cell, so it gives no products.
    lines = table.find("quantity") is not None
    product = _product(table, table.find("sku"), table.find("itemname")) if lines else None
    channel = _channel(table, None, store=_rows(table, ["ordertype"], "inperson"))
    void = _rows(table, ["status"], "cancel")
    return Export("Etsy", date, units, product, channel, "online", void, "month-first")


def _woocommerce(table: Table) -> Export | None:
    marks = "quantityrefund shippingmethodtitle paymentmethodtitle firstnamebilling itemcost"
    lines = table.find(*marks.split()) is not None and table.find("orderstatus") is not None
    orders = None not in map(table.find, ("customertype", "itemssold", "status"))
    date = table.find("orderdate", "date")
    units = table.find("quantity", "quantityrefund", "itemssold")
    if not (lines or orders) or date is None or units is None:
        return None
    if lines and (order := table.find("ordernumber", "orderid")) is not None:
        _spread_over_orders(table, order, lambda key: key.startswith(("order", "shippingmethod")))
    void = _rows(table, ["orderstatus", "status"], "cancel|failed|trash|draft")
    pickup = _rows(table, ["shippingmethodtitle", "shippingmethod"], _PICKUP)
    product = _product(table, table.find("sku"), table.find("itemname", "productname", "name"))
    channel = _channel(table, None, pickup=pickup)
    return Export("WooCommerce", date, units, product, channel, "online", void)


def _spread_over_orders(
    table: Table, order: int, of_order: Callable[[str], bool] = lambda key: "lineitem" not in key
) -> None:
    """An order's later lines are blank in the columns that its first line fills."""
    names = table.column(order)
    rows = np.arange(len(names.codes))
    group = names.codes[np.maximum.accumulate(np.where(names.each(is_empty), 0, rows))]
    for index, name in enumerate(table.names):
        if name and of_order(key_of(name)):
            column = table.column(index)
            filled = ~column.each(is_empty)
            given = np.full(len(names.values), -1)
            given[group[filled][::-1]] = column.codes[filled][::-1]
            codes = np.where(filled | (given[group] < 0), column.codes, given[group])
            table.put(column._replace(codes=codes), index)


def _rows(table: Table, names: list[str], pattern: str) -> np.ndarray:
    if (index := table.find(*names)) is None:
        return np.zeros(len(table.body), bool)
    return table.column(index).each(lambda cell: bool(re.search(pattern, key_of(cell))))


def _channel(table: Table, source: int | None, **rows: np.ndarray) -> int:
    """The source's own words, but for the rows whose channel is known otherwise."""
    numbers = table.body.index.to_numpy()
    column = Column("", [""], np.zeros(len(numbers), int), numbers)
    column = column if source is None else table.column(source)
    codes = column.codes
    for offset, marked in enumerate(rows.values()):
        codes = np.where(marked, len(column.values) + offset, codes)
    name = f"{column.name} and how it was delivered" if column.name else "how it was sold"
    return table.put(Column(name, [*column.values, *rows], codes, numbers))


def _product(table: Table, code: int | None, name: int | None, variant: Any = None) -> int | None:
    """The code; where that is blank, the name with its variant."""
    if (code is None and variant is None) or name is None:
        return name if code is None else code
    columns = [table.column(index) for index in (code, name, variant) if index is not None]
    if code is not None and not columns[0].each(is_empty).any():
        return code
    distinct, codes = np.unique([c.codes for c in columns], axis=1, return_inverse=True)
    values = []
    for row in distinct.T:
        cells = [as_text(column.values[k]) for column, k in zip(columns, row, strict=True)]
        own, title, *kind = cells if code is not None else ["", *cells]
        values.append(own or title + "".join(f" ({k})" for k in kind if k not in ("", "Regular")))
    label = ", else ".join(column.name for column in columns[: 1 + (code is not None)])
    return table.put(Column(label, values, codes.ravel(), columns[0].rows))
