"""What a column's name says of it."""

import enum
import re
from typing import Any

from jaxomni.files.sales.cells import key_of, words_of
from jaxomni.files.schema import HistoryTable


def _keys(names: str) -> tuple[str, ...]:
    return tuple(names.split())


# Within each role, earlier names win over later ones.
ROLE_NAMES = {
    "date": _keys(
        "date datum fecha data salesdate saledate datesold transactiondate invoicedate orderdate "
        "purchasedate businessdate createdat datetime timestamp ds day weekstart weekending week "
        "month period yearweek weekno weeknumber isoweek calendarweek kw kalenderwoche woche "
        "semaine semana settimana"
    ),
    "product": _keys(
        "sku productid productcode itemid itemcode itemno stockcode articlenumber ean product item "
        "article artikel productsku itemsku variantsku productvariantsku "
        "skuid skucode productno productnumber "
        "itemnumber itemnbr articleno artikelnummer artikelnr artnr upc gtin barcode plu produkt "
        "produit producto prodotto articulo productname itemname producttitle articleid "
        "produto artigo articolo materialnumber materialno materialnummer matnr partnumber partno "
        "partid material part"
    ),
    "channel": _keys("channel saleschannel kanal canal fulfilment fulfillment"),
}
CHANNEL_NAMES = {
    "store": _keys(
        "store instore shop retail pos offline walkin bandm brickandmortar physical filiale laden "
        "pointofsale inperson"
    ),
    "pickup": _keys(
        "pickup bopis bops clickandcollect clickcollect clickncollect candc collect "
        "curbside kerbside storepickup instorepickup buyonlinepickupinstore abholung localpickup"
    ),
    "online": _keys(
        "online web ecommerce ecom webshop website internet onlineshop onlinestore "
        "delivery homedelivery amazon amazoncom ebay etsy"
    ),
}
YEAR_NAMES = _keys("year yr isoyear jahr annee ano anno jaar rok")
WEEK_NAMES = _keys(
    "week wk weekno weeknr weeknum weeknumber weekofyear isoweek calendarweek yearweek yearwk "
    "yyyyww kw kalenderwoche woche semaine semana settimana"
)
TOTALS = _keys("total totals sum grandtotal subtotal summe gesamt gesamtergebnis totaal totale")
# These name products only where nothing better does, and their values recur.
PRODUCT_WORDS = _keys(
    "reference codigo description itemdescription productdescription designation bezeichnung "
    "artikelbezeichnung beschreibung descripcion descrizione"
)
_LOCATION = re.compile(
    "(store|shop|branch|location|outlet|site|warehouse|filiale?|standort|magasin|tienda|negozio|"
    "loja|sucursal|boutique|winkel|vestiging|filiaal|sklep|butikk?|plant|werk)"
    "(id|no|nr|nbr|num|number|nummer|code|name|key|location)?"
)
_ORDER = re.compile(
    "(order|invoice|receipt|transaction|trans|txn|ticket|bill|beleg|bon|rechnungs?|bestell|"
    "auftrags?|commande|facture|pedido|factura|ordine)(id|no|nr|nbr|num|number|nummer|code|ref)?"
)
_CHANNEL_LIKE = re.compile("(order|sales?|fulfil+ment|delivery)?(source|type|method|channel|mode)")


class Kind(enum.Enum):
    """The values are words for a message."""

    QUANTITY = "a quantity"
    COUNT = "a count"
    SALES = "sales, in units or money"
    VAGUE = "an amount, in units or money"
    FORECAST = "a forecast"
    UNKNOWN = "not a known name"
    IDENTIFIER = "an identifier"
    MONEY = "money"
    TIME = "part of a date"
    FLAG = "a flag"
    OTHER = "something else"


