"""Calling NumPy code from compiled code."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from jaxomni.runtime.devices import on_cpu


def on_host(function: Callable[[np.ndarray], np.ndarray], like: Any, given: jax.Array) -> jax.Array:
    """Under `vmap`, the function's argument and result have further axes in front."""
    if not on_cpu():
        return jax.pure_callback(
            lambda x: function(np.array(x)), like, given, vmap_method="expand_dims"
        )

    # `pure_callback` needs a free thread for its arguments, and hangs if every core is a device.
    def in_place(_: Any, result: Any, argument: Any) -> None:
        np.asarray(result)[...] = function(np.asarray(argument).copy())

    return buffer_callback(in_place, like, vmap_method="expand_dims")(given)
