"""`fit`: from a sales history to a problem."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxomni.forecasting.choosing import Aim, Choice, choose_forecaster
from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.forecasting.newcomers import since_first_sale, steady_rate
from jaxomni.forecasting.seasons import ratio
from jaxomni.forecasting.series import Series
from jaxomni.forecasting.words import effects_in_words
from jaxomni.learning.textbook import service_levels
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering
from jaxomni.model.support import Support
from jaxomni.planning.horizon import on_dates
from jaxomni.planning.known_ahead import LEAST_PERIODS, series_of
from jaxomni.planning.settings import Settings
from jaxomni.runtime.devices import one_blas_thread
from jaxomni.runtime.errors import InputError, quietly, warn
from jaxomni.runtime.shown import Shown

# By then, what is left of a short-lived effect is folded into alpha.
_MOST_LAGS = 28


@dataclass(frozen=True)
class Fit(Shown):
    """`problem` starts in the period after the history, from its last observed state."""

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
    aim = aim or aim_of(settings, history.channels)
    least, settings = LEAST_PERIODS[history.frequency], on_dates(settings, history)
    if history.label and len(since_first_sale(history)) < least and forecast is None:
        return _fit_newcomer(history, settings, fixed_shape)
    periods, cover = settings.periods, settings.lead_times.order + 1
    series = series_of(history, settings, forecast)
    choice = choose_forecaster(series, aim)
    model = choice.forecaster
    for doubt in choice.doubts:
        warn(doubt)

    # Scales average 1 over the horizon, so that std is in units.
    scale = model.scales[-1]
    size = ratio(scale.sum(0), (scale > 0).sum(0) * 1.0, 0.0)
    errors = model.errors(1)[:, 0]
    # A short history's own errors flatter a model that was fitted to it.
    caution = 1 + 3 / np.maximum(np.isfinite(errors).sum(0), 6)
    errors = errors * size
    bias = _mean(errors)
    centred = (errors - bias) * caution
    std = np.sqrt(_mean(centred**2))
    lower, upper = _support(centred, std, settings.coverage)

    lags = min(periods - 1, _MOST_LAGS)
    impulse, alpha = model.dynamics.responses(lags if fixed_shape or model.form.feedback else 0)
    # The dynamics are in the units of sales without the season.
    units = ratio(model.factor[-periods:].mean(0), np.ones(3), 0.0)
    convert = ratio(units[:, None], units[None], 0.0)
    scale = ratio(scale, size, 1.0)
    mean = np.maximum(model.forecasts[-1] + bias * scale, 0)
    demand = Demand(
        mean=mean,
        std=std,
        alpha=alpha * convert,
        correlation=_correlation(ratio(centred, std, 0.0)[np.isfinite(centred).any(1)]),
        impulse=impulse * convert,
        scale=scale,
        support=Support(lower, upper),
        channels=history.channels,
    )
    runs = (model.errors(min(cover, periods, len(history) // 2)) * size - bias) * caution
    outside = _outside(choice, settings.coverage)
    return Fit(
        settings.problem(demand),
        history,
        history.future(periods),
        model.form.name,
        _season_in_words(choice, history, forecast is not None),
        choice.scores,
        len(choice.trial.sales) - choice.split,
        {n: float(outside[:, CHANNELS.index(n)].mean()) for n in history.channels}
        | {"any": float(outside.any(1).mean())},
        int((np.isnan(model.sales).all(1) & ~np.isnan(history.sales).all(1)).sum()),
        centred,
        runs,
        tuple(effects_in_words(model, series)),
        tuple(choice.doubts),
        _events(series, model),
    )


def _fit_newcomer(history: History, settings: Settings, fixed_shape: bool) -> Fit:
    periods, unit = settings.periods, PERIOD_NAMES[history.frequency]
    mean, errors, count = steady_rate(history, LEAST_PERIODS[history.frequency])
    warn(
        f"There are only {count} {unit}(s) of sales to go on, so the forecast is their average, "
        "lowered for the quiet ones that a rare seller would have had before. Check this order."
    )
    std = np.sqrt(_mean(errors**2))
    share = series_of(replace(history, drivers={}), settings, None).open_share()[-periods:]
    demand = Demand(
        mean=share * mean,
        scale=share > 0,
        std=std,
        alpha=np.zeros((3, 3)),
        impulse=np.zeros((min(periods - 1, _MOST_LAGS) * fixed_shape, 3, 3)),
        support=Support(*_support(errors, std, settings.coverage)),
        channels=history.channels,
    )
    cover = min(settings.lead_times.order + 1, periods)
    return Fit(
        settings.problem(demand),
        history,
        history.future(periods),
        "average",
        "none",
        {},
        0,
        dict.fromkeys((*history.channels, "any"), 0.0),
        0,
        errors,
        np.stack([np.roll(errors, -ahead, axis=0) for ahead in range(cover)], axis=1),
    )


def require_length(history: History, extra: int = 0) -> None:
    """A product or a location may be new or sell rarely, as long as its file is long enough."""
    known = int(np.isfinite(history.sales[:, history.present]).any(1).sum())
    if history.label and history.earlier is not None and known:
        known = len(history.earlier) + len(history)
    needed, unit = LEAST_PERIODS[history.frequency] + extra, PERIOD_NAMES[history.frequency]
    if known < needed:
        raise InputError(
            f"The history is too short: it has {known} {unit}s with known sales, and at least "
            f"{needed} are needed. Export a longer one{', or lower --last' if extra else ''}."
        )


def aim_of(settings: Settings, channels: tuple[str, ...]) -> Aim:
    with quietly():
        problem = replace(settings, ordering=Ordering()).problem(
            Demand(mean=1.0, std=0.0, channels=channels)
        )
    levels = service_levels(problem, np.zeros((problem.periods, 3)))[0]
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


def _mean(values: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(0) * 1.0, 0.0)


def _support(errors: np.ndarray, std: np.ndarray, coverage: float) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the errors, widened where they could not hold the variance."""
    tail = (1 - coverage) / 2
    columns = [column[np.isfinite(column)] for column in errors.T]
    sides = [
        np.quantile(c, [tail, 1 - tail], method="weibull") if len(c) else [0, 0] for c in columns
    ]
    below, above = np.maximum(np.array(sides).T * [[-1], [1]], 0.05 * std)
    return -below, np.maximum(above, 1.1 * std**2 / np.maximum(below, 1e-300))


