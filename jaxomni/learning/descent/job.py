"""What is to be trained, and the compiled setting that it comes to."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax

from jaxomni.engine.blocks import ACCELERATOR_BLOCK, fitted_chunk
from jaxomni.engine.chunks import in_precision, mesh_of, replicated
from jaxomni.engine.model import TrainableModel
from jaxomni.learning.descent import steps
from jaxomni.learning.descent.adversarial import Opponent
from jaxomni.learning.descent.scoring import Allowances
from jaxomni.learning.descent.setting import Method, Position, Rule, Setting
from jaxomni.learning.descent.step_sizes import measured_step_sizes, secant_step_sizes
from jaxomni.runtime.devices import devices, on_cpu
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.memory import smaller_chunk
from jaxomni.runtime.xla.fusion import has_whole_kernels
from jaxomni.sampling.paths import AnyLaw, Source
from jaxomni.sampling.samplers import Sampler, make_sampler

VALIDATION_PATHS = 4096
# Paths that a CPU runs at once. The short chunk's rows stay in the first cache, which pays if loops
# cost nothing to start, or if a rule's layers would overflow the second. Powers of two are slow.
_SHORT_CHUNK, _LONG_CHUNK = 192, 704
# Stream 0 of a seed is left for the figure that is reported, as in `simulate`.
_TRAINING_STREAM, _VALIDATION_STREAM = 101, 102


class Job(NamedTuple):
    """The worst of every model under every law is minimised. With `others`, which may differ in
    shape and give only models and laws, it is the mean of that over all the jobs.
    """

    models: list[TrainableModel]  # of one shape
    laws: tuple[AnyLaw, ...]
    steps: int
    batch: int = 256
    seed: int = 0
    cvar: float | None = None
    allowances: Allowances = Allowances()
    optimiser: optax.GradientTransformation | None = None
    validates: bool = True  # keep the step that does best on validation paths, and not the last
    validation_laws: tuple[AnyLaw, ...] = ()  # by default `laws`
    adversarial: Opponent | None = None
    has_layers: bool = False  # the rule holds many numbers for each path
    streams: tuple[int, int] = (_TRAINING_STREAM, _VALIDATION_STREAM)
    others: tuple["Job", ...] = ()

    @property
    def ends(self) -> list[int]:
        """The steps at which the rule is scored."""
        return [*range(0, self.steps, steps.STEPS_PER_RUN), self.steps]

    @property
    def validation_batches(self) -> int:
        return -(-VALIDATION_PATHS // (self.batch * (1 + len(self.others))))


class Case(NamedTuple):
    """What is a job's own among several."""

    models: TrainableModel  # stacked
    laws: tuple[AnyLaw, ...]
    validation_laws: tuple[AnyLaw, ...]
    sampler: Sampler
    validation_sampler: Sampler


class Run(NamedTuple):
    job: Job
    start: Rule
    method: Method
    setting: Setting
    validation: Setting
    cases: tuple[Case, ...]  # the first is that of the settings


def prepare(job: Job, rule: Rule, narrowing: float | None = None) -> tuple[Run, Position]:
    """`narrowing` is as in `Method`."""
    start, model = jax.tree.map(in_precision, rule), job.models[0]
    change = jax.tree.map(np.zeros_like, eqx.filter(start, eqx.is_inexact_array))
    if not jax.tree.leaves(change):
        raise InputError(
            f"{type(rule).__name__} has nothing to train: give it floating-point JAX arrays."
        )
    sizes = None
    if not _has_its_own_steps(model, start, change):
        measure = measured_step_sizes if narrowing is None else secant_step_sizes
        sizes = measure(
            model, start, Source(make_sampler("random", model.n_factors, 1, 0), job.laws[0])
        )
    method = Method(
        None if job.optimiser is None else optax.with_extra_args_support(job.optimiser),
        job.cvar,
        tuple(np.isfinite(job.allowances.most).tolist()),
        job.batch,
        mesh_of(max(n for n in range(1, len(devices()) + 1) if job.batch % n == 0)),
        _SHORT_CHUNK if has_whole_kernels() or job.has_layers else _LONG_CHUNK,
        narrowing,
    )
    cases = tuple(_case(job, one, method) for one in (job, *job.others))
    first, count = cases[0], np.array(max(job.steps, 1.0), float)
    reference = model if job.others else None
    setting = Setting(first.models, first.laws, start, sizes, job.allowances, count, reference)
    penalties = np.zeros(len(method.watched))
    position = Position(np.array(0, np.int32), change, method.optimiser.init(change), penalties)
    setting, position = replicated((setting, position), method.mesh)
    if not on_cpu():
        method = _for_an_accelerator(method, setting, first.sampler, position)
    if job.others:
        position = position._replace(log_penalties=np.tile(penalties, (len(cases), 1)))
    validation = setting._replace(laws=first.validation_laws)
    return Run(job, rule, method, setting, validation, cases), position


def _case(job: Job, own: Job, method: Method) -> Case:
    models = jax.tree.map(lambda *leaves: np.stack(leaves), *own.models)
    arrays = replicated((models, own.laws, own.validation_laws or own.laws), method.mesh)
    sampler, validating = (
        make_sampler("antithetic", own.models[0].n_factors, job.batch, job.seed, stream)
        for stream in job.streams
    )
    return Case(*arrays, sampler, validating)  # type: ignore[call-arg]


@eqx.filter_jit
def _has_its_own_steps(model: TrainableModel, rule: Rule, change: Rule) -> bool:
    """Found by tracing, which `filter_jit` does once for each shape."""
    return model.nudged(rule, change) is not None


def _for_an_accelerator(
    method: Method, setting: Setting, sampler: Sampler, position: Position
) -> Method:
    """With the whole batch as one chunk, or as much of it as a run of no steps shows to fit."""

    def arguments(chunk: int) -> tuple:
        none = np.array(0, np.int32)
        return dataclasses.replace(method, chunk=chunk), setting, sampler, position, none

    paths = max(method.batch, VALIDATION_PATHS)
    chunk = fitted_chunk(paths, ACCELERATOR_BLOCK, steps.descend, arguments)
    while True:
        try:
            jax.block_until_ready(steps.compiled_descend(*arguments(chunk)))
            return dataclasses.replace(method, chunk=chunk)
        except jax.errors.JaxRuntimeError as error:
            chunk = smaller_chunk(chunk, error)
