"""Settings files, and sales histories read with their options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.problems import shop_parts
from jaxomni.files.sales.reader import read_sales
from jaxomni.files.schema import HistoryTable, SettingsFile, checked, read_checked
from jaxomni.forecasting.calendars import Calendar
from jaxomni.forecasting.history import History
from jaxomni.forecasting.sales import Sales
from jaxomni.model.demand import Demand
from jaxomni.model.parts import Costs, LeadTimes, Services
from jaxomni.planning.defaults import with_defaults
from jaxomni.planning.durations import days_of
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import shares_a_shelf
from jaxomni.planning.suppliers import Supplier
from jaxomni.planning.warehouse import Warehouse
from jaxomni.runtime.errors import InputError, collected, quietly

SettingsLike = Settings | PathLike | Mapping[str, Any] | None
# A forecast file is read with this as today, so that its future rows are kept.
_NEVER = np.datetime64("9999-12-31")
# The shortest horizon that a plan chooses for itself.
_WEEK = 7


def load_settings(source: PathLike | Mapping[str, Any]) -> Settings:
    """Read and check settings for planning.

    Args:
        source: A TOML or JSON settings file, or a dictionary of the same shape.

    Returns:
        The settings.

    Examples:
        >>> import jaxomni as jo
        >>> jo.load_settings(jo.example("settings")).periods
        7
    """
    if isinstance(source, Mapping):
        return settings_of(checked(dict(source), SettingsFile))
    with blaming(source):
        return settings_of(read_checked(source, SettingsFile))


def load_sales(source: Any, options: Mapping[str, Any] | None = None) -> Sales:
    """Read a sales export. A doubtful reading raises `InputError`, which names the option that
    settles it.

    Args:
        source: A file, a pandas or Polars frame, or a list of them as one history.
        options: The keys of the settings' history table.

    Returns:
        The sales; `total()` and `of(product, location)` give a `History`.

    Examples:
        >>> import jaxomni as jo
        >>> jo.load_sales(jo.example("sales")).total().frequency
        'daily'
    """
    return sales_until(None, source, options)


def sales_until(
    today: np.datetime64 | None, source: Any, options: Mapping[str, Any] | None
) -> Sales:
    """`today` is a pinned date, or None for the clock's."""
    with collected() as warnings:
        sales = read_sales(source, checked(dict(options or {}), HistoryTable), today)
    return replace(sales, _warnings=tuple(warnings))


def settings_of(tables: SettingsFile) -> Settings:
    lead, costs = tables.lead_times.given(), tables.costs.given()
    if {"holding", "yearly_holding"} <= costs.keys():
        raise InputError("costs.holding and costs.yearly_holding are both given: keep one.")
    time, yearly = lead.pop("order", None), costs.pop("yearly_holding", None)
    left_out = {"periods": tables.periods is None, "lead_times.order": time is None}
    return Settings(
        _WEEK if tables.periods is None else tables.periods,
        LeadTimes(time if isinstance(time, int) else 0, **lead),
        Costs(**{"order": None, "holding": None} | costs),
        **shop_parts(tables),
        yearly_holding=yearly,
        suppliers={name: Supplier(**x.given()) for name, x in (tables.suppliers or {}).items()},
        warehouse=Warehouse(**tables.warehouse.given()) if tables.warehouse else None,
        _lead_days=days_of(time, "lead_times.order") if isinstance(time, str) else None,
        _unstated=tuple(key for key, missing in left_out.items() if missing),
        **(tables.fit.given() if tables.fit else {}),
        **(tables.plan.given() if tables.plan else {}),
        weekdays=tables.ordering.weekdays if tables.ordering else None,
        calendar=Calendar(**(tables.calendar.given() if tables.calendar else {})),
        reading=tables.history.model_dump(exclude_unset=True) if tables.history else {},
        states_open_orders=bool(tables.initial and tables.initial.on_order is not None),
        states_stock=bool(tables.initial and "stock" in tables.initial.given()),
    )


def planning_inputs(
    history: Any, settings: SettingsLike, forecast: Any, today: np.datetime64 | None = None
) -> tuple[Sales | History, Settings, Sales | History | None]:
    shop = settings if isinstance(settings, Settings) else load_settings(settings or {})

    def read(source: Any, options: dict[str, Any], until: np.datetime64 | None) -> Sales | History:
        at_hand = isinstance(source, Sales | History)
        return source if at_hand else sales_until(until, source, options)

    sales = read(history, shop.reading, today)
    # A forecast has its own layout, and a gap in it is never a zero.
    shared = {k: v for k, v in shop.reading.items() if k in ("date_order", "decimal")}
    if getattr(sales, "locations", ()):
        shared["location_column"] = shop.reading.get("location_column")
    means = None if forecast is None else read(forecast, shared | {"missing": "unknown"}, _NEVER)
    return sales, shop, means


def check_settings(
    settings: Settings, channels: tuple[str, ...], name: object, one_shelf: bool = False
) -> None:
    """Try the settings on made-up demand, so that a fault in them is laid at their door."""
    with blaming(name), quietly():
        # What a product's row may yet give is not missed here.
        settings = with_defaults(replace(settings, _unstated=()), "daily", False)
        if one_shelf or shares_a_shelf(settings, channels):
            settings = replace(settings, services=Services(False, False))
        problem = settings.problem(Demand(mean=1.0, std=0.0, channels=channels))
        if settings.rule == "robust" and (keys := problem._beyond_robust):
            raise InputError(
                f"The robust rule has no valid bound with {' or '.join(keys)}. Choose another "
                "--rule, or none."
            )
        for key in ("pack", "minimum"):
            settings._sizes(key, channels)
