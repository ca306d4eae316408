"""`run`: solve a problem, simulate the rule, and judge it against hindsight."""

from dataclasses import dataclass

from jaxomni.exact.foresight import Hindsight, hindsight
from jaxomni.exact.robust import Solution, solve
from jaxomni.model.problem import Problem
from jaxomni.simulation.estimate import Estimate
from jaxomni.simulation.monte_carlo import simulate
from jaxomni.simulation.result import Simulation

_HINDSIGHT_PATHS = 2_048


@dataclass(frozen=True)
class Overview:
    problem: Problem
    solution: Solution
    simulation: Simulation
    hindsight: Hindsight
    excess: Estimate  # of the simulated cost over hindsight, on common paths

    def to_dict(self) -> dict:
        return {
            **self.solution.to_dict(),
            "simulated": self.simulation.mean,
            "hindsight": self.hindsight.mean,
            "simulation": self.simulation.to_dict(),
            "hindsight_estimate": self.hindsight.to_dict(),
            "excess_over_hindsight": self.excess.to_dict(),
        }


def run(
    problem: Problem,
    *,
    paths: int = 65_536,
    seed: int = 0,
    reactive: bool = False,
    memory: int | None = None,
) -> Overview:
    """The robust rule, its bound, its gated cost and the cost with hindsight."""
    solution = solve(problem, reactive=reactive, memory=memory)
    simulation = simulate(problem, solution.rule, paths=paths, seed=seed)
    few = min(paths, _HINDSIGHT_PATHS)
    best = hindsight(problem, paths=few, seed=seed)
    excess = best.excess(simulate(problem, solution.rule, paths=few, seed=seed))
    return Overview(problem, solution, simulation, best, excess)
