"""Our forecasts beside statsforecast's and LightGBM's: python -m experiments.forecasts DATA_FOLDER

Each forecasts two days' demand on each of the last days, refitted every eight weeks. All know
the weekday, the German holidays and, in the bakery chain, promotions. The score is the loss at the
93% quantile, as a share of that of the last 28 days' mean and standard deviation. Every model but
LightGBM's quantile one takes its quantile from its own past errors.
"""

import sys
import warnings
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsforecast import models

import jaxomni as jo
from jaxomni.forecasting import choosing
from jaxomni.forecasting.forecaster import fit_forecaster
from jaxomni.forecasting.series import Series

LEVEL, REFIT = 0.93, 56
GERMANY = jo.Calendar("DE", "BW")


def data_sets(folder):
    """The name, a list of series, and how many days to judge on."""
    for name in ("bakery", "restaurant", "garden-centre"):
        yield name, [_series(jo.load_sales(folder / f"{name}.csv").total(), GERMANY)], 364
    options = {"channel_column": "store", "store": "2", "pickup": "3", "online": "4"}
    options |= {"where": ["store=2", "store=3", "store=4"], "drivers": ["promotion"]}
    chain = jo.load_sales(folder / "bakery-chain.csv.gz", options)
    yield "bakery chain", [_series(history, GERMANY) for history in chain], 364
    gifts = [h for h in jo.load_sales(folder / "gift-shop-150-skus.csv.gz") if len(h) > 300]
    yield "gift shop", [_series(history, jo.Calendar()) for history in gifts[::5]], 112


def _series(history, calendar):
    sales = np.nan_to_num(history.sales)
    return Series(sales, sales < 0, history.dates, "daily", calendar, history.drivers, None)


def two_days(values):
    return values[:-1] + values[1:]


def with_past_errors(forecasts, sales, first):
    """`forecasts[t]` is of days t and t + 1."""
    errors = (two_days(sales)[: first - 1] - forecasts[: first - 1])[28:][-730:]
    return forecasts[first:] + np.nanquantile(errors, LEVEL, axis=0)


def ours(series, first, end):
    aim, seen = choosing.Aim(2, (LEVEL,) * 3, "auto"), series.head(end - 1, 2)
    form = choosing.choose_forecaster(series.head(first, 2), aim).forecaster.form
    model = fit_forecaster(
        choosing._traded(seen), first, 2, form, choosing._effects(seen, first, form)
    )
    errors = model.errors(2)[: first - 1][-730:]
    errors = np.where(np.isnan(errors).all(1, keepdims=True), np.nan, np.nan_to_num(errors))
    safety = [
        np.nanquantile((errors * scale).sum(1), LEVEL, axis=0) for scale in model.scales[first:]
    ]
    return model.forecasts[first:].sum(1) + np.nan_to_num(safety)


def known_ahead(series, c):
    """(days, features)."""
    columns = [np.eye(7)[np.arange(len(series.dates)) % 7]]
    for event in series.calendar._between(series.dates[0], series.dates[-1]):
        columns += [np.isin(series.dates, event.days + k)[:, None] for k in (-1, 0)]
    return np.hstack([*columns, *(values[:, c, None] for values in series.drivers.values())]) * 1.0


def from_statsforecast(make, regress=False):
    """With `regress`, a ridge regression on what is known ahead is taken out first."""

    def forecast(series, first, end):
        found = np.zeros((end, 3))
        for c in np.flatnonzero(series.sales[:first].any(0)):
            sales, known = series.sales[: end + 1, c], known_ahead(series, c)[: end + 1] * regress
            past = known[:first] - known[:first].mean(0)
            level = pd.Series(sales[:first]).rolling(35, 1, center=True).mean().to_numpy()
            slopes = np.linalg.solve(
                past.T @ past + 0.5 * np.eye(past.shape[1]), past.T @ (sales[:first] - level)
            )
            effect = (known - known[:first].mean(0)) @ slopes
            rest, model = sales - effect, make()
            if hasattr(model, "forward"):
                model.fit(rest[:first])
                steps = model.forward(rest[:end], 1, fitted=True)["fitted"]
            else:
                steps = model.forecast(rest[:end], 1, fitted=True)["fitted"]
            found[:, c] = np.maximum(2 * np.nan_to_num(steps) + two_days(effect), 0)
        return with_past_errors(found, series.sales, first)

    return forecast


def from_lightgbm(series, first, end):
    found, day = np.zeros((end - first, 3)), pd.DatetimeIndex(series.dates).dayofyear.to_numpy()
    for c in np.flatnonzero(series.sales[:first].any(0)):
        past, known = pd.Series(series.sales[:, c]).shift(), known_ahead(series, c)
        lags = [past.shift(k) for k in (0, 1, 5, 6, 12, 13, 362, 363)]
        lags += [past.rolling(k, 1).mean() for k in (7, 28, 91)] + [past.rolling(28, 2).std()]
        table = np.column_stack([known, np.roll(known, -1, 0), day, *lags])
        options = {"objective": "quantile", "alpha": LEVEL, "learning_rate": 0.05, "num_leaves": 8}
        options |= {"min_data_in_leaf": 10, "verbose": -1, "num_threads": 1}
        learning = lightgbm.Dataset(table[: first - 1], two_days(series.sales[:first, c]))
        found[:, c] = lightgbm.train(options, learning, 150).predict(table[first:end])
    return found


def textbook(series, first, end):
    recent = pd.DataFrame(series.sales).shift().rolling(28)
    return (2 * recent.mean() + ndtri(LEVEL) * 2**0.5 * recent.std()).to_numpy()[first:end]


METHODS = {
    "jaxomni": ours,
    "LightGBM": from_lightgbm,
    "AutoETS": from_statsforecast(lambda: models.AutoETS(model="ZZN"), regress=True),
    "TSB": from_statsforecast(lambda: models.TSB(0.1, 0.05)),
    "CrostonSBA": from_statsforecast(models.CrostonSBA),
}


def loss(method, series, days):
    last, total = len(series.sales) - 1, 0.0
    for first in range(last - days, last, REFIT):
        end = min(first + REFIT, last)
        short = two_days(series.sales)[first:end] - method(series, first, end)[: end - first]
        total += np.maximum(LEVEL * short, (LEVEL - 1) * short).sum()
    return total


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"| data | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
    for name, every, days in data_sets(Path(sys.argv[1])):
        losses = [
            sum(loss(m, series, days) for series in every) for m in (textbook, *METHODS.values())
        ]
        print(f"| {name} | {' | '.join(f'{x / losses[0]:.3f}' for x in losses[1:])} |", flush=True)
