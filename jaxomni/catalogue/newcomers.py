"""Products that have no sales yet, and whose sales stand in for theirs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxomni.files.stock.labels import Part, loosely
from jaxomni.files.stock.table import ProductTable
from jaxomni.forecasting.history import History
from jaxomni.forecasting.sales import Sales
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR
from jaxomni.planning.overrides import STOCK

LIKE, GROUP = "product.like", "product.group"
# If more rows than this have no sales, as a count and as a share, most are old and not new.
_FEW, _FEW_OF_ALL = 5, 0.1


def models_for(sales: Sales, table: ProductTable, warehouse: str | None) -> dict[Part, Part]:
    """For each new product at each location, the part that it is taken to sell like. One that is
    listed only at the warehouse is for all shops.
    """
    sold = sales._parts(None, None)
    by_code, by_group = defaultdict(list), defaultdict(list)
    for part in sold:
        by_code[loosely(part[0] or "")].append(part)
        if not (row := table.changes(*part)).get("plan.discontinued"):
            by_group[group_in(row)].append(part)
    unsold = {p for p, _ in table.rows if p and loosely(p) not in by_code}
    are_new = not too_many_unsold(sales, table)
    found, places = {}, sales.locations or [None]
    # One that is new only to a location must be given a like, as not every shop ranges it.
    placed = {part for part, row in table.rows.items() if all(part) and LIKE in row} - set(sold)
    in_shops = {product for product, at in table.rows if at != warehouse}
    for product, place in (part for part in table.rows if part[0] in unsold or part in placed):
        if warehouse and place == warehouse:
            if product in in_shops or product not in unsold:
                continue
            place = None
        for at in (at for at in places if place in (None, at)):
            row = table.changes(product, at)
            # Goods that stood on the shelf and never sold are not new.
            idle = table.is_export and has_stock(row)
            if LIKE in row:
                models = by_code.get(loosely(row[LIKE]), [])
            else:
                models = by_group[group_in(row)] if GROUP in row and are_new and not idle else []
            models = [part for part in models if part[1] == at] or models * bool(place)
            if models and not row.get("plan.discontinued"):
                found[product, at] = _middling(sales, models)
    return found


def too_many_unsold(sales: Sales, table: ProductTable) -> int:
    """The number of products with neither sales nor a like, if they are too many to be new."""
    sold = set(map(loosely, sales.products))
    liked = {product for (product, _), row in table.rows.items() if LIKE in row}
    count = len({p for p, _ in table.rows if p and loosely(p) not in sold} - liked)
    return count * (count > max(_FEW, _FEW_OF_ALL * len(sold)))


def group_in(row: Mapping[str, Any]) -> str:
    return loosely(row.get(GROUP, ""))


def has_stock(row: Mapping[str, Any]) -> bool:
    return any(x > 0 for key, x in row.items() if key.startswith(STOCK[0]))


def _middling(sales: Sales, parts: list[Part]) -> Part:
    """Of those that still sell, if any does."""
    sizes = {part: recent_sales(sales.of(*part)) for part in parts}
    ranked = sorted([part for part in parts if sizes[part]] or parts, key=sizes.__getitem__)
    return ranked[(len(ranked) - 1) // 2]


def recent_sales(history: History) -> float:
    """A period's, in the last quarter of a year."""
    count = round(PERIODS_PER_YEAR[history.frequency] / 4)
    return float(np.nansum(np.maximum(history.sales[-count:], 0))) / count
