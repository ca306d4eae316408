"""What is to be planned: the inputs read, and the products and locations in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxomni.files.disk import blaming
from jaxomni.files.product_table import Part, ProductTable, read_product_table
from jaxomni.files.sales.cells import code_of
from jaxomni.files.settings import SettingsLike, check_settings, planning_inputs
from jaxomni.files.upcoming import Upcoming, read_upcoming
from jaxomni.forecasting.history import SOLD_OUT, History, label_of
from jaxomni.forecasting.sales import Sales
from jaxomni.planning.overrides import overridden
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import InputError, quietly

_NAMED = 20


@dataclass(frozen=True)
class Job:
    sales: Sales | History
    settings: Settings
    means: Sales | History | None
    product: str | None  # if only this one is wanted
    location: str | None
    table: ProductTable | None
    last: int | None  # periods to backtest; None to plan
    upcoming: Upcoming | None

    @staticmethod
    def of(
        history: Any,
        settings: SettingsLike,
        forecast: Any,
        product: str | None = None,
        location: str | None = None,
        table: Any = None,
        last: int | None = None,
        upcoming: Any = None,
    ) -> "Job":
        sales, shop, means = planning_inputs(history, settings, forecast)
        known = [getattr(sales, name, ()) for name in ("products", "locations")]
        if table is not None:
            table = read_product_table(table, shop.reading, *known)
        product, location = (None if x is None else code_of(x) for x in (product, location))
        if upcoming is not None:
            named = sales.drivers if isinstance(sales, History) else set(sales._extras) - {SOLD_OUT}
            reading = shop.reading | {"drivers": sorted(named)}
            upcoming = read_upcoming(upcoming, reading, (*known[0], *known[1]))
        return Job(sales, shop, means, product, location, table, last, upcoming)

    def parts(self) -> list[Part]:
        if isinstance(self.sales, History):
            return [(self.sales.product, self.sales.location)]
        if not (parts := self.sales._parts(self.product, self.location)):
            raise InputError(f"The product '{self.product}' has no sales at '{self.location}'.")
        return parts

    def histories(
        self, product: str | None, location: str | None
    ) -> tuple[History, History | None]:
        """The sales, and the user's forecast if there is one."""
        sales, means = self.sales, self.means
        if isinstance(means, Sales):
            # A forecast need not name what the history has only one of.
            lone = [len(getattr(sales, name, ())) < 2 for name in ("products", "locations")]
            means = means.of(
                None if lone[0] and not means.products else product,
                None if lone[1] and not means.locations else location,
            )
        own = sales.of(product, location) if isinstance(sales, Sales) else sales
        return self.upcoming.added_to(own) if self.upcoming else own, means

    def changes(self, product: str | None, location: str | None) -> dict[str, Any]:
        return {} if self.table is None else self.table.changes(product, location)

    def settings_for(
        self, product: str | None, location: str | None, channels: tuple[str, ...]
    ) -> Settings:
        """A fault that comes with the product's row is laid at that row's door."""
        if not (changes := self.changes(product, location)):
            return self.settings
        row = f"with the row of --products for {label_of(product, location)}"
        with blaming(row, alone=True):
            settings = overridden(self.settings, changes)
            with quietly():
                check_settings(settings, channels, row)
        return settings

    def takes_others_stock(self, product: str | None, location: str | None) -> bool:
        return self.table is None or not self.table.has_stock(product, location, exactly=True)

    def stock_warnings(self, parts: list[Part]) -> list[str]:
        """Names those whose stock is not their own. One product alone owns the settings' stock."""
        start, table = self.settings.initial, self.table
        values = [
            x.values() if isinstance(x, dict) else [x]
            for x in (start.stock, start.on_order, start.ages)
        ]
        stated = any(np.any(value) for table_of_values in values for value in table_of_values)
        if not (table and table.sets_stock) and not (stated and (len(parts) > 1 or table)):
            return []
        taking = [part for part in parts if not (table and table.has_stock(*part))]
        found = [(taking, "no stock of their own in --products, so each took the settings'")]
        if table and any(map(np.any, values[1])):
            own = [p for p in parts if table.has_stock(*p)]
            bare = [p for p in own if not any("on_order" in key for key in table.changes(*p))]
            found.append((bare, "no on_order in --products, so each took the settings'"))
        if table and len({location for _, location in parts}) > 1:
            shared = [p for p in parts if table.has_stock(*p) and not table.has_stock(*p, True)]
            found.append(
                (shared, "no stock for their location in --products, so each took all of it")
            )
        return [f"These have {words}: {_listed(named)}." for named, words in found if named]


def _listed(parts: list[Part]) -> str:
    more = f" and {len(parts) - _NAMED:,} more" * (len(parts) > _NAMED)
    return ", ".join(label_of(*part) for part in parts[:_NAMED]) + more
