"""What is to be planned: the inputs read, and the products and locations in them."""

import functools
from dataclasses import dataclass
from typing import Any

from jaxomni.catalogue.stock import UNUSED, Stocks
from jaxomni.files.disk import blaming
from jaxomni.files.product_table import Part, ProductTable, read_product_table
from jaxomni.files.sales.cells import code_of
from jaxomni.files.settings import SettingsLike, check_settings, planning_inputs
from jaxomni.files.upcoming import Upcoming, read_upcoming
from jaxomni.forecasting.history import SOLD_OUT, History, label_of
from jaxomni.forecasting.sales import Sales
from jaxomni.planning.overrides import overridden
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import without_a_figure
from jaxomni.planning.today import Today, date_of, today_for
from jaxomni.runtime.errors import InputError, collected, distinct

NO_STOCK = "No stock is given"
_NAMED = 5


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
    ) -> "Job":
        pinned = date_of(today)
        with collected() as warnings:
            sales, shop, means = planning_inputs(history, settings, forecast, pinned)
            known = [getattr(sales, name, ()) for name in ("products", "locations")]
            if table is not None:
                table = read_product_table(table, shop.reading, *known)
            if upcoming is not None:
                named = sales.drivers if isinstance(sales, History) else sales._extras
                reading = shop.reading | {"drivers": sorted(set(named) - {SOLD_OUT})}
                upcoming = read_upcoming(upcoming, reading, (*known[0], *known[1]))
        product, location = (None if x is None else code_of(x) for x in (product, location))
        date = today_for(sales.total() if isinstance(sales, Sales) else sales, pinned)
        if last is not None:
            # A backtest ends where the sales do, unless an earlier date is pinned.
            date = Today(min(date.periods, 0))
        warned = distinct(getattr(sales, "_warnings", ()), warnings)
        return Job(sales, shop, means, product, location, table, last, upcoming, date, warned)

    @functools.cached_property
    def stocks(self) -> Stocks:
        chosen = self.parts()
        every = self.sales._parts(None, None) if isinstance(self.sales, Sales) else chosen
        return Stocks(self.settings, self.table or ProductTable({}, ()), every, chosen)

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
        own = self.today.reached_by(
            sales.of(product, location) if isinstance(sales, Sales) else sales
        )
        return self.upcoming.added_to(own) if self.upcoming else own, means

    def settings_for(self, part: Part) -> Settings:
        if self.last is None:
            self.stocks.require_its_own(part)
        return overridden(self.stocks.common, self.stocks.table.changes(*part))

    def checked_settings_for(self, part: Part, channels: tuple[str, ...]) -> Settings:
        """A fault that comes with the product's row is laid at that row's door."""
        if self.table is None:
            return self.stocks.common
        row = f"with the row of --products for {label_of(*part)}"
        with blaming(row, alone=True):
            check_settings(settings := self.settings_for(part), channels, row)
        return settings

    def headlines(self, planned: list[Part]) -> tuple[str, ...]:
        """What to know before any order is read: its date, and the stock that it starts from."""
        if self.last is not None:
            return ()
        said = list(self.today.headlines)
        said += [UNUSED] * self.stocks.unused
        channels, lacking = self.sales.channels, dict[tuple[str, ...], list[Part]]()
        for part in planned:
            if names := without_a_figure(self.settings_for(part), channels):
                lacking.setdefault(tuple(names), []).append(part)
        for some, parts in lacking.items():
            where = f" for {' or '.join(some)}" * (some != channels)
            which = f" That is so for {_listed(parts)}." * (len(parts) < len(planned))
            said.append(f"{NO_STOCK}{where}, so it is taken as zero.{which}")
        return tuple(said)


def _listed(parts: list[Part]) -> str:
    more = f" and {len(parts) - _NAMED:,} more" * (len(parts) > _NAMED)
    return ", ".join(label_of(*part) for part in parts[:_NAMED]) + more
