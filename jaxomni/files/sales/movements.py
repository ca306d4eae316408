"""Rows of a stock ledger or a list of documents that are no sales: purchases, waste, quotes."""

import enum
import re
import shlex

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.names import channel_of
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.quantities import is_blank
from jaxomni.files.sales.status_words import NO_SALE, SALE, Status, any_of, status_of
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError


class Row(enum.Enum):
    SALE = enum.auto()
    ORDER = enum.auto()  # or another word for a sale that could mean something else
    SERVED = enum.auto()  # a channel, or a way to serve a customer
    NO_SALE = enum.auto()
    PURCHASE = enum.auto()  # the shop's, or a customer's
    TRANSFER = enum.auto()  # of goods, or of money
    DELIVERY = enum.auto()  # from a supplier, or to a customer
    UNDONE = enum.auto()  # a status, which is read later
    SILENT = enum.auto()  # says nothing against a sale
    UNKNOWN = enum.auto()


_TYPE = "type|typ|kind|art|tipo|soort|rodzaj|tyyppi|tur|тип"
_LEDGER = re.compile(
    "movement|move(type)?$|mvt|ledger|bewegung|buchungs(art|typ)|mouvement|movimi?ento|causale|"
    "mutatie|ruch|pohyb|движени"
)
_OF_ROW = (
    "transaction|trans|txn|document|doc|entry|record|row|line|event|activity|action|operation|"
    "voucher|order|sales?|stock|inventory|beleg|vorgangs?|transaktions?|auftrags|documento|"
    "dokumentu?|operacion|operazione|operacao|transaccion|transazione|transacao|transactie|"
    "transakcji|operacji|of|de|di|d|name"
)
_ROW_TYPE = re.compile(
    f"({_OF_ROW})*({_TYPE})({_OF_ROW})*|transaction|document|activity|action|operation|vorgang"
)
_OF_SERVICE = re.compile("order|sale|auftrag")
_OF_SOMETHING_ELSE = re.compile(
    "pay|tender|zahl|paiement|pago|pagamento|betaal|price|preis|prix|precio|prezzo|product|item|"
    "artikel|categor|kategor|collection|tag|promo|discount|customer|client|kunde|depart|abteilung"
)
# The first that has one of a cell's words names it.
_WORDS = {
    Row.NO_SALE: any_of(
        "waste wasted wastage spoil* shrink* scrap* damage* breakage theft stolen loss writeoff "
        "adjust* stocktak* recount restock replenish* production supplier vendor po grn quote "
        "quotes quotation estimate proforma schwund verderb bruch abschrift abschreibung inventur* "
        "wareneingang zugang umlagerung umbuchung angebot perte pertes casse demarque inventaire "
        "ajustement reception fournisseur devis merma mermas desperdicio ajuste inventario "
        "recepcion traspaso proveedor presupuesto cotizacion scarto scarti rettifica carico "
        "fornitore preventivo perda perdas quebra fornecedor orcamento derving ontvangst offerte "
        "strata przyjecie przesuniecie inwentaryzacja svinn havikki списание"
    ),
    Row.PURCHASE: any_of(
        "purchase* bought einkauf achat achats compra compras acquist* inkoop zakup* inkop "
        "indkøb innkjøp osto nakup закупка"
    ),
    Row.SALE: SALE,
    Row.TRANSFER: any_of("transfer* xfer trasferiment* traslado overboeking перемещение"),
    Row.DELIVERY: any_of(
        "delivery deliveries receipt received receiving lieferung anlieferung livraison entrega "
        "consegna levering dostawa leverans"
    ),
    Row.ORDER: any_of(
        "order orders invoice invoices auftrag bestellung rechnung commande facture pedido factura "
        "ordine fattura encomenda fatura bestelling factuur zamowienie faktura"
    ),
}
_PHRASES = {"writeoff", "writtenoff", "goodsin", "goodsreceipt", "goodsreceived", "stockin"}
_PHRASES |= {"stockcount", "stocktake", "cyclecount", "openingstock", "openingbalance", "proforma"}
_OUT = any_of("out issue goodsissue stockout abgang ausgang sortie salida uscita scarico saida uit")
_SERVED = any_of("dinein eatin takeaway takeout togo wholesale subscription layaway")
_FEW_VALUES = 40
_SHOWN = 8


def other_movements(
    layout: Layout, options: HistoryTable, keep: np.ndarray
) -> dict[int, np.ndarray]:
    """By unused column: the rows to `keep` that it shows to be no sales."""
    table, found = layout.table, {}
    for index in layout.unused if layout.of_sales else ():
        sample = table.sample(index, keep).values
        if len(sample) > _FEW_VALUES or not any(isinstance(c, str) and c for c in sample):
            continue
        column = table.column(index).only(keep)
        column = column._replace(name=column.name or str(index + 1))
        if len(column.values) < 2:
            continue
        marked = _marked(layout, column, options, keep)
        # A column that the user has answered for is in use, even if all its rows are sales.
        if marked.any() or {*map(key_of, column.values)} & {*map(key_of, options.sold_status)}:
            found[index] = np.zeros(len(keep), bool)
            found[index][keep] = marked
            keep = keep & ~found[index]
    return found


