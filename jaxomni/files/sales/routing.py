"""The channel of a row in a platform's export, from the columns that say how it was sold."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.names import channel_of
from jaxomni.files.sales.table import Table
from jaxomni.files.schema import HistoryTable
from jaxomni.model.channels import CHANNELS

Clue = tuple[int | None, Callable[[Any], str | None]]

_PICKUP = re.compile(
    r"\b(pick ?up|collect|collection|curbside|kerbside|(selbst)?abhol\w+|retrait|recogida|recoger|"
    r"retirada|ritiro|afhalen|ophalen|odbior)\b"
)
# A parcel that waits at a carrier's point was shipped from the online stock.
_CARRIER = re.compile(
    r"\b(dpd|dhl|ups|gls|fedex|usps|tnt|hermes|evri|yodel|inpost|post|poste|posten|posti|postal|"
    r"postnl|postnord|bpost|mail|correos|seur|brt|ctt|colissimo|chronopost|mondial|relay|relais|"
    r"packeta|zasilkovna|bring|budbee|instabox|schenker|omniva|sendcloud|purolator|amazon|"
    r"parcel\w*|paket\w*|pakket\w*|packstation|paczkomat\w*|lockers?|\w*point|punto|punkt\w*|"
    r"ponto|pudo|courier|carrier|freight|collect ?plus|on delivery)\b"
)
_ONLINE_WORDS = {"online", "web", "website", "webshop", "ecom", "ecommerce", "commerce"}
_BESIDE_ONLINE = {"square", "store", "shop", "site", "ordering", "order", "checkout", "sales", "e"}
_DELIVERY = {"doordash", "ubereats", "grubhub", "postmates", "deliveroo", "justeat"}


def by_shipping(cell: Any) -> str | None:
    text = " ".join(words_of(as_text(cell).replace("+", " plus "))).replace("click plus", "click")
    if not _PICKUP.search(text):
        return None
    return "online" if _CARRIER.search(text) else "pickup"


def by_dining_option(cell: Any) -> str | None:
    shipped = {"delivery", "shipping", "shipment", "ship", "shipped"} & set(words_of(cell))
    return by_shipping(cell) or ("online" if shipped else None)


def by_source(cell: Any) -> str | None:
    """Only a value that is known as a whole: Square writes the business's name here."""
    words = set(words_of(cell))
    if words & _ONLINE_WORDS and words <= _ONLINE_WORDS | _BESIDE_ONLINE:
        return "online"
    if key_of(cell) in _DELIVERY or re.fullmatch(r"[\w.-]+\.square\.site", as_text(cell)):
        return "online"
    return "store" if key_of(cell) == "shopifypos" else channel_of(cell, HistoryTable())


def route(
    table: Table, options: HistoryTable, clues: list[Clue], otherwise: str
) -> tuple[Column, Column]:
    """Each row's channel, and the value that decided it.

    The user's names decide first, and then the first clue that says something.
    """
    given = {key_of(n): c for c, names in options.channel_names().items() for n in names}
    columns = [(table.column(index), rule) for index, rule in clues if index is not None]
    rows = table.body.index.to_numpy()
    channel, reason = np.full(len(rows), -1), np.zeros(len(rows), int)
    starts = np.cumsum([1, *(len(column.values) for column, _ in columns)])

    def codes_by(column: Column, rule: Callable[[Any], str | None]) -> np.ndarray:
        return column.each(lambda cell: CHANNELS.index(c) if (c := rule(cell)) else -1, int)

    usual = [codes_by(column, rule) for column, rule in columns]
    named = [codes_by(column, lambda cell: given.get(key_of(cell))) for column, _ in columns]
    for codes in named[1:]:
        # An order from a site that is named as online may still be picked up.
        codes[(codes == CHANNELS.index("online")) & (usual[0] == CHANNELS.index("pickup"))] = -1
    rest = [codes_by(c, lambda cell: otherwise if as_text(cell) else None) for c, _ in columns]
    for found in (named, usual, rest):
        for (column, _), start, codes in zip(columns, starts, found, strict=False):
            new = (channel < 0) & (codes >= 0)
            channel[new], reason[new] = codes[new], start + column.codes[new]
    channel[channel < 0] = CHANNELS.index(otherwise)
    name = "how it was sold"
    values = ["", *(cell for column, _ in columns for cell in column.values)]
    return Column(name, list(CHANNELS), channel, rows), Column(name, values, reason, rows)
