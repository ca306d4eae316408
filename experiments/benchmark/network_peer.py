"""`instances.star` in Numba, with SIMD over a chunk of paths.

Points are the depot, the web shop and then the stores. Lanes are the purchase, the web shop's
picking, and then for all stores in turn the delivery, OSHDS and ship-from-store.
"""

import numba
import numpy as np

real = np.float32
compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")


@compiled
def _share(holds, asked):
    return max(holds, real(0)) / asked if asked > max(holds, real(0)) else real(1)


@compiled
def chunk_costs(
    bits, levels, trends, mean, price, holding, backlog, first, under_way, width, alpha
):
    count, selling, zero = len(bits), mean.shape[1], real(0)
    stores, width, alpha = selling - 1, real(width), real(alpha)
    stock, coming, drift, asked = np.zeros((4, selling, count), real)
    depot, due, later, cost, echelon, rise, total, share = np.zeros((8, count), real)
    depot[:], due[:], later[:] = first[0], under_way[0, 0], under_way[1, 0]
    for s in range(selling):
        stock[s], coming[s] = first[1 + s], under_way[0, 1 + s]
    for t in range(len(mean)):
        for p in range(count):
            depot[p] += due[p]
            echelon[p], rise[p], total[p] = depot[p] + later[p], zero, zero
        for s in range(selling):
            level, trend = levels[t, 1 + s], trends[t, 1 + s]
            for p in range(count):
                stock[s, p] += coming[s, p]
                asked[s, p] = max(level + trend * drift[s, p] - stock[s, p], zero)
                echelon[p] += stock[s, p]
                rise[p] += drift[s, p]
                total[p] += asked[s, p]
        for p in range(count):
            bought = max(levels[t, 0] + trends[t, 0] * rise[p] - echelon[p], zero)
            due[p], later[p], share[p] = later[p], bought, _share(depot[p], total[p])
            cost[p] += price[t, 0] * bought
            depot[p] -= share[p] * total[p]
            total[p] = zero
        for s in range(selling):
            paid, usual, at_once = price[t, 1 + s], mean[t, s], real(s == 0)
            for p in range(count):
                x = bits[p]
                x = np.uint32(x ^ np.uint32(x << np.uint32(13)))
                x = np.uint32(x ^ np.uint32(x >> np.uint32(17)))
                bits[p] = x = np.uint32(x ^ np.uint32(x << np.uint32(5)))
                shock, sent = real(np.int32(x)) * real(2.0**-31) * width, asked[s, p] * share[p]
                cost[p] += paid * sent
                coming[s, p] = sent * (real(1) - at_once)
                stock[s, p] += sent * at_once - usual - drift[s, p] - shock
                drift[s, p] += alpha * shock
                asked[s, p] = min(max(-stock[s, p], zero), max(depot[p], zero)) * (
                    real(1) - at_once
                )
                total[p] += asked[s, p]
        for p in range(count):
            share[p] = _share(depot[p], total[p])
            depot[p] -= share[p] * total[p]
            total[p] = zero
        for s in range(1, selling):
            paid = price[t, 1 + stores + s]
            for p in range(count):
                spare, sent = max(stock[s, p], zero), asked[s, p] * share[p]
                cost[p] += paid * sent
                stock[s, p] += sent
                asked[s, p] = min(spare, max(-stock[0, p], zero))
                total[p] += asked[s, p]
        for p in range(count):
            share[p] = _share(-stock[0, p], total[p])
            stock[0, p] += share[p] * total[p]
            cost[p] += holding[t, 0] * max(depot[p], zero)
        for s in range(selling):
            paid, held, owed = price[t, 1 + 2 * stores + s], holding[t, 1 + s], backlog[t, 1 + s]
            for p in range(count):
                sent = asked[s, p] * share[p]
                stock[s, p] -= sent
                cost[p] += paid * sent + max(held * stock[s, p], -owed * stock[s, p])
    return cost
