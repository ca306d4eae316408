"""Which setting each column of a product table holds."""

import difflib
import re
from typing import NamedTuple

from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.names import ROLE_NAMES, is_location
from jaxomni.files.stock.buying_columns import LEAD_DAYS, ROLES, buying_columns
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError

# Each column's name, and the key of the settings file that it overrides.
_PLAIN = {
    "lead_time": "lead_times.order",
    "oshds_lead_time": "lead_times.oshds",
    "max_delay": "lead_times.max_delay",
    "order_cost": "costs.order",
    "oshds_cost": "costs.oshds",
    "delay_cost": "costs.delay",
    "salvage": "costs.salvage",
    "fixed_cost": "costs.fixed",
    "shelf_life": "shelf.life",
    "order_days": "ordering.weekdays",
    "order_capacity": "capacity.order",
    "store_capacity": "capacity.store",
    "online_capacity": "capacity.online",
    "oshds_in_transit": "initial.oshds_in_transit",
    "booked": "initial.booked",
    "silence": "fit.silence",
    "outliers": "fit.outliers",
    "service": "plan.service",
    "yearly_holding": "plan.yearly_holding",
}
_BY_CHANNEL = {
    "holding_cost": "costs.holding",
    "backlog_cost": "costs.backlog",
    "lost_cost": "costs.lost",
    "waste_cost": "costs.waste",
    "issue": "shelf.issue",
    "ages": "initial.ages",
    "stock": "initial.stock",
    "on_order": "initial.on_order",
    "pack": "plan.pack",
    "minimum": "plan.minimum",
}
COLUMNS = _PLAIN | _BY_CHANNEL
COLUMNS |= {f"{name}_{c}": f"{key}.{c}" for name, key in _BY_CHANNEL.items() for c in CHANNELS}
_KEYS = {key_of(spelling): key for name, key in COLUMNS.items() for spelling in (name, key)}
_KEYS |= {"life": "shelf.life", "weekdays": "ordering.weekdays"}
_KEYS |= {"orderingpack": "plan.pack", "orderingminimum": "plan.minimum"}

# What exports call the goods, with the best name first: what is available leaves out what is sold
# and not yet sent.
_AVAILABLE = """available availablestock stockavailable availabletosell availableforsale freestock
    free freetosell verfugbar verfugbarerbestand frei freierbestand disponible stockdisponible libre
    disponibile disponivel beschikbaar vrij vrijevoorraad dostepne"""
_ON_HAND = """onhand stockonhand soh qoh instock physicalstock currentstock stocklevel inventory
    inventorylevel variantinventory current bestand lagerbestand voorraad existencias estoque
    giacenza"""
_ON_ORDER = """onorder incoming inbound openorders openpo openpos openpurchaseorders onpo
    onpurchaseorder outstandingpo intransit duein bestellt offenebestellungen zulauf imzulauf
    encommande entransit enpedido entransito inarrivo inordine emtransito inbestelling wdrodze"""
_COMMITTED = """committed reserved allocated committedstock reservedstock allocatedstock
    stockcommitted stockreserved stockallocated reserviert reservierterbestand reserve reservee
    reserves stockreserve alloue reservado reservados reservada comprometido impegnato impegnata
    riservato gereserveerd zarezerwowane"""
_EXPORTED = {
    "initial.stock": [*_AVAILABLE.split(), *_ON_HAND.split()],
    "initial.on_order": _ON_ORDER.split(),
}
# The key of what is on hand but promised. It is no setting, and is taken off the stock.
COMMITTED = "committed"
_FILLERS = {"qty", "quantity", "units", "unit", "total", "number", "no", "of", "pcs", "count"}
_STOCK_LIKE = re.compile(
    "stock|inventor|inventar|onhand|avail|bestand|lager|voorraad|existenc|estoque|giacenz|disponi"
    "|balance|incoming|inbound|onorder|intransit|^(qty|quantity|units|count|menge|cantidad)$"
)
# Ordered from the supplier, or by customers.
_MAYBE_COMING = re.compile(
    "incoming|inbound|onorder|intransit|^(ordered|po|pos|due|expected|pending|outstanding|"
    "backorder(ed|s)?|(pending|outstanding)(orders?|pos?)|(purchase|supplier)orders|commandee?s?|"
    "pedidos?|ordinat[oai]|encomendad[oa]|besteld|zamowione)$"
)
# Where the goods are, or how many are there.
_PLACE = re.compile(
    "(on|in)?(shelf|shelves|backroom|backstore|storeroom|warehouse|floor|shopfloor|regal|rayon|"
    "estante|almacen|scaffale|magazzino|prateleira|schap|magazijn)"
)
# Settings that take words, so that a column of text may be one of them, misspelt.
WORDS = ("ordering.weekdays", "shelf.issue", "fit.")
# With one of these, a column about stock does not count what there is.
_NO_COUNT = re.compile(
    "value|wert|valor|valeur|cost|price|safety|sicherheit|min|max|melde|reorder|target|ideal|low"
    "|alert|threshold|code|keeping|turn|days|weeks|date|status|polic|track|unavail|^itemid|id$"
)
# Nearly the name of a setting, and something else.
_NO_SETTING = re.compile("^min(imum)?(stock|level|qty|quantity)|^(maximum|packsize)$")


class Roles(NamedTuple):
    by_key: dict[str, Column]
    unknown: list[Column]
    exported: set[str]  # the buyer's keys whose columns go by an export's names
    notes: list[str]


