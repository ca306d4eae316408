"""Seeded problems whose costs or channels differ by many orders of magnitude, each with a tame twin
that must have the same bound, and a judge that shares no code with the solver.

    python tests/wide_scales.py 10000
"""

import collections
import itertools
import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np

import jaxomni as jo

PERIODS = 3
# Few shapes, since each is compiled afresh.
SHAPES = (
    (jo.LeadTimes(0), jo.CHANNELS),
    (jo.LeadTimes(1, 1, 2), jo.CHANNELS),
    (jo.LeadTimes(0, 0, 2), ("store", "online")),
)
KINDS = ("period", "service", "backlog", "units", "channel", "channel and period", "scarf", "free")


class Draw(NamedTuple):
    kind: str
    wild: jo.Problem
    # The twin's bound is the sum of these problems' bounds, each times its weight.
    twins: list[tuple[float, jo.Problem]]
    small: list[int]  # channels whose own cost must be that of the twin after the first


def draw(seed):
    rng = np.random.default_rng(seed)
    kind, (lead, channels) = KINDS[seed % len(KINDS)], SHAPES[seed // len(KINDS) % len(SHAPES)]
    huge, ratio = 10 ** rng.uniform(5, 12), 10 ** rng.uniform(2, 7)
    table, present = (PERIODS, 3), np.isin(jo.CHANNELS, channels)
    std = rng.uniform(3, 8, 3)
    # Quantities by channel, then costs, then everything else.
    sized = {
        "mean": rng.uniform(35, 65, table),
        "std": std,
        "lower": -std * rng.uniform(1.2, 3, 3),
        "upper": std * rng.uniform(1.2, 3, 3),
        "stock": rng.uniform(-5, 15, 3),
        "on_order": rng.uniform(40, 70, (lead.order, 3)),
    }
    if rng.random() < 0.3:
        sized["lower"] = -sized["upper"]
    costs = {
        "order": rng.uniform(1, 1.3, PERIODS),
        "holding": rng.uniform(0.05, 0.3, table),
        "backlog": rng.uniform(1.5, 4, table),
        "oshds": rng.uniform(0.1, 0.5, PERIODS),
        "delay": rng.uniform(1.4, 2, PERIODS),
        "salvage": rng.uniform(0, 1),
    }
    limits = {
        "order": rng.uniform(55, 90, PERIODS) * len(channels),
        "store": rng.uniform(60, 200, PERIODS),
        "online": rng.uniform(25, 120, PERIODS),
    }
    limits = {name: limit + (np.inf if rng.random() < 0.5 else 0) for name, limit in limits.items()}
    alpha, services = rng.uniform(0, 0.5), jo.Services()
    mixing = rng.normal(size=(3, 8))
    correlation = np.corrcoef(mixing) if rng.random() < 0.5 else np.eye(3)

    def problem(k=1.0, only=channels, services=services, limits=limits, **changes):
        q = {name: values * k for name, values in sized.items()}
        mask = np.isin(jo.CHANNELS, only)
        support = jo.Support(q["lower"], q["upper"])
        demand = jo.Demand(q["mean"], q["std"], alpha, correlation, support=support, channels=only)
        return jo.Problem(
            PERIODS,
            lead,
            jo.Costs(**(costs | changes)),
            demand,
            jo.Capacity(**limits),
            jo.Initial(q["stock"] * mask, q["on_order"] * mask),
            services,
        )

    shut = np.arange(PERIODS) == rng.integers(PERIODS)
    dear = {"order": np.where(shut, huge, costs["order"])}
    no_delay, neither = jo.Services(None, False), jo.Services(False, False)
    if kind == "period":
        closed = limits | {"order": np.where(shut, 0, limits["order"])}
        twin = problem(services=no_delay, limits=closed)
        return Draw(kind, problem(services=no_delay, **dear), [(1, twin)], [])
    if kind == "service":
        which = rng.permutation([True, rng.random() < 0.5])
        names = list(itertools.compress(("oshds", "delay"), which))
        prices = {name: huge * rng.uniform(0.01, 1) for name in names}
        twin = problem(services=jo.Services(**dict.fromkeys(names, False)))
        return Draw(kind, problem(**prices), [(1, twin)], [])
    if kind == "backlog":
        # Shortages can be ruled out, so past a modest cost nothing changes.
        sized["on_order"] += 70
        ample = {"order": np.inf, "store": limits["store"] + 200, "online": limits["online"] + 100}
        twin = problem(limits=ample, backlog=200.0)
        return Draw(kind, problem(limits=ample, backlog=huge), [(1, twin)], [])
    if kind == "units":
        k, price = ratio ** rng.choice([-0.5, 1]), huge ** rng.choice([-0.5, 0.9])
        scaled = {name: cost * price for name, cost in costs.items()}
        wild = problem(k, limits={name: x * k for name, x in limits.items()}, **scaled)
        return Draw(kind, wild, [(k * price, problem())], [])
    if kind == "scarf":
        # Open support and one free period: the bound is std × √(holding × backlog).
        demand = jo.Demand({"store": 100 * ratio}, std[0] * ratio)
        wild = jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, 1, huge), demand)
        twin = jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, 1, 1), jo.Demand({"store": 100}, std[0]))
        return Draw(kind, wild, [(ratio * huge**0.5, twin)], [])
    if kind == "free":
        # No twin: any costs may be huge and any channel large, with everything shared.
        k = np.where(rng.random(3) < 0.4, ratio, 1.0)
        wide = {
            name: costs[name] * np.where(rng.random(np.shape(costs[name])) < 0.2, huge / 4, 1)
            for name in ("order", "backlog", "oshds", "delay")
        }
        shared = (k * present).max(), (k * present)[:2].max(), k[2]
        grown = {name: x * size for (name, x), size in zip(limits.items(), shared, strict=True)}
        return Draw(kind, problem(k, limits=grown, **wide), [], [])

    # Without services or shared limits the channels are independent.
    large = str(rng.choice(channels))
    k, others = np.where(np.equal(jo.CHANNELS, large), ratio, 1.0), set(channels) - {large}
    # Correlation with another channel is information that tightens the bound.
    correlation = np.where(np.equal.outer(k, k), correlation, 0.0)
    apart = {"order": np.full(PERIODS, np.inf), "store": np.inf, "online": limits["online"]}
    wild = problem(
        k,
        services=neither,
        limits=apart | {"online": apart["online"] * k[2]},
        **(dear if kind != "channel" else {}),
    )
    if kind != "channel":
        apart["order"] = np.where(shut, 0, np.inf)
    parts = [
        problem(only=tuple(sorted(p)), services=neither, limits=apart) for p in ([large], others)
    ]
    twins = list(zip((ratio, 1), parts, strict=True))
    return Draw(kind, wild, twins, [jo.CHANNELS.index(name) for name in others])


