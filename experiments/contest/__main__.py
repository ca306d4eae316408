"""python -m experiments.contest DATA_FOLDER [--weeks 113 131 149] [--methods jaxomni apart]

The folder has sales.csv.gz (date, shop, sku, units, in_stock) and products.csv (shop, sku, group).
"""

import argparse
import functools
import time
from pathlib import Path

from experiments.contest import methods
from experiments.contest.rules import LEAD, ROUNDS, load, replay

# Each makes a method from the weeks before the stretch.
METHODS = {
    "benchmark": lambda past: methods.benchmark,
    "lightgbm": methods.lightgbm_for,
    "apart": lambda past: functools.partial(methods.jaxomni, apart=True),
    "jaxomni": lambda past: methods.jaxomni,
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--weeks", type=int, nargs="+", default=[113, 131, 149])
    parser.add_argument("--methods", choices=METHODS, nargs="+", default=list(METHODS))
    given = parser.parse_args()
    data = load(given.folder)
    most = data.sales.shape[1] - ROUNDS - LEAD
    if not all(52 <= weeks <= most for weeks in given.weeks):
        parser.error(f"--weeks counts the history before a stretch: give 52 to {most}.")
    print("| weeks of history |", " | ".join(map(str, given.weeks)), "| in all | s a round |")
    print("|---|" + "--:|" * (len(given.weeks) + 2))
    for name in given.methods:
        start = time.perf_counter()
        costs = [replay(data, weeks, METHODS[name](data.until(weeks))) for weeks in given.weeks]
        seconds = (time.perf_counter() - start) / (ROUNDS * len(costs))
        cells = " | ".join(f"{cost:,.0f}" for cost in (*costs, sum(costs)))
        print(f"| {name} | {cells} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
