"""Trained rules beside the known optima of networks: python -m experiments.networks"""

from functools import partial
from pathlib import Path

import numpy as np

import jaxomni as jo

CASES = Path(__file__).parent.parent / "tests" / "cases" / "network"
# By dynamic programming in whole units.
TWO_STORES = {"two-stores": 267.187, "two-stores-lost": 235.027}
# Periods and warm-up, to train on and to judge on.
SHORT, LONG = (50, 20), (470, 70)


def serial(holding, leads, backlog, mean, std, distribution, optimum, span):
    """Lists run from the store upstream."""
    names = [f"stage-{k}" for k in range(len(holding))]
    points = {name: jo.Point(cost) for name, cost in zip(names, holding, strict=True)}
    points[names[0]] = jo.Point(holding[0], backlog=backlog)
    lanes = {
        f"to-{name}": jo.Lane(name, source=source, lead_time=lead, under_way=[mean] * lead)
        for name, source, lead in zip(names, [*names[1:], None], leads, strict=True)
    }
    demand = jo.Demand({names[0]: mean}, std)
    return jo.Network(span[0], points, lanes, demand, warm_up=span[1]), distribution, optimum


def two_suppliers(span):
    lanes = {"slow": jo.Lane("store", lead_time=2, cost=100), "fast": jo.Lane("store", cost=105)}
    points, demand = {"store": jo.Point(5, backlog=495)}, jo.Demand({"store": 2}, 2**0.5)

    def uniform(rng, paths):
        return rng.integers(5, size=(paths, span[0]))

    return jo.Network(span[0], points, lanes, demand, warm_up=span[1]), uniform, 216.77


# The least costs are those of the sources, in the timing of docs/networks.md.
LONG_RUN = {
    "Shang and Song (2003), row 1": partial(
        serial, [1, 0.75, 0.5, 0.25], [0, 1, 1, 1], 9, 4, 2, "count", 6.688
    ),
    "the same, row 25": partial(
        serial, [5.5, 5.25, 2.75, 0.25], [0, 1, 1, 1], 99, 4, 2, "count", 41.564
    ),
    "Snyder and Shen, Example 6.1": partial(
        serial, [7, 4, 2], [0, 1, 2], 37.12, 5, 1, "normal", 17.66
    ),
    "two suppliers, after Gijsbrechts et al. (2022)": two_suppliers,
}


def long_run(make, kind):
    short, demand, _ = make(SHORT)
    how = (
        {"demands": demand}
        if callable(demand)
        else {"objective": jo.Objective(distributions=[demand])}
    )
    rule = jo.train(short, kind, stationary=True, **how).rule
    long, demand, optimum = make(LONG)
    how = {"demands" if callable(demand) else "distribution": demand}
    return jo.simulate(long, rule, paths=16_384, seed=1, **how).mean_per_period, optimum


def two_stores(name, kind):
    counts = jo.Objective(distributions=["count"])
    return jo.train(
        jo.load_problem(CASES / f"{name}.json"), kind, objective=counts
    ).mean, TWO_STORES[name]


if __name__ == "__main__":
    trials = {name: partial(two_stores, name) for name in TWO_STORES}
    trials |= {name: partial(long_run, make) for name, make in LONG_RUN.items()}
    print("| problem | optimum | base-stock | neural |\n|---|--:|--:|--:|")
    for name, trial in trials.items():
        costs, optima = np.transpose([trial(kind) for kind in ("base-stock", "neural")])
        excess = " | ".join(f"{share:+.2%}" for share in costs / optima - 1)
        print(f"| {name} | {optima[0]:g} | {excess} |", flush=True)