_WORDS = {
    Kind.MONEY: "price prices cost costs revenue turnover takings tax taxes vat discount discounts "
    "profit margin fee fees tip tips subtotal spent spend paid payment cash card income cogs msrp "
    "rrp gmv charge charges shipping freight postage eur euro euros usd gbp chf pln sek dollar "
    "dollars cents pence $ € £ ¥ umsatz preis betrag erlos rabatt mwst prix montant precio importe "
    "prezzo importo prijs omzet bedrag cena wartosc valor preco money ca ttc ht pu brutto netto",
    Kind.OTHER: "stock inventory hand onhand available remaining left returned returns return "
    "refund refunds refunded cancelled canceled received delivered produced baked waste wasted "
    "lost reorder min max minimum maximum pack case per size weight cumulative cum ytd running avg "
    "average mean rate ratio percent pct % share index temperature temp humidity rain rainfall "
    "precipitation wind sun weather footfall visitors visits traffic sessions views clicks "
    "customers guests covers staff employees transactions receipts tickets baskets age rating "
    "score points budget target plan prior previous ly lag bestand lager "
    "clients kunden gaste bons couverts clientes comensales clienti klanten temperatur temperatura "
    "wetter meteo regen pluie lluvia",
    Kind.IDENTIFIER: "id no nr nbr num number # code ref reference key sku ean upc gtin barcode "
    "plu zip postcode phone invoice receipt ticket transaction customer client cashier clerk "
    "employee till register terminal table dept department category class group region line row "
    "unnamed seq serial batch lot nummer numero beleg bon rechnung",
    Kind.TIME: "year yr month week wk day weekday dow dayofweek hour minute time quarter season "
    "jahr monat woche kw annee mois ano mes",
    Kind.FLAG: "flag is has promo promotion onpromotion holiday holidays open closed weekend event "
    "active member status",
    Kind.QUANTITY: "units qty qtys quantity quantities sold demand pieces pcs kg menge anzahl "
    "stuck stueck stk absatz verkauft quantite qte cantidad unidades quantita pezzi aantal ilosc "
    "antal quantidade qtd mnozstvi verkaufsmenge absatzmenge stuckzahl uds",
    Kind.COUNT: "count cnt items",
    Kind.SALES: "sales sale volume orders verkauf verkaufe ventas ventes vendite vendas sprzedaz",
    Kind.VAGUE: "amount amt value total sum",
    Kind.FORECAST: "forecast yhat prediction",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_ENDINGS = {
    Kind.IDENTIFIER: re.compile(
        r".+nummer|(order|invoice|receipt|store|shop|item|product|customer|bill|ticket|"
        r"transaction|trans|txn|beleg|bon|artikel|kunden|filial)(id|no|nr|nbr|num|number|code)"
        r"|order|bill|check|txn|sale"
    ),
    Kind.MONEY: re.compile(r".+(price|preis|cost|umsatz|betrag|revenue)|(gross|net)(sales)?"),
    Kind.QUANTITY: re.compile(
        r"(units|qty|quantity|items)(sold|ordered)|(order|sales|total)(qty|quantity)"
    ),
    Kind.SALES: re.compile(r"(weekly|daily|monthly|total|unit)sales"),
}
_SOLD = (Kind.QUANTITY, Kind.COUNT, Kind.SALES, Kind.VAGUE, Kind.FORECAST)
# Beside a word for a quantity these only say what is counted, or over which period.
_HARMLESS = frozenset(
    _keys("number no num nr # line day week month sku transaction invoice receipt ticket")
)
_JOINING = _keys("of in on unit order fiscal net gross")


def kind_of(name: str) -> Kind:
    words, key = words_of(name), key_of(name)
    kinds = {_KIND_OF.get(word) for word in words}
    counted = Kind.QUANTITY in kinds or (
        bool(kinds & set(_SOLD)) and bool({"of", "item"} & set(words))
    )
    if counted or (Kind.SALES in kinds and {Kind.IDENTIFIER}.isdisjoint(kinds)):
        if "per" in words[-2:-1] and words[-1] in _HARMLESS:
            words = words[:-2]
        kinds = {_KIND_OF.get(word) for word in words if word not in _HARMLESS}
    if Kind.QUANTITY not in kinds:
        # "Sales amount" and "net sales" are takings.
        if Kind.SALES in kinds and {"amount", "amt", "value", "gross", "net"} & set(words):
            return Kind.MONEY
        if key == "unitsales":
            return Kind.QUANTITY
    elif {"value", "amount"} & set(words):
        return Kind.VAGUE
    for kind in (Kind.MONEY, Kind.OTHER, Kind.IDENTIFIER, Kind.TIME, Kind.FLAG, Kind.FORECAST):
        if kind in kinds or (kind in _ENDINGS and _ENDINGS[kind].fullmatch(key)):
            return kind
    if kinds >= {Kind.VAGUE, None}:
        kinds.remove(Kind.VAGUE)
    for kind in _SOLD:
        if kind in kinds or (kind in _ENDINGS and _ENDINGS[kind].fullmatch(key)):
            return kind
    return Kind.UNKNOWN


def columns_named(names: list[str], role: str) -> list[int]:
    keys = [key_of(name) for name in names]
    return [i for key in ROLE_NAMES[role] for i, own in enumerate(keys) if own == key]


def is_plain_word(name: str) -> bool:
    """Whether the whole name is one of the known words, and not a product that contains one."""
    return all(word in _KIND_OF or word in _JOINING for word in words_of(name))


def is_total(cell: object) -> bool:
    return isinstance(cell, str) and any(key_of(x) in TOTALS for x in (cell, *cell.split()[:2]))


def is_location(name: str) -> bool:
    return bool(_LOCATION.fullmatch(key_of(name)))


def names_orders(name: str) -> bool:
    return bool(_ORDER.fullmatch(key_of(name)))


def is_quantity_word(word: str) -> bool:
    return _KIND_OF.get(word) == Kind.QUANTITY


def may_name_channels(name: str) -> bool:
    return bool(_CHANNEL_LIKE.fullmatch(key_of(name)))


def channel_of(name: Any, options: HistoryTable) -> str | None:
    """The channel that a column or a cell names; the user's own names come first."""
    key, chosen = key_of(name), options.channel_names()
    for channel, names in chosen.items():
        if key in map(key_of, names):
            return channel
    sold = (Kind.QUANTITY, Kind.COUNT, Kind.SALES, Kind.FORECAST)
    bare = {key, "".join(word for word in words_of(name) if _KIND_OF.get(word) not in sold)}
    for affix in _keys("sales units qty quantity sold demand orders forecast"):
        bare |= {key.removesuffix(affix), key.removeprefix(affix)}
    return next((c for c, names in CHANNEL_NAMES.items() if bare & set(names)), None)
