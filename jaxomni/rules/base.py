"""The one interface between a decision rule and the simulator."""

import abc
from typing import Any, ClassVar, NamedTuple, Self, TypeGuard

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxomni.engine.rollout import as_jax
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.runtime.errors import InputError


class Observation(NamedTuple):
    """What is known when a decision is taken. Fields that a rule ignores cost nothing.

    Before demand, `stock` is last period's closing stock. After demand it includes this period's
    deliveries and sales but nothing in `oshds_in_transit`, `pipeline` includes this period's
    orders, and `forecast` starts a period later.
    `free_capacity` is for this period and the next τ - 1, and is inf where unlimited.
    `ages` is always the stock that the period began with; row 0 spoils at the period's end.
    `sales` is the latest demand, as far as stock met it: last period's before demand, and then this
    period's.
    """

    period: Int[Array, ""]  # from 0
    stock: Float[Array, " 3"]  # net: negative is backlog
    pipeline: Float[Array, "order_lead 3"]  # orders on their way, the next to arrive first
    oshds_in_transit: Float[Array, " oshds_lead"]
    free_capacity: Float[Array, " max_delay"]
    factors: Float[Array, " N"]  # zero where not yet revealed
    forecast: Float[Array, "order_lead+1 3"]  # expected demand of the periods to come
    signals: Float[Array, " signals"]  # see `Filters`; empty without them
    ages: Float[Array, "life 3"] = ()  # type: ignore[assignment]  # empty if nothing can spoil
    next_order: Int[Array, ""] = 1  # type: ignore[assignment]  # periods until the next order day
    sales: Float[Array, " 3"] = ()  # type: ignore[assignment]  # 0 before the first demand
    features: Float[Array, " F"] = ()  # type: ignore[assignment]  # this period's; empty without
    memory: Any = None  # from `initial_memory`, and then from `remember`


class Filters(NamedTuple):
    """Weighted sums of the factors that a rule wants as `Observation.signals`.

    One matrix product for all periods is much faster than one per period. The simulator ignores
    the weights of factors that are not yet revealed, so a filter cannot look ahead. Feature 0 is z
    itself, and feature j is max(z - breakpoints[j-1], 0).
    """

    before: Float[Array, "H signals features N"]
    after: Float[Array, "H signals features N"]
    breakpoints: Float[Array, "features-1 N"]


class AbstractRule(eqx.Module):
    """A decision rule: two pure functions of one path. The gates cut what they ask for.

    Set `jumps` if its decisions jump, as at a threshold. Training then searches, as a gradient
    would miss the jumps.
    """

    jumps: ClassVar[bool] = False
    _is_built_in: ClassVar[bool] = False
    _for_networks: ClassVar[bool | None] = None  # None if it may be for either

    @abc.abstractmethod
    def orders(self, problem: Problem, seen: Observation) -> Float[Array, " 3"]:
        """Orders for store, pickup and online, before the period's demand."""

    @abc.abstractmethod
    def services(self, problem: Problem, seen: Observation) -> Float[Array, " 2"]:
        """Units to ship by OSHDS and units to delay, after the period's demand."""

    def initial_memory(self, problem: Problem) -> Any:
        """Any pytree of numbers. It is `seen.memory` in the first period."""
        return None

    def remember(self, problem: Problem, seen: Observation) -> Any:
        """The next period's memory, of the same shape, from what is seen at this one's close."""
        return seen.memory

    def filters(self, problem: Problem) -> Filters | None:
        return None

    def nudged(self, problem: Problem, change: Self) -> Self | None:
        """This rule moved by `change`, whose arrays are of order 1; training optimises `change`.

        A step of 1 should move decisions by about one standard deviation of demand. With None,
        training measures a scale for each array itself.
        """
        return None

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if this rule was made for another problem."""

    @property
    def _serves_ahead(self) -> bool:
        """Whether `services` is to see what `orders` saw, as all is decided before demand."""
        return False


class EntrywiseRule(AbstractRule):
    """A rule that never reads `factors`, and takes the other arrays an entry at a time.

    The simulator may then give it nested tuples instead, and join nothing into arrays. Other rules
    are as fast only while the simulator knows JAX's names for their operations.
    """

    _for_networks: ClassVar[bool | None] = False

    @abc.abstractmethod
    def _orders(self, problem: Problem, seen: Observation) -> list[Array]: ...

    @abc.abstractmethod
    def _services(self, problem: Problem, seen: Observation) -> list[Array]: ...

    def _tables(self) -> dict[str, Array]:
        """By field, what decisions read of it, if they do so only as `field[seen.period, ...]`.

        The simulator may then give them that row alone. Otherwise a gradient adds up a whole table
        in every period.
        """
        return {}

    def orders(self, problem: Problem, seen: Observation) -> Array:
        return jnp.stack(as_jax(self)._orders(as_jax(problem), seen))

    def services(self, problem: Problem, seen: Observation) -> Array:
        return jnp.stack(as_jax(self)._services(as_jax(problem), seen))


def is_entrywise(rule: AbstractRule) -> TypeGuard[EntrywiseRule]:
    """A subclass with decisions of its own is not."""
    kind = type(rule)
    return (kind.orders, kind.services) == (EntrywiseRule.orders, EntrywiseRule.services)


def is_built_in(rule: AbstractRule) -> bool:
    return rule._is_built_in or is_entrywise(rule)


def remembers(rule: AbstractRule) -> bool:
    return type(rule).remember is not AbstractRule.remember


def require_rule(rule: object, name: str = "rule") -> None:
    if isinstance(rule, type):
        raise InputError(f"{name} is the class {rule.__name__}: give an instance of it.")
    if not isinstance(rule, AbstractRule):
        raise InputError(
            f"{name} is of type {type(rule).__name__}: give a rule, such as solution.rule, "
            "load_rule(path), AffineRule(coefficients) or one of your own AbstractRule subclass."
        )


def check_rule(problem: AnyProblem, rule: AbstractRule, name: str = "rule") -> None:
    """Refuse what is not a rule, and a rule for another problem."""
    require_rule(rule, name)
    if rule._for_networks not in (None, is_network := isinstance(problem, Network)):
        ours, theirs = ("a network", "one shop")[:: 1 if is_network else -1]
        raise InputError(f"{name} is for {theirs}, and this is {ours}. Train a rule for it.")
    rule.check(problem)  # type: ignore[arg-type]


def require_shape(name: str, array: Array, needed: tuple[int, ...], axes: str) -> None:
    if array.shape != needed:
        raise InputError(
            f"The rule is for another problem: {name} has shape {array.shape}, and this problem "
            f"needs {needed} ({axes}). Solve or train this problem to get one."
        )
