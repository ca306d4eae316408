"""Problems with known answers, and seeded random ones.

The answers in cases/ come from a separate implementation of the model.
"""

import copy
import csv
import functools
import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxomni as jo
from jaxomni.distributions.sources import drawn_from, make_source
from jaxomni.model.parameters import as_tangent

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
BOUNDED = [name for name in EXPECTED if "bound" in EXPECTED[name]]
# Real sales data, and what was fitted to it, cannot be shipped with the tests.
OUTSIDE = Path(os.environ.get("JAXOMNI_TEST_DATA", ROOT.parent / "shared"))


def outside(name):
    if not (OUTSIDE / name).exists():
        pytest.skip(f"{name} is real sales data and is not shipped; set JAXOMNI_TEST_DATA")
    return OUTSIDE / name


def path_of(name):
    return outside("cases/bakery.json") if name == "bakery" else CASES / f"{name}.json"


def document(name):
    return json.loads(path_of(name).read_text())


@functools.cache
def case(name):
    return jo.load_problem(path_of(name))


@functools.cache
def solved(name, reactive=False):
    return jo.solve(case(name), reactive=reactive)


def edited(tables, **changes):
    """A copy with keys replaced; demand__std=2 sets demand.std, and None removes a key."""
    tables = copy.deepcopy(tables)
    for key, value in changes.items():
        *parents, last = key.split("__")
        table = functools.reduce(lambda t, name: t.setdefault(name, {}), parents, tables)
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return tables


# Few shapes and many draws of the numbers, since each shape is compiled afresh.
SHAPES = (
    (5, {"order": 1, "oshds": 1, "max_delay": 2}, jo.CHANNELS),
    (4, {"order": 0, "oshds": 0, "max_delay": 3}, ("store", "online")),
)


def random_document(seed, unit=1.0, shape=None):
    rng = np.random.default_rng(seed)
    periods, lead, channels = shape or SHAPES[seed % len(SHAPES)]

    def series(low, high, size=periods):
        return rng.uniform(low, high, size).tolist()

    def by_channel(low, high, size=None):
        return {name: np.array(rng.uniform(low, high, size)).tolist() for name in channels}

    mixing = rng.normal(size=(3, 6))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    return {
        "periods": periods,
        "lead_times": lead,
        "costs": {
            "order": series(9, 11),
            "oshds": series(1, 3),
            "delay": series(12, 14),
            "salvage": rng.uniform(1, 8),
            "holding": by_channel(0.5, 2, periods),
            "backlog": by_channel(10, 25, periods),
        },
        "capacity": {
            "order": series(48 * len(channels) * unit, 70 * len(channels) * unit),
            "store": series(110 * unit, 150 * unit),
            "online": series(70 * unit, 100 * unit),
        },
        "initial": {
            "stock": by_channel(-5 * unit, 10 * unit),
            "on_order": by_channel(40 * unit, 60 * unit, lead["order"]),
            "oshds_in_transit": series(unit, 4 * unit, lead["oshds"]),
            "booked": series(unit, 9 * unit, lead["max_delay"] - 1),
        },
        "demand": {
            "mean": by_channel(35 * unit, 65 * unit, periods),
            "std": by_channel(4 * unit, 7 * unit),
            "alpha": rng.uniform(-0.1, 0.2, (3, 3)).tolist(),
            "impulse": rng.uniform(-0.2, 0.3, (1, 3, 3)).tolist(),
            "correlation": (mixing @ mixing.T * 0.7 + 0.3 * np.eye(3)).tolist(),
            "support": {
                "lower": by_channel(-18 * unit, -13 * unit),
                "upper": by_channel(14 * unit, 24 * unit),
            },
        },
    }


@functools.cache
def random_problem(seed):
    return jo.load_problem(random_document(seed))


@functools.cache
def random_solution(seed):
    return jo.solve(random_problem(seed), reactive=seed % 4 > 1)


def wild_rule(problem, seed):
    """A causal rule that asks for too much and too little, so that every gate binds."""
    from jaxomni.rules.affine import visible

    rng, mask = np.random.default_rng(seed), visible(problem)
    constants = rng.uniform(0, [90, 90, 90, 25, 25], (problem.periods, 5))[..., None]
    return jo.AffineRule(np.concatenate([constants, rng.normal(size=mask.shape) * mask], axis=2))


def general_form(tables):
    """The same problem, written with loadings and a covariance."""
    problem = jo.load_problem(tables)
    demand, periods = problem.demand, problem.periods
    responses = [np.eye(3), *demand.impulse]
    responses += [demand.alpha * np.eye(3) if demand.alpha.ndim == 0 else demand.alpha] * periods
    loadings = np.zeros((periods, 3, periods, 3))
    for t in range(periods):
        for s in range(t + 1):
            loadings[t, :, s] = responses[t - s] * np.outer(demand.present, demand.present)
    block = np.outer(demand.std, demand.std) * demand.correlation
    sides = {k: np.tile(getattr(demand.support, k), periods).tolist() for k in ("lower", "upper")}
    model = {
        "mean": tables["demand"]["mean"],
        "loadings": loadings.reshape(periods, 3, -1).tolist(),
        "revealed": list(range(3, 3 * periods + 1, 3)),
        "covariance": np.kron(np.eye(periods), block).tolist(),
        "support": tables["demand"]["support"] | sides,
    }
    return edited(tables, demand=model)


with open(CASES / "see-sim-table.csv") as file:
    SEE_SIM = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def see_sim(row):
    backlog = 0.02 * row["backlog_over_holding"]
    changes = {"demand__alpha": row["alpha"], "costs__backlog": [backlog] * 4 + [10 * backlog]}
    return jo.load_problem(edited(document("see-sim-deviations"), **changes))


_factors = jax.jit(lambda source: source.first(2**15).factors().T)


def draw(problem, distribution="default"):
    source, _ = make_source(problem, 2**15, 0, "sobol", distribution)
    return np.asarray(_factors(source), float), drawn_from(source, problem, distribution)


def along(problem, key, direction, step):
    return jax.tree.map(lambda x, d: x + step * d, problem, as_tangent(problem, {key: direction}))


def shelved_document(seed, life=3):
    """A random problem with all four of the real shelves' features."""
    tables, rng = random_document(seed), np.random.default_rng([seed, 1])
    channels, periods = list(tables["demand"]["mean"]), tables["periods"]
    changes = {
        "costs__lost": {"store": rng.uniform(20, 40), **({"online": 30} if seed % 2 else {})},
        "costs__waste": rng.uniform(0, 3),
        "costs__fixed": rng.uniform(10, 50, periods).tolist(),
        "ordering__open": [True, *(rng.random(periods - 1) < 0.7).tolist()],
        "shelf": {"life": life, "issue": {"store": "newest"}},
        "initial__stock": None,
        "initial__ages": {name: rng.uniform(0, 40, life).tolist() for name in channels},
        "capacity__store": None,
        "capacity__online": None,
    }
    return edited(tables, **changes)
