"""Checks on a problem's values. Shapes are checked where the arrays are made."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import is_traced
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.model.demand import AbstractDemand, Demand, FactorDemand
from jaxomni.model.parts import Costs, Initial, Services
from jaxomni.model.point_demand import PointDemand
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, warn


class Parts(Protocol):
    """A `Problem`, which cannot be named here, as it calls these checks."""

    @property
    def costs(self) -> Costs: ...
    @property
    def initial(self) -> Initial: ...
    @property
    def services(self) -> Services: ...
    @property
    def demand(self) -> AbstractDemand: ...
    @property
    def _loses(self) -> np.ndarray: ...


EAGER = (
    "This function is eager, so it cannot run under jax.jit, vmap or grad. "
    "Use the pure functions: robust_bound, robust_rule, path_costs, affine_bound."
)
_OPEN_ENDS = {
    "capacity.order": np.inf,
    "capacity.store": np.inf,
    "capacity.online": np.inf,
    "demand.support.lower": -np.inf,
    "demand.support.upper": np.inf,
}
_NOT_NEGATIVE = (
    "costs.",
    "capacity.",
    "initial.on_order",
    "initial.oshds_in_transit",
    "initial.booked",
    "initial.ages",
    "ordering.",
    "demand.std",
    "demand.scale",
    "demand.deviations",
    "demand.support.radius",
    "demand.support.budget",
)
_PERIOD_BY_CHANNEL = ("holding", "backlog", "lost", "waste", "on_order", "mean", "scale")
# Wide enough for a matrix that has been through float32.
_ROUNDING = 1e-6
_FINITE_DIFFERENCE = 1e-2


def named_leaves(tree: Any) -> dict[str, np.ndarray]:
    """The arrays of a problem, or of its gradient, under their keys in the problem file."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path)[1:]: np.asarray(leaf) for path, leaf in leaves}


def require_problem(problem: Any) -> None:
    if isinstance(getattr(problem, "demand", None), PointDemand):
        raise InputError("This takes one shop's problem, and not a network.")
    if not isinstance(getattr(problem, "demand", None), AbstractDemand):
        raise InputError(
            f"The problem is a {type(problem).__name__}: give a Problem, as from load_problem."
        )


def is_valid(problem: Parts) -> jax.Array:
    """The main checks on values, for a traced problem, where nothing can be raised."""
    demand = problem.demand
    fine = [(demand.support.lower <= 0).all(), (demand.support.upper >= 0).all()]
    for path, values in jax.tree.leaves_with_path(problem):
        key = jax.tree_util.keystr(path)[1:]
        fine.append((jnp.isfinite(values) | (values == _OPEN_ENDS.get(key, 0.0))).all())
        if key.startswith(_NOT_NEGATIVE) and key != "costs.salvage":
            fine.append((values >= 0).all())
    if isinstance(demand, FactorDemand):
        fine.append((jnp.diagonal(demand.covariance) >= 0).all())
    correlation = demand.block_moments()[1]
    fine.append(jnp.linalg.eigvalsh(correlation)[0] >= -_ROUNDING * len(correlation))
    return jnp.stack(fine).all()


def check_usable(problem: Parts) -> None:
    """What every computation needs, even of a problem whose leaves were edited after it was built.

    Looser than `validate`, so that a finite difference may step a zero cost just below zero.
    """
    require_problem(problem)
    if is_traced(problem):
        raise InputError(EAGER)
    if np.ndim(problem.costs.order) > 1:
        raise InputError(
            "The problem is a stack of several. Only train takes one: give each alone."
        )
    for key, values in named_leaves(problem).items():
        fine = (np.abs(values) <= limits.MAGNITUDE) | (values == _OPEN_ENDS.get(key, 0.0))
        remedy = f"give a finite number of size at most {limits.MAGNITUDE:g}"
        _refuse(problem, key, values, ~fine, remedy)
    _refuse_negatives(problem, _FINITE_DIFFERENCE)
    support = problem.demand.support
    remedy = "the factors have mean zero, so the support must contain 0"
    for name, sign in (("lower", -1), ("upper", 1), ("b", 1)):
        if (values := getattr(support, name)) is not None:
            _refuse(problem, f"demand.support.{name}", values, sign * values < 0, remedy)
    check_definite(*_second_moments(problem))


