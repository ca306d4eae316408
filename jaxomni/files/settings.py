"""Settings files, and sales histories read with their options."""

from collections.abc import Mapping
from typing import Any

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.problems import shop_parts
from jaxomni.files.sales.reader import read_sales
from jaxomni.files.schema import HistoryTable, SettingsFile, checked, read_checked
from jaxomni.forecasting.calendars import Calendar
from jaxomni.forecasting.history import History
from jaxomni.forecasting.sales import Sales
from jaxomni.model.demand import Demand
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import InputError

SettingsLike = Settings | PathLike | Mapping[str, Any]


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
    return read_sales(source, checked(dict(options or {}), HistoryTable))


def settings_of(tables: SettingsFile) -> Settings:
    return Settings(
        **shop_parts(tables),
        **(tables.fit.given() if tables.fit else {}),
        **(tables.plan.given() if tables.plan else {}),
        weekdays=tables.ordering.weekdays if tables.ordering else None,
        calendar=Calendar(**(tables.calendar.given() if tables.calendar else {})),
        reading=tables.history.model_dump(exclude_unset=True) if tables.history else {},
        states_open_orders=bool(tables.initial and tables.initial.on_order is not None),
    )


def planning_inputs(
    history: Any, settings: SettingsLike, forecast: Any
) -> tuple[Sales | History, Settings, Sales | History | None]:
    shop = settings if isinstance(settings, Settings) else load_settings(settings)

    def read(source: Any, options: dict[str, Any]) -> Sales | History:
        return source if isinstance(source, Sales | History) else load_sales(source, options)

    sales = read(history, shop.reading)
    # A forecast has its own layout, and a gap in it is never a zero.
    shared = {k: v for k, v in shop.reading.items() if k in ("date_order", "decimal")}
    if getattr(sales, "locations", ()):
        shared["location_column"] = shop.reading.get("location_column")
    means = None if forecast is None else read(forecast, shared | {"missing": "unknown"})
    return sales, shop, means


def check_settings(settings: Settings, channels: tuple[str, ...], name: object) -> None:
    """Try the settings on made-up demand, so that a fault in them is laid at their door."""
    with blaming(name):
        problem = settings.problem(Demand(mean=1.0, std=0.0, channels=channels))
        if settings.rule == "robust" and (keys := problem._beyond_robust):
            raise InputError(
                f"The robust rule has no valid bound with {' or '.join(keys)}. Choose another "
                "--rule, or none."
            )
        settings.packs(channels)
