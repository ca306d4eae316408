"""Train for the mean and for the worst case: python training/worst_case.py PROBLEM [STEPS]"""

import sys

import jaxomni as jo


def main(path, steps=None, kinds=("affine", "piecewise", "base-stock", "neural", "reorder-point")):
    problem, steps = jo.load_problem(path), steps and int(steps)
    rules = {kind: jo.train(problem, kind, steps=steps).rule for kind in kinds}
    for kind in [kind for kind in kinds if kind in ("base-stock", "neural")]:
        rules[f"{kind}, worst case"] = jo.train(problem, kind, steps=steps, worst_case=True).rule
    if not problem.lost_channels and not problem.shelf.life and problem.costs.fixed is None:
        rules = {"robust": jo.solve(problem).rule} | rules
    floor, results = jo.lower_bound(problem, passes=steps or 1500), {}
    print(f"No rule costs less than {floor.lower_bound:,.0f}.")
    for name, rule in rules.items():
        found = results[name] = jo.stress(problem, rule)
        gap = floor.gap(found.mean)
        print(f"{name:24}{found.mean:10,.0f}  within {gap:6.2%}  worst {found.worst_case:10,.0f}")
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