def validate(problem: Parts) -> None:
    check_usable(problem)
    _refuse_negatives(problem, 0.0)
    key, matrix = _second_moments(problem)
    size = np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    lopsided = np.abs(matrix - matrix.T) > _ROUNDING * size
    _refuse(problem, key, matrix, lopsided, "make it equal to its mirror across the diagonal")
    demand = problem.demand
    if isinstance(demand, FactorDemand):
        _check_loadings(problem, demand)
    else:
        off_one = np.eye(3, dtype=bool) & (np.abs(matrix - 1) > _ROUNDING)
        _refuse(problem, key, matrix, off_one, "a correlation matrix has 1 on its diagonal")
    if demand.deviations is not None:
        correlated = (np.abs(matrix) > _ROUNDING * size) & ~np.eye(len(matrix), dtype=bool)
        if isinstance(demand, Demand):
            correlated &= np.outer(demand.std > 0, demand.std > 0)
        remedy = (
            "demand.deviations bounds a sum of factors by multiplying their moment generating "
            "functions, which is valid only for independent ones. Remove one of the two"
        )
        _refuse(problem, key, matrix, correlated, remedy)
    if np.any(problem.initial.oshds_in_transit) and "store" not in demand.channels:
        raise InputError(
            "initial.oshds_in_transit is not zero, but there is no store demand: remove it."
        )
    start = problem.initial
    position = start.stock + start.oshds_in_transit.sum() * (np.arange(3) == STORE)
    remedy = "costs.lost names that channel, so nobody waits there. Start it with 0 or more"
    _refuse(problem, "initial.stock", start.stock, problem._loses & (position < 0), remedy)


def _refuse_negatives(problem: Parts, share: float) -> None:
    """Below zero by more than that share of an ordinary cost or quantity."""
    leaves = named_leaves(problem)
    costs = np.abs(np.concatenate([x.ravel() for k, x in leaves.items() if k.startswith("costs.")]))
    price = np.median(costs[costs > 0]) if costs.any() else 1.0
    quantity = np.abs(leaves["demand.mean"]).max() or 1.0
    for key, values in leaves.items():
        if key.startswith(_NOT_NEGATIVE) and key != "costs.salvage":
            least = -share * (price if key.startswith("costs.") else quantity)
            _refuse(problem, key, values, values < least, "give zero or more")


def warn_about(problem: Parts) -> None:
    for message in doubts(problem):
        warn(message)


def doubts(problem: Parts) -> list[str]:
    """What is valid but probably unintended."""
    found = []
    costs, demand = problem.costs, problem.demand
    cheap = np.flatnonzero(costs.delay < costs.order)
    if problem.services.delay and cheap.size:
        t = cheap[0]
        found.append(
            f"costs.delay is {costs.delay[t]:g} in period {t + 1}, less than costs.order "
            f"({costs.order[t]:g}), so the best plan delays every online order. "
            "costs.delay is the whole cost of a delayed unit, goods included."
        )
    if costs.lost is not None:
        for t, c in np.argwhere(problem._loses & (costs.lost < costs.order[:, None]))[:1]:
            found.append(
                f"costs.lost.{CHANNELS[c]} is {costs.lost[t, c]:g} in period {t + 1}, less than "
                f"costs.order ({costs.order[t]:g}), so losing a sale is cheaper than buying the "
                "unit, and the best plan orders nothing. costs.lost is the whole price forgone."
            )
    matrix = _second_moments(problem)[1]
    variance = np.asarray(demand.std) ** 2 if isinstance(demand, Demand) else np.diag(matrix)
    lower, upper = np.asarray(demand.support.lower), np.asarray(demand.support.upper)
    with np.errstate(invalid="ignore"):
        room = np.nan_to_num(-lower * upper, nan=0.0, posinf=np.inf)
    for k in np.flatnonzero(variance > room * (1 + _ROUNDING))[:3]:
        name = CHANNELS[k] if isinstance(demand, Demand) else f"factor {k + 1}"
        found.append(
            f"The support of {name}, {lower[k]:g} to {upper[k]:g}, cannot hold a standard "
            f"deviation of {np.sqrt(variance[k]):g}; the most it can hold is "
            f"{np.sqrt(room[k]) + 0:g}. The bound still holds, but simulations draw less variance."
        )
    if demand.support.radius is not None:
        live = np.ix_(variance > 0, variance > 0)
        rank = np.linalg.matrix_rank(matrix[live]) if variance.any() else 0
        needed = np.sqrt(rank * demand.n_factors / len(matrix))
        if demand.support.radius < needed:
            found.append(
                f"demand.support.radius is {demand.support.radius:g}, which cannot hold the "
                f"stated variance; that takes {needed:.3g}. Simulations draw less variance."
            )
    return found


