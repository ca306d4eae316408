"""The problems that one rule is trained for."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxomni.model.arrays import is_traced, to_numpy
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.runtime.errors import InputError


def is_family(problem: AnyProblem | Sequence[AnyProblem]) -> bool:
    return isinstance(problem, list | tuple) or _is_stack(problem)


def members_of(problem: AnyProblem | Sequence[AnyProblem]) -> list[AnyProblem]:
    """Of a list, of a problem whose arrays all have a further first axis, or of one problem."""
    if not is_family(problem):
        check_either(problem)  # type: ignore[arg-type]
        return [to_numpy(problem)]  # type: ignore[list-item]
    members: list = _unstacked(problem) if isinstance(problem, Problem) else list(problem)  # type: ignore[arg-type]
    if not members:
        raise InputError("The list of problems is empty: give at least one.")
    for number, member in enumerate(members, 1):
        try:
            check_either(member)
        except InputError as error:
            raise InputError(f"In problem {number}: {error}") from None
        if type(member) is not type(members[0]):
            raise InputError("Shops and networks share no rule: turn the shops by as_network.")
        for name in () if isinstance(member, Network) else ("channels", "services"):
            if (own := getattr(member, name)) != (first := getattr(members[0], name)):
                raise InputError(
                    f"Problem {number} has the {name} {own}, and problem 1 has {first}. Problems "
                    "that share a rule need the same channels and services."
                )
    return [to_numpy(member) for member in members]


def _is_stack(problem: object) -> bool:
    return isinstance(problem, Problem) and not is_traced(problem) and problem.costs.order.ndim == 2


def _unstacked(stack: Problem) -> list[Problem]:
    count = len(stack.costs.order)
    if any(np.shape(leaf)[:1] != (count,) for leaf in jax.tree.leaves(stack)):
        raise InputError("In a stack of problems, every array needs the first axis. Give a list.")
    return [jax.tree.map(lambda leaf, k=k: leaf[k], stack) for k in range(count)]
