"""`plan_catalogue` and `backtest_catalogue`."""

from collections import defaultdict
from typing import Any

from jaxomni.catalogue.execution import Execution, Work
from jaxomni.catalogue.job import Job
from jaxomni.catalogue.learning import TRAINED
from jaxomni.catalogue.remarks import NO_STOCK, headlines_of, notes_on
from jaxomni.catalogue.unsold import unsold_rows
from jaxomni.engine.monte_carlo import Progress
from jaxomni.files.settings import SettingsLike
from jaxomni.files.stock.labels import Part
from jaxomni.forecasting.history import label_of
from jaxomni.forecasting.sales import Sales
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.cost_curves import Curves
from jaxomni.planning.defaults import BY_DEFAULT
from jaxomni.planning.known_ahead import require_upcoming
from jaxomni.planning.product_line import Facts
from jaxomni.planning.purchasing import Planned, final_rows
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, distinct, require_whole, warn


def plan_catalogue(
    history: Any,
    settings: SettingsLike = None,
    *,
    products: Any = None,
    forecast: Any = None,
    execution: Execution | None = None,
    progress: Progress | None = None,
    upcoming: Any = None,
    today: Any = None,
    open_orders: Any = None,
) -> Catalogue:
    """Plan every product of a history, at every location if the settings name that column, and
    choose the orders together where they share a budget or a supplier's terms.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        products: A stock export, or any file or frame of settings by product or location.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        execution: Where it runs, and where finished products are kept.
        progress: Called now and then with the work done and its total.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.
        open_orders: A file or frame with a product, a quantity and a due date in each row.

    Returns:
        The `products` that were planned, their `purchase_orders()` and `spend`, those `held` for
        an answer, and the `failures`. With a warehouse, also the `transfers()`.

    Examples:
        >>> import jaxomni as jo
        >>> import pandas as pd
        >>> sales = pd.read_csv(jo.example("sales"), comment="#").assign(sku="scone")
        >>> list(jo.plan_catalogue(sales, jo.example("settings")).products)
        ['scone']
    """
    job = Job.of(
        history,
        settings,
        forecast,
        table=products,
        upcoming=upcoming,
        today=today,
        open_orders=open_orders,
    )
    return aloud(run_catalogue(job, execution or Execution(), progress), job)


def backtest_catalogue(
    history: Any,
    settings: SettingsLike,
    last: int,
    *,
    products: Any = None,
    forecast: Any = None,
    execution: Execution | None = None,
    progress: Progress | None = None,
    upcoming: Any = None,
    today: Any = None,
) -> Catalogue:
    """Backtest every product of a history.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        last: How many periods to step through.
        products: A stock export, or any file or frame of settings by product or location.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        execution: Where it runs, and where finished products are kept.
        progress: Called now and then with the work done and its total.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.

    Returns:
        Each method's avoidable cost in `products`, and the `failures`.

    Examples:
        >>> import jaxomni as jo
        >>> import pandas as pd
        >>> sales = pd.read_csv(jo.example("sales"), comment="#").assign(sku="scone")
        >>> list(jo.backtest_catalogue(sales, jo.example("settings"), 3).products)
        ['scone']
    """
    require_whole("last", last, 1, limits.HISTORY_DAYS)
    job = Job.of(
        history, settings, forecast, table=products, last=last, upcoming=upcoming, today=today
    )
    return run_catalogue(job, execution or Execution(), progress)


def aloud(result: Any, job: Job) -> Any:
    """A script reads no page, so what is in doubt about its orders is warned of. The date, the
    defaults and a stock of zero are in no doubt.
    """
    for message in result._headlines:
        if message not in job.today.headlines and not message.startswith(
            (NO_STOCK, BY_DEFAULT, TRAINED)
        ):
            warn(message)
    if held := getattr(result, "held", None):
        warn(f"{len(held):,} product(s) are in no order until they get an answer: see `held`.")
    return result


