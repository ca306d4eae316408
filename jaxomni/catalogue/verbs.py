"""The planner's verbs. They take files or frames, and decide between one plan and a catalogue."""

from dataclasses import replace
from typing import Any, TypeVar

from jaxomni.catalogue.execution import Execution, Work
from jaxomni.catalogue.job import Job
from jaxomni.catalogue.remarks import headlines_of, notes_on
from jaxomni.catalogue.runner import aloud, run_catalogue
from jaxomni.engine.monte_carlo import Progress
from jaxomni.files.settings import SettingsLike
from jaxomni.forecasting.sales import Sales
from jaxomni.planning.backtest_result import Backtest
from jaxomni.planning.backtesting import backtest_history
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.fitting import Fit, fit_history
from jaxomni.planning.planner import Plan, plan_history
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, distinct, require_whole, warn

Result = TypeVar("Result", Fit, Plan, Backtest)
_ALONE = (
    "This is one product alone. A supplier's minimum and fee set only how long its order lasts. "
    "They, a limit and a budget are kept in a whole catalogue, which may order more or less of it."
)


def fit(
    history: Any,
    settings: SettingsLike,
    *,
    product: str | None = None,
    forecast: Any = None,
    location: str | None = None,
    upcoming: Any = None,
    today: Any = None,
) -> Fit:
    """Fit a demand model to a sales history. Products and locations are summed unless one is named.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        product: Take this product alone.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        location: Take this location alone.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.

    Returns:
        The `problem`, ready to solve, and the `effects` that were learnt.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> jo.fit(*files).problem.periods
        7
    """
    job = Job.of(history, settings, forecast, product, location, upcoming=upcoming, today=today)
    return aloud(fit_job(job), job)


def fit_job(job: Job) -> Fit:
    own, means = job.histories(job.product, job.location)
    settings = job.completed(job.settings)
    headlines = (*job.today.headlines, *settings._defaults)
    return _with_warnings(fit_history(own, settings, means), job, headlines)


def plan(
    history: Any,
    settings: SettingsLike,
    *,
    product: str | None = None,
    forecast: Any = None,
    rule: AbstractRule | None = None,
    location: str | None = None,
    upcoming: Any = None,
    today: Any = None,
) -> Plan | Catalogue:
    """Today's orders from a sales history.

    A base-stock order is the forecast until the delivery after this one, plus a safety stock, less
    stock and open orders.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        product: Take this product alone.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        rule: A rule to follow, in the place of the settings' kind.
        location: Take this location alone.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.

    Returns:
        The `first_orders`, with the order sheet in `rows()`. Several products or locations, unless
        one is named, give a `Catalogue`.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> list(jo.plan(*files).first_orders)
        ['store', 'pickup', 'online']
    """
    job = Job.of(history, settings, forecast, product, location, upcoming=upcoming, today=today)
    return aloud(carry_out(job, rule=rule), job)


def backtest(
    history: Any,
    settings: SettingsLike,
    last: int,
    *,
    product: str | None = None,
    forecast: Any = None,
    progress: Progress | None = None,
    location: str | None = None,
    upcoming: Any = None,
    today: Any = None,
    rule: AbstractRule | None = None,
) -> Backtest | Catalogue:
    """Plan each of the last periods from its past alone, beside two baselines.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        last: How many periods to step through.
        product: Take this product alone.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        progress: Called now and then with the work done and its total.
        location: Take this location alone.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.
        rule: A rule to follow, in the place of the settings' kind. Its memory carries on from
            period to period.

    Returns:
        Avoidable cost and service in `methods`. Several products or locations, unless one is named,
        give a `Catalogue`.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> list(jo.backtest(*files, last=3).methods)
        ['jaxomni', 'textbook', 'same_forecast']
    """
    require_whole("last", last, 1, limits.HISTORY_DAYS)
    job = Job.of(
        history, settings, forecast, product, location, last=last, upcoming=upcoming, today=today
    )
    return carry_out(job, rule=rule, progress=progress)


def carry_out(
    job: Job,
    execution: Execution | None = None,
    rule: AbstractRule | None = None,
    progress: Progress | None = None,
) -> Any:
    """The one place that decides what is a catalogue: whatever has several parts.

    Given an `execution`, as by the command line, so is a file with a column of products or
    locations that happens to hold only one, so that its output keeps its form from day to day.
    """
    sales, parts = job.sales, job.parts()
    unnamed = isinstance(sales, Sales) and (
        (sales.products and job.product is None) or (sales.locations and job.location is None)
    )
    if job.warehouse and rule is not None:
        raise InputError("A rule is made for one shop. With [warehouse], give a kind, or no rule.")
    if len(parts) > 1 and rule is not None:
        raise InputError("A rule is made for one product and location: name it, or give no rule.")
    if len(parts) > 1 or job.warehouse or (unnamed and execution is not None and rule is None):
        return run_catalogue(job, execution or Execution(), progress)

    (part,) = parts
    job.require_terms()
    if part == (None, None) and (job.table is not None or job.open_orders.due):
        option = "--open-orders" if job.table is None else "--products"
        raise InputError(f"{option} needs a product column in the history; see --product-column.")
    work = Work(job, parts, None)
    if rule is None:
        work.learn(execution or Execution())
    others = [
        f"The option --{option} applies to a catalogue, and is not used for this single plan."
        for option in ("workers", "scheduler", "timeout")
        if getattr(execution, option, None) is not None and not work.learnt.summary
    ]
    others += notes_on(job, parts)
    for message in others:
        warn(message)
    job = replace(job, warnings=(*job.warnings, *others))
    own, means, lesson = work.taught(part)
    settings = job.checked_settings_for(part, own.channels)
    said = (*settings._defaults, *[_ALONE] * job.is_shared(part))
    said += (work.learnt.in_words(own.frequency),) * bool(work.learnt.summary)
    if job.last is not None:
        tested = backtest_history(own, settings, job.last, means, progress, lesson, rule)
        return _with_warnings(tested, job, said)
    result = plan_history(own, settings, means, rule, lesson)
    value = sum(result.first_orders.values()) * result.fit.problem.costs.order[0]
    if (budget := job.settings.budget) is not None and value > budget:
        raise InputError(
            f"Today's order takes {value:,.2f}, and plan.budget is {budget:,.2f}. A budget is "
            "shared out in a catalogue; for one product, limit the units with capacity.order."
        )
    return _with_warnings(result, job, (*headlines_of(job, parts), *said))


def _with_warnings(result: Result, job: Job, headlines: tuple[str, ...]) -> Result:
    first = distinct(result._headlines, headlines)
    return replace(
        result, _headlines=first, warnings=distinct(first, job.warnings, result.warnings)
    )
