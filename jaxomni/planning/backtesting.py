"""`backtest`: plan each of the last periods from its past alone, and meet the real demand."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxomni.engine.monte_carlo import Progress
from jaxomni.forecasting.history import History
from jaxomni.forecasting.outliers import find_outliers
from jaxomni.learning.textbook import cover_std, textbook_rule
from jaxomni.model.arrays import replace
from jaxomni.model.parts import Costs, Initial
from jaxomni.model.problem import Problem
from jaxomni.planning.backtest_result import METHODS, Backtest, Track, row_of_backtest
from jaxomni.planning.cost_curves import Curves
from jaxomni.planning.costs import require_sound_costs
from jaxomni.planning.decision import Decision, decide, targeted
from jaxomni.planning.fitting import Fit, aim_of, fit_history, require_length
from jaxomni.planning.horizon import after, long_enough
from jaxomni.planning.known_ahead import series_of
from jaxomni.planning.packs import FirstOrders, baseline_packs, in_whole_packs
from jaxomni.planning.policy import FROM_ROBUST, kind_for
from jaxomni.planning.resuming import Resumed, require_stock_by_channel
from jaxomni.planning.screening import without_outliers
from jaxomni.planning.service import textbook_for_service
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import with_its_shelf
from jaxomni.planning.warehouse import Supplied
from jaxomni.pooling.lesson import Lesson
from jaxomni.robust.form import RuleForm
from jaxomni.robust.solving import Solution, following, solve_by
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.reorder_point import planned_cover
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import SolveError, collected, distinct, quietly, require_whole
from jaxomni.shop.first_period import first_period
from jaxomni.shop.state import State

TRAILING = 28
# A fill rate that misses its target by more is warned of.
_FAR_BELOW = 0.05
# An outlier so many times any other sale is a slip, which no method is asked to meet.
_SLIP = 5

_apply = compiled_set_up(first_period)


def backtest_history(
    history: History,
    settings: Settings,
    last: int,
    forecast: History | None = None,
    progress: Progress | None = None,
    lesson: Lesson | None = None,
    rule: AbstractRule | None = None,
) -> Backtest:
    stepper = Stepper(history, settings, last, forecast, lesson, rule)
    for done in range(1, last + 1):
        stepper.plan()
        stepper.advance()
        if progress:
            progress(done, last)
    return stepper.result()


class Stepper:
    """One product's backtest. Between `plan` and `advance`, others may change its orders."""

    def __init__(
        self,
        history: History,
        settings: Settings,
        last: int,
        forecast: History | None,
        lesson: Lesson | None,
        rule: AbstractRule | None = None,
    ) -> None:
        require_whole("last", last, 1, limits.HISTORY_DAYS)
        require_length(history, extra=last)
        history = history.reaching_back(last + 1)
        # The last days' horizons run past the file. No order for those days is judged.
        beyond = (0, limits.PLAN_PERIODS), (0, 0)
        drivers = {name: np.pad(x, beyond, "edge") for name, x in history.drivers.items()}
        self.history, self.forecast = replace(history, drivers=drivers), forecast
        self.lesson = lesson
        self.first = self.period = len(history) - last
        with collected() as self.warnings:
            past = self.history.head(self.first)
            settings = long_enough(with_its_shelf(settings, past), past)
            settings = replace(settings, _never_asks=True, discontinued=False)
            require_stock_by_channel(settings, rule)
            require_sound_costs(settings, history.channels)
            self.met = _to_be_met(self.history, settings)
        if not settings.states_open_orders:
            on_order = np.tile(_trailing(self.met, self.first)[0], (settings.lead_times.order, 1))
            settings = replace(settings, initial=replace(settings.initial, on_order=on_order))
        self.settings, self.aim = settings, aim_of(settings, history.channels)
        self.demand = np.maximum(np.nan_to_num(self.met.sales), 0)
        self.states: dict[str, Initial] = {}
        self.decisions: dict[str, Decision] = {}
        self.steps: dict[str, list[Track]] = {method: [] for method in METHODS}
        self.given = None if rule is None else Resumed.after(past, rule)
        self.solution: Solution | None = None
        self.true = settings._supplied or Supplied(1.0, settings.service, 0)
        self.charged: Costs | None = None

    @property
    def is_finished(self) -> bool:
        return self.period == len(self.history)

    @property
    def unit_cost(self) -> float:
        return float(self.decisions["jaxomni"].problem.costs.order[0])

    def plan(self) -> Fit:
        """Each method's rule for the coming period. Returns the fit that they rest on."""
        t = self.period
        past, settings = self.history.head(t), after(self.settings, t - self.first)
        with collected() as warnings:
            with quietly(t > self.first):
                fit = fit_history(past, settings, self.forecast, True, self.aim)
                start = fit.problem.initial
                problem = replace(fit.problem, initial=self.states.get("jaxomni", start))
                target = targeted(replace(fit, problem=problem), settings, past)
            self.kind = kind_for(problem, settings.rule) if self.given is None else "given"
            try:
                self._solve(target.fit.problem)
                follows = self.kind, self.solution, np.zeros(3), self.given, self.lesson
                ours = decide(target, settings, past, *follows)
            except SolveError as error:
                raise SolveError(f"On {self.history.dates[t]}: {error}", error.status) from None
        self.warnings = list(distinct(self.warnings, warnings))
        if self.charged is None:
            # Every method pays the same for a shortage: what was given, or else what the service
            # implies at the start.
            implied = "costs.lost" in settings._unstated
            self.charged = self._true_costs(ours.problem if implied else problem)
        self.decisions = {"jaxomni": ours} | self._baselines(ours, start)
        return fit

    def _true_costs(self, problem: Problem) -> Costs:
        return replace(problem.costs, holding=problem.costs.holding / self.true.holding_share)

    def _solve(self, problem: Problem) -> None:
        if self.kind == "robust" or (self.kind in FROM_ROBUST and not problem._beyond_robust):
            approach = following(self.solution, solves=len(self.history) - self.first)
            self.solution = solve_by(problem, RuleForm(), approach)

    def _baselines(self, ours: Decision, start: Initial) -> dict[str, Decision]:
        problem = replace(ours.problem, costs=self._true_costs(ours.problem))
        service = self.true.service
        mean, std = _trailing(self.met, self.period)
        level = replace(problem.demand, mean=np.tile(mean, (problem.periods, 1)))
        beliefs = {
            "textbook": (level, np.sqrt(planned_cover(problem)[1])[:, None] * std),
            "same_forecast": (problem.demand, cover_std(problem)),
        }
        found = {}
        for method, (demand, spread) in beliefs.items():
            believed = replace(problem, demand=demand, initial=self.states.get(method, start))
            rule = (
                textbook_rule(believed, spread)
                if service is None
                else textbook_for_service(believed, spread, service)
            )
            packed = baseline_packs(believed, rule)
            found[method] = ours._replace(problem=believed, rule=rule, packed=packed)
        return found

    def curves(self, minimum_value: float) -> dict[str, Curves]:
        """By method. An order is placed before the period's demand, so any demand shows it."""
        found = {}
        for method, decision in self.decisions.items():
            own = _advance(decision.problem, decision.packed, np.zeros(3))[1].orders
            found[method] = decision.curves(in_whole_packs(own, decision.problem), minimum_value)
        return found

    def advance(self, chosen: Mapping[str, tuple[np.ndarray, float]] | None = None) -> None:
        """Meet the period's demand. `chosen` are each method's orders and its share of a fee."""
        for method, decision in self.decisions.items():
            rule, fee = decision.packed, 0.0
            if chosen is not None:
                rule, fee = FirstOrders(rule, chosen[method][0]), chosen[method][1]  # type: ignore[arg-type]
            problem = replace(decision.problem, costs=self.charged)
            state, step = _advance(problem, rule, self.demand[self.period])
            self.states[method] = _as_initial(state)
            if method == "jaxomni" and self.given is not None:
                self.given = Resumed(self.given.rule, np.array(state.sales), state.memory)
            self.steps[method].append(step._replace(avoidable_cost=step.avoidable_cost + fee))
        self.period += 1

    def result(self) -> Backtest:
        tracks = {m: Track(*map(np.array, zip(*x, strict=True))) for m, x in self.steps.items()}
        span = self.history.dates[self.first :], self.demand[self.first :]
        problem, warnings = self.decisions["jaxomni"].problem, tuple(self.warnings)
        result = Backtest(self.history, self.kind, *span, tracks, _problem=problem)
        missed = below_target(result._met("jaxomni").sum(), result.demand.sum(), self.true.service)
        return replace(result, warnings=(*missed, *warnings))

    def summary(self) -> dict[str, Any]:
        """As a catalogue keeps it."""
        result = self.result()
        return {"row": row_of_backtest(result), "warnings": result.warnings}


