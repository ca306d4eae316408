"""Which setting each column of a product table holds."""

import difflib
import re

from jaxomni.files.sales.cells import Column, as_text, key_of, words_of
from jaxomni.files.sales.names import ROLE_NAMES, is_location
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, suggestion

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
}
COLUMNS = _PLAIN | _BY_CHANNEL
COLUMNS |= {f"{name}_{c}": f"{key}.{c}" for name, key in _BY_CHANNEL.items() for c in CHANNELS}
_KEYS = {key_of(spelling): key for name, key in COLUMNS.items() for spelling in (name, key)}
_KEYS |= {"life": "shelf.life", "weekdays": "ordering.weekdays"}

# What exports call the goods, with the best name first: what is available leaves out what is sold
# and not yet sent.
_STOCK_NAMES = """available availablestock stockavailable freestock verfugbar verfugbarerbestand
    disponible stockdisponible onhand stockonhand soh qoh instock currentstock stocklevel inventory
    inventorylevel variantinventory current bestand lagerbestand voorraad existencias estoque
    giacenza"""
_EXPORTED = {
    "initial.stock": _STOCK_NAMES.split(),
    "initial.on_order": ["onorder", "incoming", "inbound", "openorders", "intransit", "bestellt"],
}
_FILLERS = {"qty", "quantity", "units", "unit", "total", "number", "no", "of", "pcs", "count"}
_STOCK_LIKE = re.compile(
    "stock|inventor|inventar|onhand|avail|bestand|lager|voorraad|existenc|estoque|giacenz|disponi"
    "|balance|incoming|inbound|onorder|intransit|^(qty|quantity|units|count|menge|cantidad)$"
)
# With one of these, a column about stock does not count what there is.
_NO_COUNT = re.compile(
    "value|wert|valor|valeur|cost|price|safety|sicherheit|min|max|melde|reorder|target|ideal|low"
    "|alert|threshold|code|keeping|turn|days|weeks|date|status|polic|track|unavail|^itemid|id$"
)


def by_setting(columns: list[Column]) -> tuple[dict[str, Column], list[Column], list[str]]:
    """The columns by the key that they set, those that set none, and notes on the reading."""
    by_key, unknown, notes = {}, [], []
    for column in columns:
        if (key := _KEYS.get(key_of(column.name))) is None:
            unknown.append(column)
        elif key in by_key:
            raise InputError(f"two columns set '{column.name}'. Keep one.")
        else:
            by_key[key] = column
    for key, names in _EXPORTED.items():
        found = [c for name in names for c in unknown if _bare(c) == name and _is_numeric(c)]
        if found and not _sets(by_key, key):
            by_key[key] = found[0]
            unknown = [column for column in unknown if column is not found[0]]
            notes.append(f"The column '{found[0].name}' is read as {key.partition('.')[2]}.")
    for column in unknown:
        _require_no_setting(column, by_key)
    if unknown:
        listed = ", ".join(f"'{column.name}'" for column in unknown)
        notes.append(f"Columns of the product table that are no settings: {listed}.")
    return by_key, unknown, notes


def _require_no_setting(column: Column, by_key: dict[str, Column]) -> None:
    name = key_of(column.name)
    if is_location(name) or name in ROLE_NAMES["product"]:
        return
    if _STOCK_LIKE.search(name) and not _NO_COUNT.search(name) and _is_numeric(column):
        coming = re.search("incoming|inbound|onorder|intransit", name)
        wanted = "on_order" if coming else "stock"
        by_channel = any(channel in words_of(column.name) for channel in CHANNELS)
        if by_channel or not _sets(by_key, f"initial.{wanted}"):
            raise InputError(
                f"the column '{column.name}' looks like {'open orders' if coming else 'stock'}. If "
                f"it is, name it {wanted}, or {wanted}_store and the like for one channel. If it "
                "is not, remove it."
            )
    alike = difflib.get_close_matches(name, _KEYS, n=1, cutoff=0.8)
    cut_short = len(name) > 3 and any(key.startswith(name) for key in _KEYS)
    exported = any(_bare(column) in names for names in _EXPORTED.values())
    if (alike or cut_short) and not exported:
        raise InputError(
            f"the column '{column.name}' looks like a misspelt setting. Mend it, or give it a "
            f"name of its own. {suggestion(column.name, COLUMNS)}"
        )


def _sets(by_key: dict[str, Column], key: str) -> bool:
    keys = (key, "initial.ages") if key == "initial.stock" else (key,)
    return any(given.startswith(keys) for given in by_key)


def _bare(column: Column) -> str:
    """ "Qty on hand (units)" is "onhand"."""
    return "".join(word for word in words_of(column.name) if word not in _FILLERS)


def _is_numeric(column: Column) -> bool:
    cells = [text for text in map(as_text, column.values) if text]
    return sum(bool(re.match(r"[-−(]?\d", text)) for text in cells) >= max(len(cells) / 2, 1)
