"""One product's work. A task carries all that it needs, so workers share no disk."""

import dataclasses
import functools
import hashlib
import pickle
import warnings
from dataclasses import dataclass, field
from importlib import metadata

import jax
import numpy as np

from jaxomni.files.documents import plain, to_json
from jaxomni.forecasting.history import History
from jaxomni.planning.backtesting import Stepper
from jaxomni.planning.defaults import DAYS, warehouse_defaults
from jaxomni.planning.planner import plan_history
from jaxomni.planning.pooled import past_of
from jaxomni.planning.product_line import chart_of, facts_of, row_of
from jaxomni.planning.screening import ROW
from jaxomni.planning.settings import Settings
from jaxomni.planning.warehouse import Warehouse
from jaxomni.pooling.lesson import Lesson, lesson_from, verdict_on
from jaxomni.pooling.replay import Past
from jaxomni.pooling.shelf import Terms
from jaxomni.runtime.errors import JaxomniError, JaxomniWarning, NeedsAnswer, distinct
from jaxomni.runtime.version import __version__, source_digest
from jaxomni.warehouse.backtesting import ProductStepper
from jaxomni.warehouse.planner import plan_product
from jaxomni.warehouse.product import Branch, Product

_LIBRARIES = ("jax", "numpy", "scipy", "optax", "holidays")


def _code() -> str:
    return f"{__version__} ({source_digest()[:12]})"


@functools.cache
def _libraries() -> list[str]:
    return [metadata.version(name) for name in _LIBRARIES]


@dataclass(frozen=True)
class Task:
    history: History
    settings: Settings
    forecast: History | None
    last: int | None  # periods to backtest; None to plan
    # Its supplier's, if orders are chosen together and so need cost curves.
    minimum_value: float | None = None
    lesson: Lesson | None = None
    version: str = field(default_factory=_code)

    @property
    def defaults(self) -> tuple[str, ...]:
        return self.settings._defaults

    def fingerprint(self) -> str:
        """Of everything that the result depends on. Other products count only by what it learns."""
        code = self.version, _libraries()
        digest = hashlib.sha256(
            repr((_described(self.settings), self.last, self.minimum_value, code)).encode()
        )
        for learnt in jax.tree.leaves((self.lesson, self.history._borrowed, self.history._model)):
            digest.update(np.asarray(learnt).tobytes())
        for history in filter(None, (self.history, self.forecast)):
            words = [
                str(history.dates[0]),
                history.frequency,
                history.channels,
                history._week_dates,
                history._unrecorded,
            ]
            digest.update(to_json(words).encode())
            tables = history.sales, history.sold_out, history._flagged
            for values in (*tables, *history.drivers.values()):
                digest.update(b"" if values is None else values.tobytes())
        return digest.hexdigest()

    def rows_named_by(self, said: list[str]) -> str | None:
        """A digest of the file's row numbers, if a warning names one. They move with other
        products' rows, so the fingerprint leaves them out.
        """
        rows = self.history._file_rows
        if rows is None or not any(ROW in message for message in said):
            return None
        return hashlib.sha256(rows.tobytes()).hexdigest()


@dataclass(frozen=True)
class ProductTask:
    """A product in a warehouse and all its shops."""

    warehouse: Warehouse
    settings: Settings  # by which the warehouse buys
    shops: dict[str, Task]
    last: int | None
    minimum_value: float | None
    version: str = field(default_factory=_code)

    @property
    def defaults(self) -> tuple[str, ...]:
        shops = (x for task in self.shops.values() for x in task.defaults if not x.startswith(DAYS))
        frequency = next(iter(self.shops.values())).history.frequency
        own = warehouse_defaults(self.warehouse, frequency)
        return distinct(self.settings._defaults, shops, own)

    def product(self) -> Product:
        shops = {
            at: Branch(x.history, x.settings, x.forecast, x.lesson) for at, x in self.shops.items()
        }
        return Product(self.warehouse, self.settings, shops, self.last or 0)

    def fingerprint(self) -> str:
        shops = {location: task.fingerprint() for location, task in self.shops.items()}
        own = self.warehouse, _described(self.settings), self.minimum_value, shops
        return hashlib.sha256(repr(own).encode()).hexdigest()

    def rows_named_by(self, said: list[str]) -> str | None:
        return "".join(task.rows_named_by(said) or "" for task in self.shops.values()) or None


