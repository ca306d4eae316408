"""Stopping XLA from fusing work, which pays on a CPU alone."""

from typing import Any

import jax

from jaxomni.runtime.compiling import on_cpu


def once(value: Any) -> Any:
    """Or else a CPU works the value out again inside everything that uses it.

    On a GPU a barrier ends a kernel, and sends the value through memory.
    """
    return jax.lax.optimization_barrier(value) if on_cpu() else value
