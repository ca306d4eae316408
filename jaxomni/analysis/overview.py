"""`run`: the whole job on one problem."""

from dataclasses import dataclass, field, replace
from typing import Any

from jaxomni.analysis import sensitivity
from jaxomni.analysis.sensitivity import Sensitivities, summarise
from jaxomni.bounds import perfect_information
from jaxomni.bounds.lower import LowerBound, judged, quick_bound
from jaxomni.bounds.worst_case import require_searchable, stress
from jaxomni.distributions.laws import make_law
from jaxomni.learning import training
from jaxomni.learning.baselines import suited_kind
from jaxomni.learning.objective import Objective
from jaxomni.learning.result import Training
from jaxomni.learning.textbook import cover_std, textbook_rule
from jaxomni.model.arrays import to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.network.echelon_rule import EchelonRule
from jaxomni.robust.envelope import solve_with_gradient
from jaxomni.robust.form import RuleForm
from jaxomni.robust.methods import Approach
from jaxomni.robust.networks import why_no_bound
from jaxomni.robust.solving import Solution, solve
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime.errors import keeps_warnings, warn
from jaxomni.runtime.results import Shown
from jaxomni.sampling.estimate import Estimate
from jaxomni.shop.result import Simulation
from jaxomni.simulation.monte_carlo import simulate

_TRAINING_STEPS = 1_000
_BESIDE = "trained base-stock"


@dataclass(frozen=True)
class Overview(Shown):
    """Parts that were left out are None. Excesses are over hindsight, on common paths.

    Where there is no robust rule, the trained rule stands in for it, or else the textbook's.
    """

    problem: AnyProblem
    solution: Solution | None
    simulation: Simulation  # of the robust rule
    hindsight: perfect_information.Hindsight | None
    excess: Estimate | None
    sensitivities: Sensitivities | None  # of the bound, or without one of simulated cost
    training: Training | None  # of a base-stock rule; with a fixed cost, a reorder-point one
    trained_excess: Estimate | None
    rule_name: str = "robust"  # of the rule that `simulation` and `excess` are of
    lower_bound: LowerBound | None = None
    worst_cases: dict[str, float] = field(default_factory=dict)  # found, by rule
    warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def first_orders(self) -> dict[str, float]:
        if self.solution:
            return self.solution.first_orders
        paths: Any = self.simulation.trajectories
        if isinstance(self.problem, Network):
            first = paths.flows[0, 0] * ~self.problem.graph.rescue
            return dict(zip(self.problem.lanes, first.tolist(), strict=True))
        return dict(zip(CHANNELS, paths.orders[0, 0].tolist(), strict=True))

    def estimates(self) -> dict[str, Estimate]:
        both = self.solution is not None
        parts = {
            f"Simulated, {self.rule_name} rule": self.simulation,
            "Simulated, trained rule": self.training.simulation if both and self.training else None,
            "With hindsight": self.hindsight,
            f"Excess of the {self.rule_name} rule": self.excess,
            "Excess of the trained rule": self.trained_excess if both else None,
        }
        return {name: part for name, part in parts.items() if part is not None}

    def _standings(self) -> tuple[float | None, dict[str, tuple]]:
        """Hindsight; and by rule the mean, the worst case found and the guarantee."""
        rules = {self.rule_name: (self.simulation.mean, self.solution and self.solution.bound)}
        if self.solution and self.training:
            rules[_BESIDE] = self.training.mean, None
        table = {n: (mean, self.worst_cases.get(n), bound) for n, (mean, bound) in rules.items()}
        return self.hindsight.mean if self.hindsight else None, table

    def rows(self) -> list[dict]:
        bound = [{"figure": "Robust bound", "mean": self.solution.bound}] if self.solution else []
        return [
            *bound,
            *({"figure": n, **Estimate.to_dict(e)} for n, e in self.estimates().items()),
        ]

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
            **(self.solution.to_dict() if self.solution else {"bound": None}),
            "first_orders": self.first_orders,
            "rule": self.rule_name,
            **judged(self.lower_bound, self.simulation.mean),
            **({"worst_cases": self.worst_cases} if self.worst_cases else {}),
            "simulated": self.simulation.mean,
            "hindsight": self.hindsight.mean if self.hindsight else None,
            **{name: part.to_dict() for name, part in parts.items() if part is not None},
            "warnings": list(self.warnings),
        }


