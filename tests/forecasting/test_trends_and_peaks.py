"""Rises and falls, long run-ups, and the size of errors at a peak."""

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo

SETTINGS = {
    "periods": 7,
    "lead_times": {"order": 1},
    "costs": {"order": 1, "holding": 0.1, "backlog": 1},
}
FAIRS = pd.to_datetime(["2020-05-11", "2021-04-26", "2022-05-23", "2023-05-02", "2024-05-13"])
WITH_FAIR = SETTINGS | {"calendar": {"events": {"fair": list(FAIRS.date)}}}


def weekly(means):
    units = np.random.default_rng(0).normal(means, 15)
    return pd.DataFrame(
        {"date": pd.date_range("2023-01-02", periods=len(means), freq="7D"), "units": units}
    )


@pytest.mark.parametrize("slope", [6, -6])
def test_a_steady_slope_is_carried_forward_and_dies_away(slope):
    fit = jo.fit(weekly(600 + slope * np.arange(70)), SETTINGS)
    mean = fit.problem.demand.mean[:, 0]
    steps = np.diff(mean) / slope
    assert mean[0] == pytest.approx(600 + 70 * slope, abs=20)
    assert 0.4 < steps[-1] < steps[0] < 1.1
    assert ("a steady rise" if slope > 0 else "a steady fall") in dict(fit.effects)


def test_steady_sales_get_no_slope():
    assert np.ptp(jo.fit(weekly(np.full(70, 600)), SETTINGS).problem.demand.mean[:, 0]) < 6


# Service levels of 91%, and of all but 100% and 0%.
@pytest.mark.parametrize("holding", [0.1, 0.001, 1000])
def test_a_season_and_a_peak_are_kept_at_any_service_level(holding):
    costs = {"costs": SETTINGS["costs"] | {"holding": holding}}
    means = 600 + 400 * np.sin(2 * np.pi * np.arange(163) / 52.18)
    fit = jo.fit(weekly(means[:156]), SETTINGS | costs)
    np.testing.assert_allclose(fit.problem.demand.mean[:, 0], means[156:], rtol=0.05)
    fit = jo.fit(around_fairs([0], 4, -1), WITH_FAIR | costs)
    assert fit.problem.demand.mean[:2, 0].max() == pytest.approx(120, rel=0.15)


def around_fairs(days, factor, until, rate=30):
    """Sales until so many days from the last fair, with a factor on those `days` from each."""
    dates = pd.date_range("2020-01-01", FAIRS[-1] + pd.Timedelta(days=until - 1))
    lifted = dates.isin([fair + pd.Timedelta(days=k) for fair in FAIRS for k in days])
    units = np.random.default_rng(0).poisson(rate * np.where(lifted, factor, 1))
    return pd.DataFrame({"date": dates, "units": units})


@pytest.mark.parametrize(
    ("days", "factor", "until"), [(range(-12, 0), 2.0, -14), (range(1, 11), 0.5, 6)]
)
def test_a_run_up_or_a_hangover_lasts_as_long_as_it_did(days, factor, until):
    mean = jo.fit(around_fairs(days, factor, until), WITH_FAIR).problem.demand.mean[:, 0]
    wanted = 30 * np.where(np.isin(until + np.arange(7), days), factor, 1)
    np.testing.assert_allclose(mean, wanted, rtol=0.2)


def test_a_peak_that_was_always_foreseen_needs_little_safety_stock():
    line = jo.plan(around_fairs([-1, 0], 12, -1, rate=4), WITH_FAIR).rows()[0]
    # Counts with a mean of 96 pass 110 one time in eleven.
    assert 100 < line["forecast_until_next"] + line["safety_stock"] < 130
