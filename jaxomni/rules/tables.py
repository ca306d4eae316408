"""Rules whose numbers are tables with a row for each period, or if stationary one row alone."""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, require_shape
from jaxomni.runtime.xla.tables import Row

Tabled = TypeVar("Tabled", bound=AbstractRule)


def is_stationary(rule: Any) -> bool:
    return np.ndim(rule.oshds_share) == 0 if hasattr(rule, "oshds_share") else rule._is_stationary


def indexed(rule: Tabled) -> Tabled:
    """With tables that take a period, even if it is stationary."""
    if not is_stationary(rule):
        return rule
    return replace(rule, **{name: Row(x) for name, x in vars(rule).items() if x is not None})


def made_stationary(rule: Tabled) -> Tabled:
    """Medians, as the first and last periods are unlike the rest."""
    return rule if is_stationary(rule) else jax.tree.map(lambda x: np.median(x, axis=0), rule)


def over_periods(rule: Tabled, periods: int) -> Tabled:
    if not is_stationary(rule):
        return rule
    return jax.tree.map(lambda row: np.repeat(np.asarray(row)[None], periods, axis=0), rule)


def require_periods(problem: Problem, rule: AbstractRule, name: str) -> None:
    if is_stationary(rule):
        require_shape(name, getattr(rule, name), (3,), "channels")
    else:
        axes = "periods, channels; only a stationary rule runs on any horizon"
        require_shape(name, getattr(rule, name), (problem.periods, 3), axes)


def rule_rows(problem: Problem, rule: AbstractRule, names: dict[str, np.ndarray]) -> list[dict]:
    """`names` are the (H, 3) arrays, each with the channels that it matters to."""
    ordering = np.asarray(problem._order_days)
    columns = {"period": np.arange(1, problem.periods + 1)}
    if is_stationary(rule):
        rule, ordering, columns = over_periods(rule, 1), np.ones(1), {"period": np.array(["all"])}
    for name, wanted in names.items():
        for c, channel in zip(
            np.flatnonzero(problem.demand.present), problem.channels, strict=True
        ):
            if wanted[c]:
                columns[f"{name}_{channel}"] = np.where(ordering, getattr(rule, name)[:, c], np.nan)
    for name in ("oshds", "delay"):
        if getattr(problem.services, name):
            columns[f"{name}_share"] = np.clip(np.asarray(getattr(rule, f"{name}_share")), 0, 1)
    return [{k: values[t].item() for k, values in columns.items()} for t in range(len(ordering))]
