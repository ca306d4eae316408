"""A user's rule in a plan, whose first period has a past."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.forecasting.history import History
from jaxomni.model.problem import Problem
from jaxomni.planning.packs import Adjusted
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import BY_CHANNEL
from jaxomni.rules.base import AbstractRule, Observation
from jaxomni.runtime.errors import NeedsAnswer
from jaxomni.shop.decisions import ask_orders


class Resumed(Adjusted):
    """`rule`, with the sales of the period before, and any memory that it had at its close."""

    sales: Float[np.ndarray, " 3"]
    memory: Any = None

    @staticmethod
    def after(history: History, rule: AbstractRule) -> "Resumed":
        """The history does not tell what stock a rule would have seen, so memory starts afresh."""
        known = np.ma.masked_invalid(history.sales)
        return Resumed(rule, np.array([(0.0, *column.compressed())[-1] for column in known.T]))

    def initial_memory(self, problem: Problem) -> Any:
        return self.rule.initial_memory(problem) if self.memory is None else self.memory

    def _orders(self, problem: Problem, seen: Observation) -> list[Array]:
        sales = [jnp.where(seen.period == 0, self.sales[c], seen.sales[c]) for c in range(3)]
        return list(ask_orders(problem, self.rule, seen._replace(sales=sales)))  # type: ignore[arg-type]


def require_stock_by_channel(settings: Settings, rule: AbstractRule | None) -> None:
    if rule is not None and settings._one_shelf:
        raise NeedsAnswer(f"One stock figure is one shelf, and a rule orders apart. {BY_CHANNEL}")
