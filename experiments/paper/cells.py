"""One instance of the experiments, and everything that is measured on it."""

import os
from dataclasses import asdict, dataclass

import jax
import numpy as np

import jaxomni as jo
from experiments.instances import paper, peak


@dataclass(frozen=True)
class Cell:
    instance: str = "paper"
    horizon: int = 20
    alpha: float = 0.3
    matrix: bool = False  # α is then a matrix with entries drawn within ±alpha
    half_width: float = 4.0
    system: str = "both"  # or "bopis", "oshds", "moved", or "printed" (online backlog is free)
    beta: float = 1.0
    gamma: float = 1.0
    trained: bool = False
    paths: int = 10_000
    steps: int = 600
    lost: bool = False  # an unserved customer leaves, at the order and backlog costs together

    @property
    def name(self):
        return "_".join(map(str, asdict(self).values()))

    def problem(self):
        alpha = self.alpha * (np.random.default_rng(0).uniform(-1, 1, (3, 3)) if self.matrix else 1)
        problem = (
            peak(alpha) if self.instance == "peak" else paper(self.horizon, alpha, self.half_width)
        )
        if self.lost:
            lost = problem.costs.order[:, None] + problem.costs.backlog
            costs = vars(problem.costs) | {"lost": lost, "backlog": None}
            problem = problem.replace(costs=jo.Costs(**costs))
        if self.system == "bopis":
            return problem.replace(services=jo.Services(oshds=False))
        if self.system in ("oshds", "moved"):
            shares = {"store": self.beta * self.gamma, "online": (1 - self.beta) * self.gamma}
            return jo.move_demand(problem, "pickup", shares)
        if self.system == "printed":
            free = vars(problem.costs) | {"backlog": problem.costs.backlog * [1, 1, 0]}
            return problem.replace(costs=jo.Costs(**free))
        return problem


_last = [None]


def measure(cell):
    problem = cell.problem()
    if cell.lost:
        result = _best_trained(problem, cell).simulation
        fields = "mean", "units_shipped", "units_delayed", "units_lost"
        row = {f"trained_{field}": getattr(result, field) for field in fields}
        return row | {"hindsight": jo.hindsight(problem, paths=cell.paths).mean}
    try:
        # A worker meets the instances in order, so the last solution is a near one.
        method = "jax" if cell.horizon >= 20 and cell.system in ("both", "bopis") else "auto"
        solution = _last[0] = jo.solve(problem, method=method, start=_last[0])
    except jo.SolveError as error:
        return {"status": error.status}
    row = {"status": solution.status, "bound": solution.bound}
    if cell.system == "moved":
        return row
    row["hindsight"] = jo.hindsight(problem, paths=cell.paths).mean
    row["gap_percent"] = 100 * (solution.bound / row["hindsight"] - 1)
    results = {
        "gated": jo.simulate(problem, solution.rule, paths=cell.paths),
        "ungated": jo.simulate(problem, solution.rule, paths=cell.paths, gated=False),
    }
    if cell.trained:
        results["trained"] = _best_trained(problem, cell).simulation
    elif cell.system == "both" and not cell.matrix:
        # The half-width scales the surprises, and is also added to the starting orders.
        found = jo.sensitivities(problem)
        row["slope"] = (
            found.slopes["spread"] / cell.half_width + found.gradient.initial.on_order.sum()
        )
    for name, result in results.items():
        for field in ("mean", "minimum", "maximum", "units_shipped", "units_delayed"):
            row[f"{name}_{field}"] = getattr(result, field)
    return row


def _best_trained(problem, cell):
    """The neural rule, the best kind, started from a trained base-stock rule."""
    base = jo.train(problem, "base-stock", steps=cell.steps, paths=cell.paths).rule
    start = jo.NeuralRule.start(problem, base)
    return jo.train(problem, start, steps=cell.steps // 2, paths=cell.paths)


def start_worker(cache):
    # Or else the first worker takes most of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def tables(quick):
    """The cells of each table."""
    if quick:
        size, alphas, horizons = {"paths": 256, "steps": 50, "horizon": 4}, (0.0, 0.3), (4,)
        widths, betas, gammas = (2.0, 4.0), (1.0, 0.0), (1.0, 0.6)
    else:
        size, alphas, horizons = {}, (0.0, 0.1, 0.2, 0.3, 0.4, 0.5), (20, 30, 40, 50)
        widths, betas, gammas = (
            (1.0, 2.0, 3.0, 4.0),
            (1.0, 0.75, 0.5, 0.25, 0.0),
            (1.0, 0.9, 0.8, 0.7, 0.6),
        )

    def cell(**fields):
        return Cell(**(size | fields))

    systems = ("bopis", "oshds", "both")
    return {
        "table-5": [cell(horizon=h, alpha=a, trained=True) for h in horizons for a in alphas]
        + [cell(alpha=a, matrix=True, trained=not quick) for a in alphas[1:]],
        "table-6": [cell(alpha=a, half_width=w) for a in alphas for w in widths],
        "table-7": [
            cell(alpha=a, system=s, trained=s == "both" or not quick)
            for s in systems
            for a in alphas
        ]
        + [cell(instance="peak", alpha=0.15, system=s, trained=True) for s in systems if not quick],
        "table-7-lost-sales": [
            cell(instance=i, alpha=a, system=s, trained=True, lost=True)
            for i, a in [("paper", 0.3), ("peak", 0.15)][: 1 if quick else 2]
            for s in systems[: 1 if quick else 3]
        ],
        "table-8": [cell(system="moved", beta=b, gamma=g) for b in betas for g in gammas],
        "as-printed": [cell(system="printed")],
    }
