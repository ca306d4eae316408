"""The affinely adjustable robust counterpart (AARC) as a cone program.

The variables are the coefficients of the stocks, not of the orders. An order is then a difference
of two stocks, so every constraint touches a few variables and no equality is needed.
"""

from dataclasses import dataclass

import numpy as np

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem
from jaxomni.robust.certificate import Proposal
from jaxomni.robust.cone.cones import Builder, ConeProgram
from jaxomni.robust.cone.terms import ONE, Affine, Terms, expand
from jaxomni.robust.cone.uncertainty import Shares, Uncertainty
from jaxomni.robust.data import Data, flatten, unflatten
from jaxomni.robust.form import LIMIT_CHANNELS, LIMITS, RuleForm, decision_channels, window
from jaxomni.robust.region import Cover
from jaxomni.robust.tuning import Tuning


@dataclass(frozen=True)
class RobustProgram:
    cone: ConeProgram
    values: Data
    uncertainty: Uncertainty
    decisions: Affine  # (H, 4+τ)
    proofs: dict[str, tuple[np.ndarray, Shares]]  # by constraint: its rows, and why they hold
    sides: np.ndarray  # (H, 3): π is of the stock times this; 0 for a missing channel
    overruns: dict[str, Terms]  # by limit, (H,); only in an elastic program

    def table(self, primal: np.ndarray, data: np.ndarray | None = None) -> np.ndarray:
        """The decisions, (H, 4+τ, 1+N). Linear in the variables and the data."""
        symbols = np.concatenate([self.cone.data if data is None else data, primal])
        # The weights are all the constant 1, which a direction in the data leaves alone.
        symbols[ONE] = 1.0
        table = self.uncertainty.table(self.decisions, symbols)
        return table.reshape(len(self.sides), -1, table.shape[1])

    def table_transposed(self, slopes: np.ndarray) -> np.ndarray:
        """A gradient in the decisions, as a gradient in the variables."""
        table = slopes.reshape(self.decisions.size, -1)
        terms = Terms.join([self.decisions.constant, self.decisions.slopes])
        by_row = np.append(table[:, 0], table[:, 1 + self.uncertainty.live])
        known, weights = len(self.cone.data), terms.coefficient * by_row[terms.row]
        return np.bincount(terms.symbol, weights, known + self.cone.n_variables)[known:]

    def proposal(self, primal: np.ndarray) -> Proposal:
        symbols, uncertainty = np.concatenate([self.cone.data, primal]), self.uncertainty

        def placed(rows: np.ndarray, where: np.ndarray) -> np.ndarray:
            table = np.zeros(where.shape + rows.shape[1:])
            table[where] = rows
            return table

        covers = {
            name: Cover(*(placed(x, rows) for x in uncertainty.cover(shares, rows.sum(), symbols)))
            for name, (rows, shares) in self.proofs.items()
            if shares != Shares()
        }
        parts: list[tuple[np.ndarray, Cover | None]] = []
        held = self.sides != 0
        for functions, side, shares in uncertainty.parts:
            rows, cover = uncertainty.table(functions, symbols), None
            if side:
                cover = uncertainty.cover(shares, len(rows), symbols)
                # Drop leftover slopes towards an unbounded side, whose worst case would be
                # infinite.
                rest = side * rows[:, 1:] - cover.slopes
                rows[:, 1:] = side * (cover.slopes + rest * ~uncertainty.region.endless(rest))
                cover = Cover(*(placed(x, held) for x in cover))
            parts.append((placed(rows, held) * self.sides[..., None], cover))
        return Proposal(self.table(primal), parts, covers)


