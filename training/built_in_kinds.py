"""Train each built-in kind and compare them: python training/built_in_kinds.py PROBLEM [STEPS]"""

import sys

import jaxomni as jo


def main(path, steps=None, kinds=("affine", "piecewise", "base-stock", "neural")):
    problem = jo.load_problem(path)
    rules = {kind: jo.train(problem, kind, steps=steps and int(steps)).rule for kind in kinds}
    scores = jo.compare(problem, rules, distributions=["default"], baselines=False).rules
    for name, score in scores.items():
        removed = 1 - score.excess.mean / scores["robust"].excess.mean
        print(f"{name:12}{score.cost.mean:12,.1f}  removes {removed:.0%} of the robust excess")
    return scores


if __name__ == "__main__":
    main(*sys.argv[1:])
