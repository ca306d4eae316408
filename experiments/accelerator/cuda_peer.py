"""The base-stock simulation as one hand-written CUDA kernel, in Numba.

A thread keeps a path's whole state in registers. It draws jaxomni's own "random" paths, so the two
means agree to rounding. With NUMBA_ENABLE_CUDASIM=1 it runs, slowly, without a GPU.
"""

import numpy as np

# numba-cuda 0.30 reads this name as it loads, and NumPy 2.5 has dropped it.
vars(np).setdefault("row_stack", np.vstack)

from numba import cuda, float32, float64, int32, uint32  # noqa: E402

_THREADS, _MOST_BLOCKS = 256, 4096
# Where each kind of number starts in a period's row. The first five have one for each channel.
MEAN, LEVEL, COVER, HOLDING, BACKLOG = range(0, 15, 3)
ORDER, OSHDS, DELAY, OSHDS_SHARE, DELAY_SHARE, CAPACITY, TOMORROW = range(15, 22)

inlined = cuda.jit(device=True, inline=True)


@inlined
def _round(left, right, bits):
    left = uint32(left + right)
    return left, uint32((uint32(right << bits) | uint32(right >> (32 - bits))) ^ left)


@inlined
def _four_rounds(left, right, a, b, c, d):
    left, right = _round(left, right, a)
    left, right = _round(left, right, b)
    left, right = _round(left, right, c)
    return _round(left, right, d)


@inlined
def _threefry(seed, path, period):
    """13 rounds, under the key (seed, 0)."""
    parity = uint32(seed ^ 0x1BD11BDA)
    left, right = _four_rounds(uint32(path + seed), uint32(period), 13, 15, 26, 6)
    left, right = _four_rounds(left, uint32(right + parity + 1), 17, 29, 16, 24)
    left, right = _four_rounds(uint32(left + parity), uint32(right + seed + 2), 13, 15, 26, 6)
    return _round(uint32(left + seed), uint32(right + 3), 17)


@inlined
def _centred(bits):
    """An odd number within ±2^24."""
    return float32(int32(int32(bits) >> 7 | 1))


@inlined
def _cut(request, limit):
    return min(max(request, float32(0)), limit)


@inlined
def _stock_cost(row, channel, stock):
    return max(row[HOLDING + channel] * stock, -row[BACKLOG + channel] * stock)


def _table(problem, rule):
    costs, mean, capacity = problem.costs, problem.demand.mean, problem.capacity.order
    level = np.asarray(rule.safety_stock) + mean + np.roll(mean, -1, axis=0)
    level[-1] = -1e30  # it would arrive too late
    by_channel = mean, level, 2 + np.asarray(rule.trend_cover), costs.holding, costs.backlog
    prices, shares = (costs.order, costs.oshds, costs.delay), (rule.oshds_share, rule.delay_share)
    limits = capacity, np.append(capacity[1:], 1e30)
    return np.column_stack([*by_channel, *prices, *shares, *limits]).astype(np.float32)


def compile_peer(problem, rule, seed=0):
    """A function from a number of paths to their mean cost.

    It is for the shape of the paper's instance: lead time 1, OSHDS that arrives at once, two delay
    slots, a scalar α, and independent uniform factors of one width.
    """
    numbers, periods, real = _table(problem, rule), problem.periods, np.float32
    alpha, salvage = real(problem.demand.alpha), real(problem.costs.salvage)
    width, zero = real(problem.demand.support.upper[0] / 2**24), real(0)
    opening = tuple(real(problem.initial.stock + problem.initial.on_order[0]))
    promised = real(problem.initial.booked[0])

    @cuda.jit(device=True)
    def path_cost(table, path):
        store, pickup, online = opening
        store_drift = pickup_drift = online_drift = total = zero
        booked = promised
        for t in range(periods):
            row = table[t]
            limit = free = max(row[CAPACITY] - booked, zero)
            y = _cut(row[LEVEL + 1] + row[COVER + 1] * pickup_drift - pickup, free)
            x = _cut(row[LEVEL] + row[COVER] * store_drift - store, free - y)
            o = _cut(row[LEVEL + 2] + row[COVER + 2] * online_drift - online, free - y - x)
            free, shelf = limit - y - x - o, max(online, zero)

            left, right = _threefry(seed, path, t)
            third = uint32(left << 24) | ((right & 0xFF) << 16) | ((left ^ right) & 0xFF00)
            a, b, c = width * _centred(left), width * _centred(right), width * _centred(third)
            store -= row[MEAN] + store_drift + a
            pickup -= row[MEAN + 1] + pickup_drift + b
            online -= row[MEAN + 2] + online_drift + c
            store_drift += alpha * a
            pickup_drift += alpha * b
            online_drift += alpha * c

            short = max(-store, zero)
            meant = _cut(row[OSHDS_SHARE] * short, short)
            sent, asked = min(meant, shelf), row[DELAY_SHARE] * max(meant - online, zero)
            store, online = store + sent, online - sent
            waiting = _cut(asked, max(-online, zero))
            today = min(waiting, free)
            booked = min(waiting - today, row[TOMORROW])
            online += today + booked

            cost = row[ORDER] * (x + y + o) + row[OSHDS] * sent + row[DELAY] * (today + booked)
            cost += _stock_cost(row, 0, store) + _stock_cost(row, 1, pickup)
            total += cost + _stock_cost(row, 2, online)
            store, pickup, online = store + x, pickup + y, online + o
        return total - salvage * (store + pickup + online)

    @cuda.jit(fastmath=True)
    def kernel(paths, sums):
        table, total = cuda.const.array_like(numbers), 0.0
        for path in range(cuda.grid(1), paths, cuda.gridsize(1)):
            total += float64(path_cost(table, uint32(path)))
        cuda.atomic.add(sums, cuda.threadIdx.x, total)

    def mean(paths):
        sums = cuda.to_device(np.zeros(_THREADS))
        kernel[min(-(-paths // _THREADS), _MOST_BLOCKS), _THREADS](paths, sums)
        return float(sums.copy_to_host().sum() / paths)

    return mean
