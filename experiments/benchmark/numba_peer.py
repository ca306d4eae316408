"""The gated simulator as a Numba kernel: BLAS for the rule, SIMD over paths, a thread per core."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from jaxomni.distributions import marginals, quantile_fits
from jaxomni.runtime.cores import cores
from jaxomni.sampling.sobol import sobol_points

_SCORE = np.float32(marginals.score_series())
_TERMS = quantile_fits._DEGREE + 1


compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")


@compiled
def _count(sums, stock, demand, ordered, sent, delayed, cut, ship, wait):
    """One period's sums over the paths, from which every detail follows."""
    zero, little, space = np.float32(0), np.float32(0.01), np.float32(200)
    for c in range(3):
        held = owed = wanted = unmet = zero
        for p in range(len(cut)):
            held, owed = held + max(stock[c, p], zero), owed + max(-stock[c, p], zero)
            wanted, unmet = (
                wanted + demand[c, p],
                unmet + min(max(-stock[c, p], zero), demand[c, p]),
            )
        sums[c], sums[3 + c], sums[6 + c], sums[9 + c] = held, owed, wanted, unmet
    first = second = third = store = online = either = zero
    for p in range(len(cut)):
        first += np.float32(cut[p] > little)
        second += np.float32(abs(ship[p] - sent[p]) > little)
        third += np.float32(wait[p] - delayed[p] > little)
        full, brimming = stock[0, p] + stock[1, p] > space, stock[2, p] - delayed[p] > space
        store, online = store + np.float32(full), online + np.float32(brimming)
        either += np.float32(full | brimming)
    sums[12], sums[13], sums[14], sums[15], sums[16], sums[17] = (
        first,
        second,
        third,
        store,
        online,
        either,
    )
    units = shipped = late = zero
    for p in range(len(cut)):
        units, shipped, late = units + ordered[p], shipped + sent[p], late + delayed[p]
    sums[18], sums[19], sums[20] = units, shipped, late


@compiled
def _lopsided(points, shifts, root, terms, ends, z):
    """Shifted Sobol points, then normal scores, mixed and put through jaxomni's own polynomials."""
    real, count = np.float32, z.shape[1]
    scores, depth = np.empty((3, count), real), np.empty(count, real)
    for t in range(0, len(z), 3):
        for c in range(3):
            row, out = points[t + c], scores[c]
            for p in range(count):
                out[p] = real(np.int32((row[p] ^ shifts[t + c]) >> 8) * 2 + 1) * real(2**-24) - 1
                depth[p] = (real(1) - out[p]) * (real(1) + out[p])
            # The logarithm from the number's bits, as NumPy's is not vectorised here.
            bits = depth.view(np.int32)
            powers = ((bits - np.int32(0x3F3504F3)) >> 23).astype(np.int32)
            bits -= powers << 23
            for p in range(count):
                ratio = (depth[p] - real(1)) / (depth[p] + real(1))
                series = real(2) + ratio * ratio * (real(2 / 3) + real(0.41) * ratio * ratio)
                depth[p] = -real(powers[p]) * real(0.69314718) - ratio * series
            for p in range(count):
                depth[p] = np.sqrt(real(2) + depth[p]) - real(2.5)
            for p in range(count):
                even, odd, square = _SCORE[0], _SCORE[1], depth[p] * depth[p]
                for k in range(2, 12, 2):
                    even, odd = even * square + _SCORE[k], odd * square + _SCORE[k + 1]
                out[p] *= even * square + _SCORE[12] + odd * depth[p]
        for c in range(3):
            curve, low, high, out = terms[c], ends[0, c], ends[1, c], z[t + c]
            for p in range(count):
                mixed = (
                    root[c, 0] * scores[0, p]
                    + root[c, 1] * scores[1, p]
                    + root[c, 2] * scores[2, p]
                )
                depth[p] = min(max(mixed * real(1 / 5.5), real(-1)), real(1))
            for p in range(count):
                odd, even, square = curve[0], curve[1], depth[p] * depth[p]
                for k in range(2, _TERMS, 2):
                    odd, even = odd * square + curve[k], even * square + curve[k + 1]
                out[p] = min(max(odd * depth[p] + even, low), high)


