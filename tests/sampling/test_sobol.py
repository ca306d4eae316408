import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxomni.sampling.estimate import Accumulator
from jaxomni.sampling.random_bits import centred, owen_scramble, reverse_bits, threefry
from jaxomni.sampling.samplers import make_sampler
from jaxomni.sampling.sobol import sobol_points

COUNTS = [1, 31, 33, 1000, 1024, 1031, 10_000, 65_536, 100_003]


def test_a_full_replicate_reaches_the_last_point():
    point, _ = make_sampler("sobol", 7, 2**17, 3).places(np.arange(2**17, dtype=np.uint32))
    assert point.max() == 4095


@pytest.mark.parametrize("count", COUNTS)
def test_each_replicate_takes_its_first_points_once(count):
    sampler = make_sampler("sobol", 3, count, 0)
    point, replicate = sampler.places(np.arange(count, dtype=np.uint32))
    np.testing.assert_array_equal(np.sort(point * sampler.replicates + replicate), np.arange(count))
    assert replicate.max() == sampler.replicates - 1


@pytest.mark.parametrize(
    ("count", "paths"),
    [
        (2**17, np.arange(2**17)),
        (10_000, np.arange(10_000)),
        (10_000, np.arange(1024, 2048)),
        (10_000, np.arange(5, 69)),
        (10_000, np.arange(64)[::-1]),
        (10_000, np.arange(8928, 8992)),
        (10_000, np.arange(64) * (np.arange(64) < 40)),
        (2 * 10**9, 2 * 10**9 - 64 + np.arange(64)),
    ],
    ids=["runs", "all", "inner runs", "astride", "reversed", "past the runs", "spare", "last"],
)
def test_the_sampler_scrambles_those_very_points(count, paths):
    sampler, paths = make_sampler("sobol", 7, count, 3), paths.astype(np.uint32)
    point, replicate = sampler.places(paths)
    seeds = threefry(jnp.asarray(sampler.key), replicate, np.arange(7, dtype=np.uint32)[:, None])
    bits = owen_scramble(reverse_bits(sobol_points(7, 12)[:, point]), *seeds)
    expected = centred(bits ^ np.uint32(2**31))
    np.testing.assert_array_equal(jax.jit(lambda p: sampler.draw(p))(paths), expected)
    second = jax.jit(lambda p: sampler.by_threes(p)(jnp.uint32(1)))(paths)
    np.testing.assert_array_equal(second, expected[3:6])


@pytest.mark.parametrize("count", COUNTS[3:])
def test_the_error_is_the_spread_between_replicates(count):
    sampler, rng = make_sampler("sobol", 3, count, 0), np.random.default_rng(0)
    groups, replicate = int(sampler.replicates), sampler.places(np.arange(count, dtype="u4"))[1]
    values = rng.normal(size=groups)[replicate] + rng.normal(size=count)
    accumulator = Accumulator(sampler)
    for block in np.split(values, range(334, count, 334)):
        accumulator.add(block)
    sums = np.array([(values - values.mean())[replicate == k].sum() for k in range(groups)])
    expected = sums.std(ddof=1) * groups**0.5 / count
    assert accumulator.estimate().standard_error == pytest.approx(expected, rel=1e-9)
