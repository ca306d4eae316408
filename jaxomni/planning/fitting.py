"""`fit`: from a sales history to a problem."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.cautions import doubts_about
from jaxomni.forecasting.choosing import Aim, Choice, choose_forecaster
from jaxomni.forecasting.explanation import effects_in_words
from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.forecasting.newcomers import since_first_sale, steady_rate
from jaxomni.forecasting.seasons import ratio
from jaxomni.forecasting.series import Series
from jaxomni.learning.textbook import service_levels
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering
from jaxomni.planning.demand_model import DemandModel, known_mean, support_of
from jaxomni.planning.horizon import on_dates
from jaxomni.planning.known_ahead import LEAST_PERIODS, series_of
from jaxomni.planning.screening import screened
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import with_its_shelf
from jaxomni.runtime.cores import one_blas_thread
from jaxomni.runtime.errors import InputError, collected, distinct, quietly, warn
from jaxomni.runtime.results import Shown

# By then, what is left of a short-lived effect is folded into alpha.
_MOST_LAGS = 28


class Seen(NamedTuple):
    """What a catalogue's rule is told, beside the forecast."""

    sales: np.ndarray  # (T, 3); NaN where they are no guide to demand
    fitted: np.ndarray  # (T, 3)
    lift: np.ndarray  # (T + periods, 3): the factor of events and drivers

    @staticmethod
    def of(model: Forecaster, series: Series, used: int, one_shelf: bool) -> "Seen":
        """The model was fitted to the first `used` periods."""
        sales = np.where(series.sold_out & ~(series.sales > 0), np.nan, model.sales)
        bias = known_mean(model.errors(1)[:used, 0]) * model.scales[:-1, 0]
        fitted = np.maximum(model.forecasts[:-1, 0] + bias, 0)
        if not one_shelf:
            return Seen(sales, fitted, model.effects.factor)
        sold = np.nansum(sales, 0)
        total = np.where(np.isnan(sales[:, sold > 0]).any(1), np.nan, np.nansum(sales, 1))
        lift = model.effects.factor @ (sold / (sold.sum() or 1))
        return Seen(*(x[:, None] * (np.arange(3) == STORE) for x in (total, fitted.sum(1), lift)))


@dataclass(frozen=True)
class Fit(Shown):
    """`problem` starts today. Where one shelf serves all channels, their demand is the store's."""

    problem: Problem = field(repr=False)
    history: History
    dates: np.ndarray = field(repr=False)  # of the problem's periods
    model: str  # "alpha", "varma" or "intermittent"; "average" with too little history
    season: str
    forecast_errors: dict[str, float]  # held out, by model: mean absolute error of lead-time demand
    held_out_periods: int
    outside_support: dict[str, float]  # share of held-out periods, by channel and for "any"
    closed_periods: int
    past_errors: np.ndarray = field(
        repr=False
    )  # (T, 3): the factors that history drew; NaN if unknown
    past_runs: np.ndarray = field(
        repr=False
    )  # (runs, periods ahead, 3): forecast errors over scale
    effects: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # cause and size, in words
    warnings: tuple[str, ...] = field(default=(), repr=False)
    _events: dict[str, str] = field(default_factory=dict, repr=False)  # names by ISO date
    _headlines: tuple[str, ...] = field(default=(), repr=False)  # the warnings to read first
    _seen: Seen | None = field(default=None, repr=False)  # None with too little history
    _lender: str = field(default="", repr=False)  # whose season it borrows

    @property
    def _one_shelf(self) -> bool:
        return self.problem.channels != self.history.channels

    def rows(self) -> list[dict]:
        """The forecast, a row per period."""
        means = self.to_dict()["forecast"]
        return [
            {"date": str(d), **{n: means[n][t] for n in means}} for t, d in enumerate(self.dates)
        ]

    def to_dict(self) -> dict:
        names = (
            "model",
            "season",
            "forecast_errors",
            "held_out_periods",
            "outside_support",
            "closed_periods",
        )
        demand = self.problem.demand
        return {
            "history": self.history.to_dict(),
            **{name: getattr(self, name) for name in names},
            "effects": [{"cause": cause, "effect": effect} for cause, effect in self.effects],
            "first_date": str(self.dates[0]),
            "forecast": {n: demand.mean[:, CHANNELS.index(n)].tolist() for n in demand.channels},
            "warnings": list(self.warnings),
        }


