"""One product's work. A task carries all that it needs, so workers share no disk."""

import dataclasses
import hashlib
import pickle
import warnings
from dataclasses import dataclass

import numpy as np

from jaxomni.files.documents import plain, to_json
from jaxomni.forecasting.history import History
from jaxomni.model.problem import Problem
from jaxomni.planning.backtesting import backtest_history
from jaxomni.planning.planner import plan_history
from jaxomni.planning.settings import Settings
from jaxomni.planning.sheet import Line
from jaxomni.runtime.errors import JaxomniError, JaxomniWarning
from jaxomni.runtime.version import __version__


@dataclass(frozen=True)
class Task:
    history: History
    settings: Settings
    forecast: History | None
    last: int | None  # periods to backtest; None to plan
    version: str = __version__

    def fingerprint(self) -> str:
        """Of everything that the result depends on, and of nothing about other products."""
        settings = dataclasses.asdict(self.settings) | {"reading": None}
        digest = hashlib.sha256(repr((plain(settings), self.last, self.version)).encode())
        for history in filter(None, (self.history, self.forecast)):
            words = [
                str(history.dates[0]),
                history.frequency,
                history.channels,
                history._week_dates,
            ]
            digest.update(to_json(words).encode())
            for values in (history.sales, history.sold_out, *history.drivers.values()):
                digest.update(b"" if values is None else values.tobytes())
        return digest.hexdigest()


def perform(payload: bytes) -> dict:
    """The product's row, or {"failure": reason}. Nothing that one product does stops the rest."""
    try:
        task = pickle.loads(payload)
        if task.version != __version__:
            return {"failure": f"A worker has jaxomni {__version__}: install {task.version}."}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxomniWarning)
            row = _planned(task) if task.last is None else _backtested(task, task.last)
        doubts = (str(w.message) for w in caught if issubclass(w.category, JaxomniWarning))
        return plain(row | {"warnings": " ".join(dict.fromkeys(doubts))})
    except JaxomniError as error:
        return {"failure": str(error)}
    except Exception as error:
        return {"failure": f"Unexpected {type(error).__name__}: {error}"}


def _planned(task: Task) -> dict:
    plan = plan_history(task.history, task.settings, task.forecast)
    sheet = plan._sheet()
    return {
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
        "chart": plan._outlook()[1:],
    }


def _backtested(task: Task, last: int) -> dict:
    result = backtest_history(task.history, task.settings, last, task.forecast)
    methods = result.methods
    return {
        **{name: summary["avoidable_cost"] for name, summary in methods.items()},
        "ratio_to_textbook": methods["jaxomni"]["ratio_to_textbook"],
        "lowest_fill_rate": min(methods["jaxomni"]["fill_rate"].values()),
        "mean_stock": sum(methods["jaxomni"]["mean_stock"].values()),
    } | _shelved(result._problem, methods["jaxomni"])


def _shelved(problem: Problem | None, numbers: dict) -> dict:
    names = ("units_lost", "units_wasted") if problem and problem._beyond_robust else ()
    return {name: numbers[name] for name in names}
