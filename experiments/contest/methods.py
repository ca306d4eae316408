"""Each method gives a round's orders from the past, the stock and the open orders."""

import functools
import warnings

import numpy as np
import pandas as pd

import jaxomni as jo
from experiments.contest.rules import HOLDING, LEAD, LOST, ROUNDS, replay

SETTINGS = {
    "periods": 6,
    "lead_times": {"order": LEAD},
    "costs": {"order": 0.0, "holding": HOLDING, "lost": LOST},
    "history": {"location_column": "shop"},
}


def benchmark(past, stock, on_order):
    """The organisers': four weeks of a 13-week mean, with a factor for each calendar week."""
    demand, dates = past.demand, past.sales.columns
    season = demand.mean().groupby(dates.isocalendar().week.to_numpy()).mean()
    level = (demand / season[dates.isocalendar().week].to_numpy()).iloc[:, -13:].mean(axis=1)
    coming = pd.date_range(dates[-1], periods=5, freq="7D")[1:].isocalendar().week
    cover = season.reindex(coming).fillna(season.mean()).sum()
    return level.fillna(0).to_numpy() * cover - stock - sum(on_order)


def jaxomni(past, stock, on_order, apart=False):
    history = pd.DataFrame({"units": past.sales.stack(), "in_stock": past.in_stock.stack() * 1})
    due = ["|".join(f"{x:g}" for x in row) for row in zip(*on_order, strict=True)]
    products = pd.DataFrame({"group": past.groups, "stock": stock, "on_order": due})
    settings = SETTINGS | {"plan": {"pack": 1} | ({"apart": True} if apart else {})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jo.JaxomniWarning)
        result = jo.plan_catalogue(history.reset_index(), settings, products=products.reset_index())
    if result.failures:
        raise RuntimeError(result.failures)
    orders = {result.places[key]: row["order"] for key, row in result.products.items()}
    return np.array([orders.get((str(sku), str(shop)), 0) for shop, sku in past.sales.index])


def lightgbm_for(data):
    """One model for all series and each week ahead, trained when the stretch opens. Its safety
    stock grows with the root of the forecast, by the factor that did best on the stretch before.
    """
    earlier = data.sales.shape[1] - ROUNDS - LEAD
    forecast = _forecaster(data.until(earlier))
    factor = min(
        np.arange(0, 1.3, 0.2),
        key=lambda k: replay(data, earlier, functools.partial(_order, forecast, k)),
    )
    return functools.partial(_order, _forecaster(data), factor)


def _order(forecast, factor, past, stock, on_order):
    *lead, served = forecast(past)
    for arriving, demand in zip(on_order, lead, strict=True):
        stock = np.maximum(stock + arriving - demand, 0)
    return served + factor * np.sqrt(served) - stock


def _forecaster(data):
    import lightgbm

    weeks, models = data.sales.shape[1], []
    for ahead in range(LEAD + 1):
        origins = range(13, weeks - ahead)
        inputs, levels = map(
            np.concatenate, zip(*(_inputs(data.until(t), ahead) for t in origins), strict=True)
        )
        sold = np.concatenate([data.demand.iloc[:, t + ahead] for t in origins])
        known = np.isfinite(sold)
        table = lightgbm.Dataset(inputs[known], (sold / levels)[known], weight=levels[known] ** 0.5)
        options = {"objective": "poisson", "learning_rate": 0.05, "min_data_in_leaf": 100}
        models.append(lightgbm.train(options | {"verbose": -1, "num_threads": 1}, table, 200))

    def forecast(past):
        every = (_inputs(past, ahead) for ahead in range(LEAD + 1))
        return [model.predict(x) * level for model, (x, level) in zip(models, every, strict=True)]

    return forecast


def _inputs(past, ahead):
    level = np.maximum(past.level, 0.2)
    scaled = past.demand.div(level, axis=0)
    weeks = scaled.shape[1]

    def mean(start, end):
        return scaled.iloc[:, max(weeks + start, 0) : max(weeks + end, 0)].mean(axis=1)

    own = [mean(-k, 1 - k) for k in (1, 2, 3)] + [mean(-k, 0) for k in (4, 8, 13, 26)]
    yearly = [mean(ahead - 52, ahead - 51), mean(ahead - 54, ahead - 49), mean(-60, -52)]
    shared = [x.groupby(past.groups).transform("mean") for x in (own[0], own[4], *yearly)]
    shared += [np.full(len(level), x.mean()) for x in (own[0], own[4], *yearly)]
    return np.column_stack([*own, *yearly, *shared, level]), level
