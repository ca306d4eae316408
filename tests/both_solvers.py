"""Seeded problems solved by both methods: every other one ordinary, the rest at wide scales.

python tests/both_solvers.py 1000
"""

import collections
import sys
import warnings

import numpy as np
import wide_scales
from problems import edited, general_form, random_document

import jaxomni as jo

FORMS = ({}, {"reactive": True, "memory": 2})
# The jax method compiles for each set of limits, so one that is absent is kept in a single period.
SLACK = 1e15


def ordinary(seed):
    rng, tables = np.random.default_rng(seed), random_document(seed)
    support, channels = tables["demand"]["support"], list(tables["demand"]["mean"])
    twists = [
        {},
        {"demand__correlation": [[1, 0, 1], [0, 1, 0], [1, 0, 1]]},
        {"demand__support": {"lower": support["lower"]}},
        {"demand__support": {"lower": -16, "upper": 16}, "demand__correlation": None},
        {"demand__std": dict.fromkeys(channels, 5) | {"store": 0}},
        {"demand__scale": rng.uniform(0.3, 1.2, tables["periods"]).tolist()},
        {"costs__order": 10, "costs__salvage": 10, "costs__holding": rng.choice([0, 0.5])},
        {"capacity__store": 55, "capacity__online": 30},
    ]
    tables = edited(tables, **twists[seed // 4 % len(twists)])
    general = seed % 64 == 1
    return jo.load_problem(general_form(tables) if general else tables), FORMS[seed // 2 % 2]


def wide(seed):
    problem = wide_scales.draw(seed).wild
    last = np.arange(problem.periods) == problem.periods - 1
    limits = {k: np.where(last & np.isinf(v), SLACK, v) for k, v in vars(problem.capacity).items()}
    return problem.replace(capacity=jo.Capacity(**limits)) if problem.periods > 1 else problem, {}


def verdict(seed):
    """One of "agree", "fall back", "no reference" and "disagree", and why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jo.JaxomniWarning)
        problem, form = (wide if seed % 2 else ordinary)(seed // 2)
        found = {}
        for method in ("cone", "jax"):
            try:
                found[method] = jo.solve(problem, **form, method=method).bound
            except jo.SolveError as error:
                found[method] = error.status
    if "failed" in found.values():
        return "no reference" if found["cone"] == "failed" else "fall back", found
    cone, ours = found.values()
    numbers = isinstance(cone, float) and isinstance(ours, float)
    same = abs(ours - cone) <= 1e-5 * abs(cone) if numbers else ours == cone
    return "agree" if same else "disagree", found


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(*map(int, sys.argv[1:])):
        outcome, why = verdict(seed)
        counts["wide" if seed % 2 else "ordinary", outcome] += 1
        if outcome != "agree":
            print(seed, outcome, why, flush=True)
    print(dict(counts))