def build_program(
    problem: Problem,
    form: RuleForm,
    tuning: Tuning,
    for_gradient: bool = False,
    elastic: tuple[str, ...] = (),
) -> RobustProgram:
    """With `elastic`, only those space limits apply, and the least overrun of them is sought."""
    values, periods, present = tuning.values, problem.periods, problem.demand.present
    data = flatten(values)
    at = unflatten(np.arange(len(data)), values)
    builder = Builder(data)
    uncertainty = Uncertainty(builder, problem, values, at, for_gradient)
    flows = _Flows(builder, problem, form, at, uncertainty, tuning.stretch)

    decisions, touched = flows.decisions(), decision_channels(problem)
    builder.about(np.tile(touched, (periods, 1)))
    every = np.ones((periods, len(touched)), bool)
    proofs, overruns = {"decisions": (every, uncertainty.require_nonnegative(decisions))}, {}
    for row, (name, usage) in enumerate(zip(LIMITS, flows.usage(), strict=True)):
        builder.about(LIMIT_CHANNELS[row])
        limited = np.isfinite(getattr(problem.capacity, name))
        room = (-usage).plus(Terms.of(at.limits[row]))
        if name in elastic:
            overruns[name] = builder.variables(limited)
            builder.nonnegative(overruns[name])
            room = room.plus(overruns[name])
        if not elastic or name in (*elastic, "order"):
            proofs[name] = limited, uncertainty.require_nonnegative(room[np.flatnonzero(limited)])

    # π(-y) = π(y) - y0, so holding and backlog share one π. It is taken on the dearer side, where
    # it is small, so that no large terms cancel.
    sides = np.where(values.backlog > values.holding, -1.0, 1.0) * present
    if elastic:
        objective = Terms.join(list(overruns.values()))
    else:
        held = np.flatnonzero(sides)
        builder.about(np.eye(3, dtype=bool)[held % 3])
        stock, side = flows.stock[held], sides.ravel()[held]
        charged = stock.plus(-Terms.of(at.margin.ravel()[held])) * side
        part = uncertainty.positive_part(charged, tuning.boost.ravel()[held])
        cheaper = np.ravel(np.where(sides < 0, at.holding, at.backlog))[held]
        objective = Terms.join(
            [
                decisions.constant.times(
                    at.decision_cost[:, np.minimum(np.arange(len(touched)), 4)]
                ),
                *(part.times(cost.ravel()[held]) for cost in (at.holding, at.backlog)),
                -charged.constant.times(cheaper),
                -stock.constant.times(at.salvage.ravel()[held]),
            ]
        )
    cone = builder.finish(objective)
    return RobustProgram(cone, values, uncertainty, decisions, proofs, sides, overruns)


class _Flows:
    """Decisions and stocks, tied by the balance equations. Tables are (H, 3) or (H,)."""

    def __init__(
        self,
        builder: Builder,
        problem: Problem,
        form: RuleForm,
        at: Data,
        uncertainty: Uncertainty,
        stretch: np.ndarray,
    ) -> None:
        self._builder, self._problem, self._form = builder, problem, form
        self._live, self._usable = uncertainty.live, uncertainty.usable
        self._t = t = np.arange(problem.periods)
        lead, services = problem.lead_times, problem.services

        may_use = self._window(form.reactive)
        builder.about(decision_channels(problem)[3])
        self.oshds = self._new(may_use & services.oshds)
        builder.about(decision_channels(problem)[4])
        self.slots = [self._new(may_use & wanted[:, None]) for wanted in self._slots_wanted().T]
        self.delayed = sum(self.slots[1:], self.slots[0])
        transfers = self._to_channel(self._later(self.oshds, lead.oshds), STORE)
        transfers += self._to_channel(self.delayed - self.oshds, ONLINE)

        present = problem.demand.present[:, None]
        revealed = np.append(-1, self._live) < problem.demand.known[1:, None, None]
        drain = np.where(revealed & present, at.drain[..., np.append(0, 1 + self._live)], -1)
        # An order that would arrive after the horizon is never worth placing.
        ordered = self._window(False)[np.maximum(t - lead.order, 0)] & (t >= lead.order)[:, None]
        ordered &= problem.ordering._flags(len(t))[np.maximum(t - lead.order, 0), None]
        self.stock, arrivals = self._balance(ordered[:, None] & present, drain, transfers, stretch)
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
        """(H, 4+τ): the three orders, OSHDS and the delay slots."""
        width = 4 + len(self.slots)
        first, size = width * self._t, width * len(self._t)
        table = self.orders.sum_into(first[:, None] + np.arange(3), size)
        for column, service in enumerate([self.oshds, *self.slots], 3):
            table += service.sum_into(first + column, size)
        return table

    def _balance(
        self, free: np.ndarray, drain: np.ndarray, transfers: Affine, stretch: np.ndarray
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
        self._builder.about(np.tile(np.eye(3, dtype=bool), (len(free), 1)))
        sizes = np.where(np.arange(free.shape[2]) == 0, stretch[..., None], 1.0)
        stock = self._builder.variables(free, sizes)[anchor] + (drained[anchor] - drained).where(
            ~free
        )
        stock += moved[owner - back * stride].sum_into(owner, free.size)
        arrivals = stock - stock[previous] - moved + drained - drained[previous]
        return self._split(stock), self._split(arrivals.where(free))

    def _window(self, reactive: bool) -> np.ndarray:
        """(H, 1+n): the constant, and the factors that each period's decision may use."""
        seen = window(self._problem, self._form.memory, reactive)[:, self._live]
        return np.column_stack([np.ones(len(seen), bool), seen & self._usable])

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
