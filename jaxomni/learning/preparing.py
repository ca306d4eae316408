"""What training starts from: its paths, its arrays, and what tells one run from another."""

import dataclasses
import hashlib

import equinox as eqx
import jax
import numpy as np
import optax
from jax.sharding import Mesh

from jaxomni.learning import descent
from jaxomni.learning.objective import CONDITIONS, Objective
from jaxomni.learning.setting import Method, Position, Setting
from jaxomni.learning.step_sizes import measured_step_sizes, secant_step_sizes
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.rules.neural import NeuralRule
from jaxomni.runtime.compiling import compiled_ahead, devices, on_cpu
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.heap import keep_freed_blocks
from jaxomni.runtime.memory import accelerator_chunk, planned_bytes, smaller_chunk
from jaxomni.simulation.chunks import AXIS, FILLS_AN_ACCELERATOR, in_precision, replicated
from jaxomni.simulation.distributions import AnyLaw, make_law
from jaxomni.simulation.given import Demands, Pool, given_factors
from jaxomni.simulation.loops import has_whole_kernels
from jaxomni.simulation.samplers import Sampler, make_sampler
from jaxomni.simulation.source import Source

CHOOSING_PATHS = 4096
_FEWEST_PATHS = 10
# Paths that a CPU runs at once. The short chunk's rows stay in the first cache, which pays if loops
# cost nothing to start, or if a network's layers would overflow the second. Powers of two are slow.
_SHORT_CHUNK, _LONG_CHUNK = 192, 704


def parted(
    problem: Problem, demands: Demands, objective: Objective, paths: int, seed: int
) -> tuple[Pool, ...]:
    """A user's paths: to learn from, to choose the best step by, and to give the figure."""
    if (factors := given_factors(problem, None, demands, paths, seed)) is None:
        return ()
    if len(objective.alphas) or tuple(objective.distributions) != ("default",):
        raise InputError(
            "demands take the place of distributions and alphas: give one or the other."
        )
    if len(factors) < _FEWEST_PATHS:
        raise InputError(
            f"demands has {len(factors)} path(s): give at least {_FEWEST_PATHS}, as two fifths "
            "are held out."
        )
    held = len(factors) // 5
    shuffled = np.random.default_rng(seed).permutation(factors)
    return tuple(map(Pool, np.split(shuffled, [-2 * held, -held])))


def prepare(
    problem: Problem,
    rule: AbstractRule,
    objective: Objective,
    steps: int,
    batch: int,
    optimiser: optax.GradientTransformation | None,
    laws: tuple[AnyLaw, ...] = (),
    search: bool = False,
) -> tuple[Method, Setting, Position]:
    """`laws` replace the objective's distributions. A rule that says it jumps is searched."""
    search = search or rule.jumps
    check_rule(problem, rule)
    keep_freed_blocks()
    rule = jax.tree.map(in_precision, rule)
    change = jax.tree.map(np.zeros_like, eqx.filter(rule, eqx.is_inexact_array))
    if not jax.tree.leaves(change):
        raise InputError(
            f"{type(rule).__name__} has nothing to train: give it floating-point JAX arrays."
        )
    laws = laws or tuple(make_law(problem, name) for name in objective.distributions)
    sizes = None
    if type(rule).nudged is AbstractRule.nudged:
        pilot = make_sampler("random", problem.demand.n_factors, 1, 0)
        measure = secant_step_sizes if search else measured_step_sizes
        sizes = measure(problem, rule, Source(pilot, laws[0]))
    allowances = objective.allowances(problem)
    used = max(count for count in range(1, len(devices()) + 1) if batch % count == 0)
    method = Method(
        None if optimiser is None else optax.with_extra_args_support(optimiser),
        objective.cvar,
        tuple(np.isfinite(allowances).tolist()),
        batch,
        Mesh(np.array(devices()[:used]), (AXIS,)),
        _SHORT_CHUNK if has_whole_kernels() or isinstance(rule, NeuralRule) else _LONG_CHUNK,
        search,
    )
    problems = jax.tree.map(lambda *leaves: np.stack(leaves), *objective.variants(problem))
    constants = known_units(problem), allowances, np.array(max(steps, 1.0), float)
    setting = Setting(problems, laws, rule, sizes, *constants)
    position = Position(
        np.array(0, np.int32), change, method.optimiser.init(change), np.zeros(len(CONDITIONS))
    )
    setting, position = replicated((setting, position), method.mesh)
    if not on_cpu():
        sampler = make_sampler("antithetic", problem.demand.n_factors, batch, 0)
        method = _for_an_accelerator(method, setting, sampler, position)
    return method, setting, position


def _for_an_accelerator(
    method: Method, setting: Setting, sampler: Sampler, position: Position
) -> Method:
    """With the whole batch as one chunk, or as much of it as a run of no steps shows to fit."""

    def arguments(chunk: int) -> tuple:
        steps = np.array(0, np.int32)
        return dataclasses.replace(method, chunk=chunk), setting, sampler, position, steps

    def needs(chunk: int) -> int:
        return planned_bytes(compiled_ahead(descent.descend, *arguments(chunk)))

    chunk = accelerator_chunk(max(method.batch, CHOOSING_PATHS), FILLS_AN_ACCELERATOR, needs)
    while True:
        try:
            jax.block_until_ready(descent.compiled_descend(*arguments(chunk)))
            return dataclasses.replace(method, chunk=chunk)
        except jax.errors.JaxRuntimeError as error:
            chunk = smaller_chunk(chunk, error)


def fingerprint_of(problem: Problem, start: AbstractRule, options: tuple, own: tuple) -> str:
    digest = hashlib.sha256(repr((options, problem.lead_times, problem.services)).encode())
    if problem._beyond_robust:
        digest.update(repr((problem.shelf, problem.lost_channels)).encode())
    digest.update(type(start).__name__.encode())
    for leaf in jax.tree.leaves((problem, own)):
        digest.update(np.asarray(leaf).tobytes())
    # Coarsely, as a start that was solved for can differ in its last digits.
    for leaf in jax.tree.leaves(eqx.filter(start, eqx.is_inexact_array)):
        digest.update(f"{np.abs(np.asarray(leaf, float)).sum():.4g}".encode())
    return digest.hexdigest()