def _second_moments(problem: Parts) -> tuple[str, np.ndarray]:
    name = "correlation" if isinstance(problem.demand, Demand) else "covariance"
    return f"demand.{name}", np.asarray(getattr(problem.demand, name))


def check_definite(key: str, matrix: np.ndarray) -> None:
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 0, size, 1.0)
    least = np.linalg.eigvalsh((matrix + matrix.T) / 2 / np.outer(size, size))[0]
    if least < -_ROUNDING * len(matrix):
        shown = matrix.tolist() if len(matrix) <= 3 else "a matrix"
        raise InputError(
            f"{key} is {shown}, which no random factors can have: it is not positive "
            f"semidefinite (least eigenvalue {least:.3g}). Move the off-diagonal entries towards 0."
        )


def _check_loadings(problem: Parts, demand: FactorDemand) -> None:
    known = demand.known
    wrong = (np.diff(known) < 0) | (known[1:] > demand.n_factors)
    remedy = f"the counts must never fall, and lie from 0 to {demand.n_factors}"
    _refuse(problem, "demand.revealed", known[1:], wrong, remedy)
    used = np.asarray(demand.loadings) != 0
    hidden = np.arange(demand.n_factors) >= known[1:, None, None]
    remedy = "that factor is not revealed by that period. Set it to 0, or raise demand.revealed"
    _refuse(problem, "demand.loadings", demand.loadings, used & hidden, remedy)
    remedy = "demand.mean does not name that channel. Set it to 0, or add the channel"
    _refuse(problem, "demand.loadings", demand.loadings, used & ~demand.present[:, None], remedy)


def _refuse(problem: Parts, key: str, values: Any, wrong: Any, remedy: str) -> None:
    if not np.any(wrong):
        return
    index = tuple(np.argwhere(np.atleast_1d(wrong))[0])[: np.ndim(values)]
    value = np.asarray(values)[index]
    if key.endswith(_PERIOD_BY_CHANNEL):
        where = f"{key}.{CHANNELS[index[1]]} is {value:g} in period {index[0] + 1}"
    elif key == "initial.ages":
        where = f"{key}.{CHANNELS[index[1]]} is {value:g} at position {index[0] + 1}"
    elif len(index) == 1 and key.startswith(("costs", "capacity", "demand.revealed")):
        where = f"{key} is {value:g} in period {index[0] + 1}"
    elif _is_by_channel(problem, key):
        where = f"{key}.{CHANNELS[index[0]]} is {value:g}"
    else:
        place = f" at position {', '.join(str(i + 1) for i in index)}" if index else ""
        where = f"{key} is {value:g}{place}"
    raise InputError(f"{where}: {remedy}.")


def _is_by_channel(problem: Parts, key: str) -> bool:
    per_factor = key.endswith(("std", "lower", "upper", "forward", "backward"))
    always = key in ("initial.stock", "ordering.pack", "ordering.minimum")
    return always or (per_factor and isinstance(problem.demand, Demand))
