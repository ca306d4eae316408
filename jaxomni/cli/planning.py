"""fit, plan and backtest."""

import dataclasses
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxomni as jo
from jaxomni.cli import history_options as shared
from jaxomni.cli import options as opt
from jaxomni.cli.output import finish, print_tables, show
from jaxomni.cli.runtime import progress_bar
from jaxomni.files.disk import blaming
from jaxomni.files.writing import check_output
from jaxomni.report.folder import check_folder, set_aside
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, SolveError, require_whole
from jaxomni.runtime.startup import start_jax

if TYPE_CHECKING:
    from jaxomni.catalogue.job import Job
    from jaxomni.forecasting.sales import Sales
    from jaxomni.planning.settings import Settings

_NO_FILE = "The options"
Kind = Annotated[
    str | None,
    Option(help="base-stock, reorder-point, robust, affine, piecewise, neural, auto or a file."),
]
Products = Annotated[
    Path | None, Option(metavar="TABLE", help="A stock export, or settings by product.")
]
OpenOrders = Annotated[
    Path | None, Option(metavar="FILE", help="A product, a quantity and a due date in each row.")
]
Apart = Annotated[bool | None, Option("--apart", help="No product learns from another.")]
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
    history: shared.HistoryPaths,
    settings: shared.SettingsPath = None,
    out: Annotated[
        Path | None, Option(metavar="PROBLEM", help="Write the problem file here.")
    ] = None,
    product: shared.Product = None,
    location: shared.Location = None,
    forecast: shared.Forecast = None,
    upcoming: shared.Upcoming = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    today: shared.Today = None,
    outliers: shared.Outliers = None,
    silence: shared.Silence = None,
    device: opt.Device = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a demand model to a sales history, and write it as a problem file."""
    if out:
        check_output(out, *history, settings, forecast, upcoming)
    changes: dict[str, Any] = {"model": model, "coverage": coverage}
    changes |= {"outliers": outliers, "silence": silence}
    sales, shop = _load(history, settings, reading, today, as_json, device, **changes)
    from jaxomni.catalogue.job import Job
    from jaxomni.catalogue.verbs import fit_job
    from jaxomni.files.settings import check_settings
    from jaxomni.report.fit import fit_tables
    from jaxomni.report.summary import read_first

    check_settings(shop, sales.channels, settings or _NO_FILE)
    job = Job.of(sales, shop, forecast, product, location, upcoming=upcoming, today=today)
    with blaming(_named(history)):
        result = fit_job(job)
    tables = fit_tables(result)
    if out:
        about = f"Fitted by jaxomni. {tables[0].title}. Period 1 is {result.dates[0]}. "
        about += " ".join([tables[-1].note, *result.warnings])
        jo.save_problem(result.problem, out, comment=textwrap.fill(about, 96))
    show(result.to_dict(), [*read_first(result), *tables], as_json, said=sales.notes)


@shared.with_reading_options
def plan(
    history: shared.HistoryPaths,
    settings: shared.SettingsPath = None,
    out: opt.Folder = None,
    rule: Kind = None,
    pack: shared.Pack = None,
    product: shared.Product = None,
    location: shared.Location = None,
    forecast: shared.Forecast = None,
    upcoming: shared.Upcoming = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    today: shared.Today = None,
    outliers: shared.Outliers = None,
    silence: shared.Silence = None,
    products: Products = None,
    open_orders: OpenOrders = None,
    lead_time: shared.LeadTime = None,
    order_days: shared.OrderDays = None,
    service: shared.Service = None,
    budget: shared.Budget = None,
    apart: Apart = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    device: opt.Device = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Give today's orders from a sales history."""
    saved = _rule_file(rule)
    if out:
        check_folder(out, *history, settings, saved, products, open_orders, forecast, upcoming)
        set_aside(out, "plan")
    changes: dict[str, Any] = {"rule": None if saved else rule, "pack": pack, "model": model}
    changes |= {"outliers": outliers, "silence": silence, "service": service, "budget": budget}
    changes |= {
        "coverage": coverage,
        "lead_time": lead_time,
        "order_days": order_days,
        "apart": apart,
    }
    sales, shop = _load(history, settings, reading, today, as_json, device, **changes)
    from jaxomni.catalogue.job import Job

    job = Job.of(
        sales, shop, forecast, product, location, products, None, upcoming, today, open_orders
    )
    execution = jo.Execution(out, workers, scheduler, timeout)
    _carry_out(job, history, settings, execution, as_json, jo.load_rule(saved) if saved else None)


