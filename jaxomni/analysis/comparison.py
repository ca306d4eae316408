"""`compare`: rules side by side on common paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from jaxomni.analysis.common_paths import Paired, on_common_paths
from jaxomni.bounds.guarantee import guarantee
from jaxomni.bounds.lower import LowerBound, quick_bound
from jaxomni.bounds.near_paths import require_radius
from jaxomni.bounds.perfect_information import hindsight
from jaxomni.bounds.worst_case import require_searchable, stress
from jaxomni.distributions.sources import drawn_from, make_source
from jaxomni.distributions.user_paths import Demands, drawn_demands
from jaxomni.engine.monte_carlo import Progress
from jaxomni.learning.baselines import fixed_plan
from jaxomni.learning.textbook import cover_std, normal_safety_stock, power_approximation
from jaxomni.model.arrays import Numbers, to_numpy
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.model.units import known_units, needs_float64
from jaxomni.network.echelon_rule import EchelonRule
from jaxomni.robust.networks import why_no_bound
from jaxomni.robust.solving import Solution, solve
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled
from jaxomni.runtime.errors import (
    InputError,
    SolveError,
    keeps_warnings,
    quietly,
    require_whole,
    warn,
)
from jaxomni.runtime.memory import explains_memory
from jaxomni.runtime.results import Shown
from jaxomni.sampling.estimate import Estimate
from jaxomni.shop.result import Details
from jaxomni.simulation.models import model_of

ROBUST = "robust"
USUAL_DISTRIBUTIONS = ("default", "uniform", "truncated-normal", "two-point", "student-t")


@dataclass(frozen=True)
class Score:
    """One rule under one distribution, gated. Differences are taken path by path."""

    cost: Estimate
    excess: Estimate | None  # over hindsight; None if some path has no feasible plan
    difference: Estimate  # from the reference rule
    cvar: float  # at 95%
    fill_rate: dict[str, float]
    overflow_rate: float
    bound: float | None  # a guarantee on the ungated mean; None if there is only the simulation
    units_lost: float = 0.0
    units_wasted: float = 0.0
    orders_placed: float = 0.0
    worst_case: float | None = None  # found, whatever the distribution
    gap_to_best: float | None = None  # the mean is at most this share above the best rule's

    def to_dict(self) -> dict:
        return {
            **self.cost.to_dict(),
            "excess_over_hindsight": self.excess and self.excess.mean,
            "difference": self.difference.mean,
            "difference_interval": self.difference.interval,
            "cvar_95": self.cvar,
            "fill_rate": self.fill_rate,
            "overflow_rate": self.overflow_rate,
            "guarantee": self.bound is not None,
            "bound": self.bound,
            "units_lost": self.units_lost,
            "units_wasted": self.units_wasted,
            "orders_placed": self.orders_placed,
        } | {k: x for k in ("worst_case", "gap_to_best") if (x := getattr(self, k)) is not None}


@dataclass(frozen=True)
class Trial:
    drawn: str
    hindsight: float | None
    rules: dict[str, Score]

    def to_dict(self) -> dict:
        scores = {name: score.to_dict() for name, score in self.rules.items()}
        return {"drawn": self.drawn, "hindsight": self.hindsight, "rules": scores}


@dataclass(frozen=True)
class Comparison(Shown):
    """`hindsight` and `rules` are those of the first distribution."""

    problem: AnyProblem = field(repr=False)
    solution: Solution | None = field(repr=False)
    reference: str
    trials: dict[str, Trial]
    paths: int
    seed: int
    lower_bound: LowerBound | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def hindsight(self) -> float | None:
        return next(iter(self.trials.values())).hindsight

    @property
    def rules(self) -> dict[str, Score]:
        return next(iter(self.trials.values())).rules

    def to_dict(self) -> dict:
        trials = {name: trial.to_dict() for name, trial in self.trials.items()}
        settings = {"reference": self.reference, "paths": self.paths, "seed": self.seed}
        settings |= {"lower_bound": self.lower_bound.lower_bound} if self.lower_bound else {}
        first, warnings = next(iter(trials.values())), list(self.warnings)
        return {**first, **settings, "distributions": trials, "warnings": warnings}

    def _standings(self) -> tuple[float | None, dict[str, tuple]]:
        """Hindsight; and by rule the mean, the worst case found and the guarantee."""
        rules = {name: (s.cost.mean, s.worst_case, s.bound) for name, s in self.rules.items()}
        return self.hindsight, rules

    def rows(self) -> list[dict]:
        return [
            {"distribution": distribution, "rule": name, **score.to_dict()}
            for distribution, trial in self.trials.items()
            for name, score in trial.rules.items()
        ]


@explains_memory
@keeps_warnings
def compare(
    problem: AnyProblem,
    rules: Mapping[str, AbstractRule] | None = None,
    *,
    distributions: Sequence[str] = USUAL_DISTRIBUTIONS,
    baselines: bool = True,
    paths: int = 4_096,
    seed: int = 0,
    demands: Demands = None,
    features: Numbers = None,
    worst_case: bool = False,
    radius: float | None = None,
    lower_bound: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run rules, the robust rule and the untrained baselines on the same paths.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rules: Rules by name.
        distributions: Names of those to draw, as for `simulate`.
        baselines: Include the fixed plan and the textbook's rule.
        paths: How many paths of demand to draw.
        seed: The same seed gives the same result.
        demands: Your own paths of demand, (paths, periods, channels) or a path a row; or a function
            of a NumPy generator and `paths` that draws them.
        features: What a rule sees as `seen.features` on your own paths, (paths, periods, F).
        worst_case: Also `stress` each rule.
        radius: With `demands`, the worst case lies within so many units of them.
        lower_bound: Also find a quick lower bound, and say how far above it each rule is.
        progress: Called now and then with the work done and its total.

    Returns:
        A score for each rule and distribution, and `hindsight`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> list(jo.compare(problem, distributions=["default"]).rules)
        ['robust', 'fixed-plan', 'normal-safety-stock']
    """
    check_either(problem)
    try:
        given = dict(rules or {})
    except (TypeError, ValueError) as error:
        raise InputError('Give the rules by name, as in {"mine": rule}.') from error
    for name, rule in given.items():
        check_rule(problem, rule, f"rules[{name!r}]")
    most = min(limits.HINDSIGHT_PATHS, limits.DENSE_ENTRIES // problem.demand.n_factors)
    require_whole("paths", paths, 1, most, "For more, use simulate with a common seed.")
    if not distributions or isinstance(distributions, str):
        raise InputError(f"distributions is {distributions!r}: give a list of names.")
    sources = {}
    for name in distributions if demands is None else ["given"]:
        sources[name], paths = make_source(
            problem, paths, seed, "sobol", name, None, demands, features
        )

    if radius is not None:
        require_radius(radius, demands, worst_case)
        demands = drawn_demands(problem, demands, paths, seed)
    if worst_case:
        require_searchable(problem)
    solution, built_in = _built_in(problem, baselines, bool(given))
    # A user's rule keeps its name; a built-in one gives way.
    built_in = {n + " (built in)" * (n in given): rule for n, rule in built_in.items()}
    every = built_in | given
    reference = next(iter(every))
    bounds = {name: guarantee(problem, rule) for name, rule in given.items()}
    if solution is not None:
        bounds[reference] = solution.bound

    near: dict = {} if radius is None else {"demands": demands, "features": features}
    worst = {
        name: stress(problem, rule, seed=seed, radius=radius, **near).worst_case
        for name, rule in every.items()
        if worst_case
    }
    first = distributions[0] if demands is None else None
    floor = quick_bound(problem, seed, first) if lower_bound else None

    trials: dict[str, Trial] = {}
    for distribution, source in sources.items():
        # Drawn once, so that each rule is compiled once for all distributions.
        factors, drawn = np.asarray(_draw(source, paths)), drawn_from(source, problem, distribution)
        try:
            with quietly():
                best = hindsight(problem, factors=factors[:, : problem.demand.n_factors]).costs
        except SolveError as error:
            if error.status != "infeasible":
                raise
            best = None
        with jax.enable_x64(needs_float64(problem) or jax.enable_x64.value):
            model = model_of(problem, typical=known_units(problem))
            found = on_common_paths(model, every, factors, source.sampler, best)
        scores = {
            name: _score(
                model.details(paired.measures),
                paired,
                bounds.get(name) if drawn.fits else None,
                worst.get(name),
                floor.gap(paired.cost.mean) if floor and not trials else None,
            )
            for name, paired in found.items()
        }
        trials[distribution] = Trial(
            drawn.description, None if best is None else float(best.mean()), scores
        )
        if progress:
            progress(len(trials), len(sources))
    return Comparison(problem, solution, reference, trials, paths, seed, floor)


def _score(
    details: Details, paired: Paired, bound: float | None, worst: float | None, gap: float | None
) -> Score:
    return Score(
        paired.cost,
        paired.excess,
        paired.difference,
        paired.cvar,
        details.fill_rate,
        details.overflow_rate,
        bound,
        details.units_lost,
        details.units_wasted,
        details.orders_placed,
        worst,
        gap,
    )


def _built_in(
    problem: AnyProblem, baselines: bool, others: bool
) -> tuple[Solution | None, dict[str, AbstractRule]]:
    if isinstance(problem, Network):
        return _built_in_for(to_numpy(problem), baselines or not others)
    rules: dict[str, AbstractRule] = {}
    solution, short, problem = None, problem.periods <= limits.EXACT_PERIODS, to_numpy(problem)
    if not problem._beyond_robust and short:
        solution = solve(problem)
        rules[ROBUST] = solution.rule
    elif not problem._beyond_robust:
        warn(f"Beyond {limits.EXACT_PERIODS} periods the robust rule is compared only if given.")
    if not baselines and (rules or others):
        return solution, rules
    plan = {"fixed-plan": fixed_plan(problem)} if baselines and short else {}
    textbook: dict[str, AbstractRule] = {"normal-safety-stock": normal_safety_stock(problem)}
    if problem.costs.fixed is not None:
        textbook["textbook-reorder-point"] = power_approximation(problem, cover_std(problem))
    # The first is the reference.
    return solution, {**rules, **plan, **textbook} if solution else {**textbook, **plan}


def _built_in_for(
    network: Network, baselines: bool
) -> tuple[Solution | None, dict[str, AbstractRule]]:
    if (reason := why_no_bound(network)) and not network._beyond_robust:
        warn(f"The robust rule is left out. {reason}")
    solution = None if reason else solve(network)
    rules: dict[str, AbstractRule] = {ROBUST: solution.rule} if solution else {}
    return solution, rules | ({"textbook-echelon": EchelonRule.start(network)} if baselines else {})


_draw = compiled(lambda source, paths: source.first(paths).factors().T)
