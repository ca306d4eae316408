"""A share of demand to meet, in the place of a shortage cost."""

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo


def sales(days, frequency="D"):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2019-01-07", periods=days, freq=frequency)
    return pd.DataFrame({"date": dates, "units": rng.poisson(20 * rng.gamma(3, 1 / 3, days))})


def settings(service, lead=2, **plan):
    return {
        "lead_times": {"order": lead},
        "costs": {"order": 3},
        "plan": {"service": service} | plan,
    }


def test_a_higher_service_orders_more():
    low, high = (jo.plan(sales(200), settings(x)).first_orders["store"] for x in (0.8, 0.99))
    assert 0 < low < high


def test_a_lead_time_in_days_and_yearly_holding_go_with_weekly_sales():
    given = settings(0.95, "10 days") | {"costs": {"order": 3, "yearly_holding": 0.2}}
    problem = jo.plan(sales(80, "W-MON"), given).fit.problem
    assert problem.lead_times.order == 2
    assert problem.costs.holding[0, 0] == pytest.approx(3 * 0.2 * 7 / 365.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "pack"),
    [
        pytest.param(0.85, 1, marks=pytest.mark.long),
        (0.98, 1),
        pytest.param(0.9, 100, marks=pytest.mark.long),
    ],
)
def test_a_backtest_meets_the_target(target, pack):
    result = jo.backtest(sales(900), settings(target, pack=pack), 500)
    assert result.methods["jaxomni"]["fill_rate"]["store"] == pytest.approx(target, abs=0.025)


def test_one_shelf_for_several_channels_may_need_a_longer_horizon():
    history = sales(60).rename(columns={"units": "store"}).assign(online=5)
    assert jo.plan(history, settings(0.9, 10) | {"initial": {"stock": 4}}).fit.problem.periods == 14


def test_lumpy_sales_are_stocked_for_a_record_and_no_more():
    history = sales(70).assign(units=np.resize([2, 0, 1, 3, 0, 1], 70))
    history.loc[[9, 25, 47, 60], "units"] = 30, 45, 60, 100
    assert 100 < jo.plan(history, settings(0.99, 0)).first_orders["store"] < 220


@pytest.mark.parametrize("costs", [{}, {"backlog": 1}])
def test_an_empty_shelf_gets_a_minimum_that_lasts_months(costs):
    given = settings(0.9, minimum=2000) | {"costs": {"order": 3} | costs}
    plan = jo.plan(sales(200), given)
    assert plan.first_orders["store"] == 2000 and "at most" not in " ".join(plan.warnings)
    assert jo.plan(sales(200), given | {"initial": {"stock": 200}}).first_orders["store"] == 0


def test_a_minimum_that_lasts_years_is_a_question():
    with pytest.raises(jo.InputError, match=r"order of 50,000.*a year"):
        jo.plan(sales(200), settings(0.9, minimum=50_000))


def test_a_backtest_that_misses_its_target_says_so():
    with pytest.warns(jo.JaxomniWarning, match="at most"):
        result = jo.backtest(sales(100), settings(0.9) | {"capacity": {"order": 2}}, 14)
    assert "against a service target of 90%" in " ".join(result.warnings)