@shared.with_reading_options
def backtest(
    history: shared.HistoryPaths,
    last: Annotated[int, Option(metavar="N", help="How many periods to step through.")],
    settings: shared.SettingsPath = None,
    out: opt.Folder = None,
    rule: Kind = None,
    pack: shared.Pack = None,
    product: shared.Product = None,
    location: shared.Location = None,
    forecast: shared.Forecast = None,
    upcoming: shared.Upcoming = None,
    model: shared.Model = None,
    coverage: shared.Coverage = None,
    today: shared.Today = None,
    outliers: shared.Outliers = None,
    silence: shared.Silence = None,
    products: Products = None,
    lead_time: shared.LeadTime = None,
    order_days: shared.OrderDays = None,
    service: shared.Service = None,
    budget: shared.Budget = None,
    apart: Apart = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    device: opt.Device = None,
    as_json: opt.Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show how planning this way would have done, beside two baselines."""
    saved = _rule_file(rule)
    if out:
        check_folder(out, *history, settings, saved, products, forecast, upcoming)
        set_aside(out, "backtest")
    require_whole("last", last, 1, limits.HISTORY_DAYS)
    changes: dict[str, Any] = {"rule": None if saved else rule, "pack": pack, "model": model}
    changes |= {"outliers": outliers, "silence": silence, "service": service, "budget": budget}
    changes |= {"lead_time": lead_time, "order_days": order_days, "apart": apart}
    changes |= {"coverage": coverage}
    sales, shop = _load(history, settings, reading, today, as_json, device, **changes)
    from jaxomni.catalogue.job import Job

    job = Job.of(sales, shop, forecast, product, location, products, last, upcoming, today)
    execution = jo.Execution(out, workers, scheduler, timeout)
    _carry_out(job, history, settings, execution, as_json, jo.load_rule(saved) if saved else None)


def _rule_file(rule: str | None) -> str | None:
    return rule if rule and (rule.endswith(".json") or Path(rule).is_file()) else None


def _carry_out(
    job: "Job",
    history: list[Path],
    settings: Path | None,
    execution: "jo.Execution",
    as_json: bool,
    rule: "jo.AbstractRule | None" = None,
) -> None:
    from jaxomni.catalogue.verbs import carry_out
    from jaxomni.files.settings import check_settings

    with blaming(_named(history)):
        stocks = job.stocks
    check_settings(stocks.common, job.sales.channels, settings or _NO_FILE, stocks.one_figure)
    job.require_terms()
    label = "Planning" if job.last is None else "Backtesting"
    with blaming(_named(history)), progress_bar(label) as progress:
        result = carry_out(job, execution, rule, progress)
    finish(result, execution.folder, as_json, said=job.sales.notes)
    if failed := len(getattr(result, "failures", ())):
        raise SolveError(f"{failed:,} product(s) failed, and are listed with their reasons.")
    if getattr(result, "held", None) and not result.products:
        key, reason = next(iter(result.held.items()))
        raise InputError(f"Every product is held. {key}: {reason}")


def _named(history: list[Path]) -> str:
    return ", ".join(map(str, history))


def _load(
    history: list[Path],
    path: Path | None,
    reading: dict[str, Any],
    today: str | None,
    as_json: bool,
    device: str | None,
    lead_time: str | None = None,
    order_days: str | None = None,
    **changes: Any,
) -> tuple["Sales", "Settings"]:
    """Says what was read, before any work that rests on it."""
    from jaxomni.files.schema import SettingsFile, read_checked

    tables = read_checked(path, SettingsFile) if path else SettingsFile()
    # These programs are tiny, and run faster on one device than shared among several.
    start_jax(cpu_devices=1, device=device)
    from jaxomni.files.settings import sales_until, settings_of
    from jaxomni.planning.overrides import overridden
    from jaxomni.planning.suppliers import timing_changes
    from jaxomni.planning.today import date_of

    with blaming(path):
        settings = settings_of(tables)
    given = {name: value for name, value in changes.items() if value is not None}
    if reading.keys() & (flags := {"stockout_column", "in_stock_column"}):
        reading = dict.fromkeys(flags) | reading
    settings = dataclasses.replace(settings, **given, reading=settings.reading | reading)
    sales = sales_until(date_of(today), history, settings.reading)
    settings = overridden(settings, timing_changes(lead_time, order_days), sales.frequency)
    from jaxomni.report.reading import reading_table

    whole = dataclasses.replace(sales.total(), notes=sales.notes)
    print_tables([reading_table(whole, len(sales.products), len(sales.locations))], aside=as_json)
    return sales, settings
