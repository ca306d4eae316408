import equinox as eqx
import numpy as np
import pytest
from histories import CORRELATION, SETTINGS, STD, WEEK, frame, generated, shocks
from problems import edited

import jaxomni as jo
from jaxomni.forecasting.dynamics import levels


@pytest.mark.parametrize("alpha", [0.0, 0.3, 0.6])
def test_a_known_process_is_recovered(alpha):
    sales = generated(3500, alpha, level=3000)
    fit = jo.fit(frame(sales), SETTINGS)
    demand = fit.problem.demand
    np.testing.assert_allclose(demand.alpha, alpha * np.eye(3), atol=0.055)
    np.testing.assert_allclose(demand.std * demand.scale.mean(0), STD, rtol=0.05)
    np.testing.assert_allclose(demand.correlation, CORRELATION, atol=0.05)
    np.testing.assert_allclose(demand.mean - demand.mean.mean(0), np.tile(WEEK, (3, 1)).T, atol=2)
    # It starts from the last state: the level that all the surprises have left.
    np.testing.assert_allclose(demand.mean.mean(0), 3000 + alpha * shocks(3500).sum(0), atol=2)
    assert 0 < fit.outside_support["any"] < 0.07


def cross_effects(days=3000):
    feedback = np.array([[0.5, 0, 0.3], [0, 0.4, 0], [-0.3, 0, 0.2]])
    deviations = shocks(days)
    for t in range(1, days):
        deviations[t] += feedback @ deviations[t - 1]
    return feedback, 200 + deviations


def test_cross_channel_effects_agree_with_statsmodels():
    from statsmodels.tsa.api import VAR

    feedback, sales = cross_effects()
    fit = jo.fit(frame(sales), SETTINGS)
    assert fit.model == "varma"
    np.testing.assert_allclose(fit.problem.demand.impulse[0], feedback, atol=0.06)
    np.testing.assert_allclose(
        fit.problem.demand.impulse[:3], VAR(sales).fit(1).ma_rep(3)[1:], atol=0.05
    )


def test_the_level_agrees_with_statsmodels():
    from statsmodels.tsa.api import SimpleExpSmoothing

    sales = generated(100)[:, 0]
    ours = levels(sales, np.array([0.3]))[0]
    model = SimpleExpSmoothing(sales, initialization_method="known", initial_level=ours[0])
    np.testing.assert_allclose(ours[:-1], model.fit(0.3, optimized=False).fittedvalues, rtol=1e-9)


@pytest.mark.parametrize(
    ("frequency", "year", "years"), [("D", 365.25, 4), ("7D", 52.18, 5), ("MS", 12, 6)]
)
def test_a_yearly_season_is_found(frequency, year, years):
    count = int(years * year)
    wave = 300 + 150 * np.sin(2 * np.pi * 3 * np.arange(count + 11) / year)[:, None]
    fit = jo.fit(
        frame(wave[:count] + shocks(count), frequency),
        edited(SETTINGS, periods=11, lead_times__order=4),
    )
    assert "yearly" in fit.season
    np.testing.assert_allclose(fit.problem.demand.mean, np.tile(wave[count:], 3), atol=20)


def test_closed_days_dead_channels_and_spikes():
    sales = generated(140, alpha=0)
    sales[6::7] = sales[50] = sales[:, 1] = 0
    sales[-2, 0] = 5000
    with pytest.warns(jo.JaxomniWarning, match="store sales were 5,000"):
        fit = jo.fit(frame(sales), SETTINGS)
    demand = fit.problem.demand
    assert fit.closed_periods == 1
    assert not demand.mean[6].any()
    assert not demand.scale[6, ::2].any()
    assert not demand.mean[:, 1].any()
    assert demand.std[1] == 0
    np.testing.assert_allclose(demand.mean[:6, 0], 200 + WEEK[:6], rtol=0.3)
    assert jo.solve(fit.problem).first_orders["pickup"] == 0


@pytest.mark.parametrize("seed", range(12))
def test_intermittent_demand_keeps_its_mean(seed):
    rng = np.random.default_rng(seed)
    sales = rng.poisson(6, (300, 3)) * (rng.random((300, 3)) < [0.3, 0.1, 0.004])
    demand = jo.fit(frame(sales), SETTINGS).problem.demand
    np.testing.assert_allclose(demand.mean.mean(0), sales.mean(0), rtol=0.5, atol=0.3)


def test_a_forecast_of_your_own():
    means = np.random.default_rng(1).uniform(100, 900, (207, 3))
    history = frame(means[:200] + shocks(200))
    demand = jo.fit(history, SETTINGS, forecast=frame(means)).problem.demand
    np.testing.assert_allclose(demand.mean, means[200:], atol=4)
    np.testing.assert_allclose(demand.std, STD, rtol=0.2)
    with pytest.raises(jo.InputError, match="must cover 2012-07-20 to 2012-07-26"):
        jo.fit(history, SETTINGS, forecast=frame(means[:203]))


def test_coverage_widens_the_support():
    narrow, wide = (
        jo.fit(frame(generated(400)), edited(SETTINGS, fit__coverage=c)) for c in (0.8, 1.0)
    )
    assert np.all(wide.problem.demand.support.upper > narrow.problem.demand.support.upper)
    assert wide.outside_support["store"] < 0.05 < narrow.outside_support["store"]


def test_too_short_a_history():
    with pytest.raises(jo.InputError, match=r"10 days.*at least 21"):
        jo.fit(frame(generated(10)), SETTINGS)
    assert jo.fit(frame(generated(21)), SETTINGS).problem.periods == 7


def test_the_fitted_problem_survives_saving(tmp_path):
    problem = jo.fit(frame(cross_effects(300)[1]), SETTINGS).problem
    jo.save_problem(problem, tmp_path / "fitted.toml")
    assert eqx.tree_equal(jo.load_problem(tmp_path / "fitted.toml"), problem)
