"""What a model gives the engine.

All but `demand` is written for one path, on scalars. The engine runs many paths at once, so
each scalar becomes a contiguous row, which is the form that XLA vectorises.
"""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import equinox as eqx
import jax
from jaxtyping import Array, Float, Int

from jaxomni.sampling.paths import AnyLaw, Paths


class Record(Protocol):
    """What happened on one path in one period: any pytree with a cost."""

    @property
    def cost(self) -> Float[Array, ""]: ...


class Feed(NamedTuple):
    """What the paths bring in each period: demand, forecasts, features.

    A period's `news` is its row of `tables`, or what `advance(memory, period, row)` makes of that.
    Tables have the periods first, and news has the paths last: broadcast what all paths share.
    """

    tables: Any
    memory: Any = None
    advance: Callable[[Any, Array, Any], tuple[Any, Any]] = lambda memory, _, row: (memory, row)


class Model(eqx.Module):
    """Enough for simulation, gradients and the worst case.

    The rule is any pytree. Only floating-point arrays have gradients and are trained: Python
    numbers stay fixed.
    """

    @property
    @abc.abstractmethod
    def periods(self) -> int:
        """The horizon."""

    @property
    @abc.abstractmethod
    def n_factors(self) -> int:
        """How many random numbers make a path."""

    @property
    def warm_up(self) -> int:
        """The first periods, which no total counts. `step` weighs costs by `long_run`."""
        return 0

    @abc.abstractmethod
    def initial_state(self, rule: Any) -> Any:
        """A pytree, with the dtypes that `step` returns. A rule's `memory` belongs in it too."""

    @abc.abstractmethod
    def demand(self, rule: Any, paths: Paths) -> Feed:
        """From `paths.factors()`, which is (n_factors, paths), and then any features."""

    def step(self, rule: Any, state: Any, period: Int[Array, ""], news: Any) -> tuple[Any, Record]:
        """The next state, and the record. Whatever no caller reads of it costs nothing."""
        raise NotImplementedError("A model gives `step`, or `step_all`.")

    def step_all(self, rule: Any, state: Any, period: Int[Array, ""], news: Any) -> tuple[Any, Any]:
        """`step` on all paths. A model of long arrays writes this instead, to keep paths last."""
        return jax.vmap(partial(self.step, rule), (-1, None, -1), -1)(state, period, news)

    def measures(self, record: Any) -> Any:
        """A pytree of named numbers or flags, which a simulation sums over periods and paths."""
        return None

    def measure_all(self, record: Any) -> Any:
        return jax.vmap(self.measures, -1, -1)(record)

    def held(self, rule: Any, law: AnyLaw | None) -> int:
        """How many factors a path holds at once. Fewer make room for more paths in a chunk."""
        return self.n_factors

    def rule_by_period(self, rule: Any) -> tuple[Any, Callable[[Any], Any]]:
        """The rule's tables that have a row for each period, and what makes a period's rule from
        its rows. Without this, a gradient adds up each whole table in every period.
        """
        return None, lambda _: rule


class Condition(NamedTuple):
    """A rate that training keeps down, such as the share of demand that is not met."""

    penalty: Array  # units to charge for, with a useful gradient
    events: Array  # the rate is events over chances
    chances: Array


class TrainableModel(Model):
    """What training needs besides."""

    @property
    @abc.abstractmethod
    def price(self) -> Array:
        """The typical cost of a unit."""

    @property
    @abc.abstractmethod
    def noise(self) -> Array:
        """The typical standard deviation of a period's demand."""

    @abc.abstractmethod
    def requests(self, record: Any) -> Float[Array, " decisions"]:
        """What the rule asked for, in standard deviations. This sizes a rule's steps."""

    @abc.abstractmethod
    def positions(self, record: Any) -> Float[Array, " stocks"]:
        """The closing stocks less lost sales, likewise, for a rule whose decisions jump."""

    def nudged(self, rule: Any, change: Any) -> Any | None:
        """The rule moved by `change`, if it has steps of its own; else None."""
        return None

    def is_recurrent(self, rule: Any) -> bool:
        """Whether the rule carries a memory."""
        return False

    def conditions(self, record: Any) -> tuple[Condition, ...]:
        return ()

    def relaxed(self, leak: Array) -> Self:
        """With the same values, but gradients that lead away from flat ground: `leak` is the share
        that passes a shut gate.
        """
        return self
