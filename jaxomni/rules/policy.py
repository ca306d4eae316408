"""A policy from elsewhere as a rule, and the vector of numbers that such a policy sees."""

from collections.abc import Callable
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxomni.model.problem import Problem
from jaxomni.rules.base import AbstractRule, Observation
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.host_calls import on_host


def observed(problem: Problem, seen: Observation) -> dict[str, Array]:
    """The vector's parts, in order, for the channels that exist."""
    here = np.flatnonzero(problem.demand.present)
    by_channel = "stock", "pipeline", "ages", "forecast", "sales"
    parts = {name: getattr(seen, name)[..., here] for name in by_channel} | {
        "oshds_in_transit": seen.oshds_in_transit,
        "free_capacity": jnp.where(jnp.isinf(seen.free_capacity), -1, seen.free_capacity),
        "next_order": seen.next_order,
        "time": seen.period / problem.periods,
        "features": seen.features,
    }
    return {name: jnp.ravel(part).astype(float) for name, part in parts.items()}


def as_vector(problem: Problem, seen: Observation) -> Float[Array, " D"]:
    return jnp.concatenate(list(observed(problem, seen).values()))


@final
class PolicyRule(AbstractRule):
    """A function from an `Environment`'s observation to its action, as a rule.

    A function that uses JAX is compiled in, and has gradients. Any other, as from NumPy or PyTorch,
    is called back with each observation in turn, or if `batched` with a row for each path.
    Services are decided with the orders, as in the environment.
    """

    _for_networks: ClassVar[bool | None] = False
    policy: Callable[[Any], Any]
    batched: bool = eqx.field(static=True, default=False)
    # So that a new rule is compiled anew, with what its function holds by then.
    _identity: object = eqx.field(static=True, default_factory=object, repr=False)

    def __check_init__(self) -> None:
        if not callable(self.policy):
            kind = type(self.policy).__name__
            raise InputError(f"policy is a {kind}: give a function from observation to action.")

    def orders(self, problem: Problem, seen: Observation) -> Array:
        return self._action(as_vector(problem, seen))[:3]

    def services(self, problem: Problem, seen: Observation) -> Array:
        return self._action(as_vector(problem, seen))[3:]

    @property
    def _serves_ahead(self) -> bool:
        return True

    def _action(self, vector: Array) -> Array:
        try:
            if self._uses_jax(len(vector)):
                return self._actions(vector[None], jnp)[0]
        except jax.errors.TracerArrayConversionError:
            raise InputError(
                "The policy passes between NumPy and JAX, which a simulation cannot. Wrap the JAX "
                "function inside it, or leave JAX out of it."
            ) from None
        return self._called_back(vector)

    def _uses_jax(self, size: int) -> bool:
        """NumPy code that happens to be traceable is not traced: that would freeze its random
        draws, and whatever it learns later.
        """
        rows, found = np.zeros((1, size), np.float32), []
        jax.eval_shape(lambda: found.append(self._asked(rows)))
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(found)):
            return True
        self._actions(rows, np)
        return False

    def _asked(self, rows: Any) -> Any:
        return self.policy(rows) if self.batched else [self.policy(row) for row in rows]

    def _actions(self, rows: Any, xp: Any) -> Any:
        found = self._asked(rows)
        try:
            actions = xp.asarray(found, dtype=rows.dtype)
        except (TypeError, ValueError):
            actions = np.zeros(0)
        if actions.shape != (len(rows), 5):
            each = "a row of 5 numbers for each" if self.batched else "5 numbers for an"
            raise InputError(
                f"The policy must return {each} observation: three orders, OSHDS and delay. It "
                f"returned {found if self.batched else found[0]!r:.80}."
            )
        return actions

    def _called_back(self, vector: Array) -> Array:
        def actions(vectors: np.ndarray) -> np.ndarray:
            rows = vectors.reshape(-1, vectors.shape[-1])
            return self._actions(rows, np).reshape(*vectors.shape[:-1], 5)

        @jax.custom_jvp
        def called(vector: Array) -> Array:
            like = jax.ShapeDtypeStruct((5,), np.float32)
            return on_host(actions, like, vector.astype(np.float32))

        @called.defjvp
        def _(*_: Any) -> Any:
            raise InputError(
                "This needs the policy's gradient, and the policy does not use JAX. Write it with "
                "jax.numpy, or keep to simulate, compare, and stress with a radius."
            )

        return called(vector).astype(float)
