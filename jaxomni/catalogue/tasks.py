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
from jaxomni.planning.backtest_result import Backtest
from jaxomni.planning.backtesting import Stepper, backtest_history
from jaxomni.planning.planner import plan_history
from jaxomni.planning.pooled import past_of
from jaxomni.planning.product_line import chart_of, facts_of, row_of
from jaxomni.planning.screening import ROW
from jaxomni.planning.settings import Settings
from jaxomni.pooling.lesson import Lesson, lesson_from, verdict_on
from jaxomni.pooling.replay import Past
from jaxomni.pooling.shelf import Terms
from jaxomni.runtime.errors import JaxomniError, JaxomniWarning, NeedsAnswer
from jaxomni.runtime.version import __version__, source_digest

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

    def fingerprint(self) -> str:
        """Of everything that the result depends on. Other products count only by what it learns."""
        settings = dataclasses.asdict(self.settings) | {"reading": None}
        code = self.version, _libraries()
        digest = hashlib.sha256(
            repr((plain(settings), self.last, self.minimum_value, code)).encode()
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
class Round:
    """One period of a backtest whose orders are chosen together with other products'."""

    so_far: Task | bytes  # at first the task, and then its pickled `Stepper`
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
            if task.last is None:
                return plain(_planned(task))
            return _summed_up(
                backtest_history(
                    task.history, task.settings, task.last, task.forecast, lesson=task.lesson
                )
            )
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


def _next_round(task: Round) -> dict:
    if isinstance(first := task.so_far, Task):
        stepper = Stepper(
            first.history, first.settings, first.last or 0, first.forecast, first.lesson
        )
    else:
        stepper = pickle.loads(first)
        stepper.advance(task.chosen)
    if stepper.period == len(stepper.history):
        return _summed_up(stepper.result())
    stepper.plan()
    return {
        "curves": stepper.curves(task.minimum_value),
        "unit_cost": float(stepper.decisions["jaxomni"].problem.costs.order[0]),
        "stepper": pickle.dumps(stepper),
    }


def _summed_up(result: Backtest) -> dict:
    methods, problem = result.methods, result._problem
    ours = methods["jaxomni"]
    shelved = ("units_lost", "units_wasted") if problem and problem._beyond_robust else ()
    row = {
        **{name: summary["avoidable_cost"] for name, summary in methods.items()},
        "ratio_to_textbook": ours["ratio_to_textbook"],
        "lowest_fill_rate": min(ours["fill_rate"].values()),
        "mean_stock": sum(ours["mean_stock"].values()),
        **{name: ours[name] for name in shelved},
        "demand": result.demand.sum(),
        **{f"met_{name}": result._met(name).sum() for name in methods},
    }
    return plain({"row": row, "warnings": result.warnings})
