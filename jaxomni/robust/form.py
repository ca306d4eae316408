"""The form of a robust rule: which factors exist, and which each decision may use."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.problem import Problem


class RuleForm(NamedTuple):
    """What the decisions may depend on."""

    reactive: bool = False
    memory: int | None = None


def window_ends(problem: Problem, memory: int | None, after_demand: bool) -> np.ndarray:
    """(2, H): the first factor that each period's decision may use, and the one after its last."""
    last = np.arange(problem.periods) + after_demand
    first = np.zeros_like(last) if memory is None else np.maximum(last - memory, 0)
    return problem.demand.known[np.stack([first, last])]


def window(problem: Problem, memory: int | None, after_demand: bool) -> np.ndarray:
    """(H, N): the same, as a mask."""
    first, last = window_ends(problem, memory, after_demand)[..., None]
    factors = np.arange(problem.demand.n_factors)
    return (factors >= first) & (factors < last)


def decision_channels(problem: Problem) -> np.ndarray:
    """(4 + τ, 3): the channels touched by the three orders, OSHDS and each delay slot."""
    slots = [[0, 0, 1]] * problem.lead_times.max_delay
    return np.array([*np.eye(3), [1, 0, 1], *slots], bool)


# (3, 3): the channels that count against the supplier's limit, the store's space and online space.
LIMIT_CHANNELS = np.array([[1, 1, 1], [1, 1, 0], [0, 0, 1]], bool)
LIMITS = ("order", "store", "online")
