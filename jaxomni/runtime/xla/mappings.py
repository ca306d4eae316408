"""Dropping compiled code before there is so much that the process crashes.

XLA maps each kernel into memory apart, so a new shape of problem takes many hundreds of mappings.
Linux allows a process some 65,000, and past that the compiler ends it with a segmentation fault.
"""

from pathlib import Path
from typing import Any

import jax

_HELD, _ALLOWED = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# Counting takes milliseconds, and this many programs fit in the room that is kept free.
_PROGRAMS_PER_COUNT = 8

_programs = 0  # compiled or loaded since the last count
_others = 0  # mappings that outlasted the last clearing


def make_room() -> None:
    """Empty JAX's caches in memory once half the room is gone. What is needed is compiled again."""
    global _programs, _others
    if _programs < _PROGRAMS_PER_COUNT:
        return
    _programs = 0
    try:
        held, allowed = _held(), int(_ALLOWED.read_text())
    except (OSError, ValueError):
        return
    _others = min(_others, held)
    if held > (_others + allowed) / 2:
        jax.clear_caches()
        _others = _held()


def _held() -> int:
    return _HELD.read_bytes().count(b"\n")


def _note(event: str, duration_secs: float, **_: Any) -> None:
    global _programs
    _programs += event == "/jax/core/compile/backend_compile_duration"


jax.monitoring.register_event_duration_secs_listener(_note)
