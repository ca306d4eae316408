"""`stress`: the worst distribution that can be found for a rule."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxomni.bounds import adversary
from jaxomni.bounds.fitting_paths import conditions_of, fitted, require_fit
from jaxomni.bounds.guarantee import guarantee
from jaxomni.bounds.near_paths import Ball, Moves, improved, moderated, require_radius
from jaxomni.distributions.sources import make_source
from jaxomni.distributions.user_paths import Demands, drawn_demands, factors_by_unit
from jaxomni.engine.monte_carlo import Progress
from jaxomni.engine.rollout import rollout
from jaxomni.model.arrays import Numbers, to_numpy
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.units import needs_float64
from jaxomni.rules.base import AbstractRule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError, SolveError, keeps_warnings, quietly, require_whole
from jaxomni.runtime.memory import explains_memory
from jaxomni.runtime.results import Shown
from jaxomni.sampling.paths import Given
from jaxomni.shop.result import Simulation
from jaxomni.shop.state import Trajectories
from jaxomni.simulation import pure
from jaxomni.simulation.jumps import has_jumps
from jaxomni.simulation.models import model_of
from jaxomni.simulation.monte_carlo import simulate

PATHS, STEPS = 512, 1_500
_STEPS_PER_RUN, _TRIES_PER_RUN, _ORDINARY_PATHS = 50, 25, 16_384
_FIXED_DEMANDS = "Some demands were held as given, as no factor of the problem moves them alone."
_SPIKE = "It holds a very rare and very large spike of demand, which a radius does not rule out."


@dataclass(frozen=True)
class Stress(Shown):
    """The worst distribution found is `factors`, a path a row, with `weights`.

    It has mean zero and covariance at most Σ, and lies in the support. So the true worst case is at
    least `worst_case`. `bound`, if the rule has one, caps the true worst case of its ungated cost.

    With a `radius` it lies near the given paths instead: each of its `demands` is the given path in
    `origins` moved, and the moves average at most the radius.
    """

    worst_case: float
    bound: float | None
    gated: bool
    factors: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    cost_by_kind: dict[str, float] = field(repr=False)
    trajectories: Trajectories = field(repr=False)
    ordinary: Simulation = field(repr=False)  # under the default distribution, or the given paths
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    radius: float | None = field(default=None, kw_only=True)
    demands: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    origins: np.ndarray | None = field(default=None, repr=False, kw_only=True)

    @property
    def mean(self) -> float:
        return self.ordinary.mean

    def rows(self) -> list[dict]:
        usual = self.ordinary.cost_by_kind
        return [
            {"kind": kind, "ordinary": usual[kind], "worst_case": cost}
            for kind, cost in self.cost_by_kind.items()
        ]

    def to_dict(self) -> dict:
        names = "worst_case", "mean", "bound", "gated", "cost_by_kind"
        return {
            **{name: getattr(self, name) for name in names},
            "ordinary_cost_by_kind": self.ordinary.cost_by_kind,
            "paths": len(self.weights),
            **({} if self.radius is None else {"radius": self.radius}),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


@explains_memory
@keeps_warnings
def stress(
    problem: AnyProblem,
    rule: AbstractRule,
    *,
    gated: bool = True,
    paths: int = PATHS,
    steps: int = STEPS,
    seed: int = 0,
    demands: Demands = None,
    features: Numbers = None,
    radius: float | None = None,
    progress: Progress | None = None,
) -> Stress:
    r"""Search for the distribution that costs a rule most.

    It maximises $\sum_k w_k\,\mathrm{cost}(z_k)$ over paths $z_k$ in the support and weights $w_k$,
    with $\sum_k w_k z_k = 0$ and $\sum_k w_k z_k z_k^\top \preceq \Sigma$. Those conditions are
    checked, and the cost is worked out, in float64. Given `demands` and a `radius`, the
    conditions are instead a Wasserstein distance from those paths, and no demand below zero.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        gated: Cut each decision to what can really be done.
        paths: How many weighted paths make up the distribution.
        steps: Steps of gradient ascent, or with a radius the changes tried on each path.
        seed: The same seed gives the same result.
        demands: Your own paths of demand, as for `simulate`.
        features: What a rule sees as `seen.features` on them, (paths, periods, F). They stay put.
        radius: The units by which those paths may change on average, summed over a path.
        progress: Called now and then with the work done and its total.

    Returns:
        The `worst_case` found, the ordinary `mean`, and the `factors` and `weights`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> round(jo.stress(problem, rule).worst_case)
        40
    """
    check_either(problem)
    require_searchable(problem)
    require_whole("paths", paths, 2, limits.STRESS_PATHS)
    require_whole("steps", steps, 1, 1_000_000)
    require_whole("seed", seed, 0, limits.SEED)
    problem = to_numpy(problem)
    if any(given is not None for given in (demands, features, radius)):
        require_radius(radius, demands)
        demands = drawn_demands(problem, demands, paths, seed)
        source = make_source(problem, paths, seed, "sobol", "default", None, demands, features)[0]
        ordinary = simulate(
            problem, rule, demands=demands, features=features, gated=gated, trajectories=256
        )
        ball = ball_around(problem, source.given, radius)  # type: ignore[arg-type]
        return _near(problem, rule, ball, ordinary, paths, steps, seed, progress)
    with quietly():
        ordinary = simulate(
            problem, rule, paths=_ORDINARY_PATHS, seed=seed, gated=gated, trajectories=256
        )
    jumps = problem.costs.fixed is not None or has_jumps(problem, rule)
    # Where cost jumps, neither way of climbing always finds more.
    ways = (False, True) if jumps else (False,)
    with jax.enable_x64(jax.enable_x64.value or needs_float64(problem)):
        searches = _worst_paths(problem, rule, gated, paths, steps, seed, progress, ways)
    factors, weights, kinds, traced = max(
        (_checked(problem, rule, gated, *search) for search in searches),
        key=lambda found: found.weights @ found.traced.cost.sum(1),
    )
    costs, notes = np.asarray(traced.cost).sum(1), []
    by_kind = {kind: float(weights @ kinds[kind]) for kind in model_of(problem).cost_kinds}
    if problem.demand.deviations is not None:
        notes.append("The search ignores demand.deviations, so it may pass a bound that uses them.")
    if jumps:
        notes.append("The cost jumps, which makes the search rougher: more steps may find more.")
    if weights @ costs < ordinary.interval[0]:
        notes.append("The search found less than the ordinary mean: give it more paths and steps.")
    found = float(weights @ costs), guarantee(problem, rule), gated, factors, weights, costs
    return Stress(*found, by_kind, traced, ordinary, tuple(notes))


def require_searchable(problem: AnyProblem) -> None:
    if problem.demand.n_factors > limits.STRESS_FACTORS:
        raise InputError(
            f"The problem has {problem.demand.n_factors:,} factors, and the search "
            f"for a worst case takes at most {limits.STRESS_FACTORS}. Shorten the horizon."
        )


def ball_around(problem: AnyProblem, paths: np.ndarray, radius: float) -> Ball:
    """`paths` are factors, with any features."""
    count, present = problem.demand.n_factors, problem.demand.present
    with jax.enable_x64(True):
        demands = np.asarray(_realised(problem, paths[:, :count].T))[:, present]
    demands = demands.reshape(-1, len(paths)).T
    if demands.min() < -1e-6 * np.abs(demands).max():
        raise InputError(
            f"demands goes down to {demands.min():g}, and within a radius demand is never "
            "negative. Take the returns out."
        )
    by_unit = np.pad(factors_by_unit(problem), ((0, 0), (0, paths.shape[1] - count)))
    return Ball(np.maximum(demands, 0), paths, by_unit, np.array(float(radius)))


_realised = compiled_set_up(lambda problem, factors: problem.demand.realise(factors))


def _near(
    problem: AnyProblem,
    rule: AbstractRule,
    given: Ball,
    ordinary: Simulation,
    paths: int,
    steps: int,
    seed: int,
    progress: Progress | None,
) -> Stress:
    model, ball = model_of(problem, ordinary.gated), given.repeated(paths)
    moves, runs = Moves.none(ball), -(-steps // _TRIES_PER_RUN)
    for run in range(runs):
        moves = improved(model, rule, ball, moves, [seed, run], _TRIES_PER_RUN)
        if progress:
            progress(run + 1, runs)
    origins, changes, weights = moderated(model, rule, ball, moves).distinct(len(given.demands))
    table = given.factors[origins] + changes @ given.by_unit
    with jax.enable_x64(True):
        kinds, traced = jax.device_get(_in_detail(problem, rule, table, ordinary.gated))
    costs, factors = traced.cost.sum(1), table[:, : problem.demand.n_factors]
    by_kind = {kind: float(weights @ kinds[kind]) for kind in model_of(problem).cost_kinds}
    notes = [_FIXED_DEMANDS] * (not given.by_unit.any(1).all())
    if weights @ costs > ordinary.mean and weights[costs.argmax()] < 1e-2 / len(given.demands):
        notes.append(_SPIKE)
    found = float(weights @ costs), None, ordinary.gated, factors, weights, costs, by_kind, traced
    demands, radius = given.demands[origins] + changes, float(given.radius)
    return Stress(*found, ordinary, tuple(notes), radius=radius, demands=demands, origins=origins)


def _worst_paths(
    problem: AnyProblem,
    rule: AbstractRule,
    gated: bool,
    paths: int,
    steps: int,
    seed: int,
    progress: Progress | None,
    ways: tuple[bool, ...],
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Factors and weights for each way, which is by probing or not."""
    conditions = conditions_of(problem)
    if not conditions.root.size:
        return [(np.zeros((1, problem.demand.n_factors)), np.ones(1))]
    model = model_of(problem, gated)
    states = dict.fromkeys(ways, adversary.begun(model, rule, conditions, paths, seed))
    runs = -(-steps // _STEPS_PER_RUN)
    paces = (1 + np.cos(np.pi * np.arange(runs * _STEPS_PER_RUN) / (runs * _STEPS_PER_RUN))) / 2
    for run, some in enumerate(np.split(paces, runs), 1):
        for way in ways:
            states[way], values = adversary.climb(model, rule, conditions, states[way], some, way)
            if not (np.isfinite(values).all() and np.isfinite(states[way].paths).all()):
                raise SolveError(
                    "The search met a NaN or an infinity in the rule's cost or its slope. Check "
                    "the rule's arithmetic: free capacity can be inf, and so is the slope of a "
                    "root at 0."
                )
        if progress:
            progress(run, runs)
    return [
        (fitted(conditions, np.asarray(state.paths, float), state.weights), state.weights)
        for state in states.values()
    ]


class _Found(NamedTuple):
    factors: np.ndarray
    weights: np.ndarray
    kinds: dict[str, np.ndarray]
    traced: Trajectories


def _checked(
    problem: AnyProblem, rule: AbstractRule, gated: bool, factors: np.ndarray, weights: np.ndarray
) -> _Found:
    require_fit(problem, factors, weights)
    with jax.enable_x64(True):
        kinds, traced = jax.tree.map(np.asarray, _in_detail(problem, rule, factors, gated))
    return _Found(factors, weights, kinds, traced)


@compiled_set_up
def _in_detail(problem: AnyProblem, rule: AbstractRule, factors: jax.Array, gated: bool) -> Any:
    model = model_of(problem, gated)
    kinds = rollout(model, rule, Given(factors.T), lambda record: record.costs).totals
    return kinds, pure.traced(problem, rule, factors, gated)
