"""`backtest`: plan each of the last periods from its past alone, and meet the real demand."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxomni.engine.monte_carlo import Progress
from jaxomni.forecasting.history import History
from jaxomni.forecasting.outliers import find_outliers
from jaxomni.learning.textbook import cover_std, textbook_rule
from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.parts import Initial
from jaxomni.model.problem import Problem
from jaxomni.planning.costs import require_sound_costs
from jaxomni.planning.fitting import aim_of, fit_history, require_length
from jaxomni.planning.horizon import after, long_enough
from jaxomni.planning.known_ahead import series_of
from jaxomni.planning.packs import baseline_packs, cheapest_packs
from jaxomni.planning.policy import FROM_ROBUST, REPLAYED, choose_rule, kind_for, replay_of
from jaxomni.planning.screening import without_outliers
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import with_its_shelf
from jaxomni.robust.form import RuleForm
from jaxomni.robust.solving import following, solve_by
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.reorder_point import planned_cover
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import SolveError, collected, quietly, require_whole
from jaxomni.runtime.results import Shown
from jaxomni.shop.first_period import first_period

METHODS = ("jaxomni", "textbook", "same_forecast")
_TRAILING = 28
# An outlier so many times any other sale is a slip, which no method is asked to meet.
_SLIP = 5

_apply = compiled_set_up(first_period)


class Track(NamedTuple):
    """One method, period by period."""

    orders: np.ndarray  # (periods, 3)
    stock: np.ndarray  # (periods, 3)
    oshds: np.ndarray
    delayed: np.ndarray
    overflow: np.ndarray
    avoidable_cost: np.ndarray
    lost: np.ndarray  # (periods, 3)
    wasted: np.ndarray  # (periods, 3)


@dataclass(frozen=True)
class Backtest(Shown):
    """How each method would have done: in sum in `methods`, and by period in `tracks`."""

    history: History
    kind: str
    dates: np.ndarray = field(repr=False)
    demand: np.ndarray = field(repr=False)
    tracks: dict[str, Track] = field(repr=False)
    _problem: Problem | None = field(default=None, repr=False, kw_only=True)  # of the last period
    warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    _headlines: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # to read first

    @property
    def _channels(self) -> tuple[str, ...]:
        return (self._problem or self.history).channels

    @property
    def _shelves(self) -> bool:
        return self._problem is not None and self._problem._has_shelves

    @property
    def methods(self) -> dict[str, dict]:
        """By method: the avoidable cost per period, its ratio to the textbook's, and service."""
        return {name: self._summary(track) for name, track in self.tracks.items()}

    def _summary(self, track: Track) -> dict:
        def by_channel(values: np.ndarray) -> dict[str, float]:
            return {name: float(values[CHANNELS.index(name)]) for name in self._channels}

        unmet = np.minimum(np.maximum(-track.stock, 0) + track.lost, self.demand).sum(0)
        cost, textbook = track.avoidable_cost.mean(), self.tracks["textbook"].avoidable_cost.mean()
        return {
            "avoidable_cost": float(cost),
            "ratio_to_textbook": float(cost / textbook) if textbook > 0 else None,
            "fill_rate": by_channel(1 - unmet / np.maximum(self.demand.sum(0), 1e-300)),
            "mean_stock": by_channel(np.maximum(track.stock, 0).mean(0)),
            "units_shipped": float(track.oshds.sum()),
            "units_delayed": float(track.delayed.sum()),
            "units_lost": float(track.lost.sum()),
            "units_wasted": float(track.wasted.sum()),
            "orders_placed": int((track.orders.sum(1) > 0).sum()),
            "overflow_rate": float(track.overflow.mean()),
        }

    def rows(self) -> list[dict]:
        return [
            {"date": str(date), "method": method}
            | {key: float(getattr(track, key)[t]) for key in ("avoidable_cost", "oshds", "delayed")}
            | {
                f"{key}_{name}": float(values[t, CHANNELS.index(name)])
                for key, values in (
                    ("demand", self.demand),
                    ("order", track.orders),
                    ("stock", track.stock),
                    *[("lost", track.lost), ("wasted", track.wasted)] * self._shelves,
                )
                for name in self._channels
            }
            for method, track in self.tracks.items()
            for t, date in enumerate(self.dates)
        ]

    def to_dict(self) -> dict:
        span = {
            "periods": len(self.dates),
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
        }
        return {
            "methods": self.methods,
            "rule": self.kind,
            **span,
            "history": self.history.to_dict(),
            "warnings": list(self.warnings),
        }


def backtest_history(
    history: History,
    settings: Settings,
    last: int,
    forecast: History | None = None,
    progress: Progress | None = None,
) -> Backtest:
    require_whole("last", last, 1, limits.HISTORY_DAYS)
    require_length(history, extra=last)
    with collected() as warnings:
        result = _stepped(history.reaching_back(last + 1), settings, last, forecast, progress)
    return replace(result, warnings=tuple(warnings))


