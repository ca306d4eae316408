"""The planner's verbs. They take files or frames, and hand the work to `planning`."""

from typing import Any

from jaxomni.catalogue.runner import backtest_catalogue, plan_catalogue
from jaxomni.files.settings import SettingsLike, planning_inputs
from jaxomni.forecasting.history import History, Sales
from jaxomni.planning.backtesting import Backtest, backtest_history
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.fitting import Fit, fit_history
from jaxomni.planning.planner import Plan, plan_history
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.errors import InputError
from jaxomni.simulation.monte_carlo import Progress


def fit(
    history: Any, settings: SettingsLike, *, product: str | None = None, forecast: Any = None
) -> Fit:
    """Fit a demand model to a sales history; the result's `problem` is ready to solve.

    `history` is a path, a pandas or Polars frame, or what `load_sales` returns. Several products
    are summed unless `product` names one. `forecast`, laid out like a history, gives your own means
    for past and future periods; then only its errors are modelled.
    """
    sales, shop, means = planning_inputs(history, settings, forecast)
    return fit_history(_one(sales, product), shop, _own(means, product))


def plan(
    history: Any,
    settings: SettingsLike,
    *,
    product: str | None = None,
    forecast: Any = None,
    rule: AbstractRule | None = None,
) -> Plan | Catalogue:
    """Today's orders, by the settings' kind of rule or by `rule`. Other arguments as for `fit`.

    Several products, unless `product` names one, go to `plan_catalogue`.
    """
    sales, shop, means = planning_inputs(history, settings, forecast)
    if _several(sales, product):
        if rule is not None:
            raise InputError("A rule is made for one product: name it, or give no rule.")
        return plan_catalogue(sales, shop, forecast=means)
    return plan_history(_one(sales, product), shop, _own(means, product), rule)


def backtest(
    history: Any,
    settings: SettingsLike,
    last: int,
    *,
    product: str | None = None,
    forecast: Any = None,
    progress: Progress | None = None,
) -> Backtest | Catalogue:
    """Plan each of the `last` periods from its past alone, beside two baselines.

    Several products, unless `product` names one, go to `backtest_catalogue`.
    """
    sales, shop, means = planning_inputs(history, settings, forecast)
    if _several(sales, product):
        return backtest_catalogue(sales, shop, last, forecast=means, progress=progress)
    return backtest_history(_one(sales, product), shop, last, _own(means, product), progress)


def _several(sales: Sales | History, product: str | None) -> bool:
    return product is None and isinstance(sales, Sales) and len(sales.products) > 1


def _one(sales: Sales | History, product: str | None) -> History:
    if isinstance(sales, History):
        return sales
    return sales.total() if product is None else sales.of(product)


def _own(forecast: Sales | History | None, product: str | None) -> History | None:
    return None if forecast is None else _one(forecast, product)
