"""The affinely adjustable robust counterpart (AARC) as a cone program.

The variables are the coefficients of the stocks, not of the orders. An order is then a difference
of two stocks, so every constraint touches a few variables and no equality is needed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.robust.cone.cones import Builder, ConeProgram
from jaxomni.robust.cone.data import Data, Scales, flatten, known_data, unflatten
from jaxomni.robust.cone.terms import ONE, Affine, Terms, expand
from jaxomni.robust.cone.uncertainty import Merged, Uncertainty

LIMITS = ("order", "store", "online")


class RuleForm(NamedTuple):
    """What the decisions may depend on."""

    reactive: bool = False
    memory: int | None = None


@dataclass(frozen=True)
class RobustProgram:
    cone: ConeProgram
    values: Data
    scales: Scales
    live: np.ndarray
    decisions: Affine  # (H, 5)
    merged: Merged | None
    overruns: dict[str, Terms]  # by limit, (H,); only in an elastic program

    def coefficients(self, primal: np.ndarray, data: np.ndarray | None = None) -> np.ndarray:
        """The rule, (H, 5, 1+N), in the problem's units. Linear in the variables and the data."""
        symbols = np.concatenate([self.cone.data if data is None else data, primal])
        size, factors = self.decisions.size, self.scales.factors
        table = np.zeros((size, 1 + len(factors)))
        # The weights are all the constant 1, which a direction in the data leaves alone.
        symbols[ONE] = 1.0
        table[:, 0] = self.decisions.constant.evaluate(symbols)
        slopes = self.decisions.slopes.evaluate(symbols).reshape(size, len(self.live))
        table[:, 1 + self.live] = slopes / factors[self.live]
        return table.reshape(size // 5, 5, -1) * self.scales.quantity

    def coefficients_transposed(self, slopes: np.ndarray) -> np.ndarray:
        """A gradient in the coefficients, as a gradient in the variables."""
        table = slopes.reshape(self.decisions.size, -1) * self.scales.quantity
        by_slope = table[:, 1 + self.live] / self.scales.factors[self.live]
        terms = Terms.join([self.decisions.constant, self.decisions.slopes])
        weights = terms.coefficient * np.append(table[:, 0], by_slope)[terms.row]
        known = len(self.cone.data)
        return np.bincount(terms.symbol, weights, known + self.cone.n_variables)[known:]


def build_program(
    problem: Problem, form: RuleForm, for_gradient: bool = False, elastic: tuple[str, ...] = ()
) -> RobustProgram:
    """With `elastic`, only those space limits apply, and the least overrun of them is sought."""
    values, scales = known_data(problem)
    data = flatten(values)
    at = unflatten(np.arange(len(data)), values)
    builder = Builder(data)
    uncertainty = Uncertainty(builder, problem, values, at, for_gradient)
    flows = _Flows(builder, problem, form, at, uncertainty)

    for decisions in (flows.orders, flows.oshds, *flows.slots):
        uncertainty.require_nonnegative(decisions)
    overruns = {}
    for row, (name, usage) in enumerate(zip(LIMITS, flows.usage(), strict=True)):
        limited = np.isfinite(getattr(problem.capacity, name))
        room = (-usage).plus(Terms.of(at.limits[row]))
        if name in elastic:
            overruns[name] = builder.variables(limited)
            builder.nonnegative(overruns[name])
            room = room.plus(overruns[name])
        if not elastic or name in (*elastic, "order"):
            uncertainty.require_nonnegative(room[np.flatnonzero(limited)])

    decisions = flows.decisions()
    if elastic:
        objective = Terms.join(list(overruns.values()))
    else:
        # π(-y) = π(y) - y0, so holding and backlog share one π.
        held = np.flatnonzero(np.tile(problem.demand.present, problem.periods))
        stock = flows.stock[held]
        objective = Terms.join(
            [
                decisions.constant.times(at.decision_cost),
                stock.constant.times(at.stock_cost.ravel()[held]),
                uncertainty.positive_part(stock).times(at.positive_cost.ravel()[held]),
            ]
        )
    cone = builder.finish(objective)
    return RobustProgram(
        cone, values, scales, uncertainty.live, decisions, uncertainty.merged, overruns
    )


class _Flows:
    """Decisions and stocks, tied by the balance equations. Tables are (H, 3) or (H,)."""

    def __init__(
        self, builder: Builder, problem: Problem, form: RuleForm, at: Data, uncertainty: Uncertainty
    ) -> None:
        self._builder, self._problem, self._form = builder, problem, form
        self._live, self._usable = uncertainty.live, uncertainty.usable
        self._t = t = np.arange(problem.periods)
        lead, services = problem.lead_times, problem.services

        may_use = self._window(form.reactive)
        self.oshds = self._new(may_use & services.oshds)
        self.slots = [self._new(may_use & wanted[:, None]) for wanted in self._slots_wanted().T]
        self.delayed = sum(self.slots[1:], self.slots[0])
        transfers = self._to_channel(self._later(self.oshds, lead.oshds), STORE)
        transfers += self._to_channel(self.delayed - self.oshds, ONLINE)

        present = problem.demand.present[:, None]
        revealed = np.append(-1, self._live) < problem.demand.known[1:, None, None]
        drain = np.where(revealed & present, at.drain[..., np.append(0, 1 + self._live)], -1)
        # An order that would arrive after the horizon is never worth placing.
        ordered = self._window(False)[np.maximum(t - lead.order, 0)] & (t >= lead.order)[:, None]
        self.stock, arrivals = self._balance(ordered[:, None] & present, drain, transfers)
        cells = np.arange(3 * len(t))
        self.orders = arrivals.sum_into(cells - 3 * lead.order, len(cells))

    def usage(self) -> tuple[Affine, Affine, Affine]:
        """What counts against the supplier's limit, the store's space and online space."""
        t = self._t
        supplier = self.orders.sum_into(np.repeat(t, 3), len(t))
        for wait, slot in enumerate(self.slots):
            supplier += self._later(slot, wait)
        store = self.stock[3 * t + STORE] + self.stock[3 * t + PICKUP]
        return supplier, store, self.stock[3 * t + ONLINE] - self.delayed

    def decisions(self) -> Affine:
        t, size = self._t, 5 * len(self._t)
        orders = self.orders.sum_into(5 * t[:, None] + np.arange(3), size)
        return (
            orders + self.oshds.sum_into(5 * t + 3, size) + self.delayed.sum_into(5 * t + 4, size)
        )

    def _balance(
        self, free: np.ndarray, drain: np.ndarray, transfers: Affine
    ) -> tuple[Affine, Affine]:
        """Stocks and arrivals. All arrays are (H, 3, 1+n), one column per coefficient.

        A stock's coefficient is a variable where an arriving order can set it. Elsewhere it is the
        last such variable, plus the transfers and less the demand since.
        """
        cell = np.arange(free.size).reshape(free.shape)
        stride, t = free[0].size, self._t[:, None, None]
        since = t - np.maximum.accumulate(np.where(free, t, -1), axis=0)
        anchor, previous = cell - since * stride, cell - stride
        moved, drained = self._flat(transfers), Terms.of(drain)
        owner, back = expand((since * moved.used.reshape(free.shape).any(0)).ravel())
        stock = self._builder.variables(free)[anchor] + (drained[anchor] - drained).where(~free)
        stock += moved[owner - back * stride].sum_into(owner, free.size)
        arrivals = stock - stock[previous] - moved + drained - drained[previous]
        return self._split(stock), self._split(arrivals.where(free))

    def _window(self, reactive: bool) -> np.ndarray:
        """(H, 1+n): the constant, and the factors that each period's decision may use."""
        known, memory = self._problem.demand.known, self._form.memory
        last = self._t + reactive
        first = np.zeros_like(last) if memory is None else np.maximum(last - memory, 0)
        seen = (self._live >= known[first, None]) & (self._live < known[last, None])
        return np.column_stack([np.ones(len(last), bool), seen & self._usable])

    def _slots_wanted(self) -> np.ndarray:
        """(H, τ). Where one slot is unlimited, the others add nothing."""
        waits = np.arange(self._problem.lead_times.max_delay)
        capacity = np.append(self._problem.capacity.order, np.full(len(waits), np.inf))
        unlimited = np.isinf(capacity[self._t[:, None] + waits])
        first_unlimited = waits == unlimited.argmax(1)[:, None]
        return (first_unlimited | ~unlimited.any(1, keepdims=True)) & self._problem.services.delay

    def _new(self, mask: np.ndarray) -> Affine:
        return self._split(self._builder.variables(mask))

    def _later(self, table: Affine, periods: int) -> Affine:
        return table[self._t - periods]

    def _to_channel(self, table: Affine, channel: int) -> Affine:
        return table.sum_into(3 * self._t + channel, 3 * len(self._t))

    def _split(self, terms: Terms) -> Affine:
        cells = np.arange(terms.size).reshape(-1, 1 + len(self._live))
        return Affine(terms[cells[:, 0]], terms[cells[:, 1:]], len(self._live))

    def _flat(self, table: Affine) -> Terms:
        slopes = table.size + np.arange(table.slopes.size).reshape(table.size, table.n)
        order = np.column_stack([np.arange(table.size), slopes])
        return Terms.join([table.constant, table.slopes])[order]
