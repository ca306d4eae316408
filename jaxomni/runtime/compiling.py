"""`jax.jit` with CPU compiler options that suit this library. No global setting changes."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal

import equinox as eqx
import jax

from jaxomni.runtime.devices import is_intel
from jaxomni.runtime.mappings import make_room
from jaxomni.runtime.traces import kept

# Chunks already fill every core, so threads inside an operation only get in each other's way.
_FOR_LOOPS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The second pass would remove `optimization_barrier` before fusion, where we need it, and the
    # third cannot compile a loop that still has one.
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting"
    ),
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,
}
_FOR_PATHS = _FOR_LOOPS | {
    # A row of paths is summed five times as fast in one vectorised loop as in a tree.
    "xla_disable_hlo_passes": f"{_FOR_LOOPS['xla_disable_hlo_passes']},tree_reduction_rewriter",
    # Or else a gradient copies each row of the state before it saves it.
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
# From JAX 0.12, Eigen copies the factors for each product when there are several cores. YNNPACK's
# products are then faster on Intel's cores, though not on AMD's.
_YNN_PRODUCTS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# XLA's older emitters compile sooner, but do not vectorise an update in place, as of a total.
_FOR_SOLVING = {**_FOR_LOOPS, "xla_cpu_use_fusion_emitters": False}
# Set-up code runs once, so it is the compiling that takes the time.
_FOR_SET_UP = {**_FOR_SOLVING, "xla_backend_optimization_level": 0}
Purpose = Literal["paths", "solving", "set-up"]


@functools.cache
def compiler_options(platform: str, purpose: Purpose = "paths") -> dict[str, Any]:
    """Those that this JAX knows; none off the CPU."""
    if platform != "cpu":
        return {}
    options = {"paths": _FOR_PATHS, "solving": _FOR_SOLVING, "set-up": _FOR_SET_UP}[purpose]
    if purpose == "paths" and jax.__version_info__ >= (0, 12) and is_intel():
        options = options | _YNN_PRODUCTS
    if _accepted(*options.items()):
        return dict(options)
    return dict(option for option in options.items() if _accepted(option))


@functools.cache
def _accepted(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(jax.lax.optimization_barrier).lower(0.0).compile(compiler_options=dict(options))
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def eagerly() -> AbstractContextManager:
    """Compute at once with known values, even inside a user's `jit`."""
    return jax.core.eval_context()


def devices() -> tuple[jax.Device, ...]:  # type: ignore[name-defined]
    """Every device of the platform in use; only the default device, if the user has set one."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def platform() -> str:
    """What work is traced for. JAX traces afresh when its default device changes."""
    return devices()[0].platform


def on_cpu() -> bool:
    return platform() == "cpu"


def on_gpu() -> bool:
    return platform() == "gpu"


def has_cpu() -> bool:
    """`JAX_PLATFORMS` can leave it out."""
    try:
        return bool(jax.devices("cpu"))
    except RuntimeError:
        return False


def cpu_in_use() -> AbstractContextManager:
    """Where it is already, the default device stays, as a new one would compile all again."""
    return nullcontext() if on_cpu() else jax.default_device("cpu")


def compiled(function: Callable, purpose: Purpose = "paths") -> Callable:
    """Like `equinox.filter_jit`, but only for eager calls: JAX takes no options inside a trace."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        make_room()
        arrays, static = flattened(arguments)

        def on_arrays(arrays: list) -> Any:
            return function(*unflattened(arrays, static))

        options = compiler_options(devices()[0].platform, purpose)
        if program := kept(on_arrays, (function, static), (arrays,), options):
            return program(arrays)
        return _jitted(function, devices()[0].platform, purpose)(*arguments)

    return call


def compiled_ahead(function: Callable, *arguments: Any) -> jax.stages.Compiled:
    """The program that `compiled(function)` will run on these, to look at before it does."""
    return _jitted(function, devices()[0].platform, "paths").lower(*arguments).compile().compiled


@functools.cache
def _jitted(function: Callable, backend: str, purpose: Purpose) -> Any:
    return eqx.filter_jit(function, compiler_options=compiler_options(backend, purpose))  # type: ignore[call-overload]


def compiled_set_up(function: Callable) -> Callable:
    return compiled(function, "set-up")


def flattened(inputs: Any) -> tuple[list, tuple]:
    """The arrays, which a call takes faster as a list, and the rest, which can be hashed."""
    leaves, structure = jax.tree.flatten(inputs)
    arrays, rest = eqx.partition(leaves, eqx.is_array)
    return arrays, (tuple(rest), structure)


def unflattened(arrays: list, static: tuple) -> Any:
    rest, structure = static
    return structure.unflatten(eqx.combine(arrays, list(rest)))
