"""`fit`: from a sales history to a problem."""

from dataclasses import dataclass, field

import numpy as np

from jaxomni.forecasting.forecaster import Choice, choose_forecaster
from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.forecasting.newcomers import since_first_sale, steady_rate
from jaxomni.forecasting.seasons import ratio
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import Demand
from jaxomni.model.problem import Problem
from jaxomni.model.support import Support
from jaxomni.planning.horizon import on_dates
from jaxomni.planning.settings import Settings
from jaxomni.runtime.errors import InputError, warn
from jaxomni.runtime.shown import Shown

LEAST_PERIODS = {"daily": 21, "weekly": 12, "monthly": 12}
# By then, what is left of a short-lived effect is folded into alpha.
_MOST_LAGS = 28


@dataclass(frozen=True)
class Fit(Shown):
    """`problem` starts in the period after the history, from its last observed state."""

    problem: Problem = field(repr=False)
    history: History
    dates: np.ndarray = field(repr=False)  # of the problem's periods
    model: str  # "alpha" or "varma"; "average" for a product with too little history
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
            "first_date": str(self.dates[0]),
            "forecast": {n: demand.mean[:, CHANNELS.index(n)].tolist() for n in demand.channels},
        }


def fit_history(
    history: History,
    settings: Settings,
    forecast: History | None = None,
    fixed_shape: bool = False,
) -> Fit:
    """With `fixed_shape`, arrays have the same shapes whichever model wins, to share compiled
    code.
    """
    require_length(history)
    least, settings = LEAST_PERIODS[history.frequency], on_dates(settings, history)
    if history.label and len(since_first_sale(history)) < least and forecast is None:
        return _fit_newcomer(history, settings, fixed_shape)
    periods, cover = settings.periods, settings.lead_times.order + 1
    given = None if forecast is None else _aligned(forecast, history, periods)
    choice = choose_forecaster(
        history.sales, history.frequency, periods, cover, settings.model, given
    )
    model = choice.forecaster

    # Scales average 1 over the horizon, so that std is in units.
    scale = model.scales[-1]
    size = ratio(scale.sum(0), (scale > 0).sum(0) * 1.0, 0.0)
    errors = model.errors(1)[:, 0] * size
    bias = _mean(errors)
    centred = errors - bias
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
        correlation=_correlation(ratio(np.nan_to_num(centred), std, 0.0)),
        impulse=impulse * convert,
        scale=scale,
        support=Support(lower, upper),
        channels=history.channels,
    )
    runs = model.errors(min(cover, periods, len(history) // 2)) * size - bias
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
    )


def _fit_newcomer(history: History, settings: Settings, fixed_shape: bool) -> Fit:
    periods, unit = settings.periods, PERIOD_NAMES[history.frequency]
    mean, errors, count = steady_rate(history, LEAST_PERIODS[history.frequency])
    warn(
        f"There are only {count} {unit}(s) of sales to go on, so the forecast is their average, "
        "lowered for the quiet ones that a rare seller would have had before. Check this order."
    )
    std = np.sqrt(_mean(errors**2))
    demand = Demand(
        mean=np.tile(mean, (periods, 1)),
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


def _aligned(forecast: History, history: History, periods: int) -> np.ndarray:
    """The user's means for every period of history and horizon; NaN where a past one is lacking."""
    dates = np.append(history.dates, history.future(periods))
    if forecast.frequency != history.frequency or set(history.channels) - set(forecast.channels):
        raise InputError(
            f"The forecast is {forecast.frequency} for {', '.join(forecast.channels)}, but the "
            f"history is {history.frequency} for {', '.join(history.channels)}. Make them alike."
        )
    unit = "M8[M]" if history.frequency == "monthly" else "M8[D]"
    theirs, ours = forecast.dates.astype(unit), dates.astype(unit)
    index = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
    means = np.where((theirs[index] == ours)[:, None], forecast.sales[index], np.nan)
    means[:, [name not in history.channels for name in CHANNELS]] = 0
    covered = np.isfinite(means.sum(1))
    needed = LEAST_PERIODS[history.frequency]
    if not covered[-periods:].all() or covered[:-periods].sum() < needed:
        raise InputError(
            f"The forecast runs from {forecast.dates[0]} to {forecast.dates[-1]}. It must cover "
            f"{dates[-periods]} to {dates[-1]} without gaps, and at least {needed} periods of the "
            "history, from which its errors are learnt."
        )
    return means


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
    return f"{' and '.join(parts)}, {'additive' if form.additive else 'multiplicative'}"
