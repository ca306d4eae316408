"""Compiling a function with the options that suit its purpose."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import equinox as eqx
import jax

from jaxomni.runtime.devices import platform
from jaxomni.runtime.xla.mappings import make_room
from jaxomni.runtime.xla.options import Purpose, compiler_options


def compiled(function: Callable, purpose: Purpose = "paths") -> Callable:
    """Like `equinox.filter_jit`, but only for eager calls: JAX takes no options inside a trace."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        make_room()
        return _jitted(function, platform(), purpose)(*arguments)

    return call


def compiled_set_up(function: Callable) -> Callable:
    """For code that runs once, and so should compile quickly."""
    return compiled(function, "set-up")


def compiled_ahead(function: Callable, *arguments: Any) -> jax.stages.Compiled:
    """The program that `compiled(function)` will run on these, to look at before it does."""
    return _jitted(function, platform(), "paths").lower(*arguments).compile().compiled


@functools.cache
def _jitted(function: Callable, backend: str, purpose: Purpose) -> Any:
    return eqx.filter_jit(function, compiler_options=compiler_options(backend, purpose))  # type: ignore[call-overload]


def eagerly() -> AbstractContextManager:
    """Compute at once with known values, even inside a user's `jit`."""
    return jax.core.eval_context()
