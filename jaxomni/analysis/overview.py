"""`run`: the whole job on one problem."""

from dataclasses import dataclass

from jaxomni.analysis.sensitivity import Sensitivities, summarise
from jaxomni.bounds import foresight
from jaxomni.learning import training
from jaxomni.model.problem import Problem
from jaxomni.robust.envelope import solve_with_gradient
from jaxomni.robust.form import RuleForm
from jaxomni.robust.methods import Approach
from jaxomni.robust.solving import Solution, solve
from jaxomni.runtime.shown import Shown
from jaxomni.simulation.estimate import Estimate
from jaxomni.simulation.monte_carlo import simulate
from jaxomni.simulation.result import Simulation

_HINDSIGHT_PATHS = 2_048
_TRAINING_STEPS = 1_000


@dataclass(frozen=True)
class Overview(Shown):
    """Parts that were left out are None. Excesses are over hindsight, on common paths."""

    problem: Problem
    solution: Solution
    simulation: Simulation  # of the robust rule
    hindsight: foresight.Hindsight | None
    excess: Estimate | None
    sensitivities: Sensitivities | None  # of the bound
    training: training.Training | None  # of a base-stock rule
    trained_excess: Estimate | None

    def estimates(self) -> dict[str, Estimate]:
        parts = {
            "Simulated, robust rule": self.simulation,
            "Simulated, trained rule": self.training.simulation if self.training else None,
            "With hindsight": self.hindsight,
            "Excess of the robust rule": self.excess,
            "Excess of the trained rule": self.trained_excess,
        }
        return {name: part for name, part in parts.items() if part is not None}

    def rows(self) -> list[dict]:
        bound = {"figure": "Robust bound", "mean": self.solution.bound}
        return [bound, *({"figure": n, **Estimate.to_dict(e)} for n, e in self.estimates().items())]

    def to_dict(self) -> dict:
        parts = {
            "simulation": self.simulation,
            "hindsight_estimate": self.hindsight,
            "excess_over_hindsight": self.excess,
            "sensitivities": self.sensitivities,
            "trained": self.training,
            "trained_excess_over_hindsight": self.trained_excess,
        }
        return {
            **self.solution.to_dict(),
            "simulated": self.simulation.mean,
            "hindsight": self.hindsight.mean if self.hindsight else None,
            **{name: part.to_dict() for name, part in parts.items() if part is not None},
        }


def run(
    problem: Problem,
    *,
    paths: int = 65_536,
    seed: int = 0,
    reactive: bool = False,
    memory: int | None = None,
    hindsight: bool = True,
    sensitivities: bool = True,
    train: bool = True,
    trajectories: int = 512,
    method: str = "auto",
) -> Overview:
    """Solve, simulate, judge against hindsight, differentiate the bound and train a rule."""
    slopes = best = excess = trained = trained_excess = None
    if sensitivities:
        solution, gradient = solve_with_gradient(
            problem, RuleForm(reactive, memory), Approach(method)
        )
        slopes = summarise(problem, "bound", solution.bound, gradient)
    else:
        solution = solve(problem, reactive=reactive, memory=memory, method=method)
    simulation = simulate(problem, solution.rule, paths=paths, seed=seed, trajectories=trajectories)
    if train:
        trained = training.train(
            problem, "base-stock", steps=_TRAINING_STEPS, seed=seed, paths=paths
        )
    if hindsight:
        few = min(paths, _HINDSIGHT_PATHS)
        best = foresight.hindsight(problem, paths=few, seed=seed)
        excess = best.excess(simulate(problem, solution.rule, paths=few, seed=seed))
        if trained:
            trained_excess = best.excess(simulate(problem, trained.rule, paths=few, seed=seed))
    return Overview(problem, solution, simulation, best, excess, slopes, trained, trained_excess)
