"""Train for one distribution, test on another.

python training/wrong_distribution.py PROBLEM [STEPS]
"""

import sys

import jaxomni as jo

BELIEFS = {
    "thin tails": ["truncated-normal"],
    "heavy tails": ["student-t"],
    "either": ["truncated-normal", "student-t"],
}


def main(path, steps=2000, beliefs=tuple(BELIEFS)):
    problem, costs = jo.load_problem(path), {}
    for belief in beliefs:
        objective = jo.Objective(distributions=BELIEFS[belief])
        rule = jo.train(problem, "base-stock", objective=objective, steps=int(steps)).rule
        for truth in BELIEFS["either"]:
            costs[belief, truth] = jo.simulate(problem, rule, distribution=truth, seed=1).mean
            print(f"trained for {belief:12} meets {truth:17}{costs[belief, truth]:12,.1f}")
    return costs


if __name__ == "__main__":
    main(*sys.argv[1:])
