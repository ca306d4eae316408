"""What is to be planned: the inputs read, and the products and locations in them."""

import contextlib
import functools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxomni.catalogue import supply
from jaxomni.catalogue.newcomers import models_for
from jaxomni.catalogue.stock import Stocks
from jaxomni.catalogue.suppliers import Suppliers
from jaxomni.files.disk import blaming
from jaxomni.files.sales.cells import code_of
from jaxomni.files.settings import SettingsLike, check_settings, planning_inputs
from jaxomni.files.stock.labels import Known, Part
from jaxomni.files.stock.open_orders import OpenOrders, read_open_orders
from jaxomni.files.stock.table import ProductTable, read_product_table
from jaxomni.files.upcoming import Upcoming, read_upcoming
from jaxomni.forecasting.history import SOLD_OUT, History, label_of
from jaxomni.forecasting.sales import Sales
from jaxomni.model.arrays import replace
from jaxomni.model.parts import Initial
from jaxomni.planning.costs import recent_flows
from jaxomni.planning.defaults import NO_LEAD_TIME, with_defaults
from jaxomni.planning.overrides import LEAD, overridden, waiting_for_its_day
from jaxomni.planning.settings import Settings
from jaxomni.planning.today import Today, date_of, order_date, today_for
from jaxomni.runtime.errors import InputError, NeedsAnswer, collected, distinct
from jaxomni.warehouse.depot import as_delivered
from jaxomni.warehouse.shelves import supplied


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
    today: Today
    warnings: tuple[str, ...]  # of reading the inputs
    date: np.datetime64  # on which orders are placed, within the first period
    open_orders: OpenOrders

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
        today: Any = None,
        open_orders: Any = None,
    ) -> "Job":
        pinned = date_of(today)
        with collected() as warnings:
            sales, shop, means = planning_inputs(history, settings, forecast, pinned)
            known = [getattr(sales, name, ()) for name in ("products", "locations")]
            whole = sales.total() if isinstance(sales, Sales) else sales
            shop, date = overridden(shop, {}, sales.frequency), today_for(whole, pinned)
            if table is not None:
                table = read_product_table(table, shop.reading, known[0], known[1], sales.frequency)
            if shop.warehouse is not None:
                depot = supply.as_spelt(shop.warehouse, known[1], table)
                shop, known[1] = replace(shop, warehouse=depot), distinct(known[1], [depot.name])
                table = table and supply.sharing_terms(table, depot.name)
            if upcoming is not None:
                named = sales.drivers if isinstance(sales, History) else sales._extras
                reading = shop.reading | {"drivers": sorted(set(named) - {SOLD_OUT})}
                upcoming = read_upcoming(upcoming, reading, (*known[0], *known[1]))
            coming = OpenOrders({}, {}, ())
            if open_orders is not None:
                usual = getattr(sales, "_date_order", None)
                told = Known(shop.reading, known[0], known[1], usual)
                coming = read_open_orders(open_orders, told, date.reached_by(whole), table)
        if shop.warehouse is not None:
            coming = supply.delivered_to(coming, shop.warehouse.name)
        product, location = (None if x is None else code_of(x) for x in (product, location))
        day = order_date(date.reached_by(whole), pinned)
        if last is not None:
            # A backtest ends where the sales do, unless an earlier date is pinned.
            date = Today(min(date.periods, 0))
        warned = distinct(getattr(sales, "_warnings", ()), warnings)
        return Job(
            sales, shop, means, product, location, table, last, upcoming, date, warned, day, coming
        )

    @functools.cached_property
    def stocks(self) -> Stocks:
        chosen = self.parts()
        every = chosen
        if isinstance(self.sales, Sales):
            every = [*self.sales._parts(None, None), *self.newcomers]
            every = list(distinct(every, map(self.buyer_of, every)))
        table = self.table or ProductTable({}, ())
        return Stocks(
            replace(self.settings, _from_export=table.is_export),
            table,
            every,
            chosen,
            self.open_orders,
        )

    @functools.cached_property
    def suppliers(self) -> Suppliers:
        return Suppliers(self.settings.suppliers, self.stocks.table)

    @property
    def warehouse(self) -> str | None:
        return self.settings.warehouse.name if self.settings.warehouse else None

    def buyer_of(self, part: Part) -> Part:
        """Where its supplier delivers."""
        return part[0], self.warehouse or part[1]

    @functools.cached_property
    def shops_of(self) -> dict[Part, list[Part]]:
        """By buyer, among those that are asked for."""
        found = defaultdict(list)
        for part in self.parts():
            found[self.buyer_of(part)].append(part)
        return dict(found)

    @property
    def learns(self) -> bool:
        """Whether products may learn from each other."""
        several = isinstance(self.sales, Sales) and bool(
            self.sales.products or self.sales.locations
        )
        return several and not self.settings.apart and self.means is None

    @functools.cached_property
    def newcomers(self) -> dict[Part, Part]:
        if not self.learns or self.table is None or self.last is not None:
            return {}
        return models_for(self.sales, self.table, self.warehouse)  # type: ignore[arg-type]

    def parts(self) -> list[Part]:
        if isinstance(self.sales, History):
            return [(self.sales.product, self.sales.location)]
        new = [
            (product, at)
            for product, at in self.newcomers
            if self.product in (None, product) and self.location in (None, at)
        ]
        if self.product is not None and self.product not in self.sales.products:
            if new:
                return new
            if self.table and any(product == self.product for product, _ in self.table.rows):
                raise InputError(
                    f"'{self.product}' has no sales in the history, and takes none from a like or "
                    "a group. Without --product, the output says why."
                )
        if not (parts := self.sales._parts(self.product, self.location) + new):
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
        model = self.newcomers.get((product, location))
        own = self.today.reached_by(
            sales.of(*model or (product, location)) if isinstance(sales, Sales) else sales
        )
        if model:
            named = {"product": product, "location": location, "_model": label_of(*model)}
            own = replace(own, **named, _file_rows=None)
        return self.upcoming.added_to(own) if self.upcoming else own, means

    def completed(self, settings: Settings) -> Settings:
        return with_defaults(settings, self.sales.frequency, self._whole_units)

    @functools.cached_property
    def _whole_units(self) -> bool:
        units = self.sales.units if isinstance(self.sales, Sales) else self.sales.sales
        return not np.any(np.nan_to_num(units) % 1)

    def require_terms(self) -> None:
        """Faults that would hold every product are errors before any work."""
        timed = any(terms.lead_time is not None for terms in self.suppliers.terms.values())
        timed |= bool(self.stocks.table.keys & set(LEAD))
        if "lead_times.order" in self.settings._unstated and not timed:
            raise NeedsAnswer(NO_LEAD_TIME)
        if self.warehouse and self.location is not None:
            raise InputError(
                "With [warehouse], a product's shops share its stock, and are planned together. "
                "Leave out --location."
            )
        if self.warehouse and self.last is None:
            shops = getattr(self.sales, "locations", ())
            supply.require_its_stock(self.stocks.table, self.warehouse, shops)

    def settings_for(self, part: Part) -> Settings:
        """Of this product alone. Its supplier's terms show only in how often it is ordered."""
        settings = self._in_a_shop(part) if self.warehouse else self.buying_for(part)
        # The product that it follows may have been run down to make way for it.
        return replace(settings, silence="sold-out") if part in self.newcomers else settings

    def buying_for(self, buyer: Part) -> Settings:
        if self.last is None:
            # A warehouse's export often leaves out what it has none of.
            self.stocks.require_its_own(
                buyer, bool(self.warehouse) and buyer not in self.stocks.table.rows
            )
        settings = self._before_cycle(buyer)
        if self.warehouse:
            supply.require_one_purchase(self.stocks.table, buyer, self.shops_of.get(buyer, []))
            check_settings(
                replace(settings, initial=Initial()), self.sales.channels, self.warehouse
            )
        needs_value = self.settings.budget is not None or self.suppliers.of(buyer).minimum_value
        if needs_value and "costs.order" in settings._unstated:
            raise NeedsAnswer(
                "It has no unit cost, which a budget or a supplier's minimum value needs. Give it "
                "one in the product table."
            )
        cycle = self._cycles.get(self.suppliers.name_of(buyer), 0.0)
        return replace(settings, budget=None, suppliers={}, warehouse=None, _cycle=cycle)

    def _before_cycle(self, buyer: Part) -> Settings:
        own, theirs = self.stocks.changes(buyer), self.suppliers.of(buyer)._changes()
        if own.keys() & set(LEAD):
            theirs = {key: value for key, value in theirs.items() if key not in LEAD}
        common, changes = self.stocks.common, theirs | own
        if self.warehouse:
            common, changes = supply.for_buying(common, changes, self.stocks.table, buyer)
        return self._laid_over(common, changes)

    def _in_a_shop(self, part: Part) -> Settings:
        """Behind a warehouse."""
        if self.last is None and part[1] != self.warehouse:
            is_new = part in self.newcomers and part not in self.stocks.table.rows
            self.stocks.require_its_own(part, may_be_unlisted=is_new)
        sides = supply.for_a_shop(self.stocks.common, self.stocks.changes(part), part[1])
        shop = replace(self._laid_over(*sides), budget=None, suppliers={}, warehouse=None)
        buying = self._before_cycle(self.buyer_of(part))
        return supplied(as_delivered(shop, buying, self.sales.channels), buying)

    def _laid_over(self, common: Settings, changes: dict[str, Any]) -> Settings:
        # Goods on order are laid out by the lead time, so that comes first.
        changes, frequency = dict(changes), self.sales.frequency
        timing = {key: changes.pop(key) for key in (*LEAD, "ordering.weekdays") if key in changes}
        timed = waiting_for_its_day(overridden(common, timing, frequency), self.date, frequency)
        return self.completed(overridden(timed, changes, frequency))

    def is_shared(self, part: Part) -> bool:
        """Whether its order is chosen together with others."""
        return self.settings.budget is not None or self.suppliers.of(part)._is_shared

    @functools.cached_property
    def _cycles(self) -> dict[str, float]:
        """By supplier with a fee or a minimum, from the sales before any that are backtested."""
        flows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
        for part in self.stocks.every:
            buyer = self.buyer_of(part)
            if (terms := self.suppliers.of(buyer)).fee or terms.minimum_value:
                with contextlib.suppress(InputError):
                    history = self.histories(*part)[0]
                    past = history.head(max(len(history) - (self.last or 0), 0))
                    flows[self.suppliers.name_of(buyer)] += recent_flows(
                        self._before_cycle(buyer), past
                    )
        cycles = {name: self.suppliers.terms[name]._cycle(*x) for name, x in flows.items()}
        # Coarsely, so that one product's new sales seldom outdate the others' plans.
        return {name: float(round(x)) for name, x in cycles.items() if round(x) > 1}

    def checked_settings_for(self, part: Part, channels: tuple[str, ...]) -> Settings:
        """A fault that comes with the product's row is laid at that row's door."""
        if self.table is None:
            return self.settings_for(part)
        row = f"with the row of --products for {label_of(*part)}"
        with blaming(row, alone=True):
            check_settings(settings := self.settings_for(part), channels, row)
        return settings
