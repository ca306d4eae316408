"""Rules for real shelves, under count demand: python training/real_shelves.py PROBLEM [STEPS]"""

import sys

import jaxomni as jo


def main(path, steps=None, kinds=("base-stock", "reorder-point", "neural")):
    problem, counts = jo.load_problem(path), jo.Objective(distributions=["count"])
    rules = {
        kind: jo.train(problem, kind, objective=counts, steps=steps and int(steps)).rule
        for kind in kinds
    }
    results = {
        name: jo.simulate(problem, rule, distribution="count", seed=1)
        for name, rule in ({"textbook": jo.normal_safety_stock(problem)} | rules).items()
    }
    for name, result in results.items():
        counts = f"lost {result.units_lost:.1f}, wasted {result.units_wasted:.1f}"
        print(f"{name:14}{result.mean:10,.2f}  {counts}, {result.orders_placed:.1f} orders")
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
