"""A shop or a network, for the verbs that take both."""

from collections.abc import Mapping

import numpy as np

from jaxomni.model.arrays import to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import Demand
from jaxomni.model.network import Network
from jaxomni.model.network_checks import check_network, validate_network
from jaxomni.model.network_parts import Lane, Limit, Point
from jaxomni.model.problem import Problem
from jaxomni.model.support import Support
from jaxomni.model.validation import check_usable, validate
from jaxomni.runtime.errors import InputError

AnyProblem = Problem | Network
# The supplier's limit serves them in this order.
_PRIORITIES = {"pickup": 0, "store": 1, "online": 2}


def check_either(problem: AnyProblem) -> None:
    if isinstance(problem, Network):
        check_network(problem)
    else:
        check_usable(problem)


def validate_either(problem: AnyProblem) -> None:
    """As strictly as when it was built."""
    if isinstance(problem, Network):
        validate_network(problem)
    else:
        validate(problem)


def has_lots(problem: AnyProblem) -> bool:
    return isinstance(problem, Problem) and problem.ordering._has_lots


def as_network(problem: AnyProblem) -> Network:
    """A shop as a network with the same costs: a point and a supplier's lane for each channel, and
    a rescue lane for OSHDS. What a network cannot express is refused.

    Args:
        problem: What is to be decided, as from `load_problem`.

    Returns:
        The network. Its lanes are "order-store" and so on, and "oshds".

    Examples:
        >>> import jaxomni as jo
        >>> jo.as_network(jo.load_problem(jo.example("newsvendor"))).lanes
        ('order-store',)
    """
    check_either(problem)
    if isinstance(problem, Network):
        return problem
    _require_expressible(problem := to_numpy(problem))
    costs, start, lead, capacity = (
        problem.costs,
        problem.initial,
        problem.lead_times,
        problem.capacity,
    )
    here = {name: CHANNELS.index(name) for name in problem.channels}
    points = {
        name: Point(
            costs.holding[:, c],
            backlog=costs.backlog[:, c],
            lost=costs.lost[:, c] if problem._loses[c] else None,
            stock=start.stock[c],
            salvage=costs.salvage,
        )
        for name, c in here.items()
    }
    lanes = {
        f"order-{name}": Lane(
            name,
            lead_time=lead.order,
            cost=costs.order,
            under_way=start.on_order[:, c],
            open=problem.ordering._flags(problem.periods),
            priority=_PRIORITIES[name],
        )
        for name, c in here.items()
    }
    booked = np.append(start.booked, np.zeros(problem.periods))[: problem.periods]
    limits = {
        "supplier": Limit(np.maximum(capacity.order - booked, 0), lanes=list(lanes)),
        "store-space": Limit(capacity.store, points=[name for name in here if name != "online"]),
        "online-space": Limit(capacity.online, points=[name for name in here if name == "online"]),
    }
    limits = {
        n: x for n, x in limits.items() if np.isfinite(x.most).any() and (x.lanes or x.points)
    }
    if problem.services.oshds:
        lanes["oshds"] = Lane(
            "store",
            source="online",
            lead_time=lead.oshds,
            cost=costs.oshds,
            under_way=start.oshds_in_transit,
            rescue=True,
            before_own_demand=True,
        )
    demand = _by_point(problem.demand, here)  # type: ignore[arg-type]
    return Network(
        problem.periods, points, lanes, demand, limits, problem.warm_up, problem.discount
    )


def _require_expressible(problem: Problem) -> None:
    demand, stray = problem.demand, problem.initial.oshds_in_transit.any()
    beyond = {
        "services.delay": problem.services.delay,
        "shelf.life": problem._ages,
        "costs.fixed": problem.costs.fixed is not None,
        "ordering.pack or ordering.minimum": problem.ordering._has_lots,
        "demand in the general form": not isinstance(demand, Demand),
        "a support that is no box": not demand.support.is_box,
        "demand.deviations": demand.deviations is not None,
        "initial.oshds_in_transit without services.oshds": stray and not problem.services.oshds,
    }
    if used := [name for name, applies in beyond.items() if applies]:
        raise InputError(f"A network has nothing for {', or for '.join(used)}. Remove that first.")


def _by_point(demand: Demand, here: Mapping[str, int]) -> Demand:
    kept = list(here.values())

    def square(matrix: np.ndarray) -> np.ndarray:
        return matrix[..., kept, :][..., kept] if matrix.ndim else matrix

    return Demand(
        mean=demand.mean[:, kept],
        std=demand.std[kept],
        alpha=square(demand.alpha),
        correlation=square(demand.correlation),
        impulse=square(demand.impulse),
        scale=demand.scale[:, kept],
        support=Support(demand.support.lower[kept], demand.support.upper[kept]),
        channels=tuple(here),
    )
