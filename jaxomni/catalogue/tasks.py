"""One product's work. A task carries all that it needs, so workers share no disk."""

import dataclasses
import functools
import hashlib
import pickle
import warnings
from dataclasses import dataclass, field
from importlib import metadata

import numpy as np

from jaxomni.files.documents import plain, to_json
from jaxomni.forecasting.history import History
from jaxomni.model.problem import Problem
from jaxomni.planning.backtesting import backtest_history
from jaxomni.planning.planner import plan_history
from jaxomni.planning.screening import ROW
from jaxomni.planning.settings import Settings
from jaxomni.planning.sheet import Line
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
    version: str = field(default_factory=_code)

    def fingerprint(self) -> str:
        """Of everything that the result depends on, and of nothing about other products."""
        settings = dataclasses.asdict(self.settings) | {"reading": None}
        code = self.version, _libraries()
        digest = hashlib.sha256(repr((plain(settings), self.last, code)).encode())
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
            result = _planned(task) if task.last is None else _backtested(task, task.last)
        return plain(result | {"file_rows": task.rows_named_by(result["warnings"])})
    except JaxomniError as error:
        return refusal(error)
    except Exception as error:
        return {"failure": f"Unexpected {type(error).__name__}: {error}"}


def refusal(error: JaxomniError) -> dict:
    return {"held" if isinstance(error, NeedsAnswer) else "failure": str(error)}


def _planned(task: Task) -> dict:
    plan = plan_history(task.history, task.settings, task.forecast)
    sheet, outlook = plan._sheet(), plan._outlook()
    row = {
        **plan.first_orders,
        "bound": plan.bound,
        "expected_cost": plan.simulation.mean,
        "forecast": float(np.sum(plan.fit.problem.demand.mean)),
        "lowest_fill_rate": min(plan.reachable_fill_rate.values()),
        "outside_support": plan.fit.outside_support["any"],
        "model": plan.fit.model,
        **_shelved(plan.fit.problem, vars(plan.simulation.details)),
        "arrival": next(iter(sheet.values())).arrival,
        **{
            f"{key}_{name}": getattr(sheet[name], key)
            for key in Line._fields[1:-1]
            for name in sheet
        },
    }
    chart = {"one_shelf": plan.fit._one_shelf, "ranges": outlook[2:-1], "events": outlook.events}
    return {"row": row, "warnings": plan.warnings, "chart": chart}


def _backtested(task: Task, last: int) -> dict:
    result = backtest_history(task.history, task.settings, last, task.forecast)
    methods = result.methods
    row = {
        **{name: summary["avoidable_cost"] for name, summary in methods.items()},
        "ratio_to_textbook": methods["jaxomni"]["ratio_to_textbook"],
        "lowest_fill_rate": min(methods["jaxomni"]["fill_rate"].values()),
        "mean_stock": sum(methods["jaxomni"]["mean_stock"].values()),
    } | _shelved(result._problem, methods["jaxomni"])
    return {"row": row, "warnings": result.warnings}


def _shelved(problem: Problem | None, numbers: dict) -> dict:
    names = ("units_lost", "units_wasted") if problem and problem._beyond_robust else ()
    return {name: numbers[name] for name in names}