def _correlation(standard: np.ndarray) -> np.ndarray:
    """Shrunk towards the identity by the share of it that is noise (Schäfer and Strimmer, 2005)."""
    # Over the periods in which every channel traded, if there are enough.
    together = np.isfinite(standard).all(1)
    standard = standard[together] if together.sum() >= 14 else np.nan_to_num(standard)
    if not len(standard):
        return np.eye(3)
    products = standard[:, :, None] * standard[:, None]
    size = np.sqrt(np.diag(products.mean(0)))
    products = ratio(products, np.outer(size, size), 0.0)
    apart = ~np.eye(3, dtype=bool)
    sample, noise = products.mean(0) * apart, products.var(0)[apart].sum() / len(standard)
    return np.eye(3) + sample * np.clip(1 - noise / ((sample**2).sum() + 1e-300), 0, 1)


def _outside(choice: Choice, coverage: float) -> np.ndarray:
    """(held-out periods, 3): errors beyond a support that was fitted without them."""
    errors = choice.trial.errors(1)[:, 0]
    errors = errors - _mean(errors[: choice.split])
    fitted, later = errors[: choice.split], errors[choice.split :]
    lower, upper = _support(fitted, np.sqrt(_mean(fitted**2)), coverage)
    # A channel that had never sold has a support of nothing, which its first sale leaves.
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
