"""A warehouse and its stores under an echelon rule, against a Numba kernel for just that star."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxomni as jo
from experiments.benchmark.harness import Row, measure, require_agreement, start_jax
from experiments.instances import star
from jaxomni.runtime.cores import cores

STORES, PATHS, CHUNK = 50, 2**15, 128


def _ours(stores):
    start_jax()
    network = star(stores)
    rule = jo.EchelonRule.start(network)
    return lambda: jo.simulate(network, rule, paths=PATHS, sampler="random", details=False).mean


def _first_result(stores):
    return lambda: _ours(stores)()


def _peer(stores):
    from experiments.benchmark.network_peer import chunk_costs

    network = star(stores)
    rule = jo.EchelonRule.start(network)
    levels = np.reshape([row["level"] for row in rule.rows(network)], (-1, network.periods)).T
    costs, start = network.costs, network.initial
    tables = np.nan_to_num(levels, nan=-1e9), rule.trend_cover, network.demand.mean
    tables += costs.order, costs.holding, costs.backlog, start.stock, start.under_way
    numbers = [np.ascontiguousarray(table, np.float32) for table in tables]
    numbers += np.float32([network.demand.support.upper[0], network.demand.alpha]).tolist()
    seeds = np.random.default_rng(0).integers(1, 2**32, (PATHS // CHUNK, CHUNK), np.uint32)
    pool = ThreadPoolExecutor(cores())
    return lambda: np.mean(
        list(pool.map(lambda x: chunk_costs(x.copy(), *numbers), seeds)), dtype=float
    )


def against_numba(turns):
    work = f"simulate {STORES} stores and {len(star(STORES).lanes)} lanes, {PATHS:,} paths"
    contenders = (_ours, STORES), (_peer, STORES), (_ours, STORES // 10)
    ours, peer, tenth = measure(*contenders, repeats=turns, warm=True)
    require_agreement(work, ours.answer, peer.answer, 2e-4 * ours.answer)
    yield Row(work, "Numba", ours, peer)
    yield Row("the same with a tenth of the stores", "10 × the stores", tenth, ours)
    yield Row("the first result, compiling included", "", *measure((_first_result, STORES)))