@one_blas_thread()
def fit_history(
    history: History,
    settings: Settings,
    forecast: History | None = None,
    fixed_shape: bool = False,
    aim: Aim | None = None,
) -> Fit:
    """With `fixed_shape`, arrays have the same shapes whichever model wins, to share compiled
    code. `aim` is `aim_of` the settings, if that is at hand.
    """
    require_length(history)
    with collected() as warnings:
        settings = with_its_shelf(settings, history)
        aim = aim or aim_of(settings, history.channels)
        fit = _fitted(history, on_dates(settings, history), forecast, fixed_shape, aim)
    return replace(fit, warnings=distinct(fit._headlines, warnings))


def _fitted(
    history: History, settings: Settings, forecast: History | None, fixed_shape: bool, aim: Aim
) -> Fit:
    periods, cover = settings.periods, min(settings.lead_times.order + 1, settings.periods)
    lags, least = min(periods - 1, _MOST_LAGS), LEAST_PERIODS[history.frequency]
    new = forecast is None and len(since_first_sale(history)) < least
    if new and history.label and not (history._borrowed and history._borrowed.slopes):
        history = replace(history, drivers={})
    as_read = series_of(history, settings, forecast)
    series, stopped, headlines = screened(as_read, history, settings)
    if history._model:
        headlines.append(
            f"It has no sales yet, and is planned on the past sales of {history._model}."
        )
    clean, choice = replace(history, sales=series.sales), None
    if forecast is None and len(since_first_sale(clean)) < least and (history.label or not new):
        model = _average(clean, series, lags * fixed_shape, cover)
    else:
        choice = choose_forecaster(series, aim)
        forecaster = choice.forecaster
        lent = history._borrowed.slopes if history._borrowed else {}
        unknown = {name: x for name, x in as_read.drivers.items() if (name, "flag") not in lent}
        for doubt in doubts_about(replace(as_read, drivers=unknown), forecaster.effects):
            warn(doubt)
        lags *= fixed_shape or forecaster.form.feedback
        model = DemandModel.of(forecaster, lags, min(cover, len(history) // 2))
    model = model.without(stopped).summed() if settings._one_shelf else model.without(stopped)
    stocked = settings._stocked(history.channels)
    fit = Fit(
        problem=settings.problem(model.demand(stocked, settings.coverage)),
        history=history._recorded(),
        dates=history.future(periods),
        model="average",
        season="none",
        forecast_errors={},
        held_out_periods=0,
        outside_support=dict.fromkeys((*stocked, "any"), 0.0),
        closed_periods=0,
        past_errors=model.errors,
        past_runs=model.runs,
        _headlines=tuple(headlines),
    )
    if choice is not None:
        fit = _described(fit, choice, series, settings.coverage)
    if history._borrowed and series.borrowed is not None and forecast is None:
        taken = choice is None or choice.forecaster.form.borrowed
        words = "borrowed" if taken else "not borrowed: its own sales differ"
        line = f"the season, holidays and promotions of {history._borrowed.source}", words
        fit = replace(fit, effects=(line, *fit.effects), _lender=history._borrowed.source * taken)
    return fit


def _described(fit: Fit, choice: Choice, series: Series, coverage: float) -> Fit:
    """With what was learnt, and how well it did on the periods held out."""
    model, outside = choice.forecaster, _outside(choice, coverage)
    shares = {n: float(outside[:, CHANNELS.index(n)].mean()) for n in fit.problem.channels}
    shares["any"] = float(outside.any(1).mean())
    if fit._one_shelf:
        shares[CHANNELS[STORE]] = shares["any"]
    return replace(
        fit,
        model=model.form.name,
        season=_season_in_words(choice, fit.history, series.given is not None),
        forecast_errors=choice.scores,
        held_out_periods=len(choice.trial.sales) - choice.split,
        outside_support=shares,
        closed_periods=int((np.isnan(model.sales).all(1) & ~np.isnan(series.sales).all(1)).sum()),
        effects=tuple(effects_in_words(model, series)),
        _events=_events(series, model),
        _seen=Seen.of(model, series, len(series.sales), fit._one_shelf),
    )


def _average(history: History, series: Series, lags: int, cover: int) -> DemandModel:
    factor = np.ones((len(series.dates), 3)) if series.borrowed is None else series.borrowed
    plain = replace(history, sales=ratio(history.sales, factor[: len(history)], np.nan))
    mean, errors, count = steady_rate(plain, LEAST_PERIODS[history.frequency])
    warn(
        f"There are only {count} {PERIOD_NAMES[history.frequency]}(s) of sales to go on, so the "
        "forecast is their average, lowered for the quiet ones that a rare seller would have had "
        "before. Check this order."
    )
    share, lift = series.open_share()[len(history) :], factor[len(history) :]
    runs = np.stack([np.roll(errors, -ahead, axis=0) for ahead in range(cover)], axis=1)
    none = np.zeros((3, 3)), np.zeros((lags, 3, 3))
    return DemandModel(share * lift * mean, lift * (share > 0), errors, runs, *none)


def require_length(history: History, extra: int = 0) -> None:
    """A product or a location may be new or sell rarely, as long as its file is long enough."""
    known = int(np.isfinite(history.sales[:, history.present]).any(1).sum())
    if history.label and history.earlier is not None and known:
        known = len(history.earlier) + len(history._recorded())
    needed, unit = LEAST_PERIODS[history.frequency] + extra, PERIOD_NAMES[history.frequency]
    if known < needed:
        raise InputError(
            f"The history is too short: it has {known} {unit}s with known sales, and at least "
            f"{needed} are needed. Export a longer one{', or lower --last' if extra else ''}."
        )


def aim_of(settings: Settings, channels: tuple[str, ...]) -> Aim:
    with quietly():
        problem = replace(settings, ordering=Ordering()).problem(
            Demand(mean=1.0, std=0.0, channels=settings._stocked(channels))
        )
    levels = service_levels(problem, np.zeros((problem.periods, 3)))[0]
    if settings.service is not None:
        levels = np.full(3, settings.service)
    if settings._one_shelf:
        levels = np.full(3, levels[STORE])
    return Aim(settings.lead_times.order + 1, tuple(levels.round(2).tolist()), settings.model)


def _events(series: Series, model: Forecaster) -> dict[str, str]:
    """Names by date, around today."""
    first, last = series.dates[max(len(series.sales) - 60, 0)], series.dates[-1]
    named = [(event.days, event.name) for event in series.calendar._between(first, last)]
    named += [
        (series.dates[t.values], t.name)
        for t in model.effects.terms
        if t.offset == 0 and t.name[:1].isdigit()
    ]
    named.append((np.concatenate(series.calendar._closed_by_channel()), "closed"))
    return {str(day): name for days, name in named for day in days if first <= day <= last}


def _outside(choice: Choice, coverage: float) -> np.ndarray:
    """(held-out periods, 3): errors beyond a support that was fitted without them."""
    errors = choice.trial.errors(1)[:, 0]
    errors = errors - known_mean(errors[: choice.split])
    fitted, later = errors[: choice.split], errors[choice.split :]
    lower, upper = support_of(fitted, coverage)
    # A channel that had never sold has a support of zero width, so its first sale is outside.
    sudden = np.isnan(later) & (
        choice.trial.sales[choice.split :] > choice.trial.forecasts[choice.split : -1, 0] + 1e-9
    )
    return (later < lower - 1e-9) | (later > upper + 1e-9) | sudden


def _season_in_words(choice: Choice, history: History, given: bool) -> str:
    form = choice.forecaster.form
    parts = ["weekday"] * (history.frequency == "daily") + ["yearly"] * form.yearly
    if given or not parts:
        return "your forecast" if given else "none"
    return " and ".join(parts)
