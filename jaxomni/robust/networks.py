"""A network's robust rule: the cone program, and the bound recomputed from the rule that it gives.

The support, π, the layer and the checks on the solver are the shop's.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import to_numpy
from jaxomni.model.network import Network
from jaxomni.model.units import units
from jaxomni.network.balances import arrivals, lane_loads, net_flows, point_loads
from jaxomni.network.rows import placed
from jaxomni.robust.certificate import VIOLATION, Residuals
from jaxomni.robust.cone.cones import Builder, ConeProgram
from jaxomni.robust.cone.terms import Affine, Terms
from jaxomni.robust.cone.uncertainty import Uncertainty
from jaxomni.robust.data import Data, Scales, factor_data, flatten, unflatten
from jaxomni.robust.form import RuleForm, window
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError, SolveError

# The share of the costs' size by which the recomputed bound may exceed the solver's proven least.
_GAP = 1e-5
# A coefficient below this share of the smallest demand is the solver's noise.
_TRACE = 1e-7


class Found(NamedTuple):
    bound: float
    coefficients: np.ndarray  # (H, lanes, 1+N)
    residuals: Residuals
    gradient: Network | None  # of the bound, if it was asked for


class _Program(NamedTuple):
    cone: ConeProgram
    values: Data
    uncertainty: Uncertainty
    flows: Affine  # by period and lane
    sides: np.ndarray  # by period and point with demand: π is of the stock times this


def why_no_bound(network: Network) -> str | None:
    if network._beyond_robust:
        return f"It has no valid bound with {network._beyond_robust[0]}. Train a rule instead."
    rows, factors = len(network.lanes) + 4 * len(network.points), network.demand.n_factors
    if (size := network.periods * rows * factors) > limits.NETWORK_SIZE:
        return (
            f"Its size, periods × factors × (lanes + 4 × points), is {size:,}, and the most is "
            f"{limits.NETWORK_SIZE:,}. Shorten the horizon, or train a rule instead."
        )
    return None


def robust_network_rule(network: Network, form: RuleForm, for_gradient: bool = False) -> Found:
    if reason := why_no_bound(network):
        raise InputError(f"This network has no robust rule. {reason}")
    # cvxpy takes a second to load.
    from jaxomni.robust.cone.optimum import least_value, optimise
    from jaxomni.robust.cone.solver import data_slopes

    with jax.enable_x64(True):
        values, scales = jax.tree.map(np.asarray, _known_data(network))
    program = _built(network, form, values, for_gradient)
    matrices, size = (
        program.cone.matrices(),
        float(np.sqrt(scales.quantities.min() * scales.quantities.max())),
    )
    columns = np.full(program.cone.n_variables, size)
    for effort in (1, 2):
        result = optimise(matrices, program.cone.layout, columns, size * scales.price, effort)
        _require_solvable(result.status)
        if not np.isfinite(result.primal).all():
            continue
        flows, bound, turnover, violation = _certified(
            network, values, scales, program, result.primal
        )
        gap = (bound - least_value(matrices, result, columns)) / max(turnover, size * scales.price)
        if violation <= VIOLATION and gap <= _GAP:
            residuals = Residuals(violation, result.residuals.dual, max(gap, 0.0))
            slopes = data_slopes(program, result.primal, result.dual) if for_gradient else None
            with jax.enable_x64(True):
                gradient = slopes and to_numpy(_pulled_back(network, slopes))
            return Found(bound, flows / np.append(1, scales.factors), residuals, gradient)
    raise SolveError(
        "The solver found no rule that can be vouched for. Look for costs, limits or sides of the "
        "support that differ by many orders of magnitude."
    )


def _require_solvable(status: str) -> None:
    reasons = {
        "infeasible": "no rule keeps the limits on points when demand is at its lowest. Raise "
        "them, start with less stock, or narrow demand.support.",
        "unbounded": "some point's salvage is more than a unit costs to bring there and hold, and "
        "no limit stops it. Lower it.",
    }
    if status in reasons:
        raise SolveError(f"The network is {status}: {reasons[status]}", status)


def _network_data(network: Network) -> tuple[Data, Scales]:
    """As a shop's, by lane and by point. `limits` are those on lanes and then those on points."""
    demand, costs, typical = network.demand, network._weighed.costs, units(network)
    factors, sizes = factor_data(demand)
    wanted = jnp.concatenate([demand.mean[..., None], demand.factor_loadings() * sizes], axis=2)
    drain = placed(wanted.swapaxes(0, 1), np.array(network.graph.with_demand), len(network.points))
    most = jnp.concatenate([jnp.ravel(network.capacity.lanes), jnp.ravel(network.capacity.points)])
    data = Data(
        one=jnp.ones(()),
        decision_cost=costs.order,
        holding=costs.holding,
        backlog=costs.backlog,
        salvage=jnp.zeros_like(costs.holding).at[-1].set(costs.salvage),
        margin=jnp.zeros(0),
        drain=drain.swapaxes(0, 1).at[..., 0].add(-arrivals(network)).cumsum(0),
        limits=jnp.where(jnp.isfinite(most), most, 0),
        **factors,
    )
    return data, Scales(
        jnp.sqrt(typical.flows * typical.noise), typical.noise, typical.price, sizes
    )


_known_data = compiled_set_up(_network_data)


@compiled_set_up
def _pulled_back(network: Network, slopes: Data) -> Network:
    return jax.vjp(lambda moved: _network_data(moved)[0], network)[1](slopes)[0]


