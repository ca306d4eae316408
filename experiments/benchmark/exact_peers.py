"""The robust program in RSOME, and hindsight in cvxpy, for instances like the paper's."""

import numpy as np


def rsome_bound(problem):
    """Decision rules, robust constraints, and the merged π of a symmetric box, solved by ECOS."""
    import rsome as rso
    from rsome import eco_solver, ro

    periods, costs, demand = problem.periods, problem.costs, problem.demand
    capacity, lead = problem.capacity, problem.lead_times
    assert (lead.order, lead.oshds, lead.max_delay) == (1, 0, 2)
    half, std, count = demand.support.upper[0], demand.std[0], 3 * periods
    model = ro.Model()
    # A row of coefficients per decision, the constant first; only the known factors get variables.
    stock, objective, late = np.zeros((3, 1)), 0, 0
    arriving = problem.initial.on_order[0][:, None]

    def widened(rows, width):
        return rows @ np.eye(rows.shape[-1], width)

    def highest(rows):
        if rows.shape[1] == 1:
            return rows[:, 0]
        size = model.dvar((rows.shape[0], rows.shape[1] - 1))
        model.st(size >= rows[:, 1:], size >= -rows[:, 1:])
        return rows[:, 0] + half * size.sum(axis=1)

    for t in range(periods):
        known, width = 1 + 3 * t, 4 + 3 * t
        decisions = model.dvar((6, known))  # three orders, OSHDS, two delay slots
        model.st(highest(-decisions) <= 0)
        load = np.array([[1, 1, 1, 0, 1, 0]]) @ decisions + (widened(late, known) if t else 0)
        model.st(highest(load) <= capacity.order[t])
        sales = np.column_stack([demand.mean[t], np.tile(demand.alpha * np.eye(3), t), np.eye(3)])
        transfers = np.array([[0, 0, 0, 1, 0, 0], [0] * 6, [0, 0, 0, -1, 1, 1]]) @ decisions
        new = model.dvar((3, width))
        model.st(
            new
            == widened(stock, width) + widened(arriving, width) + widened(transfers, width) - sales
        )
        stock, arriving, late = new, decisions[:3], decisions[5:]
        delayed = np.array([[0] * 6, [0, 0, 0, 0, 1, 1]]) @ decisions
        space = np.array([[1, 1, 0], [0, 0, 1]]) @ stock - widened(delayed, width)
        model.st(highest(space) <= np.array([capacity.store[t], capacity.online[t]]))

        part, boxed, length = model.dvar((3, width)), model.dvar(3), model.dvar(3)
        model.st(boxed >= 0, boxed >= part[:, 0], 2 * boxed >= highest(part))
        for c in range(3):
            model.st(
                rso.norm((stock[c] - part[c]) * np.append(1, np.full(width - 1, std))) <= length[c]
            )
        positive = boxed + 0.5 * (stock[:, 0] - part[:, 0] + length)
        unit = np.array([costs.order[t]] * 3 + [costs.oshds[t]] + [costs.delay[t]] * 2)
        objective += unit @ decisions[:, 0] + (costs.holding[t] + costs.backlog[t]) @ positive
        objective -= costs.backlog[t] @ stock[:, 0]
    assert stock.shape[1] == 1 + count
    model.min(objective - float(costs.salvage) * stock[:, 0].sum())
    model.solve(eco_solver, display=False)
    return model.get()


def cvxpy_hindsight(problem, demands):
    """One parametrised problem, compiled once and warm-started, solved by HiGHS for each path."""
    import cvxpy as cp

    periods, costs, capacity = problem.periods, problem.costs, problem.capacity
    sales = cp.Parameter((periods, 3))
    orders, held, owed = (cp.Variable((periods, 3), nonneg=True) for _ in range(3))
    oshds, now, late = (cp.Variable(periods, nonneg=True) for _ in range(3))
    stock, earlier = held - owed, np.eye(periods, k=-1)
    supply = earlier @ orders + np.eye(periods, 1) @ problem.initial.on_order
    transfers = cp.vstack([oshds, np.zeros(periods), now + late - oshds]).T
    constraints = [
        stock == earlier @ stock + supply + transfers - sales,
        cp.sum(orders, axis=1) + now + earlier @ late <= capacity.order,
        stock[:, 0] + stock[:, 1] <= capacity.store,
        stock[:, 2] - now - late <= capacity.online,
    ]
    cost = costs.order @ cp.sum(orders, axis=1) + costs.oshds @ oshds + costs.delay @ (now + late)
    cost += cp.sum(cp.multiply(costs.holding, held) + cp.multiply(costs.backlog, owed))
    program = cp.Problem(cp.Minimize(cost - costs.salvage * cp.sum(stock[-1])), constraints)
    values = []
    for demand in demands:
        sales.value = demand
        values.append(program.solve(solver=cp.HIGHS, warm_start=True))
    return np.array(values)
