"""`simulate`: the eager verb over the pure simulator."""

from typing import Any

import jax
import numpy as np

from jaxomni.distributions.description import CERTAIN
from jaxomni.distributions.sources import drawn_from, has_long_tails, make_source, origin_of
from jaxomni.distributions.user_paths import Demands
from jaxomni.engine.monte_carlo import Progress, monte_carlo
from jaxomni.model.arrays import Numbers, replace
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.units import known_units, needs_float64
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.devices import on_cpu
from jaxomni.runtime.errors import require_whole, warn
from jaxomni.runtime.memory import explains_memory
from jaxomni.sampling.paths import Source
from jaxomni.shop.decisions import ask_filters
from jaxomni.shop.model import Shop
from jaxomni.shop.result import Simulation
from jaxomni.shop.signals import sparse_blocks
from jaxomni.simulation import pure
from jaxomni.simulation.models import model_of

# From this many path-periods, a CPU gets a program of its own that skips the rule's zeros.
_WORTH_SPECIALISING = 2**23


@explains_memory
def simulate(
    problem: AnyProblem,
    rule: AbstractRule,
    *,
    paths: int = 65_536,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    gated: bool = True,
    factors: Numbers = None,
    demands: Demands = None,
    features: Numbers = None,
    details: bool = True,
    trajectories: int = 0,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate a rule's cost by Monte Carlo, on every device, in constant memory.

    The precision is JAX's: float64 under `jax.enable_x64(True)`, and wherever a prohibitive cost
    needs it.

    Args:
        problem: What is to be decided, as from `load_problem`.
        rule: Any decision rule.
        paths: How many paths of demand to draw.
        seed: The same seed gives the same result.
        sampler: "sobol", "antithetic" or "random".
        distribution: One of `DISTRIBUTIONS`, or "count".
        gated: Cut each decision to what can really be done.
        factors: Your own paths of surprises, (paths, factors), in the place of drawn ones.
        demands: Your own paths of demand, (paths, periods, channels) or a path a row; or a function
            of a NumPy generator and `paths` that draws them.
        features: What a rule sees as `seen.features` on your own paths, (paths, periods, F).
        details: Also count cost by kind, fill rates, cuts and overflows.
        trajectories: Keep this many paths period by period; True keeps all.
        progress: Called now and then with the work done and its total.

    Returns:
        The `mean` with its `standard_error`, quantiles, and the details.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> round(jo.simulate(problem, rule).mean)
        28
    """
    check_either(problem)
    check_rule(problem, rule)
    with jax.enable_x64(needs_float64(problem) or jax.enable_x64.value):
        own = factors, demands, features
        source, paths = make_source(problem, paths, seed, sampler, distribution, *own)
        traced = paths if trajectories is True else int(trajectories)
        most = limits.TRAJECTORY_PERIODS // problem.periods
        require_whole("trajectories", traced, 0, most, "Statistics use all paths regardless.")

        model = model_of(problem, gated, known_units(problem) if details else None)
        if isinstance(model, Shop) and on_cpu() and paths * problem.periods >= _WORTH_SPECIALISING:
            blocks = sparse_blocks(model.problem, ask_filters(model.problem, rule))
            model = replace(model, blocks=blocks)
        costs, means = monte_carlo(
            model, rule, source, paths, details, has_long_tails(source), progress
        )
        drawn = drawn_from(source, problem, distribution)
        kept = _first_paths(problem, rule, source, min(traced, paths), gated) if traced else None

    accumulator = costs.accumulator
    flat = accumulator.maximum - accumulator.minimum <= accumulator.rounding
    if flat and source.given is None and paths > 1 and drawn.description != CERTAIN:
        warn(
            "Every path drawn had the same cost. If a rare shortage is possible, none was drawn, "
            "and the interval leaves it out: use more paths."
        )
    total = accumulator.estimate()
    return Simulation(
        **vars(total),
        mean_per_period=total.mean / (problem.periods - problem.warm_up),
        std=accumulator.std,
        minimum=accumulator.minimum,
        maximum=accumulator.maximum,
        paths=paths,
        gated=gated,
        sampler=sampler if source.given is None else "given",
        seed=seed,
        distribution=drawn.description,
        fits_problem=drawn.fits,
        costs=costs.kept,
        details=model.details(means) if details else None,
        _origin=origin_of(source, problem),
        trajectories=jax.tree.map(np.asarray, kept),
    )


@compiled_set_up
def _first_paths(
    problem: AnyProblem, rule: AbstractRule, source: Source, count: int, gated: bool
) -> Any:
    return pure.traced(problem, rule, source.first(count).factors().T, gated)