def _built(network: Network, form: RuleForm, values: Data, for_gradient: bool) -> _Program:
    """Stocks are variables too, tied to the flows by equations, which keeps every row short."""
    graph, periods, count = network.graph, network.periods, len(network.points)
    data = flatten(values)
    at, builder = unflatten(np.arange(len(data)), values), Builder(data)
    uncertainty = Uncertainty(builder, network, values, at, for_gradient)
    live = uncertainty.live

    def affine(symbols: Any, mask: np.ndarray) -> Affine:
        """From a mask of (rows, 1 + live factors)."""
        return Affine(symbols(mask[:, 0]), symbols(mask[:, 1:]), len(live))

    def seeing(after_demand: bool, memory: int | None) -> np.ndarray:
        return np.column_stack(
            [np.ones(periods, bool), window(network, memory, after_demand)[:, live]]
        )

    before, after = (
        seeing(x, form.memory) & np.append(True, uncertainty.usable) for x in (False, form.reactive)
    )
    may_use = np.where(graph.rescue[:, None], after[:, None], before[:, None])
    flows = affine(
        builder.variables, (may_use & (network.open > 0.5)[..., None]).reshape(-1, 1 + len(live))
    )
    known = np.repeat(seeing(True, None), count, axis=0)
    stock = affine(builder.variables, known)
    drain = np.where(known, at.drain[..., np.append(0, 1 + live)].reshape(known.shape), -1)
    gained = stock + Affine(Terms.of(drain[:, 0]), Terms.of(drain[:, 1:]), len(live))
    balance = (
        gained - gained[np.arange(periods * count) - count] - _times(net_flows(network), flows)
    )
    builder.zero(Terms.join([balance.constant, balance.slopes]))

    selling = np.tile(graph.has_demand, periods)
    uncertainty.require_nonnegative(flows)
    uncertainty.require_nonnegative(stock[np.flatnonzero(~selling)])
    limited = np.isfinite(np.append(network.capacity.lanes, network.capacity.points))
    loads = _times(lane_loads(network), flows), _times(point_loads(network), stock)
    for load, rows in zip(loads, np.split(np.arange(len(limited)), [loads[0].size]), strict=True):
        room = (-load).plus(Terms.of(at.limits[rows]))
        uncertainty.require_nonnegative(room[np.flatnonzero(limited[rows])])

    # As in a shop, holding and backlog share one π, on the dearer side.
    held = np.flatnonzero(selling)
    sides = np.where(values.backlog > values.holding, -1.0, 1.0).ravel()[held]
    charged = stock[held] * sides
    part = uncertainty.positive_part(charged, np.ones(len(held)))
    holding, backlog = at.holding.ravel(), at.backlog.ravel()
    objective = [
        flows.constant.times(at.decision_cost),
        stock.constant.where(~selling).times(holding),
        *(part.times(cost[held]) for cost in (holding, backlog)),
        -charged.constant.times(np.where(sides < 0, holding[held], backlog[held])),
        -stock.constant.times(at.salvage),
    ]
    return _Program(builder.finish(Terms.join(objective)), values, uncertainty, flows, sides)


def _times(matrix: Any, functions: Affine) -> Affine:
    entries = matrix.tocoo()
    if not entries.nnz:
        return functions[np.full(matrix.shape[0], -1)]
    return (functions[entries.col] * entries.data).sum_into(entries.row, matrix.shape[0])


def _certified(
    network: Network, values: Data, scales: Scales, program: _Program, primal: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    """The flows, their bound, the size of its terms, and the worst violation as a share of demand.
    The solver's split of each stock can only tighten the bound.
    """
    uncertainty, region = program.uncertainty, program.uncertainty.region
    symbols, width = np.concatenate([program.cone.data, primal]), values.drain.shape[2]
    flows = uncertainty.table(program.flows, symbols)
    flows *= np.abs(flows) > _TRACE * scales.quantities.min()
    flows[:, 1:] *= ~region.endless(-flows[:, 1:])
    stock = (net_flows(network) @ flows).reshape(values.drain.shape).cumsum(0) - values.drain
    stock, selling = stock.reshape(-1, width), np.tile(network.graph.has_demand, network.periods)

    most = np.append(network.capacity.lanes, network.capacity.points)
    loads = np.vstack([lane_loads(network) @ flows, point_loads(network) @ stock])
    loads[:, 0] -= most
    rows, size = (
        np.vstack([-flows, -stock[~selling], loads[np.isfinite(most)]]),
        scales.quantities.sum(),
    )
    violation = (rows[:, 0] + region.highest(rows[:, 1:], rounding=VIOLATION * size)).max() / size

    parts = [
        uncertainty.table(x.functions, symbols) * program.sides[:, None] for x in uncertainty.parts
    ]
    for rows, part in zip(parts, uncertainty.parts, strict=True):
        rows[:, 1:] *= ~region.endless(part.side * program.sides[:, None] * rows[:, 1:])
    split = sum(map(region.expected_parts, [*parts, stock[selling] - sum(parts)]))
    held, owed = np.minimum(split, region.expected_parts(stock[selling]))
    holding, backlog = values.holding.ravel(), values.backlog.ravel()
    paid = values.decision_cost.ravel() @ flows[:, 0] + holding[~selling] @ stock[~selling, 0]
    paid += holding[selling] @ held + backlog[selling] @ owed
    earned, table = values.salvage.ravel() @ stock[:, 0], flows.reshape(network.periods, -1, width)
    return table, float(paid - earned), float(paid + abs(earned)), max(float(violation), 0.0)
