import numpy as np
import pytest

from jaxomni.pooling.judging import is_clear


@pytest.mark.parametrize("shelves", [20, 300])
def test_chance_passes_for_a_gain_as_seldom_in_a_small_catalogue_as_in_a_large_one(shelves):
    savings = np.random.default_rng(0).normal(size=(20_000, shelves))
    assert np.mean([is_clear(row) for row in savings]) == pytest.approx(0.023, abs=0.003)
    assert is_clear(savings[0] + 1)