def run_catalogue(job: Job, execution: Execution, progress: Progress | None) -> Catalogue:
    sales, means, last = job.sales, job.means, job.last
    if not isinstance(sales, Sales) or not (sales.products or sales.locations):
        raise InputError("The history has no product column. Name it with --product-column.")
    if means is not None and sales.products and not getattr(means, "products", ()):
        raise InputError("The forecast needs a product column, as the history has.")
    job.require_terms()
    parts, whole = list(job.shops_of), job.today.reached_by(sales.total())
    if last is None and job.upcoming is None:
        require_upcoming(whole, job.settings.periods)
    work = Work(job, parts, progress)
    work.carry_out(execution)
    unsold, left_out = unsold_rows(job)
    refused = _refused_shops(work)
    results = work.results | {label_of(*part): x for part, x in (unsold | refused).items()}

    def having(key: str) -> dict[str, Any]:
        return {name: result[key] for name, result in sorted(results.items()) if key in result}

    said = having("warnings")
    done = {label_of(*part): part for part in parts if label_of(*part) in said}
    lacking = _without_shops(job, refused)
    said = {key: [*lacking.get(key, ()), *words] for key, words in said.items()}
    rows = {key: row | {"warnings": " ".join(said[key])} for key, row in having("row").items()}
    if last is None:
        planned = {key: _planned(job, done[key], row, results[key]) for key, row in rows.items()}
        rows = final_rows(planned, job.suppliers.terms, job.settings.budget, job.date)
    shops = [x for part in done.values() for x in job.shops_of[part] if x not in refused]
    headlines = headlines_of(job, shops)
    redone = [
        f"{work.outdated:,} product(s) in the folder were done again, as their sales, their "
        "settings or jaxomni's code had changed."
    ] * bool(work.outdated)
    defaults = [
        words + f" That is so for {count:,} of {len(parts):,}." * (count < len(parts))
        for words, count in work.defaults.items()
    ]
    return Catalogue(
        "plan" if last is None else "backtest",
        sales.channels,
        rows,
        having("failure"),
        work.reused,
        (*sales.notes, *notes_on(job, list(distinct(done.values(), shops))), *left_out, *redone),
        whole._recorded(),
        {
            label_of(p, at): (p or "", at or "")
            for p, at in (*parts, *unsold, *refused)
            if sales.locations
        },
        having("chart"),
        held=having("held"),
        defaults=tuple(defaults),
        date=str(job.date) if last is None else None,
        budget=job.settings.budget,
        learning=work.learnt.summary,
        _learnt=work.learnt.in_words(sales.frequency),
        warehouse=job.warehouse,
        _transfers=having("transfers"),
        _locations=having("locations"),
        _terms=job.suppliers.terms,
        _headlines=headlines,
        _warnings={"": [*headlines, *job.warnings], **said},
        _one_shelf=any(chart["one_shelf"] for chart in having("chart").values()),
    )


def _refused_shops(work: Work) -> dict[Part, dict]:
    """Behind a warehouse, those that are held or have failed, before their work or in it."""
    return work.refused | {
        (product, location): refusal
        for product, at in work.parts
        for location, refusal in work.results[label_of(product, at)].get("refused", {}).items()
    }


def _without_shops(job: Job, refused: dict[Part, dict]) -> dict[str, list[str]]:
    """A warning for each of their products."""
    places = defaultdict(list)
    for part in sorted(refused):
        places[label_of(*job.buyer_of(part))].append(part[1] or "")
    words = "Nothing is sent to {}, or bought for the demand there: see held.csv or failures.csv."
    return {key: [words.format(", ".join(names))] for key, names in places.items()}


def _planned(job: Job, part: Part, row: dict, result: dict) -> Planned:
    given = job.stocks.table.changes(*part)
    about = {name: given.get(f"product.{name}", "") for name in ("name", "group")}
    return Planned(
        row | about | {"supplier": job.suppliers.name_of(part)},
        Facts(*result["facts"]),
        result["curves"] and Curves.of(result["curves"]),
    )
