"""fit, plan and backtest."""

import dataclasses
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxomni as jo
from jaxomni.cli import history_options as shared
from jaxomni.cli import options as opt
from jaxomni.cli.output import finish, show
from jaxomni.cli.runtime import progress_bar
from jaxomni.files.disk import blaming
from jaxomni.files.writing import check_output
from jaxomni.report.folder import check_folder
from jaxomni.runtime.devices import start_jax
from jaxomni.runtime.errors import InputError, SolveError

if TYPE_CHECKING:
    from jaxomni.forecasting.history import Sales
    from jaxomni.planning.settings import Settings

Kind = Annotated[
    str | None, Option(help="base-stock (the default), robust, affine, piecewise or neural.")
]
Products = Annotated[
    Path | None, Option(metavar="TABLE", help="Costs, lead times and stock by product.")
]
Workers = Annotated[
    int | None, Option(help="Local processes for a catalogue; by default, the cores.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run a catalogue on a Dask cluster.")
]
Timeout = Annotated[
    float | None, Option(metavar="SECONDS", help="The time allowed for one product.")
]


@shared.with_reading_options
def fit(
    history: shared.HistoryPath,
    settings: shared.SettingsPath,
    out: Annotated[
        Path | None, Option(metavar="PROBLEM", help="Write the problem file here.")
    ] = None,
    product: shared.Product = None,
    forecast: shared.Forecast = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a demand model to a sales history, and write it as a problem file."""
    if out:
        check_output(out, history, settings, forecast)
    sales, shop = _load(history, settings, reading, model=model, coverage=coverage)
    with blaming(history):
        result = jo.fit(sales, shop, product=product, forecast=forecast)
    from jaxomni.report.fit import fit_tables

    tables = fit_tables(result)
    if out:
        about = (
            f"Fitted by jaxomni. {tables[0].title}. Period 1 is {result.dates[0]}. {tables[1].note}"
        )
        jo.save_problem(result.problem, out, comment=textwrap.fill(about, 96))
    show(result.to_dict(), tables, as_json)


@shared.with_reading_options
def plan(
    history: shared.HistoryPath,
    settings: shared.SettingsPath,
    out: opt.Folder = None,
    rule: Kind = None,
    pack: shared.Pack = None,
    product: shared.Product = None,
    forecast: shared.Forecast = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    products: Products = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Give today's orders from a sales history. --rule also takes a rule file."""
    if out:
        check_folder(out, history, products, forecast)
    saved = rule if rule and (rule.endswith(".json") or Path(rule).is_file()) else None
    changes = {"rule": None if saved else rule, "pack": pack, "model": model, "coverage": coverage}
    sales, shop = _load(history, settings, reading, **changes)
    if not saved and _is_catalogue(sales, product, products or scheduler):
        execution = jo.Execution(out, workers, scheduler, timeout)
        with progress_bar("Planning") as progress:
            catalogue = jo.plan_catalogue(
                sales,
                shop,
                products=products,
                forecast=forecast,
                execution=execution,
                progress=progress,
            )
        return _finish_catalogue(catalogue, out, as_json)
    shop = _for_product(shop, product, products)
    given = jo.load_rule(saved) if saved else None
    with blaming(history), progress_bar("Planning"):
        result = jo.plan(sales, shop, product=product, forecast=forecast, rule=given)
    finish(result, out, as_json)


@shared.with_reading_options
def backtest(
    history: shared.HistoryPath,
    settings: shared.SettingsPath,
    last: Annotated[int, Option(metavar="N", help="How many periods to step through.")],
    out: opt.Folder = None,
    rule: Kind = None,
    pack: shared.Pack = None,
    product: shared.Product = None,
    forecast: shared.Forecast = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    products: Products = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show how planning this way would have done, beside two baselines."""
    if out:
        check_folder(out, history, products, forecast)
    sales, shop = _load(
        history, settings, reading, rule=rule, pack=pack, model=model, coverage=coverage
    )
    if _is_catalogue(sales, product, products or scheduler):
        execution = jo.Execution(out, workers, scheduler, timeout)
        with progress_bar("Backtesting") as progress:
            catalogue = jo.backtest_catalogue(
                sales,
                shop,
                last,
                products=products,
                forecast=forecast,
                execution=execution,
                progress=progress,
            )
        return _finish_catalogue(catalogue, out, as_json)
    shop = _for_product(shop, product, products)
    with blaming(history), progress_bar("Backtesting") as progress:
        result = jo.backtest(
            sales, shop, last, product=product, forecast=forecast, progress=progress
        )
    finish(result, out, as_json)


def _is_catalogue(sales: "Sales", product: str | None, catalogue_option: object) -> bool:
    if catalogue_option and not sales.products:
        raise InputError("--products and --scheduler need a product column; see --product-column.")
    return product is None and bool(sales.products)


def _for_product(settings: "Settings", product: str | None, table: Path | None) -> "Settings":
    from jaxomni.files.product_table import overridden, read_product_table

    changes = read_product_table(table, settings.reading) if table else {}
    return overridden(settings, changes.get(product or "", {}))


def _finish_catalogue(catalogue: "jo.Catalogue", out: Path | None, as_json: bool) -> None:
    finish(catalogue, out, as_json)
    if failed := len(catalogue.failures):
        raise SolveError(f"{failed:,} product(s) failed, and are listed with their reasons.")


def _load(
    history: Path, path: Path, reading: dict[str, Any], **changes: Any
) -> tuple["Sales", "Settings"]:
    from jaxomni.files.schema import SettingsFile, read_checked

    tables = read_checked(path, SettingsFile)
    # These programs are tiny, and run faster on one device than shared among several.
    start_jax(cpu_devices=1)
    from jaxomni.files.settings import check_settings, settings_of

    with blaming(path):
        settings = settings_of(tables)
    given = {name: value for name, value in changes.items() if value is not None}
    settings = dataclasses.replace(settings, **given, reading=settings.reading | reading)
    sales = jo.load_sales(history, settings.reading)
    check_settings(settings, sales.channels, path)
    return sales, settings
