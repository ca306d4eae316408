"""Whose goods the settings and the product table count. None are counted for two."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxomni.files.stock.labels import Part
from jaxomni.files.stock.open_orders import OpenOrders
from jaxomni.files.stock.table import ProductTable
from jaxomni.forecasting.history import label_of
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.model.parts import Initial
from jaxomni.planning.overrides import GOODS, STOCK, has_a_count
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import states_stock
from jaxomni.runtime.errors import NeedsAnswer

UNUSED = (
    "The stock and open orders in the settings are not used, as they can be only one product's. "
    "Give each product's in the table of --products."
)


@dataclass(frozen=True)
class Stocks:
    settings: Settings
    table: ProductTable
    every: list[Part]  # in the history, and each product at its warehouse
    chosen: list[Part]
    open_orders: OpenOrders

    @functools.cached_property
    def listed(self) -> bool:
        """Whether the table is a count of stock."""
        return has_a_count(self.table.keys)

    @property
    def one_figure(self) -> bool:
        return bool(self.table.keys & {*STOCK, "initial.on_order"})

    @functools.cached_property
    def unused(self) -> bool:
        """Whether the settings hold goods, and nothing says whose they are."""
        owned = len(self.every) == 1 or (len(self.chosen) == 1 and not self.listed)
        owned &= self.settings.warehouse is None
        return not owned and any(map(_any_goods, vars(self.settings.initial).values()))

    @functools.cached_property
    def common(self) -> Settings:
        """What each product's row is laid over."""
        settings, start = self.settings, self.settings.initial
        empty = states_stock(settings) and not (_any_goods(start.stock) or _any_goods(start.ages))
        if self.unused:
            start = Initial(stock=start.stock) if empty else Initial()
            settings = replace(
                settings, initial=start, states_stock=empty, states_open_orders=False
            )
        if empty and self.listed and not self.one_figure:
            # Beside a table by channel, a stock of zero is each channel's.
            zeros = dict.fromkeys(CHANNELS, 0.0)
            settings = replace(settings, initial=replace(start, stock=zeros))
        return settings

    def changes(self, part: Part) -> dict[str, Any]:
        """The product's row, and its open orders, which come before a total in that row."""
        due = self.open_orders.due
        return self.table.changes(*part) | due.get(part, due.get((part[0], None), {}))

    def is_sold(self, row: Part) -> bool:
        return row in self._sharing or row in self._parts

    def has_a_bare_total(self, part: Part) -> bool:
        """Whether it has goods on order for no known date."""
        changes = self.changes(part)
        totals = [x for key, x in changes.items() if key.startswith("initial.on_order")]
        dated = any(key.startswith("open_orders") for key in changes)
        return not dated and any(len(units) == 1 and units[0] for units in totals)

    @functools.cached_property
    def _parts(self) -> set[Part]:
        return set(self.every)

    @functools.cached_property
    def _misdirected(self) -> dict[str | None, str]:
        """By product: where an open order goes, if nothing is sold there."""
        due = self.open_orders.due
        return {product: at for product, at in due if at and not self._sharing[None, at]}

    def require_its_own(self, part: Part, may_be_unlisted: bool = False) -> None:
        doubts = self.open_orders.doubts
        if doubt := doubts.get(part, doubts.get((part[0], None))):
            raise NeedsAnswer(doubt)
        if (part[0], None) in self.open_orders.due and self._sharing[part[0], None] > 1:
            raise NeedsAnswer(
                f"An open order for {part[0]} names no location, and it is sold at several. Give "
                "--open-orders a location on each row."
            )
        if place := self._misdirected.get(part[0]):
            raise NeedsAnswer(
                f"An open order for {part[0]} goes to '{place}', which is no location in the "
                "sales. Mend that row of --open-orders, or remove it."
            )
        changes, own = self.table.changes(*part), self.table.rows.get(part, {})
        counted = has_a_count(changes) or states_stock(self.common)
        if self.listed and not (counted or may_be_unlisted or changes.get("plan.discontinued")):
            raise NeedsAnswer(
                "The product table gives stock for others, and none for this: its row is missing, "
                "switched off, or without a number. Give its stock, "
                "even if that is 0; or set initial.stock = 0 if all that is not listed has none."
            )
        for row in ((part[0], None), (None, part[1])):
            goods = [
                value
                for key, value in self.table.rows.get(row, {}).items()
                if key.startswith(GOODS) and key in changes and key not in own
            ]
            if self._sharing[row] > 1 and any(map(_any_goods, goods)):
                each = "location" if row[0] else "product"
                raise NeedsAnswer(
                    f"The product table counts the goods of {label_of(*row)} once, for "
                    f"{self._sharing[row]:,} {each}s. Give a row for each {each}."
                )

    @functools.cached_property
    def _sharing(self) -> Counter[Part]:
        """How many parts a row without a location, or without a product, is for."""
        return Counter(row for p, at in self.every for row in {(p, None), (None, at)})


def _any_goods(value: Any) -> bool:
    values = value.values() if isinstance(value, Mapping) else [value]
    return any(np.any(one) for one in values)
