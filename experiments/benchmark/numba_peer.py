"""The gated simulator as a Numba kernel: BLAS for the rule, SIMD over paths, a thread per core."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from jaxomni.runtime.devices import cores

# The best of those tried, with a matrix product and without.
CHUNKS = {False: 256, True: 1024}


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _periods(
    z,
    asked,
    constants,
    shares,
    mean,
    alpha,
    prices,
    capacity,
    stock0,
    on_order,
    lead,
    salvage,
    total,
):
    """For a scalar α, OSHDS that arrives at once and two delay slots, as in the paper's
    instance. With `shares` the rule is base-stock, for a lead time of 1; else it is in `asked`.
    """
    count, zero = z.shape[1], z.dtype.type(0)
    stock, level = np.empty((3, count), z.dtype), np.zeros((3, count), z.dtype)
    pipeline, booked = np.empty((lead, 3, count), z.dtype), np.zeros(count, z.dtype)
    for c in range(3):
        stock[c] = stock0[c]
        for k in range(lead):
            pipeline[k, c] = on_order[k, c]
    total[:] = 0
    free, shelf = np.empty(count, z.dtype), np.empty(count, z.dtype)
    # Short loops over a few arrays each: one long loop would not be vectorised.
    for t in range(len(mean)):
        order, oshds, delay = prices[t, 0], prices[t, 1], prices[t, 2]
        limit, tomorrow = capacity[t], capacity[t + 1]
        for p in range(count):
            free[p] = limit - booked[p]
        for c in (1, 0, 2):
            due, held, drift, shock = pipeline[t % lead, c], stock[c], level[c], z[3 * t + c]
            want, base, usual = asked[5 * t + c], constants[t, c], mean[t, c]
            for p in range(count):
                shelf[p] = held[p] + due[p]
            if len(shares):
                want, cover = asked[c], shares[t, c]
                for p in range(count):
                    want[p] = cover * drift[p] - shelf[p]
            for p in range(count):
                held[p] = shelf[p] - usual - shock[p] - drift[p]
                drift[p] += alpha * shock[p]
            for p in range(count):
                due[p] = min(max(want[p] + base, zero), free[p])
                free[p] -= due[p]
        store, online, ship, wait = stock[0], stock[2], asked[5 * t + 3], asked[5 * t + 4]
        ship_base, wait_base = constants[t, 3], constants[t, 4]
        if len(shares):
            ship, wait, ship_share, wait_share = asked[3], asked[4], shares[t, 3], shares[t, 4]
            for p in range(count):
                short = max(-store[p], zero)
                ship[p] = ship_share * short
                wait[p] = wait_share * (min(ship[p], short) - online[p])
        for p in range(count):
            sent = max(min(ship[p] + ship_base, min(shelf[p], -store[p])), zero)
            store[p] += sent
            online[p] -= sent
            total[p] += oshds * sent + order * (limit - booked[p] - free[p])
        for p in range(count):
            waiting = max(min(wait[p] + wait_base, -online[p]), zero)
            now = min(waiting, free[p])
            booked[p] = min(waiting - now, tomorrow)
            online[p] += now + booked[p]
            total[p] += delay * (now + booked[p])
        for c in range(3):
            held, holding, backlog = stock[c], prices[t, 3 + c], prices[t, 6 + c]
            for p in range(count):
                total[p] += max(holding * held[p], -backlog * held[p])
    for p in range(count):
        total[p] -= salvage * (stock[0, p] + stock[1, p] + stock[2, p])


def _terms(problem, rule, dtype):
    """Weights on the factors, constants, and a base-stock rule's multipliers."""
    if hasattr(rule, "coefficients"):
        table = np.asarray(rule.coefficients, dtype)
        weights = np.ascontiguousarray(table[:, :, 1:].reshape(5 * problem.periods, -1))
        return weights, table[:, :, 0], np.zeros((0, 5))
    mean, constants = problem.demand.mean, np.zeros((problem.periods, 5))
    constants[:, :3] = np.asarray(rule.safety_stock) + mean + np.roll(mean, -1, axis=0)
    constants[-1, :3] = -1e30  # it would arrive too late
    cover = 2 + np.asarray(rule.trend_cover)
    return None, constants, np.column_stack([cover, rule.oshds_share, rule.delay_share])


def simulate(problem, rule, paths, seed, dtype):
    """Costs of independent paths, uniform on the problem's symmetric box."""
    costs, demand, start = problem.costs, problem.demand, problem.initial
    weights, constants, shares = _terms(problem, rule, dtype)
    chunk = CHUNKS[weights is None]
    prices = np.column_stack([costs.order, costs.oshds, costs.delay, costs.holding, costs.backlog])
    arrays = constants, shares, demand.mean, demand.alpha, prices
    arrays += np.append(problem.capacity.order, 1e30), start.stock, start.on_order
    fixed = [np.array(x, dtype)[()] for x in arrays] + [
        problem.lead_times.order,
        dtype(costs.salvage),
    ]
    half = dtype(demand.support.upper[0])
    totals = np.empty((-(-paths // chunk), chunk), dtype)

    def work(thread):
        rng = np.random.Generator(np.random.SFC64([seed, thread]))
        z, asked = (np.empty((rows * problem.periods, chunk), dtype) for rows in (3, 5))
        for total in totals[thread :: cores()]:
            rng.random(out=z, dtype=dtype)
            z *= 2 * half
            z -= half
            if weights is not None:
                np.matmul(weights, z, out=asked)
            _periods(z, asked, *fixed, total)

    with threadpool_limits(1), ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, range(cores())))
    return totals.ravel()[:paths]
