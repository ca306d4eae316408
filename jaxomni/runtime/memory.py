"""Fitting a chunk of paths to an accelerator's memory, and running out of it on any device."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxomni.runtime.devices import devices
from jaxomni.runtime.errors import OutOfMemoryError

P = ParamSpec("P")
T = TypeVar("T")

SMALLEST_CHUNK = 32
# A chunk is started while the one before it still holds its memory.
SHARE_OF_FREE = 0.4


def free_bytes() -> float:
    """The least that JAX can still take on any device in use; inf if they do not say."""
    reports = (device.memory_stats() or {} for device in devices())
    free = [r["bytes_limit"] - r["bytes_in_use"] for r in reports if r.get("bytes_limit")]
    return min(free, default=float("inf"))


def planned_bytes(program: jax.stages.Compiled) -> int:
    """What a call takes on each device, beyond its arguments."""
    plan: Any = program.memory_analysis()
    return plan.temp_size_in_bytes + plan.output_size_in_bytes if plan else 0


def accelerator_chunk(paths: int, most: int, needs: Callable[[int], int]) -> int:
    """Paths for each device to run at once. `needs` gives the bytes that a chunk would take.

    It is a power of two, so that few sizes are ever compiled, and the work is never doubled.
    """
    share = -(-paths // len(devices()))
    # Even, as antithetic paths come in pairs.
    chunk = max(min(1 << (share - 1).bit_length(), _power_within(most)), 2)
    room = SHARE_OF_FREE * free_bytes()
    while chunk > SMALLEST_CHUNK and (need := needs(chunk)) > room:
        chunk = max(_power_within(chunk * room / need), SMALLEST_CHUNK)
    return chunk


def smaller_chunk(chunk: int, error: jax.errors.JaxRuntimeError) -> int:
    """The next to try. Raises `error` if it is not about memory, or if no chunk is smaller."""
    if chunk <= SMALLEST_CHUNK or not _is_out_of_memory(error):
        raise error
    # A quarter, as each try is compiled afresh.
    return max(_power_within(chunk / 4), SMALLEST_CHUNK)


def explains_memory(verb: Callable[P, T]) -> Callable[P, T]:
    """Turns XLA's out-of-memory error into one that says what to do."""

    @functools.wraps(verb)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        try:
            return verb(*arguments, **named)
        except jax.errors.JaxRuntimeError as error:
            if not _is_out_of_memory(error):
                raise
            raise OutOfMemoryError(_advice()) from error

    return call


def _is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def _advice() -> str:
    platform = devices()[0].platform
    advice = "Use fewer periods or factors, a smaller rule, or fewer paths to keep or search."
    if platform != "cpu":
        advice += " Or close other programs that use it, or run on the CPU (--device cpu)."
    return f"The {platform.upper()} ran out of memory. {advice}"


def _power_within(limit: float) -> int:
    return 1 << (max(int(limit), 1).bit_length() - 1)
