import numpy as np
import pytest
from scipy.stats import norm

import jaxomni as jo


def newsvendor(holding):
    problem = jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, holding, 9), jo.Demand({"store": 100}, 20))
    coefficients = np.zeros((1, 5, 4))
    coefficients[0, 0, 0] = 160
    return problem, jo.AffineRule(coefficients)


@pytest.mark.parametrize(
    ("sampler", "paths"),
    [
        ("sobol", 4096),
        ("sobol", 65536),
        ("antithetic", 1000),
        ("antithetic", 4096),
        ("random", 4096),
    ],
)
def test_intervals_cover_when_shortages_are_rare(sampler, paths):
    truth = 20 * (3 + 10 * (norm.pdf(3) - 3 * norm.sf(3)))
    options = {"paths": paths, "sampler": sampler, "details": False}
    runs = [jo.simulate(*newsvendor(1), seed=seed, **options) for seed in range(300)]
    low, high = np.array([run.interval for run in runs]).T
    # Three binomial standard errors below 0.95.
    assert np.mean((low <= truth) & (truth <= high)) >= 0.912
    assert min(run.standard_error for run in runs) > 1e-4
    assert np.median(high - low) < 2


def test_paths_that_all_cost_the_same_are_warned_of():
    with pytest.warns(jo.JaxomniWarning, match="same cost"):
        assert jo.simulate(*newsvendor(0), paths=32, details=False).mean == 0