def play(problem, rule, z):
    """Ungated, in float64: each path's cost, decisions and stocks. `z` is (paths, periods, 3)."""
    lead, costs, demand = problem.lead_times, problem.costs, problem.demand
    weights = np.asarray(rule.coefficients)
    done = weights[:, :, 0] + np.einsum("tdn,pn->ptd", weights[:, :, 1:], z.reshape(len(z), -1))
    sold = (demand.mean + z + demand.alpha * (z.cumsum(1) - z)) * demand.present
    stock, stocks = np.tile(problem.initial.stock, (len(z), 1)), []
    for t in range(problem.periods):
        arriving = done[:, t - lead.order, :3] if t >= lead.order else problem.initial.on_order[t]
        stock = stock + arriving - sold[:, t]
        stock[:, 0] += done[:, t - lead.oshds, 3] if t >= lead.oshds else 0
        stock[:, 2] += done[:, t, 4] - done[:, t, 3]
        stocks.append(stock)
    stocks = np.stack(stocks, axis=1)
    cost = done[..., :3].sum(2) @ costs.order + done[..., 3] @ costs.oshds
    cost += done[..., 4] @ costs.delay - costs.salvage * stock.sum(1)
    cost += np.maximum(costs.holding * stocks, -costs.backlog * stocks).sum((1, 2))
    return cost, done, stocks


