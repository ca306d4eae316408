"""With a warehouse: which of a product's settings are for buying it, and which are its shops'."""

from collections import defaultdict
from typing import Any

import numpy as np

from jaxomni.files.sales.cells import code_of
from jaxomni.files.stock.labels import Part, loosely
from jaxomni.files.stock.open_orders import OpenOrders
from jaxomni.files.stock.table import ProductTable
from jaxomni.model.arrays import replace
from jaxomni.model.parts import Capacity, Initial
from jaxomni.model.shelves import Ordering
from jaxomni.planning.overrides import LEAD, has_a_count
from jaxomni.planning.settings import Settings
from jaxomni.planning.suppliers import timing_changes
from jaxomni.planning.warehouse import Warehouse
from jaxomni.runtime.errors import InputError, NeedsAnswer, suggestion

Changes = dict[str, Any]

_GOODS, _SPACE = ("initial.", "open_orders"), ("capacity.store", "capacity.online")
# They hold for a purchase, and not for a transfer.
_SUPPLIERS = (*LEAD, "ordering.weekdays", "plan.minimum", "costs.fixed", "capacity.order")
# No other location's row speaks for these.
_LOCAL = (*_GOODS, *_SPACE, "plan.discontinued")
# A purchase has one of each.
_AGREED = {
    "product.supplier": "supplier",
    **dict.fromkeys(LEAD, "lead time"),
    "ordering.weekdays": "order days",
    "plan.pack": "case pack",
    "plan.minimum": "minimum",
}


def as_spelt(
    warehouse: Warehouse, locations: tuple[str, ...], table: ProductTable | None
) -> Warehouse:
    """With the capitals and leading zeros that its name has in the exports."""
    if not locations:
        raise InputError(
            "[warehouse] needs the sales by shop. Name the column of shops with --location-column."
        )
    name = code_of(warehouse.name)
    places = {*locations, *(at for _, at in (table.rows if table else ()) if at)}
    alike = sorted(at for at in places if loosely(at) == loosely(name))
    if len(set(alike) - set(locations)) > 1:
        raise InputError(
            f"The product table spells the warehouse both '{alike[0]}' and '{alike[1]}'. Use one."
        )
    return replace(warehouse, name=alike[0] if len(alike) == 1 else name)


def require_its_stock(table: ProductTable, name: str, locations: tuple[str, ...]) -> None:
    """A misspelt name must not pass for an empty warehouse."""
    places = {at for _, at in table.rows if at}
    if name not in places and has_a_count(table.keys):
        others = sorted(places - set(locations))
        hint = suggestion(name, others[:20]) if others else "Add its stock, even if that is 0."
        raise InputError(
            f"warehouse.name is '{name}', and the product table has no row at that location. {hint}"
        )


def sharing_terms(table: ProductTable, name: str) -> ProductTable:
    """A shop takes what its row lacks from the warehouse's, and the warehouse from the shops'."""
    shared: dict[Part, Changes] = defaultdict(dict)
    for (product, at), row in table.rows.items():
        if at == name:
            shared[product, None] = _without(row, (*_LOCAL, "costs.holding"))
        elif at is not None:
            shared[product, name] = _without(row, _LOCAL) | shared[product, name]
    return replace(table, shared=dict(shared))


def require_one_purchase(table: ProductTable, depot: Part, shops: list[Part]) -> None:
    own = replace(table, shared={}).changes(*depot)
    for key, words in _AGREED.items():
        given = {table.rows.get(part, {}).get(key) for part in shops} - {None}
        if key not in own and len({str(value).casefold() for value in given}) > 1:
            raise NeedsAnswer(
                f"Its shops' rows differ in the {words}, and it is bought once for all. Give the "
                f"{words} on its row for {depot[1]}."
            )


def delivered_to(orders: OpenOrders, name: str) -> OpenOrders:
    """An open order that names no location goes to the warehouse."""
    due: dict[Part, dict[str, list[float]]] = defaultdict(dict)
    for (product, at), by_key in orders.due.items():
        for key, units in by_key.items():
            found = due[product, at or name].setdefault(key, [])
            found += [0.0] * (len(units) - len(found))
            found[: len(units)] = np.add(found[: len(units)], units).tolist()
    doubts: dict[Part, str] = {(p, at or name): doubt for (p, at), doubt in orders.doubts.items()}
    return orders._replace(due=dict(due), doubts=doubts)


def for_buying(
    common: Settings, changes: Changes, table: ProductTable, depot: Part
) -> tuple[Settings, Changes]:
    """The settings' stock and space are a shop's, and so are those of a row without a location."""
    assert common.warehouse is not None
    own = table.rows.get((None, depot[1]), {}) | table.rows.get(depot, {})
    changes = {k: v for k, v in changes.items() if k in own or not k.startswith(_SPACE)}
    if common.warehouse.holding is not None and "costs.holding" not in own:
        changes = _without(changes, ("costs.holding",)) | {
            "costs.holding": common.warehouse.holding
        }
    empty = {"initial": Initial(), "states_open_orders": False}
    return replace(common, capacity=Capacity(common.capacity.order), **empty), changes


def for_a_shop(
    common: Settings, changes: Changes, location: str | None
) -> tuple[Settings, Changes]:
    """The warehouse is its supplier. The warehouse's own customers are a shop that is sent goods at
    once, and one by one.
    """
    warehouse = common.warehouse
    assert warehouse is not None
    changes = _without(changes, _SUPPLIERS)
    common = replace(
        common,
        costs=replace(common.costs, fixed=None),
        capacity=replace(common.capacity, order=np.inf),
        initial=replace(common.initial, on_order=0.0),
        ordering=Ordering(pack=common.ordering.pack),
        weekdays=None,
        minimum=None,
        _days_within=(),
    )
    if location == warehouse.name:
        common = replace(common, initial=Initial(), capacity=Capacity(), states_stock=True)
        changes = _without(changes, (*_GOODS, *_SPACE, "plan.pack", "plan.discontinued"))
        return replace(common, pack=None, ordering=Ordering()), changes | timing_changes(0, None)
    # A list has a number for each period, however long the supplier takes.
    changes = {
        key.replace("initial.on_order", "open_orders") if np.size(value) > 1 else key: value
        for key, value in changes.items()
        if not key.startswith("initial.on_order") or "open_orders" not in changes
    }
    lead = 1 if warehouse.lead_time is None else warehouse.lead_time
    return common, changes | timing_changes(lead, warehouse.send_days)


def _without(changes: Changes, keys: tuple[str, ...]) -> Changes:
    return {key: value for key, value in changes.items() if not key.startswith(keys)}
