"""What training must reach, where that takes too long for CI: make long-trainings"""

import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import UpTo, Whole, store
from problems import EXPECTED, case

import jaxomni as jo
from jaxomni.learning.baselines import KINDS


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "share"), [("paper-20", 0.40), ("peak", 0.68)])
def test_every_kind_beats_the_robust_rule(name, share, kind):
    result, reference = jo.train(case(name), kind), EXPECTED[name]
    excess = reference["mean_gated"] - reference["hindsight"]
    assert reference["mean_gated"] - result.mean >= share * excess
    assert result.simulation.overflow_rate <= 1e-3


def test_training_for_the_worst_case():
    problem = case("peak")
    trained = jo.train(problem, "base-stock", worst_case=True)
    found = [jo.stress(problem, trained.rule, seed=seed).worst_case for seed in range(1, 11)]
    found.append(trained.worst_case)
    # One search in six ends some 200 higher, and rounding decides which.
    assert trained.mean < min(found) and np.median(found) < 64_300
    assert max(found) < jo.stress(problem, jo.train(problem, "base-stock").rule).worst_case


def test_a_neural_rules_worst_case_stays_low_under_a_larger_search():
    rule = jo.train(case("peak"), "neural", worst_case=True, steps=600, paths=1024).rule
    assert jo.stress(case("peak"), rule, paths=2048, seed=1).worst_case < 64_300


def test_rounding_does_not_spoil_training_for_the_worst_case():
    smooth, whole = (
        jo.train(store(6), kind(jnp.array(15.0)), worst_case=True) for kind in (UpTo, Whole)
    )
    assert whole.worst_case == pytest.approx(smooth.worst_case, rel=0.04)