def sales_are_negative(layout: Layout, options: HistoryTable, keep: np.ndarray) -> bool:
    """As in a ledger that counts what leaves the stock below zero."""
    for index, name in enumerate(map(key_of, layout.table.names)):
        if layout.of_sales and (_LEDGER.search(name) or _ROW_TYPE.fullmatch(name)):
            column = layout.table.column(index)
            if len(column.values) <= _FEW_VALUES:
                sold = column.each(lambda c: _row_of(c, options) == Row.SALE or _is_out(c))
                units = layout.rough_units[keep & sold]
                if np.sum(units < 0) > 9 * np.sum(units > 0) + 2:
                    return True
    return False


def _is_out(cell: object) -> bool:
    return bool(_OUT.fullmatch(key_of(cell)))


def _row_of(cell: object, options: HistoryTable) -> Row:
    key, words = key_of(cell), words_of(cell)
    if key in map(key_of, options.sold_status):
        return Row.SALE
    if is_blank(cell):
        return Row.SILENT
    if key in _PHRASES:
        return Row.NO_SALE
    row = next((r for r, known in _WORDS.items() if any(map(known.fullmatch, words))), Row.UNKNOWN)
    if row not in (Row.NO_SALE, Row.PURCHASE) and status_of(cell) in NO_SALE:
        return Row.UNDONE
    if len(words) > 3 or {"bank", "wire"} & set(words):
        return Row.UNKNOWN
    if row == Row.UNKNOWN and (channel_of(cell, options) or _SERVED.fullmatch(key)):
        return Row.SERVED
    return row


def _marked(layout: Layout, column: Column, options: HistoryTable, keep: np.ndarray) -> np.ndarray:
    name, nothing = key_of(column.name), np.zeros(len(column.codes), bool)
    ledger, typed = bool(_LEDGER.search(name)), bool(_ROW_TYPE.fullmatch(name))
    if len(column.values) > _FEW_VALUES or (not ledger and _OF_SOMETHING_ELSE.search(name)):
        return nothing
    rows = [_row_of(cell, options) for cell in column.values]
    if not ledger:
        # "Regular" or "Completed" is a sale, but "New" in a ledger may be anything.
        rows = [
            Row.SILENT if row == Row.UNKNOWN and status_of(cell) == Status.SOLD else row
            for row, cell in zip(rows, column.values, strict=True)
        ]
    seen = set(rows)
    if not (ledger or typed) and (Row.SALE not in seen or seen & {Row.UNKNOWN, Row.DELIVERY}):
        return nothing
    out, doubtful = _meaning(seen, ledger, bool(_OF_SERVICE.search(name)))
    if not seen & (out | doubtful):
        return nothing
    if not ledger and _goes_with_the_product(layout, column, keep):
        if Row.SALE not in seen or not seen & out:
            return nothing
        out, doubtful = set(), out | doubtful
    asked = np.array([row in doubtful for row in rows])[column.codes]
    if (asked := asked & (layout.rough_units[keep] != 0)).any():
        raise InputError(_question(column, rows, asked))
    return np.array([row in out for row in rows])[column.codes]


def _meaning(seen: set[Row], ledger: bool, of_service: bool) -> tuple[set[Row], set[Row]]:
    """By the company that they keep: the rows that are no sales, and those to ask about."""
    moved = {Row.NO_SALE, Row.PURCHASE, Row.TRANSFER}
    if Row.SALE in seen:
        if ledger:
            return moved | {Row.DELIVERY}, {Row.UNKNOWN}
        served = of_service or (seen & {Row.ORDER, Row.SERVED} and not seen & moved)
        return moved, {Row.UNKNOWN} | (set() if served else {Row.DELIVERY})
    if ledger:
        return moved, {Row.UNKNOWN, Row.DELIVERY}
    if Row.NO_SALE in seen and seen - {Row.NO_SALE, Row.UNKNOWN, Row.UNDONE}:
        return {Row.NO_SALE}, {Row.UNKNOWN, Row.PURCHASE, Row.TRANSFER}
    if Row.NO_SALE in seen:
        return set(), {Row.UNKNOWN, Row.NO_SALE}
    return set(), moved if Row.ORDER in seen and Row.UNKNOWN not in seen else set()


def _goes_with_the_product(layout: Layout, column: Column, keep: np.ndarray) -> bool:
    """Then it is the product's type, and not the row's."""
    if layout.product is None:
        return False
    products = layout.table.column(layout.product).codes[keep]
    return len(np.unique(groups([products, column.codes]))) == len(np.unique(products))


def _question(column: Column, rows: list[Row], asked: np.ndarray) -> str:
    values, doubtful = list(map(as_text, column.values)), column.only(asked)
    sold = Row.SALE, Row.ORDER, Row.SERVED
    sales = [v for v, row in zip(values, rows, strict=True) if row in sold]
    sales = sales or [value for value in values if _is_out(value)] or ["VALUE"]
    sales += [v for v, row in zip(values, rows, strict=True) if row == Row.SILENT]
    picks = " ".join(f"--where {shlex.quote(f'{column.name}={value}')}" for value in sales)
    others = [value for value in map(as_text, doubtful.values) if value not in sales]
    too = " ".join(f"--sold-status {shlex.quote(value)}" for value in others[:_SHOWN])
    return (
        f"{doubtful.place(0)}, which may be no sale. Say which rows are sales."
        f"\n  Only these: {picks}"
        + f"\n  Any of these too: {too}" * bool(too)
        + f"\n  All of them: --ignore-column {shlex.quote(column.name)}"
    )
