"""What is fixed when the solver is compiled: which decisions and rows exist, and how they link.

Every affine function that the program constrains is a row, with a column for its constant and one
for each factor. A period has its decisions, its limits and its stocks. The unknowns are running
totals of the decisions, so that a row depends on only a few recent periods.
"""

import functools
from dataclasses import dataclass

import numpy as np

from jaxomni.model.arrays import is_traced
from jaxomni.model.channels import ONLINE, STORE
from jaxomni.model.demand import Demand
from jaxomni.model.parts import LeadTimes
from jaxomni.model.problem import Problem
from jaxomni.robust.form import LIMIT_CHANNELS, LIMITS, RuleForm

_LEAST_CHUNK = 2


@dataclass(frozen=True)
class Shape:
    periods: int
    lead: LeadTimes
    form: RuleForm
    channels: tuple[int, ...]
    decisions: tuple[int, ...]  # positions among three orders, OSHDS and the delay slots
    limits: tuple[int, ...]  # positions in LIMITS
    factors: tuple[int, ...]  # those of the channels that exist
    block: int  # how many factors are correlated with each other

    @staticmethod
    def of(problem: Problem, form: RuleForm) -> "Shape":
        demand, present = problem.demand, problem.demand.present
        limited = [
            is_traced(limit) or np.isfinite(limit).any()
            for limit in (getattr(problem.capacity, name) for name in LIMITS)
        ]
        # With no supplier's limit, one delay slot is as good as several.
        slots = [problem.services.delay] * (problem.lead_times.max_delay if limited[0] else 1)
        factors = np.ones(demand.n_factors, bool)
        if isinstance(demand, Demand):
            factors = np.tile(present, problem.periods)
        return Shape(
            problem.periods,
            problem.lead_times,
            form,
            _positions(present),
            _positions([*present, problem.services.oshds, *slots]),
            _positions(limited & (LIMIT_CHANNELS & present).any(1)),
            _positions(factors),
            int(present.sum()) if isinstance(demand, Demand) else len(factors),
        )

    @property
    def chunk(self) -> int:
        """Periods taken together, so that each chunk depends only on the one before."""
        slots = sum(position >= 4 for position in self.decisions)
        longest = max(self.lead.order, self.lead.oshds * (3 in self.decisions), slots, _LEAST_CHUNK)
        return min(longest, self.periods)

    @property
    def chunks(self) -> int:
        return -(-self.periods // self.chunk)

    @property
    def padded(self) -> int:
        return self.chunks * self.chunk

    @property
    def entries(self) -> int:
        """Of the array that a step updates."""
        return self.padded * (self.bounded + 3 * len(self.channels)) * (1 + len(self.factors))

    @property
    def bounded(self) -> int:
        """The rows of a period that must keep their sign on the whole box."""
        return len(self.decisions) + len(self.limits)


def _positions(flags: object) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.asarray(flags)).tolist())


@functools.lru_cache(maxsize=32)
def links(shape: Shape) -> np.ndarray:
    """(rows, lags, decisions): how much of each running total, so many periods ago, is in a row.

    These are the balance equations. A period's rows are each decision negated, what each limit
    carries, and the stocks; the constant parts are added elsewhere.
    """
    lead, slots = shape.lead, [position for position in shape.decisions if position >= 4]

    def total(position: int, lag: int = 0) -> np.ndarray:
        table = np.zeros((shape.chunk + 1, len(shape.decisions)))
        if position in shape.decisions and lag <= shape.chunk:
            table[lag, shape.decisions.index(position)] = 1.0
        return table

    def single(position: int, lag: int = 0) -> np.ndarray:
        return total(position, lag) - total(position, lag + 1)

    stock = [total(channel, lead.order) for channel in range(3)]
    stock[STORE] += total(3, lead.oshds)
    stock[ONLINE] += sum(map(total, slots)) - total(3)
    supplier = sum(map(single, range(3))) + sum(single(slot, slot - 4) for slot in slots)
    usage = supplier, stock[0] + stock[1], stock[ONLINE] - sum(map(single, slots))
    rows = [-single(position) for position in shape.decisions]
    rows += [usage[limit] for limit in shape.limits] + [stock[c] for c in shape.channels]
    return np.stack(rows)
