"""`plan_catalogue` and `backtest_catalogue`."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxomni.catalogue.engines import dask_engine, local_engine
from jaxomni.catalogue.job import NO_STOCK, Job
from jaxomni.catalogue.tasks import Task, refusal
from jaxomni.engine.monte_carlo import Progress
from jaxomni.files.disk import PathLike
from jaxomni.files.ledger import Ledger
from jaxomni.files.product_table import Part, without_zeros
from jaxomni.files.settings import SettingsLike
from jaxomni.forecasting.history import History, label_of
from jaxomni.forecasting.sales import Sales
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.known_ahead import require_upcoming
from jaxomni.planning.outlook import Outlook
from jaxomni.runtime import limits
from jaxomni.runtime.cores import cores
from jaxomni.runtime.errors import InputError, require_whole, warn

_SECONDS, _SECONDS_PER_STEP = 900, 10


@dataclass(frozen=True)
class Execution:
    """Where a catalogue runs, and where its finished products are kept."""

    folder: PathLike | None = None  # holds progress.sqlite; without it nothing is kept
    workers: int | None = None  # local processes; by default one per core
    scheduler: str | None = None  # a Dask scheduler's address, in place of local processes
    timeout: float | None = None  # seconds per product

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_whole("workers", self.workers, 1, 1024)
            if self.scheduler:
                raise InputError("workers counts local processes: leave it out with a scheduler.")
        if self.timeout is not None and not 0 < self.timeout < 1e6:
            raise InputError(f"timeout is {self.timeout}: give a number of seconds above 0.")


def plan_catalogue(
    history: Any,
    settings: SettingsLike,
    *,
    products: Any = None,
    forecast: Any = None,
    execution: Execution | None = None,
    progress: Progress | None = None,
    upcoming: Any = None,
    today: Any = None,
) -> Catalogue:
    """Plan every product of a history, at every location if the settings name that column.

    Args:
        history: A path, a pandas or Polars frame, a list of them, or what `load_sales` returns.
        settings: A settings file, a dictionary of the same shape, or `Settings`.
        products: A file or frame that overrides settings by product or location.
        forecast: Your own means for past and future periods, laid out like a history. Only their
            errors are then modelled.
        execution: Where it runs, and where finished products are kept.
        progress: Called now and then with the work done and its total.
        upcoming: A file or frame with the drivers' future values.
        today: The date to plan for, such as "2025-07-01". Sales from then on are left out.

    Returns:
        The `products` that were planned, those `held` for an answer, and the `failures`.

    Examples:
        >>> import jaxomni as jo
        >>> import pandas as pd
        >>> sales = pd.read_csv(jo.example("sales"), comment="#").assign(sku="scone")
        >>> list(jo.plan_catalogue(sales, jo.example("settings")).products)
        ['scone']
    """
    job = Job.of(history, settings, forecast, table=products, upcoming=upcoming, today=today)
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
        products: A file or frame that overrides settings by product or location.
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
    """A script reads no page, so what is in doubt about its orders is warned of. The date and a
    stock of zero are in no doubt.
    """
    for message in result._headlines:
        if message not in job.today.headlines and not message.startswith(NO_STOCK):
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
    parts, whole = job.parts(), job.today.reached_by(sales.total())
    if last is None and job.upcoming is None:
        require_upcoming(whole, job.settings.periods)
    sold = {*parts, *((product, None) for product, _ in parts), *((None, at) for _, at in parts)}
    everything = job.table is not None and job.product is None and job.location is None
    unsold = [part for part in job.stocks.table.rows if everything and part not in sold]
    results, reused, outdated = _work_through(job, parts, execution, progress)
    results |= {label_of(*part): {"failure": _unsold(part, parts)} for part in unsold}

    def having(key: str) -> dict[str, Any]:
        return {name: result[key] for name, result in sorted(results.items()) if key in result}

    said = having("warnings")
    headlines = job.headlines([part for part in parts if label_of(*part) in said])
    redone = [
        f"{outdated:,} product(s) in the folder were done again, as their sales, their "
        "settings or jaxomni's code had changed."
    ] * bool(outdated)
    catalogue = Catalogue(
        "plan" if last is None else "backtest",
        sales.channels,
        {name: row | {"warnings": " ".join(said[name])} for name, row in having("row").items()},
        having("failure"),
        reused,
        (*sales.notes, *job.stocks.table.notes, *redone),
        whole._recorded(),
        {label_of(p, at): (p or "", at or "") for p, at in (*parts, *unsold) if sales.locations},
        held=having("held"),
        _headlines=headlines,
        _warnings={"": [*headlines, *job.warnings], **said},
        _one_shelf=any(chart["one_shelf"] for chart in having("chart").values()),
    )
    named = {label_of(*part): part for part in parts}
    for product, _ in catalogue.needing_a_look() if last is None else ():
        own = job.histories(*named[product])[0]
        catalogue._outlooks[product] = _outlook(own, **results[product]["chart"])
    return catalogue


def _work_through(
    job: Job, parts: list[Part], execution: Execution, progress: Progress | None
) -> tuple[dict[str, dict], int, int]:
    """Each part's result, how many were in the folder already, and how many there were outdated."""
    command = "plan" if job.last is None else "backtest"
    results, fingerprints, reused, outdated = dict[str, dict](), {}, set(), set[str]()

    def finished(product: str, result: dict) -> None:
        results[product] = result
        if progress:
            progress(len(results), len(parts))

    def tasks(ledger: Ledger) -> Iterator[tuple[str, bytes]]:
        for part in parts:
            product = label_of(*part)
            try:
                own, own_means = job.histories(*part)
                task = Task(own, job.settings_for(part), own_means, job.last)
            except InputError as error:
                finished(product, refusal(error))
                continue
            fingerprints[product] = task.fingerprint()
            saved = ledger.get(command, product, fingerprints[product])
            if saved is None or saved["file_rows"] != task.rows_named_by(saved["warnings"]):
                outdated.update([product] * ledger.has(command, product))
                yield product, pickle.dumps(task)
            else:
                reused.add(product)
                finished(product, saved)

    place = None if execution.folder is None else Path(execution.folder) / "progress.sqlite"
    cluster = execution.scheduler
    timeout = execution.timeout or _SECONDS + _SECONDS_PER_STEP * (job.last or 0)
    with (
        dask_engine(cluster) if cluster else local_engine(execution.workers or cores()) as engine,
        contextlib.closing(Ledger(place)) as ledger,
    ):
        for product, result in engine(tasks(ledger), timeout):
            # What failed or is held is not kept, so the next run tries it again.
            if "row" in result:
                ledger.put(command, product, fingerprints[product], result)
            finished(product, result)
    return results, len(reused), len(outdated)


def _outlook(history: History, one_shelf: bool, ranges: list, events: dict[str, str]) -> Outlook:
    mean, low, high = map(np.array, ranges)
    past = history._recorded()._as_one_channel() if one_shelf else history._recorded()
    return Outlook(past, history.future(len(mean)), mean, low, high, events)


def _unsold(part: Part, parts: list[Part]) -> str:
    def loosely(one: Part) -> list[str]:
        return [without_zeros(code).casefold() for code in one if code]

    wanted = loosely(part)
    alike = " or ".join([f"'{label_of(*one)}'" for one in parts if loosely(one) == wanted][:3])
    return "It has no sales in the history." + f" Did you mean {alike}?" * bool(alike)
