"""Stationary rules beside published long-run optima: python -m experiments.lost_sales [PART]

"optima" trains a rule for each problem. "family" trains one rule for many, and sets it beside rules
trained singly on problems that it has not seen. Without a part, both run.
"""

import sys
import time

import numpy as np

import jaxomni as jo

COUNTS = jo.Objective(distributions=["count"])
# Periods and warm-up, to train on and to judge on.
SHORT, LONG = (50, 20), (470, 70)
# Zipkin (2008), with mean 5, holding 1 and lead time 4: by demand and lost cost.
OPTIMA = {
    "Poisson": {4: 4.73, 9: 6.84, 19: 8.89},
    "geometric": {4: 10.61, 9: 16.58, 19: 22.95},
}
# Bijvank, Bhulai and Huh (2015): lead time 2, lost cost 14, and a fixed cost of 5.
FIXED_COST_OPTIMUM = 11.46


def problem(span, lost, lead=4, mean=5.0, demand="Poisson", fixed=0):
    variance = mean * (1 + mean * (demand == "geometric"))
    return jo.Problem(
        span[0],
        jo.LeadTimes(lead),
        jo.Costs(order=0, holding=1, lost=lost, fixed=fixed),
        jo.Demand({"store": mean}, variance**0.5),
        initial=jo.Initial(on_order=mean),
        warm_up=span[1],
    )


def trained(kind, **terms):
    return jo.train(problem(SHORT, **terms), kind, stationary=True, objective=COUNTS).rule


def long_run(rule, **terms):
    draws = {"distribution": "count", "paths": 16_384, "seed": 1, "details": False}
    return jo.simulate(problem(LONG, **terms), rule, **draws).mean_per_period


def beside(cost, best):
    return f"{cost:.3f} ({cost / best - 1:+.2%})"


def optima():
    print("| demand | lost cost | optimum | neural | base-stock |\n|---|--:|--:|--:|--:|")
    for demand, rows in OPTIMA.items():
        for lost, best in rows.items():
            terms = {"lost": lost, "demand": demand}
            costs = (long_run(trained(kind, **terms), **terms) for kind in ("neural", "base-stock"))
            cells = " | ".join(beside(cost, best) for cost in costs)
            print(f"| {demand} | {lost} | {best} | {cells} |", flush=True)
    terms = {"lost": 14, "lead": 2, "fixed": 5}
    cost = long_run(trained("reorder-point", **terms), **terms)
    print(f"\nWith a fixed cost, reorder-point: {beside(cost, FIXED_COST_OPTIMUM)}\n")


def drawn_terms(count, seed):
    """Lead times 1 to 4, lost costs 4 to 39 and means 3 to 10."""
    rng = np.random.default_rng(seed)
    lost, means = np.exp(rng.uniform(np.log(4), np.log(39), count)), rng.uniform(3, 10, count)
    return [{"lead": 1 + k % 4, "lost": lost[k], "mean": means[k]} for k in range(count)]


def family():
    start, members = time.monotonic(), [problem(SHORT, **terms) for terms in drawn_terms(64, 0)]
    shared = jo.train(members, "neural", objective=COUNTS).rule
    print(f"One rule for {len(members)} problems took {time.monotonic() - start:.0f} s.\n")
    print("| lead time | lost cost | mean | trained singly | the one rule |\n|--:|--:|--:|--:|--:|")
    corners = [(1, 4, 3), (1, 39, 10), (4, 4, 10), (4, 39, 3)]
    unseen = [dict(zip(("lead", "lost", "mean"), one, strict=True)) for one in corners]
    for terms in unseen + drawn_terms(4, 1):
        alone, cost = (long_run(rule, **terms) for rule in (trained("neural", **terms), shared))
        named = "| {lead} | {lost:.1f} | {mean:.1f}".format(**terms)
        print(f"{named} | {alone:.3f} | {beside(cost, alone)} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["optima", "family"]:
        {"optima": optima, "family": family}[part]()