def below_target(met: float, demand: float, service: float | None) -> list[str]:
    if service is None or met >= (service - _FAR_BELOW) * demand:
        return []
    return [f"It met {met / demand:.0%} of demand, against a service target of {service:.0%}."]


def _to_be_met(history: History, settings: Settings) -> History:
    outliers = find_outliers(series_of(history, settings, None)) * (settings.outliers == "ignore")
    with quietly():
        others = np.nan_to_num(without_outliers(history, outliers)).max(0)
    slips = [x for x in outliers if history.sales[x.period, x.channel] > _SLIP * others[x.channel]]
    history = replace(history, sales=without_outliers(history, slips))
    return history._as_one_channel() if settings._one_shelf else history


def _trailing(history: History, t: int) -> tuple[np.ndarray, np.ndarray]:
    recent = np.ma.masked_invalid(np.maximum(history.sales[max(t - TRAILING, 0) : t], 0))
    return np.ma.filled(recent.mean(0), 0.0), np.ma.filled(recent.std(0, ddof=1), 0.0)


def _advance(problem: Problem, rule: AbstractRule, demand: np.ndarray) -> tuple[State, Track]:
    # In float64, as stock is carried through hundreds of periods.
    with jax.enable_x64(True):
        state, record = jax.device_get(_apply(problem, rule, demand))
    avoidable = sum(cost for kind, cost in record.costs.items() if kind not in ("order", "salvage"))
    lost, wasted = (np.array(units or np.zeros(3)) for units in (record.lost, record.wasted))
    # Every unit of demand would have had to be bought once.
    avoidable += problem.costs.order[0] * (wasted.sum() - lost.sum() - record.delayed)
    overflow = np.array(max(record.over_space) > 1e-9)
    return state, Track(
        np.array(record.orders),
        np.array(record.stock),
        record.oshds,
        record.delayed,
        overflow,
        avoidable,
        lost,
        wasted,
    )


def _as_initial(state: State) -> Initial:
    return Initial(
        np.array(state.stock),
        np.maximum(np.reshape(state.pipeline, (-1, 3)), 0),
        np.array(state.oshds_in_transit),
        np.array(state.booked),
        np.diff(state.ages, axis=1, prepend=0).T if state.ages else None,
    )
