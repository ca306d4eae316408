"""The form of a robust rule: which factors exist, and which each decision may use."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.either import AnyProblem
from jaxomni.model.problem import Problem
from jaxomni.runtime.errors import InputError


class RuleForm(NamedTuple):
    """What the decisions may depend on."""

    reactive: bool = False
    memory: int | None = None


def window_ends(problem: AnyProblem, memory: int | None, after_demand: bool) -> np.ndarray:
    """(2, H): the first factor that each period's decision may use, and the one after its last."""
    last = np.arange(problem.periods) + after_demand
    first = np.zeros_like(last) if memory is None else np.maximum(last - memory, 0)
    return problem.demand.known[np.stack([first, last])]


def window(problem: AnyProblem, memory: int | None, after_demand: bool) -> np.ndarray:
    """(H, N): the same, as a mask."""
    first, last = window_ends(problem, memory, after_demand)[..., None]
    factors = np.arange(problem.demand.n_factors)
    return (factors >= first) & (factors < last)


def require_a_bound(problem: Problem) -> None:
    if keys := problem._beyond_robust:
        kind = "reorder-point" if "costs.fixed" in keys else "base-stock"
        raise InputError(
            f"The robust rule has no valid bound with {' or '.join(keys)}. Train a rule instead "
            f"(jaxomni train --kind {kind}, or neural), or use jaxomni run, which goes on without "
            f"a bound; or remove {'that key' if len(keys) == 1 else 'those keys'}."
        )


def decision_channels(problem: Problem) -> np.ndarray:
    """(4 + τ, 3): the channels touched by the three orders, OSHDS and each delay slot."""
    slots = [[0, 0, 1]] * problem.lead_times.max_delay
    return np.array([*np.eye(3), [1, 0, 1], *slots], bool)


# (3, 3): the channels that count against the supplier's limit, the store's space and online space.
LIMIT_CHANNELS = np.array([[1, 1, 1], [1, 1, 0], [0, 0, 1]], bool)
LIMITS = ("order", "store", "online")
