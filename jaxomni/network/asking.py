"""Asking a rule what a network's lanes should send."""

import abc
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxomni.engine.memory import like_the_last
from jaxomni.engine.rollout import as_jax
from jaxomni.model.arrays import FULL_PRECISION
from jaxomni.model.network import Network
from jaxomni.network.state import Information, NetworkObservation, State
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule, remembers
from jaxomni.runtime.errors import InputError
from jaxomni.runtime.xla.scalar_replay import entry_by_entry

# The period is the same on every path.
_PATHS_LAST = NetworkObservation._make((None, *[-1] * (len(NetworkObservation._fields) - 1)))


class AllPathsRule(AbstractRule):
    """A built-in rule for networks. It is written for all paths at once, which is faster."""

    _is_built_in: ClassVar[bool] = True
    _for_networks: ClassVar[bool | None] = True

    @abc.abstractmethod
    def _requests(self, network: Network, seen: NetworkObservation, rescue: bool) -> Array:
        """(the step's lanes, paths)"""

    def orders(self, problem: Any, seen: Any) -> Array:
        return self._on_one_path(problem, seen, False)

    def services(self, problem: Any, seen: Any) -> Array:
        return self._on_one_path(problem, seen, True)

    def _on_one_path(self, network: Network, seen: NetworkObservation, rescue: bool) -> Array:
        if not len(network.graph.of_step(rescue)):
            return jnp.zeros(0)
        paths = jax.tree.map(lambda x: jnp.asarray(x)[..., None], seen)._replace(period=seen.period)
        return as_jax(self)._requests(as_jax(network), paths, rescue)[:, 0]


def observation(period: Array, state: State, known: Information) -> NetworkObservation:
    pipeline, rescues = (
        jnp.stack([state.stock, *slots])[1:] for slots in (state.pipeline, state.rescues)
    )
    now = state.stock, pipeline, rescues, known.forecast, state.sales
    return NetworkObservation(period, *now, known.factors, known.features, state.memory)


def ask_requests(
    network: Network, rule: AbstractRule, seen: NetworkObservation, rescue: bool
) -> Array:
    """(the step's lanes, paths)"""
    lanes, method = network.graph.of_step(rescue), "services" if rescue else "orders"
    if isinstance(rule, AllPathsRule):
        return rule._requests(network, seen, rescue)
    if isinstance(rule, AffineRule):
        rows = rule.coefficients[seen.period, lanes]
        return rows[:, :1] + jnp.matmul(rows[:, 1:], seen.factors, precision=FULL_PRECISION)

    def on_one_path(seen: NetworkObservation) -> Array:
        asked = jnp.asarray(getattr(rule, method)(network, seen), float)
        if asked.shape != lanes.shape:
            raise InputError(
                f"The rule's {method}() returned shape {asked.shape}: return {len(lanes)} "
                f"number(s), one for each {'rescue' if rescue else 'ordinary'} lane."
            )
        return asked

    # The replay mends the precision of the rule's NumPy constants.
    replayed = partial(entry_by_entry, lambda seen: [on_one_path(seen)])
    return jax.vmap(replayed, (_PATHS_LAST,), -1)(seen)[0]


def ask_memory(network: Network, rule: Any, seen: NetworkObservation) -> Any:
    if not remembers(rule):
        return seen.memory

    def on_one_path(seen: NetworkObservation) -> Any:
        return like_the_last(rule.remember(network, seen), seen.memory)

    return jax.vmap(on_one_path, (_PATHS_LAST,), -1)(seen)