def _described(settings: Settings) -> dict:
    return plain(dataclasses.asdict(settings) | {"reading": None})


@dataclass(frozen=True)
class Round:
    """One period of a backtest whose orders are chosen together with other products'."""

    so_far: Task | ProductTask | bytes  # at first the task, and then its pickled stepper
    chosen: dict[str, tuple[np.ndarray, float]] | None  # for the period that it last planned
    minimum_value: float
    version: str = field(default_factory=_code)


@dataclass(frozen=True)
class Recollection:
    """One product's past, for the catalogue's rule to learn from."""

    task: Task
    seasons: np.ndarray
    kept: int
    judged: int
    version: str = field(default_factory=_code)

    def fingerprint(self) -> str:
        return self.task.fingerprint() + hashlib.sha256(self.seasons.tobytes()).hexdigest()


@dataclass(frozen=True)
class Course:
    """Training the catalogue's rule: to judge it, or to use it."""

    shelves: list[tuple[Terms, Past]]
    judged: int
    frequency: str
    judging: bool
    version: str = field(default_factory=_code)


def perform(payload: bytes) -> dict:
    """The product's "row" and "warnings", or its `refusal`. Nothing that one product does stops
    the rest.
    """
    try:
        task = pickle.loads(payload)
        if task.version != _code():
            return {"failure": f"A worker has jaxomni {_code()}: install {task.version}."}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxomniWarning)
            if isinstance(task, Round):
                return _next_round(task)
            if isinstance(task, Recollection | Course):
                return _learnt(task)
            if task.last is not None:
                return _backtested(task)
            return plain(_planned(task)) if isinstance(task, Task) else _planned_together(task)
    except JaxomniError as error:
        return refusal(error)
    except Exception as error:
        return {"failure": f"Unexpected {type(error).__name__}: {error}"}


def refusal(error: JaxomniError) -> dict:
    return {"held" if isinstance(error, NeedsAnswer) else "failure": str(error)}


def _learnt(task: Recollection | Course) -> dict:
    if isinstance(task, Recollection):
        history, settings = task.task.history, task.task.settings
        return {"shelves": past_of(history, settings, task.seasons, task.kept, task.judged)}
    key, work = ("verdict", verdict_on) if task.judging else ("lesson", lesson_from)
    return plain({key: work(task.shelves, task.judged, task.frequency)})


def _planned(task: Task) -> dict:
    plan = plan_history(task.history, task.settings, task.forecast, lesson=task.lesson)
    curves = None
    if task.minimum_value is not None and plan._decision is not None:
        curves = plan._decision.curves(np.array([*plan.first_orders.values()]), task.minimum_value)
    return {
        "row": row_of(plan, task.settings),
        "warnings": plan.warnings,
        "facts": facts_of(plan, task.settings),
        "chart": chart_of(plan),
        "curves": curves,
    }


def _planned_together(task: ProductTask) -> dict:
    product = task.product()
    return _with_refusals(plan_product(product, task.minimum_value), product)


def _stepper(task: Task | ProductTask) -> Stepper | ProductStepper:
    if isinstance(task, ProductTask):
        return ProductStepper(task.product(), task.last or 0)
    return Stepper(task.history, task.settings, task.last or 0, task.forecast, task.lesson)


def _backtested(task: Task | ProductTask) -> dict:
    stepper = _stepper(task)
    while not stepper.is_finished:
        stepper.plan()
        stepper.advance()
    return _summed_up(stepper)


def _next_round(task: Round) -> dict:
    if isinstance(task.so_far, bytes):
        stepper = pickle.loads(task.so_far)
        stepper.advance(task.chosen)
    else:
        stepper = _stepper(task.so_far)
    if stepper.is_finished:
        return _summed_up(stepper)
    stepper.plan()
    return {
        "curves": stepper.curves(task.minimum_value),
        "unit_cost": stepper.unit_cost,
        "stepper": pickle.dumps(stepper),
    }


def _summed_up(stepper: Stepper | ProductStepper) -> dict:
    if isinstance(stepper, ProductStepper):
        return _with_refusals(stepper.summary(), stepper.product)
    return plain(stepper.summary())


def _with_refusals(result: dict, product: Product) -> dict:
    return plain(result) | {"refused": {at: refusal(x) for at, x in product.refused.items()}}
