"""Where the factors may lie, and how heavy their tails are."""

from collections.abc import Callable

import equinox as eqx
import numpy as np

from jaxomni.model.arrays import Numbers, numbers, shaped
from jaxomni.runtime.errors import InputError

# Brings a value to one number per factor of a block: (value, key, default) -> array.
PerFactor = Callable[[Numbers, str, float | None], Numbers]


class Support(eqx.Module):
    """The intersection of whichever of these sets are given; with none, all of space.

    box         lower ≤ z ≤ upper; by channel in `Demand`, by factor in `FactorDemand`
    ellipsoid   z'Σ⁻¹z ≤ radius², over all N factors
    budget      Σ |z_k| / std_k ≤ budget, over all N factors
    polyhedron  A z ≤ b, with A of shape (M, N)
    """

    lower: Numbers = -np.inf
    upper: Numbers = np.inf
    radius: Numbers = None
    budget: Numbers = None
    A: Numbers = None
    b: Numbers = None

    @property
    def is_box(self) -> bool:
        return self.radius is None and self.budget is None and self.A is None

    def _complete(self, per_factor: PerFactor, n_factors: int) -> "Support":
        def size(name: str) -> Numbers:
            value = getattr(self, name)
            key = f"demand.support.{name}"
            return None if value is None else shaped(value, (), key, "one number")

        if (self.A is None) != (self.b is None):
            raise InputError("demand.support has only one of A and b: A z ≤ b needs both.")
        normals = offsets = None
        if self.A is not None:
            offsets = numbers(self.b, "demand.support.b").reshape(-1)
            meaning = f"{len(offsets)} rows (one per entry of b) of {n_factors} (one per factor)"
            normals = shaped(self.A, (len(offsets), n_factors), "demand.support.A", meaning)
            if len(offsets) == 0:
                normals = offsets = None
        return Support(
            lower=per_factor(self.lower, "demand.support.lower", -np.inf),
            upper=per_factor(self.upper, "demand.support.upper", np.inf),
            radius=size("radius"),
            budget=size("budget"),
            A=normals,
            b=offsets,
        )


class Deviations(eqx.Module):
    """Forward and backward deviations f, g of independent factors (Chen, Sim and Sun).

    They promise E exp(θz) ≤ exp(θ²f²/2) and E exp(-θz) ≤ exp(θ²g²/2) for all θ ≥ 0.
    """

    forward: Numbers
    backward: Numbers

    def _complete(self, per_factor: PerFactor) -> "Deviations":
        return Deviations(
            per_factor(self.forward, "demand.deviations.forward", None),
            per_factor(self.backward, "demand.deviations.backward", None),
        )
