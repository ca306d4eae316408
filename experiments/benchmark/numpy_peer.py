"""The gated simulator in vectorised NumPy: a loop over periods, arrays over paths."""

import numpy as np

# Small enough that a period's arrays stay in the cache.
CHUNK = 4096


def demand_paths(problem, z):
    """(H, 3, P) from factors of shape (N, P), by recursion."""
    demand = problem.demand
    shocks = z.reshape(problem.periods, 3, -1)
    alpha = demand.alpha * np.eye(3) if demand.alpha.ndim == 0 else demand.alpha
    alpha, mean = alpha.astype(z.dtype), demand.mean.astype(z.dtype)
    total = np.zeros_like(shocks[0])
    for t, shock in enumerate(shocks):
        sales = mean[t, :, None] + shock + alpha @ total
        for lag, response in enumerate(demand.impulse[:t], 1):
            sales += (response - alpha) @ shocks[t - lag]
        total += shock
        yield sales


def path_costs(problem, rule, factors):
    z = np.ascontiguousarray(factors.T)
    periods, count, dtype = problem.periods, z.shape[1], z.dtype
    lead, costs, start = problem.lead_times, problem.costs, problem.initial
    weights = np.asarray(rule.coefficients, dtype).reshape(5 * periods, -1)
    asked = (weights[:, 1:] @ z + weights[:, :1]).reshape(periods, 5, count)
    np.maximum(asked, 0, out=asked)

    def rows(values):
        return [np.full(count, value, dtype) for value in values]

    stock = np.array(rows(start.stock))
    pipeline = [np.array(rows(arrival)) for arrival in start.on_order]
    in_transit, booked = rows(start.oshds_in_transit), rows([*start.booked, 0])
    capacity = np.append(problem.capacity.order, [np.inf] * lead.max_delay).astype(dtype)
    holding, backlog = costs.holding.astype(dtype), costs.backlog.astype(dtype)
    total = np.zeros(count, dtype)
    for t, sales in enumerate(demand_paths(problem, z)):
        orders, free = asked[t, :3], capacity[t] - booked[0]
        for channel in (1, 0, 2):
            np.minimum(orders[channel], free, out=orders[channel])
            free -= orders[channel]
        pipeline.append(orders)
        stock += pipeline.pop(0)
        shelf = np.maximum(stock[2], 0)
        stock -= sales
        short = np.maximum(-sum(in_transit, stock[0]), 0)
        shipped = np.minimum(asked[t, 3], np.minimum(shelf, short))
        in_transit.append(shipped)
        stock[0] += in_transit.pop(0)
        stock[2] -= shipped
        waiting, delayed = np.minimum(asked[t, 4], np.maximum(-stock[2], 0)), 0
        for wait in range(lead.max_delay):
            placed = np.minimum(waiting, capacity[t + wait] - booked[wait] if wait else free)
            booked[wait] += placed
            waiting, delayed = waiting - placed, delayed + placed
        booked = [*booked[1:], np.zeros(count, dtype)]
        stock[2] += delayed
        total += float(costs.order[t]) * orders.sum(0) + float(costs.oshds[t]) * shipped
        total += float(costs.delay[t]) * delayed
        total += (holding[t] + backlog[t]) @ np.maximum(stock, 0) - backlog[t] @ stock
    return total - float(costs.salvage) * stock.sum(0)


def simulate(problem, rule, paths, seed, dtype=np.float64):
    """Costs of independent paths, uniform on the problem's symmetric box."""
    rng, half = np.random.default_rng(seed), float(problem.demand.support.upper[0])
    costs = []
    for first in range(0, paths, CHUNK):
        z = rng.random((problem.demand.n_factors, min(CHUNK, paths - first)), dtype)
        costs.append(path_costs(problem, rule, (z * (2 * half) - half).T))
    return np.concatenate(costs)
