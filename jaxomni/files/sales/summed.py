"""Rows of one date that are added up: what tells them apart, and whether that is a product."""

import re
import shlex

import numpy as np

from jaxomni.files.sales.cells import code_of, key_of, words_of
from jaxomni.files.sales.evidence import evidence_of
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.names import Kind, is_location, kind_of
from jaxomni.files.sales.pairs import groups
from jaxomni.runtime.errors import InputError

_SAMPLE = 10_000  # fewer than `Table.sample` thins out
_VARIANT = re.compile(
    "(product|item)?(variant|variation|size|colou?r|flavou?r|grosse|groesse|farbe|taille|couleur|"
    "talla|taglia|colore|tamanho|maat|kleur|rozmiar)e?s?(name|title|id|code)?"
)
_PRODUCT = re.compile(
    r"(product|produ[ikt]|prodott|item|arti[ck]|sku|materia|model|famil|categor|kategor|descri|"
    r"bezeichn|towar)\w*|parts?|style|dish|drink|menu|title|goods|name|ware|brand|asin|isbn"
)
_NO_PRODUCT = re.compile(
    r"(customer|client|kunde|user|buyer|cashier|clerk|employee|staff|waiter|server|seller|sales|"
    r"agent|operator|benutzer|kass|vende|vendor|supplier|member|billing|shipping|ship|pay|"
    r"tender|countr|land|pays|pais|region|state|city|town|stadt|ville|ciudad|market|area|zone|"
    r"territor|till|register|terminal|device|table|shift|meal|session|period|daypart|currenc|"
    r"gender|segment|source|method|status|note|comment|holiday|weather|unit|uom|first|last|"
    r"order|invoice|receipt|transaction|ticket|event|promo|campaign)\w*|day|time|type|mode|rep"
)


def explain_sums(layout: Layout, keep: np.ndarray, days: np.ndarray, minutes: np.ndarray) -> None:
    """`days` and `minutes` are of the rows to `keep`."""
    table, cell = layout.table, groups([days.view(np.int64), layout.series[keep]])
    crowded = np.flatnonzero(np.bincount(cell)[cell] > 1)
    if not len(crowded):
        return
    chosen = np.sort(crowded[np.argsort(cell[crowded], kind="stable")[:_SAMPLE]])
    rows = np.zeros(len(keep), bool)
    rows[np.flatnonzero(keep)[chosen]] = True
    cell = groups([cell[chosen]])
    parted = {}  # by column, the share of the added rows that it sets apart
    for index in layout.unused:
        more = groups([cell, table.sample(index, rows).codes]).max() - cell.max()
        if more:
            parted[index] = more / max(len(cell) - cell.max() - 1, 1)
    ranked = sorted(parted, key=lambda index: (_is_figure(layout, index, rows), -parted[index]))
    for index in ranked:
        _ask_if_product(layout, index, rows, parted[index])
    if ranked and is_location(table.names[ranked[0]]) and layout.location is None:
        return  # a column of places has its own note
    timed = groups([cell, minutes[chosen]]).max() > cell.max()
    told = [*map(table.label, ranked[:3]), *["the time of day"] * int(timed)]
    how = f"they differ in {', '.join(told)}" if told else "no unused column tells them apart"
    table.notes.append(f"Rows of one date were added up; {how}.")


def _is_figure(layout: Layout, index: int, rows: np.ndarray) -> bool:
    """A price differs from row to row too, but it is not why there are two."""
    name = layout.table.names[index]
    label = is_location(name) or kind_of(name) in (Kind.IDENTIFIER, Kind.UNKNOWN, Kind.TIME)
    return not label and evidence_of(layout.table.sample(index, rows)).numeric


def _ask_if_product(layout: Layout, index: int, rows: np.ndarray, parted: float) -> None:
    table, name = layout.table, layout.table.names[index]
    column, option = table.sample(index, rows), shlex.quote(name or str(index + 1))
    if is_location(name) or (layout.export.name and layout.product is not None):
        return
    values = evidence_of(column)
    several = layout.product is not None or any(one.product for one in layout.amounts)
    shown = f"Rows of one date differ in {table.label(index)}: {values.samples}."
    added = f"--ignore-column {option} to add them up"
    if layout.product is not None and _VARIANT.fullmatch(key_of(name)):
        raise InputError(f"{shown} Give --variant-column {option} to plan each apart, or {added}.")
    words = words_of(name)
    if several or layout.export.name or any(map(_NO_PRODUCT.fullmatch, words)):
        return
    kind = kind_of(name)
    coded = not values.numeric or (values.whole and kind in (Kind.UNKNOWN, Kind.IDENTIFIER))
    named = any(map(_PRODUCT.fullmatch, words)) or _VARIANT.fullmatch(key_of(name))
    distinct = len({code_of(cell) for cell in column.values} - {""})
    # A label that each date has once, and that comes back date after date, is a series.
    listed = parted > 0.9 and 2 <= distinct <= len(column.codes) / 3 and not values.flag
    listed |= table.across and parted > 0.9 and not values.flag
    listed &= kind in (Kind.UNKNOWN, Kind.IDENTIFIER) and _is_panel(layout, index, rows)
    if coded and distinct > 1 and (named or listed):
        place = f"--location-column {option} if it names shops, " * (layout.location is None)
        raise InputError(
            f"{shown} Give --product-column {option} if that names products, {place}or {added}."
        )


def _is_panel(layout: Layout, index: int, rows: np.ndarray) -> bool:
    """Numbers must each be on many dates, or they may be any measurement."""
    column = layout.table.sample(index, rows)
    if not evidence_of(column).numeric:
        return True
    dates = len(np.unique(layout.table.column(layout.date).codes[rows]))
    return bool(np.median(np.bincount(column.codes)) > dates / 2)
