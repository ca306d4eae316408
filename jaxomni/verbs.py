"""The planner's verbs. They take files or frames, and hand the work to `planning`."""

from collections.abc import Mapping
from typing import Any

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.settings import load_sales, load_settings
from jaxomni.model.demand import Demand
from jaxomni.planning.backtesting import Backtest, backtest_history
from jaxomni.planning.fitting import Fit, fit_history
from jaxomni.planning.history import History, Sales
from jaxomni.planning.planner import Plan, plan_history
from jaxomni.planning.settings import Settings
from jaxomni.rules.base import AbstractRule
from jaxomni.simulation.monte_carlo import Progress

SettingsLike = Settings | PathLike | Mapping[str, Any]


def fit(
    history: Any, settings: SettingsLike, *, product: str | None = None, forecast: Any = None
) -> Fit:
    """Fit a demand model to a sales history; the result's `problem` is ready to solve.

    `history` is a path, a pandas or Polars frame, or what `load_sales` returns. Several products
    are summed unless `product` names one. `forecast`, laid out like a history, gives your own means
    for past and future periods; then only its errors are modelled.
    """
    sales, shop, means = _inputs(history, settings, forecast)
    return fit_history(_one(sales, product), shop, means and _one(means, product))


def plan(
    history: Any,
    settings: SettingsLike,
    *,
    product: str | None = None,
    forecast: Any = None,
    rule: AbstractRule | None = None,
) -> Plan:
    """Today's orders, by the settings' kind of rule or by `rule`. Other arguments as for `fit`."""
    sales, shop, means = _inputs(history, settings, forecast)
    return plan_history(_one(sales, product), shop, means and _one(means, product), rule)


def backtest(
    history: Any,
    settings: SettingsLike,
    last: int,
    *,
    product: str | None = None,
    forecast: Any = None,
    progress: Progress | None = None,
) -> Backtest:
    """Plan each of the `last` periods from its past alone, beside two baselines."""
    sales, shop, means = _inputs(history, settings, forecast)
    return backtest_history(
        _one(sales, product), shop, last, means and _one(means, product), progress
    )


def _inputs(
    history: Any, settings: SettingsLike, forecast: Any
) -> tuple[Sales | History, Settings, Sales | History | None]:
    shop = settings if isinstance(settings, Settings) else load_settings(settings)

    def read(source: Any, options: dict[str, Any]) -> Sales | History:
        return source if isinstance(source, Sales | History) else load_sales(source, options)

    sales = read(history, shop.reading)
    # A forecast has its own layout, and a gap in it is never a zero.
    shared = {k: v for k, v in shop.reading.items() if k in ("date_order", "decimal")}
    means = None if forecast is None else read(forecast, shared | {"missing": "unknown"})
    return sales, shop, means


def check_settings(settings: Settings, channels: tuple[str, ...], name: object) -> None:
    """Try the settings on made-up demand, so that a fault in them is laid at their door."""
    with blaming(name):
        settings.problem(Demand(1.0, 0.0, channels=channels))
        settings.packs(channels)


def _one(sales: Sales | History, product: str | None) -> History:
    if isinstance(sales, History):
        return sales
    return sales.total() if product is None else sales.of(product)
