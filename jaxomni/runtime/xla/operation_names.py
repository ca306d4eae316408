"""Keeping XLA from taking one operation for another.

JAX numbers its slices `dynamic_slice.N`, and XLA those that it makes `dynamic-slice.N`. Where two
with the same N meet in a kernel, XLA gives them one symbol, and silently reads the wrong array
(tests/runtime/xla_name_collision.py shows it). Spelt alike, they are numbered as one series.
"""

import importlib
from typing import Any

from jax.extend.core import Primitive

_SPELT_TWO_WAYS = (
    "dynamic_slice",
    "dynamic_update_slice",
    "is_finite",
    "reduce_precision",
    "reduce_window",
    "select_and_scatter",
    "shift_left",
    "shift_right_arithmetic",
    "shift_right_logical",
)


def spell_as_xla_does() -> None:
    """For the whole process, as a user's own `jit` compiles our functions too. Only the labels in
    compiled programs change. JAX has no public way to set them.
    """
    try:
        mlir: Any = importlib.import_module("jax._src.interpreters.mlir")
        locate = mlir.source_info_to_location
    except (ImportError, AttributeError):
        return
    twins = {name: Primitive(name.replace("_", "-")) for name in _SPELT_TWO_WAYS}

    def respelt(*arguments: Any, **named: Any) -> Any:
        swapped = (twins.get(x.name, x) if isinstance(x, Primitive) else x for x in arguments)
        return locate(*swapped, **named)

    mlir.source_info_to_location = respelt
