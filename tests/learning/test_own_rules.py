"""Rules that a gradient alone would leave far from their best."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import Packs, SaysItJumps, Threshold, UpTo, Whole, store

import jaxomni as jo

slow = pytest.mark.slow


def above_the_best(problem, rule, grid, distribution="default"):
    """As a share, on common paths."""
    factors = jo.sample_factors(problem, jax.random.key(1), 2**14, distribution)
    costs = [jo.path_costs(problem, one, factors).mean() for one in (rule, *grid)]
    return costs[0] / min(costs[1:]) - 1


@pytest.mark.parametrize("kind", [Whole, pytest.param(SaysItJumps, marks=slow)])
def test_a_rule_that_rounds_is_trained_from_any_start(kind):
    for start in (15.0, 22.0, -50.0):
        trained = jo.train(store(), kind(jnp.array(start)))
        assert trained.rule.level == pytest.approx(26, abs=1)
        assert trained.mean == pytest.approx(17.6, rel=0.01)


@slow
def test_packs():
    trained = jo.train(store(), Packs(jnp.array(0.0)))
    grid = [Packs(level) for level in jnp.arange(10, 40, 0.5)]
    assert above_the_best(store(), trained.rule, grid) < 0.01


@slow
def test_a_threshold_at_which_nothing_is_ordered_at_first():
    problem, counts = store(20, 10, 10**0.5, fixed=64), jo.Objective(distributions=["count"])
    trained = jo.train(problem, Threshold(jnp.array(0.0), jnp.array(500.0)), objective=counts)
    pairs = [(level, level - point) for level in range(34, 48, 2) for point in range(3, 9)]
    grid = [Threshold(*jnp.array(pair, float)) for pair in pairs]
    assert above_the_best(problem, trained.rule, grid, "count") < 0.01


@slow
def test_a_smooth_rule_that_starts_far_off():
    trained = jo.train(store(2, 1000), UpTo(jnp.array(0.0)))
    assert trained.rule.level == pytest.approx(1000 + 5 * 1.2816, abs=0.3)


@slow
def test_a_rule_that_cannot_be_moved_is_not_returned_in_silence():
    class Unused(UpTo):
        def amount(self, gap):
            return 20.0

    with pytest.warns(jo.JaxomniWarning, match="returns Unused as it was"):
        jo.train(store(), Unused(jnp.array(15.0)), steps=50, paths=256)


def test_a_rule_that_rounds_resumes_to_the_same_result(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    def trained(**options):
        return jo.train(store(), Whole(jnp.array(15.0)), **options)

    with pytest.raises(KeyboardInterrupt):
        trained(checkpoint=jo.CheckpointFile(tmp_path / "run"), progress=interrupt)
    resumed, whole = trained(checkpoint=jo.CheckpointFile(tmp_path / "run", True)), trained()
    assert eqx.tree_equal(resumed.rule, whole.rule)
    np.testing.assert_array_equal(resumed.losses, whole.losses)
