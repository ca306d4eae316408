"""The bound and the worst violation of any affine rule, in JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import cholesky
from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.model.validation import require_problem
from jaxomni.robust.form import require_a_bound
from jaxomni.robust.pi import pi_from_root
from jaxomni.rules.affine import AffineRule, available, visible
from jaxomni.rules.base import require_rule
from jaxomni.runtime.errors import InputError
from jaxomni.simulation.pure import trajectories


class AffineBound(NamedTuple):
    """The bound is a guarantee only where the violation is 0."""

    bound: Float[Array, ""]  # on the ungated mean cost
    violation: Float[Array, ""]  # in units; 0 if every constraint holds on the whole box


def affine_bound(problem: Problem, rule: AffineRule) -> AffineBound:
    """The bound and the worst violation of any affine rule. Pure, so jit, vmap and grad apply.

    It is the objective of `solve` at this rule. Only the box and the covariance are used. With
    other supports or deviations the result is still valid, but can be above the solver's.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: An `AffineRule`.

    Returns:
        The `bound` on ungated mean cost, and the `violation` in units.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> round(float(jo.affine_bound(problem, rule).bound))
        40
    """
    require_rule(rule)
    if not isinstance(rule, AffineRule):
        raise InputError(f"A {type(rule).__name__} is not affine, so it has no such bound.")
    require_problem(problem)
    require_a_bound(problem)
    rule.check(problem)
    return _affine_bound(problem, rule)


@jax.jit
def _affine_bound(problem: Problem, rule: AffineRule) -> AffineBound:
    problem, rule = as_jax((problem, rule))
    demand, costs = problem.demand, problem._weighed.costs
    std, correlation = demand.block_moments()
    # As in the solver, a factor with neither variance nor a finite range is zero.
    absent = (std == 0) & ~jnp.isfinite(demand.support.upper - demand.support.lower)
    lower, upper = (
        demand.per_factor(jnp.where(absent, 0.0, side))
        for side in (demand.support.lower, demand.support.upper)
    )
    root = jnp.kron(jnp.eye(demand.n_factors // len(std)), cholesky(correlation))

    # Ungated stock is affine in z, so the simulator's Jacobian gives its coefficients.
    def stock_of(z: Array) -> tuple[Array, Array]:
        return (trajectories(problem, rule, z, gated=False).stock,) * 2

    slopes, level = jax.jacfwd(stock_of, has_aux=True)(jnp.zeros(demand.n_factors))
    stock = jnp.concatenate([level[..., None], slopes], axis=2)
    used = np.pad(visible(problem), ((0, 0), (0, 0), (1, 0)), constant_values=True)
    allowed = problem.ordering._flags(problem.periods)[:, None] | (np.arange(5) >= 3)
    decisions = rule.coefficients * (used & (allowed & available(problem))[..., None])

    def pi(row: Array) -> Array:
        return pi_from_root(row[0], row[1:], lower, upper, demand.per_factor(std), root)

    # π(-y) = π(y) - y0. It is taken on the dearer side, where it is small, so nothing cancels.
    here, short = np.flatnonzero(demand.present), costs.backlog > costs.holding
    part = jax.lax.map(jax.vmap(pi), jnp.where(short[..., None], -stock, stock)[:, here])
    unit_costs = jnp.stack([costs.order] * 3 + [costs.oshds, costs.delay], axis=1)
    bound = (unit_costs * decisions[..., 0]).sum() - costs.salvage * level[-1].sum()
    bound += ((costs.holding + costs.backlog)[:, here] * part).sum()
    bound += (jnp.where(short, costs.holding, -costs.backlog) * level).sum()
    return AffineBound(bound, _violation(problem, decisions, stock, lower, upper))


def _violation(
    problem: Problem, decisions: Array, stock: Array, lower: Array, upper: Array
) -> Array:
    def excess(rows: Array, limit: Array) -> Array:
        slopes = rows[..., 1:]
        side = jnp.where(slopes > 0, upper, jnp.where(slopes < 0, lower, 0.0))
        endless = jnp.isinf(side)
        highest = rows[..., 0] + (slopes * jnp.where(endless, 0.0, side)).sum(-1)
        highest = jnp.where(endless.any(-1), jnp.inf, highest)
        return jnp.where(jnp.isfinite(limit), highest - limit, 0.0).max()

    # A rule does not say which slot a delayed unit takes. Slots exist exactly when every run of
    # periods has room for its orders and for the delayed units that can go nowhere else.
    periods, capacity = problem.periods, problem.capacity
    t = np.arange(periods)
    first, last = (ends[:, None] for ends in np.triu_indices(periods))
    within = (t >= first) & (t <= last)
    confined = within & (t + problem.lead_times.max_delay - 1 <= last)
    with jax.default_matmul_precision("highest"):
        load = (within * 1.0) @ decisions[:, :3].sum(1) + (confined * 1.0) @ decisions[:, 4]
    free = capacity.order - jnp.append(problem.initial.booked, jnp.zeros(periods))[:periods]
    worst = [
        excess(-decisions, jnp.zeros(())),
        excess(load, jnp.where(within, free, 0.0).sum(1)),
        excess(stock[:, STORE] + stock[:, PICKUP], capacity.store),
        excess(stock[:, ONLINE] - decisions[:, 4], capacity.online),
    ]
    return jnp.maximum(jnp.stack(worst).max(), 0.0)
