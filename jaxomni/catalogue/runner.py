"""`plan_catalogue` and `backtest_catalogue`."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxomni.catalogue.engines import dask_engine, local_engine
from jaxomni.catalogue.tasks import Task
from jaxomni.files.disk import PathLike
from jaxomni.files.ledger import Ledger
from jaxomni.files.product_table import overridden, read_product_table
from jaxomni.files.settings import SettingsLike, planning_inputs
from jaxomni.forecasting.history import Sales
from jaxomni.planning.catalogue import Catalogue
from jaxomni.runtime import limits
from jaxomni.runtime.devices import cores
from jaxomni.runtime.errors import InputError, require_whole
from jaxomni.simulation.monte_carlo import Progress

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
) -> Catalogue:
    """Plan every product of a history. `products`, a file or frame, overrides settings by
    product.
    """
    return _run(history, settings, None, products, forecast, execution or Execution(), progress)


def backtest_catalogue(
    history: Any,
    settings: SettingsLike,
    last: int,
    *,
    products: Any = None,
    forecast: Any = None,
    execution: Execution | None = None,
    progress: Progress | None = None,
) -> Catalogue:
    """Backtest every product over its `last` periods. Other arguments as for `plan_catalogue`."""
    require_whole("last", last, 1, limits.HISTORY_DAYS)
    return _run(history, settings, last, products, forecast, execution or Execution(), progress)


def _run(
    history: Any,
    settings: SettingsLike,
    last: int | None,
    table: Any,
    forecast: Any,
    execution: Execution,
    progress: Progress | None,
) -> Catalogue:
    sales, shop, means = planning_inputs(history, settings, forecast)
    if not isinstance(sales, Sales) or not sales.products:
        raise InputError("The history has no product column. Name it with --product-column.")
    if means is not None and not (isinstance(means, Sales) and means.products):
        raise InputError("The forecast needs a product column, as the history has.")
    overrides = {} if table is None else read_product_table(table, shop.reading)
    command = "plan" if last is None else "backtest"
    results = {
        name: {"failure": "It has no sales in the history."}
        for name in overrides.keys() - set(sales.products)
    }
    total, fingerprints, reused = len(results) + len(sales.products), {}, set()

    def finished(product: str, result: dict) -> None:
        results[product] = result
        if progress:
            progress(len(results), total)

    def jobs(ledger: Ledger) -> Iterator[tuple[str, bytes]]:
        for product, own in zip(sales.products, sales, strict=True):
            try:
                own_means = means.of(product) if isinstance(means, Sales) else None
                task = Task(own, overridden(shop, overrides.get(product, {})), own_means, last)
            except InputError as error:
                finished(product, {"failure": str(error)})
                continue
            fingerprints[product] = task.fingerprint()
            if (saved := ledger.get(command, product, fingerprints[product])) is None:
                yield product, pickle.dumps(task)
            else:
                reused.add(product)
                finished(product, saved)

    place = None if execution.folder is None else Path(execution.folder) / "progress.sqlite"
    cluster = execution.scheduler
    timeout = execution.timeout or _SECONDS + _SECONDS_PER_STEP * (last or 0)
    with (
        dask_engine(cluster) if cluster else local_engine(execution.workers or cores()) as engine,
        contextlib.closing(Ledger(place)) as ledger,
    ):
        for product, result in engine(jobs(ledger), timeout):
            # A failure is not kept, so the next run tries it again.
            if "failure" not in result:
                ledger.put(command, product, fingerprints[product], result)
            finished(product, result)

    ordered = sorted(results.items())
    return Catalogue(
        command,
        sales.channels,
        {product: row for product, row in ordered if "failure" not in row},
        {product: row["failure"] for product, row in ordered if "failure" in row},
        len(reused),
        sales.notes,
    )
