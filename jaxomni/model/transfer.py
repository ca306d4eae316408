"""Closing a channel, and sending its customers elsewhere."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import AbstractDemand, FactorDemand
from jaxomni.model.parts import Initial, Services
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError, require_choice


def move_demand(problem: Problem, source: str, shares: Mapping[str, float]) -> Problem:
    """Close a channel, and send its customers elsewhere.

    Loadings move with the means, so the same factors drive the demand in its new place. Starting
    stock and open orders move too, and a service that needs the closed channel is switched off.

    Args:
        problem: What is to be decided, as from `load_problem`.
        source: The channel to close.
        shares: By channel, the share of its demand gained. The rest is lost.

    Returns:
        A problem with demand in the general form.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("shop"))
        >>> jo.move_demand(problem, "pickup", {"store": 0.8}).channels
        ('store', 'online')
    """
    check_usable(problem)
    require_choice("channel", source, problem.channels)
    others = tuple(name for name in problem.channels if name != source)
    if not others:
        raise InputError(f"{source} is the only channel, so it cannot be closed.")
    if problem.demand.n_factors > limits.FACTORS:
        raise InputError(f"Demand can be moved in problems of up to {limits.FACTORS // 3} periods.")
    mixing = np.diag([float(name in others) for name in CHANNELS])
    for name, share in shares.items():
        require_choice("channel in shares", name, others)
        mixing[CHANNELS.index(name), CHANNELS.index(source)] = share
    if not (np.all(mixing >= 0) and mixing.sum(0).max() <= 1 + 1e-9):
        raise InputError(
            f"shares is {dict(shares)}: give shares of 0 or more that sum to at most 1."
        )

    demand, start = problem.demand, problem.initial
    with jax.enable_x64(True):
        loadings, covariance, support, deviations = to_numpy(_by_factor(demand))
    moved = FactorDemand(
        mean=demand.mean @ mixing.T,
        loadings=mixing @ loadings,
        revealed=tuple(demand.known[1:]),
        covariance=covariance,
        support=support,
        deviations=deviations,
        channels=others,
    )
    in_transit = start.oshds_in_transit * (source != "store")
    ages = None if start.ages is None else start.ages @ mixing.T
    services = Services(
        problem.services.oshds and source == "pickup", problem.services.delay and source != "online"
    )
    return problem.replace(
        demand=moved,
        initial=Initial(
            mixing @ start.stock, start.on_order @ mixing.T, in_transit, start.booked, ages
        ),
        services=services,
    )


def remove_demand(problem: Problem, channel: str) -> Problem:
    """Close a channel and lose its demand.

    Args:
        problem: What is to be decided, as from `load_problem`.
        channel: The channel to close.

    Returns:
        A problem with demand in the general form.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("shop"))
        >>> jo.remove_demand(problem, "online").channels
        ('store', 'pickup')
    """
    return move_demand(problem, channel, {})


@compiled_set_up
def _by_factor(demand: AbstractDemand) -> tuple:
    std, correlation = demand.block_moments()
    blocks = np.eye(demand.n_factors // len(std))
    sides = {name: demand.per_factor(getattr(demand.support, name)) for name in ("lower", "upper")}
    return (
        demand.factor_loadings(),
        jax.numpy.kron(blocks, std[:, None] * correlation * std),
        replace(demand.support, **sides),
        jax.tree.map(demand.per_factor, demand.deviations),
    )
