"""Options for XLA's CPU compiler. They go with each program, so no global setting changes."""

import functools
from typing import Any, Literal

import jax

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
