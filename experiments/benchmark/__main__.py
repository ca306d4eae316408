"""python -m experiments.benchmark [WORK ...]"""

import argparse
import os
import platform
from pathlib import Path

import jaxomni as jo
from experiments.benchmark import (
    catalogue,
    exact,
    growth,
    network,
    reading,
    simulation,
    solvers,
    start_up,
)
from experiments.benchmark.harness import Row, measure
from jaxomni.runtime.cores import cores

RULE = Path("results/benchmark/paper-50-rule.json")


def _with_rule(work):
    def rows(*turns):
        if not RULE.exists():
            yield Row(
                "solve paper-50 for its rule", "", *measure((simulation.solve_and_save, RULE))
            )
        yield from work(RULE, *turns)

    return rows


IN_TURNS = {
    "simulation": _with_rule(simulation.against_peers),
    "lopsided": _with_rule(simulation.as_users_run_it),
    "gradient": _with_rule(simulation.gradient_cost),
    "own-rule": _with_rule(simulation.own_rule),
    "growth": growth.of_simulation,
    "network": network.against_numba,
    "training-growth": growth.of_training,
}
WORKS = IN_TURNS | {
    "float64": _with_rule(simulation.in_float64),
    "training": _with_rule(simulation.training_cost),
    "accuracy": _with_rule(simulation.to_accuracy),
    "solver": solvers.against_the_cone,
    "alphas": solvers.many_alphas,
    "bound-gradient": exact.gradient_cost,
    "slopes": exact.against_differences,
    "hindsight": exact.against_cvxpy,
    "start-up": start_up.start_up,
    "commands": start_up.warm_and_cold,
    "many-paths": _with_rule(simulation.many_paths),
    "catalogue": catalogue.ten_times,
    "together": catalogue.choosing_together,
    "reading": reading.ten_times,
    "long-solve": solvers.long_horizons,
}


def _megabytes(measured):
    return f"{measured.megabytes:.0f}" if measured.megabytes else ""


def main():
    parser = argparse.ArgumentParser(description="Run jaxomni and its peers on the same work.")
    parser.add_argument("works", nargs="*", help=f"default: all of {', '.join(WORKS)}")
    # Many, as a shared host has slow spells that can outlast a few.
    parser.add_argument("--turns", type=int, default=45, help=f"for {', '.join(IN_TURNS)}")
    given = parser.parse_args()
    chosen = given.works or list(WORKS)
    if given.turns < 1:
        parser.error("--turns must be at least 1")
    if unknown := set(chosen) - set(WORKS):
        parser.error(f"unknown work {unknown.pop()}; choose from {', '.join(WORKS)}")
    # These can tie a peer's BLAS to another processor's kernels.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    print(f"{cores()} cores, {platform.machine()}, jaxomni {jo.__version__}\n")
    print("| work | seconds | peak MB | peer | its seconds | its peak MB | ratio |")
    print("|---|--:|--:|---|--:|--:|--:|")
    for name in chosen:
        rows = WORKS[name](given.turns) if name in IN_TURNS else WORKS[name]()
        for work, peer, ours, theirs in rows:
            cells = [
                work,
                f"{ours.seconds:.3g}",
                _megabytes(ours),
                peer,
                "",
                "",
                "",
            ]
            if theirs:
                ratio = theirs.seconds / ours.seconds
                cells[4:] = f"{theirs.seconds:.3g}", _megabytes(theirs), f"{ratio:.3g}"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