def _stepped(
    history: History,
    settings: Settings,
    last: int,
    forecast: History | None,
    progress: Progress | None,
) -> Backtest:
    # The last days' horizons run past the file. No order for those days is judged.
    beyond = (0, limits.PLAN_PERIODS), (0, 0)
    history = replace(
        history, drivers={n: np.pad(x, beyond, "edge") for n, x in history.drivers.items()}
    )
    first = len(history) - last
    settings = long_enough(with_its_shelf(settings, history.head(first)), history.head(first))
    settings = replace(settings, _never_asks=True)
    require_sound_costs(settings, history.channels)
    met = _to_be_met(history, settings)
    demand, packs = np.maximum(np.nan_to_num(met.sales), 0), settings.packs(met.channels)
    if not settings.states_open_orders:
        on_order = np.tile(_trailing(met, first)[0], (settings.lead_times.order, 1))
        settings = replace(settings, initial=replace(settings.initial, on_order=on_order))

    states: dict[str, Initial] = {}
    solution, aim = None, aim_of(settings, history.channels)
    steps: dict[str, list[Track]] = {method: [] for method in METHODS}
    for t in range(first, len(history)):
        with quietly(t > first):
            fit = fit_history(history.head(t), after(settings, t - first), forecast, True, aim)
        problem = replace(fit.problem, initial=states.get("jaxomni", fit.problem.initial))
        fit, kind = replace(fit, problem=problem), kind_for(problem, settings.rule)
        try:
            if kind == "robust" or (kind in FROM_ROBUST and not problem._beyond_robust):
                solution = solve_by(problem, RuleForm(), following(solution, solves=last))
            ours = choose_rule(fit, kind, solution)
        except SolveError as error:
            raise SolveError(f"On {history.dates[t]}: {error}", error.status) from None
        mean, std = _trailing(met, t)
        level = replace(problem.demand, mean=np.tile(mean, (problem.periods, 1)))
        flat, cover = replace(problem, demand=level), np.sqrt(planned_cover(problem)[1])[:, None]
        contenders = {
            "jaxomni": (problem, ours),
            "textbook": (flat, textbook_rule(flat, cover * std)),
            "same_forecast": (problem, textbook_rule(problem, cover_std(problem))),
        }
        for method, (believed, rule) in contenders.items():
            believed = replace(believed, initial=states.get(method, problem.initial))
            if method == "jaxomni":
                paths = replay_of(fit).paths(REPLAYED, problem.periods)
                packed = cheapest_packs(believed, rule, packs, paths)
            else:
                packed = baseline_packs(believed, rule, packs)
            states[method], step = _advance(believed, packed, demand[t])
            steps[method].append(step)
        if progress:
            progress(t + 1 - first, last)
    tracks = {method: Track(*map(np.array, zip(*steps[method], strict=True))) for method in METHODS}
    return Backtest(history, kind, history.dates[first:], demand[first:], tracks, _problem=problem)


def _to_be_met(history: History, settings: Settings) -> History:
    outliers = find_outliers(series_of(history, settings, None)) * (settings.outliers == "ignore")
    with quietly():
        others = np.nan_to_num(without_outliers(history, outliers)).max(0)
    slips = [x for x in outliers if history.sales[x.period, x.channel] > _SLIP * others[x.channel]]
    history = replace(history, sales=without_outliers(history, slips))
    return history._as_one_channel() if settings._one_shelf else history


def _trailing(history: History, t: int) -> tuple[np.ndarray, np.ndarray]:
    recent = np.ma.masked_invalid(np.maximum(history.sales[max(t - _TRAILING, 0) : t], 0))
    return np.ma.filled(recent.mean(0), 0.0), np.ma.filled(recent.std(0, ddof=1), 0.0)


def _advance(problem: Problem, rule: AbstractRule, demand: np.ndarray) -> tuple[Initial, Track]:
    # In float64, as stock is carried through hundreds of periods.
    with jax.enable_x64(True):
        state, record = to_numpy(_apply(problem, to_numpy(rule), demand))
    avoidable = sum(cost for kind, cost in record.costs.items() if kind not in ("order", "salvage"))
    lost, wasted = (np.array(units or np.zeros(3)) for units in (record.lost, record.wasted))
    # Every unit of demand would have had to be bought once.
    avoidable += problem.costs.order[0] * (wasted.sum() - lost.sum() - record.delayed)
    carried = Initial(
        np.array(state.stock),
        np.maximum(np.reshape(state.pipeline, (-1, 3)), 0),
        np.array(state.oshds_in_transit),
        np.array(state.booked),
        np.diff(state.ages, axis=1, prepend=0).T if state.ages else None,
    )
    overflow = np.array(max(record.over_space) > 1e-9)
    return carried, Track(
        np.array(record.orders),
        np.array(record.stock),
        record.oshds,
        record.delayed,
        overflow,
        avoidable,
        lost,
        wasted,
    )
