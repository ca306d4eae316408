"""A rule's numbers as a row per period, for people to read."""

import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule


def rule_rows(problem: Problem, rule: AbstractRule, names: dict[str, np.ndarray]) -> list[dict]:
    """`names` are the (H, 3) arrays, each with the channels that it matters to."""
    ordering = np.asarray(problem._order_days)
    columns = {"period": np.arange(1, problem.periods + 1)}
    for name, wanted in names.items():
        for c, channel in zip(
            np.flatnonzero(problem.demand.present), problem.channels, strict=True
        ):
            if wanted[c]:
                columns[f"{name}_{channel}"] = np.where(ordering, getattr(rule, name)[:, c], np.nan)
    for name in ("oshds", "delay"):
        if getattr(problem.services, name):
            columns[f"{name}_share"] = np.clip(np.asarray(getattr(rule, f"{name}_share")), 0, 1)
    return [{k: values[t].item() for k, values in columns.items()} for t in range(problem.periods)]
