"""A long run is compiled for its rule's zeros, in bands of periods. That changes no result."""

import jax
import numpy as np
import pytest

import jaxomni as jo
from jaxomni.rules.affine import visible
from jaxomni.shop.signals import sparse_blocks
from jaxomni.simulation import monte_carlo


def shop(periods):
    demand = jo.Demand(np.full((periods, 3), 50.0), std=8, alpha=0.2)
    return jo.Problem(periods, jo.LeadTimes(1, 0, 2), jo.Costs(15, 1, 20, 3, 18), demand)


def rule_of(problem, kind):
    rng, mask = np.random.default_rng(0), visible(problem)
    if kind == "sparse":
        # Two orders use the last few factors, one all of them, and the services none.
        recent = mask & ~np.roll(mask, -4, axis=2)
        mask = np.concatenate([recent[:, :2], mask[:, 2:3], 0 * mask[:, 3:]], axis=1)
    constants = rng.uniform(0, [90, 90, 90, 25, 25], (problem.periods, 5))[..., None]
    coefficients = np.concatenate([constants, rng.normal(size=mask.shape) * mask / 4], axis=2)
    if kind != "hinged":
        return jo.AffineRule(coefficients)
    hinges = rng.normal(size=(problem.periods, 5, 2, mask.shape[2])) * mask[:, :, None] / 4
    return jo.PiecewiseRule(coefficients, hinges, rng.normal(size=(2, mask.shape[2])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "periods", "bands"), [("dense", 23, 3), ("hinged", 11, 2), ("sparse", 47, 3)]
)
def test_bands_of_unequal_length_give_the_costs_and_details_of_one_table(
    kind, periods, bands, monkeypatch
):
    problem = shop(periods)
    rule = rule_of(problem, kind)
    blocks = sparse_blocks(problem, rule.filters(problem))
    assert len(blocks) > bands if kind == "sparse" else len(blocks) == bands
    with jax.enable_x64(True):
        whole = jo.simulate(problem, rule, paths=300, sampler="random")
        monkeypatch.setattr(monte_carlo, "_WORTH_SPECIALISING", 0)
        banded = jo.simulate(problem, rule, paths=300, sampler="random")
    np.testing.assert_allclose(banded.costs, whole.costs, rtol=1e-11)
    for found, expected in zip(
        *(jax.tree.leaves(vars(x.details)) for x in (banded, whole)), strict=True
    ):
        assert found == pytest.approx(expected, rel=1e-10)
