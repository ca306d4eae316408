"""A kink that people build on purpose: opening stock that just covers the worst demand.

Any slope between its two sides is right. An interior-point method lands near their middle and a
splitting method anywhere, so the latter averages a solve on each side.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxomni.model.arrays import replace
from jaxomni.model.problem import Problem
from jaxomni.robust.data import program_data
from jaxomni.robust.region import Region

# In a channel's size: how near counts as on the kink, and a step that the solver can tell from it.
_ON, _STEP = 1e-4, 5e-3


def straddling(problem: Problem) -> tuple[Bool[Array, ""], Problem, Problem]:
    """Pure: whether the problem is on such a kink, and with a little less and more stock."""
    values, scales = program_data(problem)
    region, drain = Region(problem, values), values.drain[: problem.lead_times.order]
    ends = jnp.stack([row[..., 0] + region.highest(row[..., 1:]) for row in (drain, -drain)])
    on = (jnp.abs(ends) <= _ON * scales.quantities).any((0, 1)) & problem.demand.present

    def moved(step: float) -> Problem:
        stock = problem.initial.stock + step * on * scales.quantities
        return replace(problem, initial=replace(problem.initial, stock=stock))

    return on.any(), moved(-_STEP), moved(_STEP)


def in_the_middle(gradient: Problem, less: Problem, more: Problem) -> Problem:
    """The sides' average, for the parts of the problem that can cross the kink."""
    middle = jax.tree.map(lambda one, other: (one + other) / 2, less, more)
    return replace(gradient, initial=middle.initial, demand=middle.demand)
