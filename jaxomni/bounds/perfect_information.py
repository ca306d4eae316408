"""`hindsight`: the least cost of each path had it been known from the start (EV|PI)."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxomni.bounds.network_program import NetworkProgram
from jaxomni.bounds.path_program import PathProgram
from jaxomni.distributions.sources import drawn_from, make_source, origin_of
from jaxomni.distributions.user_paths import Demands
from jaxomni.engine.blocks import blocks
from jaxomni.engine.chunks import cpu_chunk
from jaxomni.engine.monte_carlo import Progress
from jaxomni.model.arrays import Numbers, to_numpy
from jaxomni.model.either import AnyProblem, check_either, has_lots
from jaxomni.model.network import Network
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole
from jaxomni.runtime.memory import explains_memory
from jaxomni.sampling.estimate import Estimate, estimate
from jaxomni.shop.result import Simulation

_BETWEEN_REPORTS = _USUAL_PATHS = 2_048
_SMALL_NETWORK = 400  # periods × lanes


@dataclass(frozen=True)
class Hindsight(Estimate):
    """No rule that respects the space limits costs less than this, on any path."""

    paths: int
    costs: np.ndarray = field(repr=False)
    _draws: tuple = field(repr=False)
    notes: tuple[str, ...] = ()

    def excess(self, simulation: Simulation) -> Estimate:
        """A simulation's cost above hindsight, path by path, on the same problem and paths."""
        if not isinstance(simulation, Simulation):
            raise InputError(
                f"simulation is a {type(simulation).__name__}: give simulate's result."
            )
        sampler, origin, *settings = self._draws
        other = simulation._origin or origin
        if other.problem != origin.problem:
            raise InputError("The simulation is of another problem. Give both the same one.")
        theirs = [simulation.paths, simulation.seed, simulation.sampler, simulation.distribution]
        if theirs != settings:
            raise InputError(
                f"The paths differ: paths, seed, sampler and distribution are {theirs} in the "
                f"simulation and {settings} in hindsight. Give both the same."
            )
        if other.paths != origin.paths:
            raise InputError(
                "The paths differ: give the simulation and hindsight the same factors."
            )
        return estimate(simulation.costs - self.costs, sampler)

    def to_dict(self) -> dict:
        return {**super().to_dict(), "paths": self.paths, "notes": list(self.notes)}


@explains_memory
def hindsight(
    problem: AnyProblem,
    *,
    paths: int = 2_048,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    factors: Numbers = None,
    demands: Demands = None,
    progress: Progress | None = None,
) -> Hindsight:
    """The least cost of each path had it been known from the start: a linear program each.

    The same arguments give `simulate` the same paths.

    Args:
        problem: What is to be decided, as from `load_problem`.
        paths: How many paths of demand to draw.
        seed: The same seed gives the same result.
        sampler: "sobol", "antithetic" or "random".
        distribution: One of `DISTRIBUTIONS`, or "count".
        factors: Your own paths of surprises, (paths, factors), in the place of drawn ones.
        demands: Your own paths of demand, (paths, periods, channels) or a path a row; or a function
            of a NumPy generator and `paths` that draws them.
        progress: Called now and then with the work done and its total.

    Returns:
        The `mean` and the `costs`; `excess(simulation)` sets a rule against them.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("shop"))
        >>> round(jo.hindsight(problem, paths=64).mean, -2)
        34900.0
    """
    check_either(problem)
    source, paths = make_source(problem, paths, seed, sampler, distribution, factors, demands)
    require_whole("paths", paths, 1, limits.HINDSIGHT_PATHS, "Each is a linear program.")
    known = to_numpy(problem)
    model = NetworkProgram(known) if isinstance(known, Network) else PathProgram(known)
    costs: list[float] = []
    for found in blocks(_demands, (problem, source), paths, cpu_chunk(problem.demand.n_factors), 4):
        block = np.moveaxis(found.values(), -1, 0)
        for first in range(0, len(block), _BETWEEN_REPORTS):
            costs.extend(model.least_costs(block[first : first + _BETWEEN_REPORTS], len(costs)))
            if progress:
                progress(len(costs), paths)
    name = sampler if source.given is None else "given"
    drawn = drawn_from(source, problem, distribution).description
    draws = source.sampler, origin_of(source, problem), paths, seed, name, drawn
    mean = estimate(np.array(costs), source.sampler)
    return Hindsight(
        **vars(mean), paths=paths, costs=np.array(costs), _draws=draws, notes=left_out(problem)
    )


def affordable_paths(problem: AnyProblem) -> int:
    """For verbs that find hindsight in passing. A large network's programs take long."""
    size = problem.open.size if isinstance(problem, Network) else 0
    return _USUAL_PATHS // 2 ** int(np.clip(np.log2(1 + size / _SMALL_NETWORK) * 1.5, 0, 6))


def left_out(problem: AnyProblem) -> tuple[str, ...]:
    terms = {
        "the fixed cost": problem.costs.fixed is not None,
        "packs and minimums": has_lots(problem),
    }
    return tuple(
        f"Hindsight and the lower bound leave {name} out, so they are further below."
        for name, applies in terms.items()
        if applies
    )


def _demands(inputs: Any, paths: jax.Array, counted: jax.Array) -> tuple[jax.Array, None]:
    problem, source = inputs
    return problem.demand.realise(source.paths(paths).factors()), None