def two_point_laws(problem):
    """Paths and weights of laws with independent periods that fit the moments and the box."""
    demand = problem.demand
    sides = np.minimum(np.stack([-demand.support.lower, demand.support.upper]), 1e4 * demand.std)
    std = demand.std * demand.present
    # Independent channels with this share of the variance stay under the covariance.
    shrunk = std * np.sqrt(np.linalg.eigvalsh(demand.correlation)[0])
    spread = np.where(std > 0, shrunk, 1.0)
    for low in (spread, sides[0], spread**2 / np.where(std > 0, sides[1], 1.0)):
        low = np.where(std > 0, low, 1.0)
        high = spread**2 / low
        pick = np.array(list(itertools.product((0, 1), repeat=3 * problem.periods)), bool)
        pick = pick.reshape(len(pick), -1, 3)
        chance = np.where(pick, low, high) / (low + high)
        yield np.where(pick, high, -low) * (std > 0), chance.prod((1, 2))


def faults(problem, solution):
    """What is untrue of a solution."""
    for z, weights in two_point_laws(problem):
        cost, done, stocks = play(problem, solution.rule, z)
        if weights @ cost > solution.bound + 1e-9 * abs(solution.bound):
            yield f"the mean {weights @ cost} is above the bound {solution.bound}"
        size = np.abs(problem.demand.mean).max(0) + 1e-300
        if np.any(done < -1e-9 * size[[0, 1, 2, 2, 2]] - 1e-9 * size[0] * (np.arange(5) == 3)):
            yield "a decision is negative"
        capacity = problem.capacity
        for used, limit in (
            (done[..., :3].sum(2), capacity.order),
            (stocks[..., :2].sum(2), capacity.store),
            (stocks[..., 2] - done[..., 4], capacity.online),
        ):
            if np.any(used > limit * (1 + 2e-6) + 2e-6 * size[problem.demand.present].min()):
                yield "a limit is passed"


def is_infeasible(problem):
    """Whether no plan keeps the limits even when it knows that demand will be at its lowest."""
    lowest = np.tile(problem.demand.support.lower, problem.periods)
    try:
        jo.hindsight(problem.replace(costs=jo.Costs(1, 1, 1, 1, 2)), factors=lowest)
    except jo.SolveError as error:
        return error.status == "infeasible"
    return False


def verdict(seed, **options):
    """One of "solved", "infeasible", "refused" and "wrong", and why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jo.JaxomniWarning)
        kind, wild, twins, small = draw(seed)
        try:
            solution = jo.solve(wild, **options)
        except jo.SolveError as error:
            if error.status == "failed":
                return "refused", kind
            true = error.status == "infeasible" and is_infeasible(wild)
            return "infeasible" if true else "wrong", f"{kind}: {error}"
        found = list(faults(wild, solution))
        try:
            tame = [jo.solve(twin, **options) for _, twin in twins]
        except jo.SolveError as error:
            # Where only OSHDS can clear the online space, its huge cost must be paid.
            paid = error.status == "infeasible" and solution.bound > wild.costs.oshds.min() / 1e3
            found += [f"the twin fails: {error}"] * (not (kind == "service" and paid))
            twins = tame = small = []
    expected = sum(weight * one.bound for (weight, _), one in zip(twins, tame, strict=True))
    if twins and abs(solution.bound - expected) > 1e-4 * abs(expected):
        found.append(f"the bound is {solution.bound}, and the twin's {expected}")
    if small:
        # The small channels' rule must be as good, for them, as the one they get alone.
        weights = np.array(solution.rule.coefficients)
        weights[:, [row for row in range(5) if row not in small]] = 0
        weights[:, :, 1:] *= np.tile(twins[1][1].demand.present, PERIODS)
        with jax.enable_x64(True):
            own = float(jo.affine_bound(twins[1][1], jo.AffineRule(weights)).bound)
        if own > tame[1].bound * (1 + 1e-4):
            found.append(f"the small channels cost {own}, and alone {tame[1].bound}")
    return ("wrong", f"{kind}: {found[0]}") if found else ("solved", kind)


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(*map(int, sys.argv[1:])):
        outcome, why = verdict(seed)
        counts[outcome] += 1
        if outcome in ("refused", "wrong"):
            print(seed, outcome, why, flush=True)
    print(dict(counts))
