"""The best that Clarabel can make of a cone program."""

from typing import NamedTuple

import jax
import numpy as np

from jaxomni.robust.certificate import Residuals
from jaxomni.robust.cone.checks import judge
from jaxomni.robust.cone.cones import Layout, Matrices
from jaxomni.robust.cone.layer import TIGHT, Layer, solver_settings
from jaxomni.robust.cone.scaling import scaling_of


class Optimum(NamedTuple):
    """In the program's own units. Unless the status is "optimal", it is at best a certificate."""

    status: str
    residuals: Residuals
    primal: np.ndarray
    dual: np.ndarray


def optimise(
    program: Matrices, layout: Layout, columns: np.ndarray, unit: float, effort: int
) -> Optimum:
    """`columns` are the variables' typical sizes, and `unit` the objective's."""
    scaling = scaling_of(program, layout, columns, unit)
    scaled, found = scaling.applied(program), []
    plans = solver_settings(len(scaled.b))
    with jax.enable_x64(True):
        layer = Layer(scaled, layout)
        for settings in plans[int(effort == 2) :] or plans:
            primal, dual = map(np.asarray, layer(settings | (TIGHT if effort else {})))
            status, residuals = judge(scaled, layout, primal, dual)
            found.append(Optimum(status, residuals, *scaling.restored(primal, dual)))
            if status != "failed":
                return found[-1]
    return min(found, key=lambda one: max(one.residuals))


def least_value(program: Matrices, result: Optimum, columns: np.ndarray) -> float:
    """The dual value, less what its own infeasibility could be worth."""
    imbalance = program.A.T @ result.dual + program.c
    doubt = np.abs(imbalance) @ np.abs(result.primal) + np.linalg.norm(imbalance * columns)
    value = program.offset - program.b @ result.dual - doubt
    return float(value) if np.isfinite(value) else -np.inf
