"""JAX takes an index beyond an array's end for its last entry, and says nothing."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def reads_past_the_end(function: Callable[[jax.Array], Any], vector: jax.Array) -> bool:
    """By a constant index. One within the vector is traced as a plain slice, and no other is."""
    program = jax.make_jaxpr(function)(vector).jaxpr
    constants: set[Any] = set()
    for step in program.eqns:
        fixed = [isinstance(x, Literal) or x in constants for x in step.invars]
        if all(fixed):
            constants.update(step.outvars)
        picks_one = step.primitive.name == "dynamic_slice" and step.params["slice_sizes"] == (1,)
        if picks_one and step.invars[0] is program.invars[0] and fixed[1]:
            return True
    return False
