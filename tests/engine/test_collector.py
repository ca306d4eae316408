"""Costs that are summed on a device give the statistics of those that are summed in NumPy."""

import numpy as np
import pytest

import jaxomni as jo
from jaxomni.engine import collector
from jaxomni.engine.blocks import Block
from jaxomni.sampling.samplers import make_sampler

# Several blocks, a last one that is part full, and Sobol paths that are dealt one by one.
PATHS, DEVICES, CHUNK = 20_011, 2, 2048


def collected(costs, sampler, on_device):
    found = collector.Collector(sampler and make_sampler(sampler, 3, len(costs), 0), len(costs))
    found._on_device = on_device
    for first in range(0, len(costs), DEVICES * CHUNK):
        block = costs[first : first + DEVICES * CHUNK]
        filled = np.append(block, np.full(DEVICES * CHUNK - len(block), block[0]))
        found.add(Block(first, len(block), filled.reshape(DEVICES, 1, CHUNK), None))
    return found


@pytest.mark.parametrize("sampler", [*jo.SAMPLERS, None])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_statistics_are_the_same(sampler, dtype, monkeypatch):
    monkeypatch.setattr(collector, "KEPT_COSTS", 5000)
    # Skewed, and with a spread that is tiny beside the mean.
    costs = (1e6 + np.random.default_rng(0).lognormal(0, 2, PATHS)).astype(dtype)
    ours, numpys = (collected(costs, sampler, on_device) for on_device in (True, False))
    np.testing.assert_array_equal(ours.kept, costs[:5000])
    found, expected = ours.accumulator, numpys.accumulator
    assert vars(found.estimate()) == pytest.approx(vars(expected.estimate()), rel=1e-5)
    assert found.estimate().mean == pytest.approx(costs.mean(dtype=float), rel=1e-14)
    assert found.std == pytest.approx(costs.std(dtype=float, ddof=1), rel=1e-10)
    assert (found.minimum, found.maximum) == (costs.min(), costs.max())


@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_the_first_path_without_a_finite_cost_is_named(value, on_device):
    costs = np.ones(PATHS, np.float32)
    costs[[7000, 7500]] = value
    with pytest.raises(jo.SolveError, match="path 7001 "):
        collected(costs, "random", on_device)
