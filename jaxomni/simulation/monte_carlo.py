"""`simulate`: the eager verb over the pure simulator."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import Numbers
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units, needs_float64
from jaxomni.model.validation import check_usable
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up, on_cpu
from jaxomni.runtime.errors import require_whole, warn
from jaxomni.runtime.memory import explains_memory
from jaxomni.simulation import rollout
from jaxomni.simulation.asking import ask_filters
from jaxomni.simulation.chunks import FILLS_AN_ACCELERATOR, PATHS_PER_CALL, Collect, run_chunks
from jaxomni.simulation.collector import Collector
from jaxomni.simulation.drawn import CERTAIN
from jaxomni.simulation.estimate import Accumulator
from jaxomni.simulation.given import Demands
from jaxomni.simulation.result import Simulation
from jaxomni.simulation.signals import Blocks, sparse_blocks
from jaxomni.simulation.source import Source, make_source
from jaxomni.simulation.tally import details_of, tallied

# Called with the work done so far and the whole.
Progress = Callable[[int, int], None]

# From this many path-periods a CPU gets its own program, for the rule's zeros and with no mask.
_WORTH_SPECIALISING = 2**23
# Cores idle between blocks, so up to this horizon, where paths are quick, a block holds more.
_SHORT = 64


@dataclass(frozen=True)
class CostKernel:
    gated: bool
    details: bool
    blocks: Blocks | None = None

    def __call__(self, inputs: Any, paths: jax.Array, counted: Any) -> tuple[Any, Any]:
        problem, rule, source, flows = inputs
        factors = source.paths(paths)
        if self.details:
            return tallied(problem, rule, factors, counted, flows, self.gated, self.blocks)
        return rollout.run_paths(
            problem, rule, factors, self.gated, blocks=self.blocks
        ).totals, None


@explains_memory
def simulate(
    problem: Problem,
    rule: AbstractRule,
    *,
    paths: int = 65_536,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    gated: bool = True,
    factors: Numbers = None,
    demands: Demands = None,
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
    check_usable(problem)
    check_rule(problem, rule)
    if needs_float64(problem) and not jax.enable_x64.value:
        draws: dict = {
            "paths": paths,
            "seed": seed,
            "sampler": sampler,
            "factors": factors,
            "demands": demands,
        }
        wanted: dict = {"details": details, "trajectories": trajectories, "progress": progress}
        with jax.enable_x64(True):
            return simulate(
                problem, rule, distribution=distribution, gated=gated, **draws, **wanted
            )
    source, paths = make_source(problem, paths, seed, sampler, distribution, factors, demands)
    traced = paths if trajectories is True else int(trajectories)
    most = limits.TRAJECTORY_PERIODS // problem.periods
    require_whole("trajectories", traced, 0, most, "Statistics use all paths regardless.")

    costs, sums = Collector(source, paths), None
    for block, tally in _blocks(problem, rule, source, paths, gated, details, costs.on_device):
        costs.add(block)
        sums = tally if sums is None else jax.tree.map(np.add, sums, tally)
        if progress:
            progress(costs.count, paths)

    accumulator = costs.accumulator
    drawn = source.drawn(problem, distribution)
    if source.given is None and paths > 1 and drawn.description != CERTAIN:
        _warn_if_flat(accumulator)
    return Simulation(
        **vars(accumulator.estimate()),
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
        details=None if sums is None else details_of(problem, sums, paths),
        _origin=source.origin(problem),
        trajectories=_trace(problem, rule, source, min(traced, paths), gated) if traced else None,
    )


def _blocks(
    problem: Problem,
    rule: AbstractRule,
    source: Source,
    paths: int,
    gated: bool,
    details: bool,
    collect: Collect | None,
) -> Iterator[tuple[Any, Any]]:
    inputs = problem, rule, source, known_units(problem).flows if details else None
    long = on_cpu() and paths * problem.periods >= _WORTH_SPECIALISING
    blocks = sparse_blocks(problem, ask_filters(problem, rule)) if long else None
    streamed = source.law is not None and rollout.streams(problem, rule, source.law)
    held = 3 if streamed else problem.demand.n_factors
    per_call = PATHS_PER_CALL * (4 if problem.periods <= _SHORT else 1)
    per_call = per_call if on_cpu() else FILLS_AN_ACCELERATOR
    kernel, masks = CostKernel(gated, details, blocks), not (long and details)
    return run_chunks(kernel, inputs, paths, held, per_call, masks, collect)


def _warn_if_flat(accumulator: Accumulator) -> None:
    if accumulator.maximum - accumulator.minimum <= accumulator.rounding:
        warn(
            "Every path drawn had the same cost. If a rare shortage is possible, none was drawn, "
            "and the interval leaves it out: use more paths."
        )


def _trace(
    problem: Problem, rule: AbstractRule, source: Source, count: int, gated: bool
) -> rollout.Trajectories:
    return jax.tree.map(np.asarray, _compiled_trace(problem, rule, source, count, gated))


@compiled_set_up
def _compiled_trace(
    problem: Problem, rule: AbstractRule, source: Source, count: int, gated: bool
) -> rollout.Trajectories:
    factors = source.factors(jnp.arange(count, dtype=jnp.uint32))
    return rollout.trajectories(problem, rule, factors.T, gated=gated)
