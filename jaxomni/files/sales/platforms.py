"""The order exports of Shopify, Square, WooCommerce and Etsy, which need no options."""

import datetime
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, code_of, is_empty, key_of
from jaxomni.files.sales.dates import readings
from jaxomni.files.sales.routing import Clue, by_dining_option, by_shipping, by_source, route
from jaxomni.files.sales.table import Table
from jaxomni.files.schema import HistoryTable


class Export(NamedTuple):
    """The roles that a platform's columns have. The user's options come first."""

    name: str = ""
    date: int | None = None
    units: int | None = None
    product: int | None = None
    order: int | None = None
    void: np.ndarray | None = None  # rows that were no sale, though no status says so
    no_product: np.ndarray | None = None
    date_order: str | None = None  # where the dates do not show it
    listings: dict[str, str] = {}  # noqa: RUF012
    channel: int | None = None
    other_channel: str | None = None  # of a row that names no known one
    clues: tuple[int, ...] = ()  # the columns that say how a row was sold
    reasons: Column | None = None  # the value among them that decided each row's channel

    def routed(
        self, table: Table, options: HistoryTable, clues: list[Clue], otherwise: str
    ) -> "Export":
        channel, reasons = route(table, options, clues, otherwise)
        columns = tuple(index for index, _ in clues if index is not None)
        return self._replace(
            channel=table.put(channel), other_channel=otherwise, clues=columns, reasons=reasons
        )


def recognise(table: Table, options: HistoryTable) -> Export:
    for reader in (_shopify, _square, _etsy, _woocommerce):
        if (export := reader(table, options)) is not None:
            table.notes.append(f"Read as an export of {export.name}.")
            return export
    return Export()


def _says_nothing(cell: Any) -> None:
    """For a column whose values only an option can give a channel."""


def _shopify(table: Table, options: HistoryTable) -> Export | None:
    date, units = table.find("createdat", "paidat"), table.find("lineitemquantity")
    if date is None or units is None:
        return None
    if (order := table.find("name", "id")) is not None:
        _spread_over_orders(table, order)
    void = _rows(table, ["cancelledat", "canceledat"], ".")
    product = _product(table, table.find("lineitemsku"), table.find("lineitemname"))
    clues: list[Clue] = [
        (table.find("shippingmethod"), by_shipping),
        (table.find("source", "sourcename"), by_source),
        (table.find("location"), _says_nothing),
    ]
    export = Export("Shopify", date, units, product, order, void)
    return export.routed(table, options, clues, "online")


def _square(table: Table, options: HistoryTable) -> Export | None:
    date, units, item = table.find("date"), table.find("qty"), table.find("item")
    marked = table.find("pricepointname", "itemizationtype", "eventtype") is not None
    if None in (date, units, item) or not marked or table.find("grosssales", "netsales") is None:
        return None
    void, custom = _rows(table, ["item"], "voided$"), _rows(table, ["item"], "^customamount$")
    product = _product(table, table.find("sku"), item, table.find("pricepointname"))
    # A till's channel is the name of its business or location, which may be anything.
    location = table.find("location")
    tills = set() if location is None else set(map(key_of, table.column(location).values))
    tills -= {"", "online", "onlinestore", "squareonline"}
    clues: list[Clue] = [
        (table.find("diningoption"), by_dining_option),
        (table.find("channel"), lambda cell: "store" if key_of(cell) in tills else by_source(cell)),
        (location, _says_nothing),
    ]
    export = Export("Square", date, units, product, table.find("transactionid"), void, custom)
    return export.routed(table, options, clues, "store")


def _etsy(table: Table, options: HistoryTable) -> Export | None:
    date, units = table.find("saledate"), table.find("quantity", "numberofitems")
    buyer, order = table.find("listingid", "buyer", "buyeruserid"), table.find("orderid")
    if date is None or None in (units, buyer, order):
        return None
    # The export of whole orders lists several codes in a cell, so it gives no products.
    product, listings = _listings(table, date) if table.find("quantity") is not None else (None, {})
    clues: list[Clue] = [(table.find("ordertype"), by_source)]
    export = Export("Etsy", date, units, product, order, None, None, "month-first", listings)
    return export.routed(table, options, clues, "online")


def _woocommerce(table: Table, options: HistoryTable) -> Export | None:
    marks = "quantityrefund shippingmethodtitle paymentmethodtitle firstnamebilling itemcost"
    lines = table.find(*marks.split()) is not None and table.find("orderstatus") is not None
    orders = None not in map(table.find, ("customertype", "itemssold", "status"))
    date = table.find("orderdate", "date")
    units = table.find("quantity", "quantityrefund", "itemssold")
    if not (lines or orders) or date is None or units is None:
        return None
    if (order := table.find("ordernumber", "orderid", "order")) is not None and lines:
        _spread_over_orders(table, order, lambda key: key.startswith(("order", "shippingmethod")))
    product = _product(table, table.find("sku"), table.find("itemname", "productname", "name"))
    clues: list[Clue] = [
        (table.find("shippingmethodtitle", "shippingmethod"), by_shipping),
        (table.find("createdvia"), lambda cell: "store" if key_of(cell) == "pos" else None),
        (table.find("paymentmethodtitle"), _says_nothing),
    ]
    export = Export("WooCommerce", date, units, product, order)
    return export.routed(table, options, clues, "online")


def _listings(table: Table, date: int) -> tuple[int | None, dict[str, str]]:
    """Without a code, a product is a listing in one variation, and goes by its newest title."""
    found = [table.find(name) for name in ("sku", "itemname", "listingid", "variations")]
    if found[1] is None or (found[0] is not None and not _rows(table, ["sku"], "^$").any()):
        return found[0], {}
    texts = [
        [""] * len(table.body) if i is None else table.column(i).each(code_of, object)
        for i in found
    ]
    days = table.column(date).each(
        lambda cell: readings(cell).get("month-first", datetime.date.min), "M8[D]"
    )
    # A personalised item is the same product as the plain one.
    kinds = [re.sub(r"(?i),? ?personali[sz]ation:.*", "", text) for text in texts[3]]
    keys = [
        (listing or title, kind) for title, listing, kind in zip(*texts[1:3], kinds, strict=True)
    ]
    titles, codes = {}, {}
    for row in np.argsort(days, kind="stable"):
        titles[keys[row][0]] = texts[1][row]
        if texts[0][row]:
            codes[keys[row]] = texts[0][row]
    shared, names = Counter(titles.values()), {}
    for listing, kind in dict.fromkeys(keys):
        title = titles[listing] + f" #{listing}" * (shared[titles[listing]] > 1)
        names[listing, kind] = codes.get((listing, kind)) or title + f" ({kind})" * bool(kind)
    values, positions = np.unique(
        [code or names[key] for code, key in zip(texts[0], keys, strict=True)], return_inverse=True
    )
    rows = table.body.index.to_numpy()
    column = Column("SKU, else listing and variation", values.tolist(), positions, rows)
    return table.put(column), {name: " ".join(key) for key, name in names.items()}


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