@compiled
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
    sums,
):
    """For a scalar α, OSHDS that arrives at once and two delay slots, as in the paper's
    instance. With `shares` the rule is base-stock, for a lead time of 1; else it is in `asked`.
    `sums`, unless empty, takes the details: see `_count`.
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
    demand, cut = np.empty((3, count), z.dtype), np.zeros(count, z.dtype)
    sent, delayed = np.empty(count, z.dtype), np.empty(count, z.dtype)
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
            if len(sums):
                for p in range(count):
                    demand[c, p] = max(usual + shock[p] + drift[p], zero)
            for p in range(count):
                held[p] = shelf[p] - usual - shock[p] - drift[p]
                drift[p] += alpha * shock[p]
            for p in range(count):
                due[p] = min(max(want[p] + base, zero), free[p])
                free[p] -= due[p]
            if len(sums):
                for p in range(count):
                    cut[p] = max(cut[p] * (c != 1), abs(want[p] + base - due[p]))
        store, online, ship, wait = stock[0], stock[2], asked[5 * t + 3], asked[5 * t + 4]
        ship_base, wait_base = constants[t, 3], constants[t, 4]
        if len(shares):
            ship, wait, ship_share, wait_share = asked[3], asked[4], shares[t, 3], shares[t, 4]
            for p in range(count):
                short = max(-store[p], zero)
                ship[p] = ship_share * short
                wait[p] = wait_share * (min(ship[p], short) - online[p])
        for p in range(count):
            sent[p] = max(min(ship[p] + ship_base, min(shelf[p], -store[p])), zero)
            store[p] += sent[p]
            online[p] -= sent[p]
        for p in range(count):
            shelf[p] = limit - booked[p] - free[p]
            total[p] += oshds * sent[p] + order * shelf[p]
        for p in range(count):
            waiting = max(min(wait[p] + wait_base, -online[p]), zero)
            now = min(waiting, free[p])
            booked[p] = min(waiting - now, tomorrow)
            delayed[p] = now + booked[p]
        for p in range(count):
            online[p] += delayed[p]
            total[p] += delay * delayed[p]
        if len(sums):
            _count(sums[t], stock, demand, shelf, sent, delayed, cut, ship, wait)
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


def simulate(problem, rule, paths, seed, dtype, law=None, chunk=256):
    """Costs of independent paths, uniform on the problem's symmetric box.

    Given jaxomni's `law`, Sobol paths are drawn from it instead, and details are counted.
    """
    costs, demand, start = problem.costs, problem.demand, problem.initial
    weights, constants, shares = _terms(problem, rule, dtype)
    prices = np.column_stack([costs.order, costs.oshds, costs.delay, costs.holding, costs.backlog])
    arrays = constants, shares, demand.mean, demand.alpha, prices
    arrays += np.append(problem.capacity.order, 1e30), start.stock, start.on_order
    fixed = [np.array(x, dtype)[()] for x in arrays] + [
        problem.lead_times.order,
        dtype(costs.salvage),
    ]
    half = dtype(demand.support.upper[0])
    totals = np.empty((-(-paths // chunk), chunk), dtype)

    if law:
        points = sobol_points(demand.n_factors, chunk.bit_length() - 1)
        terms = np.ascontiguousarray((law.curves.values * law.std).T, dtype)
        copula = dtype(law.root), terms, dtype(law.curves.ends * law.std)

    def work(thread):
        rng = np.random.Generator(np.random.SFC64([seed, thread]))
        z, asked = (np.empty((rows * problem.periods, chunk), dtype) for rows in (3, 5))
        sums = np.zeros((problem.periods if law else 0, 21), dtype)
        details = np.zeros(sums.shape)
        for total in totals[thread :: cores()]:
            if law:
                _lopsided(points, rng.integers(2**32, size=len(z), dtype=np.uint32), *copula, z)
            else:
                rng.random(out=z, dtype=dtype)
                z *= 2 * half
                z -= half
            if weights is not None:
                np.matmul(weights, z, out=asked)
            _periods(z, asked, *fixed, total, sums)
            details = details + sums

    with threadpool_limits(1), ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, range(cores())))
    return totals.ravel()[:paths]
