"""The gradient of simulated cost, through the gates and the sampler, with standard errors."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.boundary import with_one_sided_slopes
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.problem import Problem
from jaxomni.model.validation import check_usable
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up, on_cpu
from jaxomni.runtime.devices import has_small_caches
from jaxomni.runtime.errors import SolveError, require_whole
from jaxomni.runtime.memory import explains_memory
from jaxomni.simulation.chunks import cpu_chunk, sums_by_batch
from jaxomni.simulation.counts import COUNT, CountLaw
from jaxomni.simulation.discrete import DISCRETE, moves_chances
from jaxomni.simulation.distributions import Law, general_law, gradient_law
from jaxomni.simulation.draws import Draws
from jaxomni.simulation.estimate import Estimate, estimate
from jaxomni.simulation.loops import has_whole_kernels
from jaxomni.simulation.rollout import blank_tape, run_paths, streams
from jaxomni.simulation.samplers import Sampler, make_sampler

BATCHES = 16
# From this many paths a batch, large chunks fill every core, and spread the cost of each operation.
_MANY = 2**13
_HELD_BY_LONG_CHUNKS = 512
# With this many saved numbers in the place of a factor, a chunk's states take up to 13 MB.
_SAVED_PER_FACTOR = 6
# As one kernel, a short chunk keeps its saved states in a megabyte of cache. With more numbers
# saved for a path they overflow it, and with fewer, a long chunk does as well.
_SHORT_CHUNK, _SAVED_BY_SHORT_CHUNKS = 416, range(150, 600)


@dataclass(frozen=True)
class CostGradient:
    """Results of independent batches, whose spread gives every standard error."""

    values: np.ndarray
    by_problem: list[Problem]
    by_rule: list[AbstractRule | None]

    @property
    def value(self) -> Estimate:
        return estimate(self.values, None)

    @property
    def gradient(self) -> Problem:
        return jax.tree.map(lambda *g: np.mean(g, axis=0), *self.by_problem)

    @property
    def standard_error(self) -> Problem:
        return jax.tree.map(lambda *g: np.std(g, axis=0, ddof=1) / len(g) ** 0.5, *self.by_problem)


@dataclass(frozen=True)
class _GradientKernel:
    gated: bool
    with_rule: bool
    one_kernel: bool = False
    taped: bool = False

    def scratch(self, inputs: Any, chunk: int) -> Any:
        return blank_tape(inputs[0][0], chunk) if self.taped else None

    def __call__(
        self, inputs: Any, paths: jax.Array, counted: jax.Array, tape: Any = None
    ) -> tuple:
        (problem, rule, law, sampler), key = inputs
        sampler = replace(sampler, key=key)

        def total(moving: tuple) -> tuple[jax.Array, Any]:
            given = moving[0], moving[2] or rule, Draws(sampler, (moving[1],), paths)
            run = run_paths(*given, self.gated, one_kernel=self.one_kernel, tape=tape)
            return jnp.where(counted, run.totals, 0).sum(), run.kept

        moving = problem, law, rule if self.with_rule else None
        (value, tape), slopes = eqx.filter_value_and_grad(total, has_aux=True)(moving)
        return None, (value, slopes), tape


@dataclass(frozen=True)
class _CostKernel:
    gated: bool

    def __call__(self, inputs: Any, paths: jax.Array, counted: jax.Array) -> tuple:
        (problem, rule, law, sampler), key = inputs
        run = run_paths(problem, rule, Draws(replace(sampler, key=key), (law,), paths), self.gated)
        return None, jnp.where(counted, run.totals, 0).sum()


@explains_memory
def cost_gradient(
    problem: Problem,
    rule: AbstractRule,
    *,
    paths: int = 16_384,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    gated: bool = True,
    with_rule: bool = False,
) -> CostGradient:
    """Differentiate mean cost in every array of the problem, holding the rule's parameters fixed.

    `paths` is rounded up to a multiple of 16. With `with_rule`, also differentiate in the rule.
    The slope is NaN in a number that moves the chances of counts or of two points. Jumps of
    decisions are missed: `sensitivities` allows for both.
    """
    check_usable(problem)
    check_rule(problem, rule)
    require_whole("paths", paths, 1, limits.PATHS)
    problem, kernel = to_numpy(problem), _GradientKernel(gated, with_rule)

    def at(where: Problem) -> CostGradient:
        return _in_batches(where, rule, kernel, -(-paths // BATCHES), seed, sampler, distribution)

    found = at(problem)
    gradients = found.by_problem
    if distribution != COUNT:
        gradients = with_one_sided_slopes(problem, gradients, lambda p: at(p).by_problem)
    if distribution in DISCRETE:
        flags = moves_chances(problem.demand, distribution)
        gradients = [
            replace(g, demand=jax.tree.map(lambda f, x: np.where(f, np.nan, x), flags, g.demand))
            for g in gradients
        ]
    return CostGradient(found.values, gradients, found.by_rule)


@explains_memory
def batch_costs(
    problem: Problem,
    rule: AbstractRule,
    law: Law | CountLaw,
    each: int,
    seed: int,
    sampler: str,
    gated: bool,
) -> np.ndarray:
    """The mean cost of each batch, from the same uniform numbers as in `cost_gradient`."""
    spread, keys = _batch_samplers(problem, sampler, each, seed)
    inputs, chunk = (problem, rule, law, spread), cpu_chunk(4 * problem.demand.n_factors)
    return sums_by_batch(_CostKernel(gated), inputs, keys, each, chunk) / each


def _batch_samplers(
    problem: Problem, name: str, each: int, seed: int
) -> tuple[Sampler, np.ndarray]:
    """A sampler, and for each batch the key to give it."""
    samplers = [
        make_sampler(name, problem.demand.n_factors, each, seed, 1 + stream, least_replicates=1)
        for stream in range(BATCHES)
    ]
    return samplers[0], np.stack([one.key for one in samplers])


def _in_batches(
    problem: Problem,
    rule: AbstractRule,
    kernel: _GradientKernel,
    each: int,
    seed: int,
    sampler: str,
    distribution: str,
) -> CostGradient:
    law, distribution = gradient_law(problem, distribution)
    spread, keys = _batch_samplers(problem, sampler, each, seed)
    inputs = problem, rule, law, spread
    kernel, chunk = _tuned(kernel, problem, streams(problem, rule, law), each)
    sums = sums_by_batch(kernel, inputs, keys, each, chunk)
    values, (direct, by_law, by_rule) = jax.tree.map(lambda total: total / each, sums)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(sums)):
        raise SolveError("The cost or its gradient is not finite. Check the rule's arithmetic.")
    total = direct
    if isinstance(law, Law):
        with jax.enable_x64(True):
            drawn = to_numpy(_through_law(problem.demand, distribution, law, by_law))
        total = replace(direct, demand=jax.tree.map(np.add, direct.demand, drawn))

    def by_batch(tree: Any) -> list:
        leaves, structure = jax.tree.flatten(tree)
        return [jax.tree.unflatten(structure, [leaf[k] for leaf in leaves]) for k in range(BATCHES)]

    return CostGradient(values, by_batch(total), by_batch(by_rule))


def _tuned(
    kernel: _GradientKernel, problem: Problem, streamed: bool, paths: int
) -> tuple[_GradientKernel, int]:
    """How a batch's paths are run, and how many a CPU takes at once."""
    if paths < _MANY or not on_cpu():
        return kernel, cpu_chunk(4 * problem.demand.n_factors)
    fits = streamed and _saved(problem) in _SAVED_BY_SHORT_CHUNKS and not has_small_caches()
    if fits and has_whole_kernels():
        return replace(kernel, one_kernel=True), _SHORT_CHUNK
    return replace(kernel, taped=True), cpu_chunk(_held(problem, streamed))


def _saved(problem: Problem) -> int:
    """About how many numbers a path keeps for the way back."""
    lead = problem.lead_times
    return (3 * (2 + lead.order + problem._ages) + lead.oshds + lead.max_delay) * problem.periods


def _held(problem: Problem, streamed: bool) -> int:
    """What a path counts as in a chunk, in factors."""
    count = problem.demand.n_factors
    # A streamed path saves its state but no factors, so more of them fit in a chunk.
    held = count // 2 if streamed else count
    # Halved, a chunk's rows fit in a large cache. In a small one they only make more loops.
    if not has_small_caches():
        held = min(2 * held, max(held, _HELD_BY_LONG_CHUNKS))
    # A long state is saved in every period too, and must fit in a block that the heap keeps.
    return max(held, min(_saved(problem) // _SAVED_PER_FACTOR, _HELD_BY_LONG_CHUNKS))


@compiled_set_up
def _through_law(
    demand: AbstractDemand, distribution: str, law: Law, slopes: Law
) -> AbstractDemand:
    """`slopes` has a batch in each row."""
    pull_back = jax.vjp(lambda d: general_law(d, distribution, True, law), demand)[1]
    return jax.vmap(pull_back)(slopes)[0]
