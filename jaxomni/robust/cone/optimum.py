"""A checked optimum of a cone program."""

from typing import NamedTuple

import jax
import numpy as np

from jaxomni.robust.cone.checks import Residuals, judge
from jaxomni.robust.cone.cones import Layout, Matrices
from jaxomni.robust.cone.layer import Layer, solver_settings


class Optimum(NamedTuple):
    """Unless the status is "optimal", `primal` and `dual` are at best a certificate."""

    status: str
    residuals: Residuals
    primal: np.ndarray
    dual: np.ndarray
    value: float


def optimise(matrices: Matrices, layout: Layout) -> Optimum:
    with jax.enable_x64(True):
        layer = Layer(matrices, layout)
        for settings in solver_settings(len(matrices.b)):
            primal, dual = map(np.asarray, layer(settings))
            status, residuals = judge(matrices, layout, primal, dual)
            if status != "failed":
                break
    return Optimum(status, residuals, primal, dual, float(matrices.c @ primal + matrices.offset))
