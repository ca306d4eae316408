"""Networks with known answers, seeded random ones, and the model in plain loops."""

import json

import numpy as np
from problems import CASES

import jaxomni as jo
from jaxomni.rules.affine import visible

FOLDER = CASES / "network"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def case(name):
    return jo.load_problem(FOLDER / f"{name}.json")


def random_tables(seed, lost=None, periods=5):
    """Any lanes among four points, so with cycles, and with limits that overlap."""
    rng, names = np.random.default_rng(seed), ["depot", "a", "b", "c"]
    shortage = [
        "lost" if (seed % 2 if lost is None else lost) and k else "backlog" for k in range(3)
    ]
    points = {"depot": {"holding": 0.3, "stock": 40, "salvage": 0.2}} | {
        name: {
            "holding": rng.uniform(0.5, 2),
            kind: rng.uniform(6, 15),
            "stock": rng.uniform(0, 15),
        }
        for name, kind in zip(names[1:], shortage, strict=True)
    }
    ends = [(None, "depot"), *(("depot", name) for name in names[1:])]
    ends += [
        (rng.choice([None, *(x for x in names if x != to)]), to) for to in rng.choice(names[1:], 7)
    ]
    lanes = {}
    for k, (source, to) in enumerate(ends):
        lead, rescue = int(rng.integers(3)), k > 5
        lanes[f"lane-{k}"] = {"from": source and str(source), "to": str(to), "lead_time": lead} | {
            "cost": rng.uniform(1, 3, periods).tolist(),
            "under_way": rng.uniform(0, 6, lead).tolist(),
            "open": (rng.random(periods) < 0.85).tolist(),
            "priority": int(rng.integers(2)),
            "rescue": rescue,
            "before_own_demand": bool(rescue and source and rng.random() < 0.5),
        }
    limits = {
        f"limit-{k}": {
            "lanes": rng.choice(list(lanes), 4, False).tolist(),
            "most": rng.uniform(15, 30),
        }
        for k in range(2)
    }
    demand = {"mean": {name: rng.uniform(10, 20, periods).tolist() for name in names[1:]}, "std": 3}
    demand |= {"alpha": 0.1, "correlation": 0.3, "support": {"lower": -6, "upper": 8}}
    return {
        "periods": periods,
        "points": points,
        "lanes": lanes,
        "limits": limits,
        "demand": demand,
    }


def wild_rule(network, seed):
    """A causal rule that asks for too much and too little, so that every pool binds."""
    rng, mask = np.random.default_rng(seed), visible(network)
    constants = rng.uniform(-3, 16, (*mask.shape[:2], 1))
    return jo.AffineRule(
        np.concatenate([constants, rng.normal(size=mask.shape) * mask / 3], axis=2)
    )


def by_hand(tables, requests, demand):
    """The gated flows, (H, lanes), and closing stocks, from the words of docs/networks.md."""
    lanes, limits = tables["lanes"], tables["limits"].values()
    stock = {name: point.get("stock", 0) for name, point in tables["points"].items()}
    due = {name: [*lane["under_way"], *[0] * 99] for name, lane in lanes.items()}
    flows, stocks = np.zeros(requests.shape), []

    def arrive(t, names):
        for name in names:
            stock[lanes[name]["to"]] += due[name][t]
            due[name][t] = 0

    def position(point):
        mine = (name for name, lane in lanes.items() if lane["rescue"] and lane["to"] == point)
        return stock[point] + sum(sum(due[name]) for name in mine)

    def pools(name, sent, shelf):
        lane, found = lanes[name], {}
        for k, limit in enumerate(limits):
            if name in limit["lanes"]:
                found["limit", k] = limit["most"] - sum(sent.get(x, 0) for x in limit["lanes"])
        if lane["from"] and not lane["before_own_demand"]:
            found["stock", lane["from"]] = stock[lane["from"]]
        if lane["from"] and lane["rescue"]:
            gone = (
                x
                for k, x in sent.items()
                if lanes[k]["rescue"] and lanes[k]["from"] == lane["from"]
            )
            found["shelf", lane["from"]] = shelf[lane["from"]] - sum(gone)
        return found | ({("short", lane["to"]): -position(lane["to"])} if lane["rescue"] else {})

    def send(t, names, sent, shelf):
        for priority in sorted({lanes[name]["priority"] for name in names}):
            turn = [name for name in names if lanes[name]["priority"] == priority]
            asks = {
                x: max(requests[t, list(lanes).index(x)], 0) * lanes[x]["open"][t] for x in turn
            }
            drawn = {name: pools(name, sent, shelf) for name in turn}
            for name in turn:
                shares = [
                    max(holds, 0) / (sum(asks[x] for x in turn if pool in drawn[x]) + 1e-300)
                    for pool, holds in drawn[name].items()
                ]
                sent[name] = asks[name] * min([1, *shares])
                due[name][t + lanes[name]["lead_time"]] += sent[name]
                if lanes[name]["from"]:
                    stock[lanes[name]["from"]] -= sent[name]
        arrive(t, names)

    ordinary, rescues = ([x for x in lanes if lanes[x]["rescue"] == kind] for kind in (False, True))
    for t, row in enumerate(demand):
        arrive(t, ordinary)
        send(t, ordinary, sent := {}, None)
        shelf = {name: max(units, 0) for name, units in stock.items()}
        for name, units in zip(stock, row, strict=True):
            stock[name] -= units
        send(t, rescues, sent, shelf)
        for name in (name for name, point in tables["points"].items() if "lost" in point):
            stock[name] += max(-position(name), 0)
        flows[t], stocks = [sent[name] for name in lanes], [*stocks, list(stock.values())]
    return flows, np.array(stocks)
