"""A batch's objective and the rates of its side conditions, and which of several is best."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.model import Condition, TrainableModel


class Allowances(NamedTuple):
    """Each has an entry for each of a model's conditions."""

    most: Any = np.zeros(0)  # the rate allowed; inf where nothing is asked
    aim: Any = np.zeros(0)  # the share of it that penalties aim at, as fresh paths will differ
    safe: Any = np.zeros(0)  # the share of it that the validation paths must keep within


class Outcome(NamedTuple):
    """Totals of each path, or of one period."""

    cost: Array
    conditions: tuple[Condition | None, ...]  # None where nothing is asked


def outcome_of(model: TrainableModel, watched: tuple[bool, ...], record: Any) -> Outcome:
    conditions = (
        Condition(one.penalty, *jax.lax.stop_gradient(one[1:])) if wanted else None
        for one, wanted in zip(jax.vmap(model.conditions, -1)(record), watched, strict=True)
    )
    return Outcome(record.cost, tuple(conditions))


def value_of(costs: Float[Array, "scenarios P"], cvar: float | None) -> Array:
    if cvar is None:
        # With no choice to make, a gradient does not wait for the other devices' costs.
        return costs.mean() if len(costs) == 1 else costs.mean(1).max()
    cut = _quantile(jax.lax.stop_gradient(costs), cvar)
    return (cut + jnp.where(costs > cut, costs - cut, 0) / (1 - cvar)).mean(1).max()


def _quantile(costs: Float[Array, "scenarios P"], level: float) -> Float[Array, "scenarios 1"]:
    """As `jnp.quantile`, without sorting the costs below it."""
    below, part = divmod((costs.shape[1] - 1) * level, 1)
    last_two = jax.lax.top_k(costs, costs.shape[1] - int(below))[0][:, -2:]
    return last_two[:, -1:] + part * (last_two[:, :1] - last_two[:, -1:])


def rates(outcome: Outcome) -> Float[Array, " conditions"]:
    """The worst over the scenarios."""

    def rate(one: Condition | None) -> Any:
        return 0.0 if one is None else (one.events.sum(1) / (one.chances.sum(1) + 1e-30)).max()

    return jnp.array([rate(one) for one in outcome.conditions], float)


def best_of(scores: np.ndarray, allowances: Allowances) -> int:
    """The cheapest row that keeps the conditions; if none does, a point of rate costs 10%."""
    values = scores[:, 0]
    breach = np.maximum(scores[:, 1:] - allowances.safe * allowances.most, 0).sum(1)
    if np.any(breach == 0):
        return int(np.where(breach == 0, values, np.inf).argmin())
    return int((values + 10 * breach * np.abs(values).min()).argmin())