@keeps_warnings
def run(
    problem: AnyProblem,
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
    distribution: str = "default",
    lower_bound: bool = True,
    worst_case: bool = False,
) -> Overview:
    """The whole job: solve, simulate, bound from below, differentiate, and train a rule.

    Where the shelves allow no robust rule, the trained one stands in for it.

    Args:
        problem: What is to be decided, as from `load_problem`.
        paths: How many paths of demand to draw.
        seed: The same seed gives the same result.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.
        hindsight: Judge the rules against hindsight.
        sensitivities: Differentiate the bound.
        train: Train a base-stock rule, or with a fixed cost a reorder-point rule.
        trajectories: Keep this many paths period by period, for plots.
        method: "cone", "jax", or "auto" for whichever should be faster.
        distribution: One of `DISTRIBUTIONS`, or "count".
        lower_bound: Also find a quick lower bound, and say how far above it each rule is.
        worst_case: Also `stress` each rule.

    Returns:
        Every part that was worked out, ready for `write_report`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> round(jo.run(problem, train=False).solution.bound)
        40
    """
    check_either(problem)
    problem, draws = to_numpy(problem), dict[str, Any](seed=seed, distribution=distribution)
    # A distribution that cannot be drawn is refused before the work begins.
    make_law(problem, distribution)
    if worst_case:
        require_searchable(problem)
    solution = slopes = best = excess = trained = trained_excess = None
    has_bound = not problem._beyond_robust
    if has_bound and isinstance(problem, Network) and (reason := why_no_bound(problem)):
        has_bound = False
        warn(f"The robust rule is left out. {reason}")
    if has_bound and sensitivities:
        form = RuleForm(reactive, memory)
        solution, gradient = solve_with_gradient(problem, form, Approach(method))
        slopes = summarise(problem, "bound", solution.bound, gradient)
    elif has_bound:
        solution = solve(problem, reactive=reactive, memory=memory, method=method)
    floor = quick_bound(problem, seed, distribution) if lower_bound else None
    if train:
        kind, objective = suited_kind(problem), Objective(distributions=[distribution])
        trained = training.train(
            problem, kind, objective=objective, steps=_TRAINING_STEPS, seed=seed, paths=paths
        )
    rule: AbstractRule
    if solution:
        name, rule = "robust", solution.rule
    elif trained:
        name, rule = f"trained {kind}", trained.rule
    elif isinstance(problem, Network):
        name, rule = "textbook", EchelonRule.start(problem)
    else:
        name, rule = "textbook", textbook_rule(problem, cover_std(problem))
    kept = trajectories or int(solution is None)
    simulation = simulate(problem, rule, paths=paths, trajectories=kept, **draws)
    if sensitivities and solution is None:
        slopes = sensitivity.sensitivities(problem, rule, **draws)
    if hindsight:
        draws["paths"] = min(paths, perfect_information.affordable_paths(problem))
        best = perfect_information.hindsight(problem, **draws)
        excess = best.excess(simulate(problem, rule, **draws))
        if trained:
            trained_excess = (
                best.excess(simulate(problem, trained.rule, **draws)) if solution else excess
            )
    rules = {name: rule} | ({_BESIDE: trained.rule} if solution and trained else {})
    worst = {
        n: stress(problem, one, seed=seed).worst_case for n, one in rules.items() if worst_case
    }
    parts = best, excess, slopes, trained and replace(trained, lower_bound=floor), trained_excess
    return Overview(problem, solution, simulation, *parts, name, floor, worst)