def by_setting(columns: list[Column]) -> Roles:
    by_key, unknown, read, notes = {}, [], {}, []
    for column in columns:
        key = _KEYS.get(key_of(column.name))
        # "Service" may as well say whether the product is one.
        if key is None or (key == "plan.service" and not _is_numeric(column)):
            unknown.append(column)
        elif key in by_key:
            raise InputError(f"two columns set '{column.name}'. Keep one.")
        else:
            by_key[key] = column
    _require_an_order_minimum(by_key.get("plan.minimum"), unknown)
    for key, names in _EXPORTED.items():
        found = [c for name in names for c in unknown if _bare(c) == name and _is_numeric(c)]
        if found and not _sets(by_key, key):
            by_key[key], read[key] = found[0], key.partition(".")[2]
    timed = _sets(by_key, "lead_times.order")
    buying = {
        key: column
        for key, column in buying_columns(unknown).items()
        if key not in by_key and not (key == LEAD_DAYS and timed)
    }
    by_key |= buying
    read |= {key: ROLES[key][0] if key in ROLES else "lead time" for key in buying}
    unknown = [c for c in unknown if not any(c.name == by_key[key].name for key in read)]
    if read:
        (name, role), *rest = ((by_key[key].name, role) for key, role in read.items())
        others = "".join(f", '{name}' as {role}" for name, role in rest)
        notes.append(f"The column '{name}' is read as {role}{others}.")
    if (committed := _committed(unknown, by_key)) is not None:
        by_key[COMMITTED] = committed
        unknown = [column for column in unknown if column is not committed]
        notes.append(f"The stock is '{by_key['initial.stock'].name}' less '{committed.name}'.")
    for column in unknown:
        _require_no_setting(column, by_key)
    if unknown:
        listed = ", ".join(f"'{column.name}'" for column in unknown)
        notes.append(f"Columns of the product table that are no settings: {listed}.")
    return Roles(by_key, unknown, set(buying), notes)


def is_about_stock(column: Column) -> bool:
    return _STOCK_LIKE.search(key_of(column.name)) is not None


def _require_an_order_minimum(minimum: Column | None, others: list[Column]) -> None:
    for other in others if minimum else ():
        if key_of(other.name) in ("max", "maximum"):
            raise InputError(
                f"beside '{other.name}', the minimum may be a level of stock. If it is the least "
                "that can be ordered, name it MOQ; if not, name it Minimum stock."
            )


def _committed(unknown: list[Column], by_key: dict[str, Column]) -> Column | None:
    """The column to take off the stock, if that counts what is promised too."""
    stock = by_key.get("initial.stock")
    found = [c for c in unknown if _bare(c) in _COMMITTED.split() and _is_numeric(c)]
    found = [c for c in found if any(re.search("[1-9]", as_text(cell)) for cell in c.values)]
    if stock is None or not found or _bare(stock) in _AVAILABLE.split():
        return None
    names = " and ".join(f"'{column.name}'" for column in found)
    if _bare(stock) not in _ON_HAND.split():
        raise InputError(
            f"the column '{stock.name}' may include {names}. If it does, name it on_hand, and "
            f"that is taken off. If it does not, remove {names}."
        )
    if len(found) > 1:
        raise InputError(
            f"{names} may count the same goods. Keep one column, with all that is to be taken "
            f"off '{stock.name}'."
        )
    return found[0]


def _require_no_setting(column: Column, by_key: dict[str, Column]) -> None:
    name = key_of(column.name)
    if is_location(name) or name in ROLE_NAMES["product"]:
        return
    coming = _MAYBE_COMING.search(name) or _MAYBE_COMING.search(_bare(column))
    place = _PLACE.fullmatch(_bare(column))
    numeric = _is_numeric(column, r"\d[\d.,]*( \w\w+)?$") if place else _is_numeric(column)
    if (coming or place or _STOCK_LIKE.search(name)) and not _NO_COUNT.search(name) and numeric:
        wanted = "on_order" if coming else "stock"
        by_channel = any(channel in words_of(column.name) for channel in CHANNELS)
        if by_channel or not _sets(by_key, f"initial.{wanted}"):
            raise InputError(
                f"the column '{column.name}' looks like {'open orders' if coming else 'stock'}. If "
                f"it is, name it {wanted}, or {wanted}_store and the like for one channel. If it "
                f"is not, remove it{', or name it shelf_life if it is that' * (name == 'shelf')}."
            )
    if place and numeric and re.search("room|store|almacen|magazz?i", name):
        raise InputError(
            f"the column '{column.name}' looks like stock too. Add it to the stock if that leaves "
            "it out, and then remove it."
        )
    if place:
        return
    keys = [spelling for spelling, key in _KEYS.items() if numeric or key.startswith(WORDS)]
    alike = difflib.get_close_matches(name, keys, n=3, cutoff=0.8)
    alike += [key for key in keys if len(name) > 3 and key.startswith(name)]
    exported = any(_bare(column) in names for names in _EXPORTED.values())
    exported |= bool(buying_columns([column])) or _NO_SETTING.search(name) is not None
    if alike and not exported:
        names = {key: own for own, key in COLUMNS.items()}
        nearest = list(dict.fromkeys(f"'{names[_KEYS[key]]}'" for key in alike))[:3]
        raise InputError(
            f"the column '{column.name}' looks like a misspelt setting. Mend it, or give it a "
            f"name of its own. Did you mean {' or '.join(nearest)}?"
        )


def _sets(by_key: dict[str, Column], key: str) -> bool:
    keys = (key, "initial.ages") if key == "initial.stock" else (key,)
    return any(given.startswith(keys) for given in by_key)


def _bare(column: Column) -> str:
    """ "Qty on hand (units)" is "onhand"."""
    return "".join(word for word in words_of(column.name) if word not in _FILLERS)


def _is_numeric(column: Column, number: str = r"[-−(]?\d") -> bool:
    cells = [text for text in map(as_text, column.values) if text]
    return sum(bool(re.match(number, text)) for text in cells) >= max(len(cells) / 2, 1)
