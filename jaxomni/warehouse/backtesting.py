"""A product's backtest behind a warehouse. Each method has a warehouse of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxomni.planning.backtest_result import METHODS, row_of_backtest
from jaxomni.planning.backtesting import TRAILING, Stepper, below_target
from jaxomni.planning.cost_curves import Curves
from jaxomni.planning.horizon import after
from jaxomni.runtime.errors import collected
from jaxomni.warehouse.depot import Buying, goods_of, warn_of_gaps
from jaxomni.warehouse.product import Product
from jaxomni.warehouse.shelves import Outlet
from jaxomni.warehouse.today import Day, planned_day, textbook_day


class ProductStepper:
    """Like a shop's `Stepper`, whose orders are the warehouse's."""

    def __init__(self, product: Product, last: int) -> None:
        self.product, self.last, self.done = product, last, 0
        self.shops: dict[str, Stepper] = {}
        for location in list(product.shops):
            with product.planning(location) as (history, settings, forecast, lesson):
                self.shops[location] = Stepper(history, settings, last, forecast, lesson)
        with collected() as self.warnings:
            goods = goods_of(product.settings)[0]
            warn_of_gaps(product.settings)
        if self.shops and not product.settings.states_open_orders:
            lead = max(product.settings.lead_times.order, 1)
            usual = self._recent_sales().mean()
            goods = goods.more(usual)._replace(coming=np.full(lead - 1, usual))
        self.goods = dict.fromkeys(METHODS, goods)
        self.days: dict[str, Day] = {}
        # By method, a row for each period: the warehouse's cost, stock and waste.
        self.steps: dict[str, list[tuple[float, float, float]]] = {name: [] for name in METHODS}

    @property
    def is_finished(self) -> bool:
        return self.done == self.last or not self.shops

    @property
    def unit_cost(self) -> float:
        return self.days["jaxomni"].purchase.terms.unit_cost

    def _recent_sales(self) -> np.ndarray:
        recent = [x.demand[: x.period].sum(1)[-TRAILING:] for x in self.shops.values()]
        longest = max(map(len, recent))
        return np.sum([np.pad(sales, (longest - len(sales), 0)) for sales in recent], axis=0)

    def plan(self) -> None:
        planned = []
        for name, shop in self.shops.items():
            fit = shop.plan()
            planned.append(Outlet.of(name, shop.decisions["jaxomni"], fit, shop.settings))
        warehouse, settings = self.product.warehouse, after(self.product.settings, self.done)
        terms = Buying.of(settings, shop.history.head(shop.period))
        for method, goods in self.goods.items():
            outlets = [
                x._replace(decision=self.shops[x.location].decisions[method]) for x in planned
            ]
            if method == "jaxomni":
                day = planned_day(outlets, goods, terms, warehouse.transfer_cost, warehouse.name)
            else:
                std = self._recent_sales().std(ddof=1) if method == "textbook" else None
                day = textbook_day(outlets, goods, terms, std)
            self.days[method] = day

    def curves(self, minimum_value: float) -> dict[str, Curves]:
        return {name: x.purchase.curves(x.order, minimum_value) for name, x in self.days.items()}

    def advance(self, chosen: Mapping[str, tuple[np.ndarray, float]] | None = None) -> None:
        """Meet the period's demand. `chosen` are each method's orders and its share of a fee."""
        for method, day in self.days.items():
            order, fee = (day.order, 0.0) if chosen is None else chosen[method]
            goods, terms = day.purchase.goods, day.purchase.terms
            self.goods[method], waste = goods.next_period(float(np.sum(order)), terms)
            cost = fee + terms.fixed * bool(np.any(order)) + terms.spoilt * waste
            cost += (self.product.warehouse.transfer_cost or 0) * day.between_shops
            stock = goods.stock - waste
            self.steps[method].append((cost + terms.holding * stock, stock, waste))
            for outlet in day.outlets:
                self.shops[outlet.location].decisions[method] = outlet.decision
        for shop in self.shops.values():
            shop.advance()
        self.done += 1

    def summary(self) -> dict[str, Any]:
        """Empty if no shop could be backtested."""
        if not self.shops:
            return {}
        results = {name: shop.result() for name, shop in self.shops.items()}
        rows = {name: row_of_backtest(result) for name, result in results.items()}
        steps = {method: np.array(rows) for method, rows in self.steps.items()}
        own = {method: table[:, 0].mean() for method, table in steps.items()}
        own["mean_stock"] = steps["jaxomni"][:, 1].mean()
        if self.product.settings.shelf.life:
            own["units_wasted"] = steps["jaxomni"][:, 2].sum()
        name, total = self.product.warehouse.name, _summed([*rows.values(), own])
        locations = {name: _summed([rows.pop(name, {}), own])} | rows
        said = (f"At {at}: {words}" for at, shop in self.shops.items() for words in shop.warnings)
        targets = [x.service for x in self.days["jaxomni"].wanted if x.service is not None]
        missed = below_target(total["met_jaxomni"], total["demand"], min(targets, default=None))
        return {
            "row": total,
            "warnings": [*missed, *self.warnings, *said],
            "locations": [{"location": at} | row for at, row in locations.items()],
        }


def _summed(rows: list[dict[str, Any]]) -> dict[str, Any]:
    keys = dict.fromkeys(key for row in rows for key in row)
    total: dict[str, Any] = {key: sum(row.get(key) or 0.0 for row in rows) for key in keys}
    ours, textbook = total["jaxomni"], total["textbook"]
    total["ratio_to_textbook"] = ours / textbook if textbook > 0 else None
    rates = [row["lowest_fill_rate"] for row in rows if "lowest_fill_rate" in row]
    return total | {"lowest_fill_rate": min(rates, default=None)}
