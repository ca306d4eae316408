import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from problems import case, draw, edited, random_document, random_problem, wild_rule
from scipy import stats

import jaxomni as jo
from jaxomni.distributions.laws import make_law
from jaxomni.sampling.estimate import Accumulator
from jaxomni.sampling.random_bits import third_word, threefry
from jaxomni.sampling.samplers import make_sampler


@pytest.mark.parametrize(
    "words",
    # Counter, key and result, from kat_vectors in Random123 (Salmon, Moraes, Dror and Shaw, 2011).
    [
        "00000000 00000000 00000000 00000000 9d1c5ec6 8bd50731",
        "ffffffff ffffffff ffffffff ffffffff fd36d048 2d17272c",
        "243f6a88 85a308d3 13198a2e 03707344 ba3e4725 f27d669e",
    ],
)
def test_the_generator_as_shipped_gives_its_authors_known_answers(words):
    words = jnp.array([int(word, 16) for word in words.split()], jnp.uint32)
    np.testing.assert_array_equal(threefry(words[2:4], *words[:2]), words[4:])


def test_the_generator_is_threefry():
    key, counts = jnp.array([7, 9], jnp.uint32), jnp.arange(8, dtype=jnp.uint32)
    ours = jnp.concatenate(threefry(key, counts[:4], counts[4:], rounds=20))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counts))


def test_the_third_draw_is_independent_of_either_other():
    # It is linear in the bits, so independence is a matter of rank over the field of two.
    def rank(*draws):
        basis = []
        for row in (sum(int(x) << 32 * k for k, x in enumerate(xs)) for xs in np.transpose(draws)):
            for known in basis:
                row = min(row, row ^ known)
            basis += [row] * bool(row)
        return len(basis)

    left, right = np.kron(np.eye(2, dtype=np.uint32), 1 << np.arange(32, dtype=np.uint32))
    third = third_word(left, right)
    assert rank(left >> 8, third >> 8) == rank(right >> 8, third >> 8) == 48
    assert rank(left >> 16, right >> 16, third >> 16) == 48


@pytest.mark.parametrize("n_factors", [1, 3, 7])
def test_random_draws_fill_the_cube_and_antithetic_ones_mirror_them(n_factors):
    paths = jnp.arange(2**17, dtype=jnp.uint32)
    plain, paired = (
        np.asarray(make_sampler(name, n_factors, len(paths), 0).draw(paths))
        for name in ("random", "antithetic")
    )
    counts = np.histogramdd(plain.T, bins=4, range=[(-1, 1)] * n_factors)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3
    np.testing.assert_array_equal(paired[:, ::2], plain[:, : 2**16])
    np.testing.assert_array_equal(paired[:, 1::2], -plain[:, : 2**16])


@pytest.mark.parametrize("distribution", ["default", "uniform", "two-point", "student-t", "normal"])
def test_moments_and_support(distribution):
    problem = random_problem(0)
    demand, (z, drawn) = problem.demand, draw(problem, distribution)
    z = z.reshape(-1, 3)
    np.testing.assert_allclose(z.mean(0) / demand.std, 0, atol=3e-3)
    np.testing.assert_allclose(z.std(0), demand.std, rtol=0.01)
    np.testing.assert_allclose(np.corrcoef(z.T), demand.correlation, atol=0.01)
    inside = np.all((z >= demand.support.lower - 1e-4) & (z <= demand.support.upper + 1e-4))
    assert inside == drawn.fits == (distribution not in ("student-t", "normal"))
    assert (len(np.unique(z[:, 0])) == 2) == (distribution == "two-point")


@pytest.mark.parametrize(("lower", "upper"), [(-1.1, 1.2), (-1.4, 3.4), (-0.3, 9), (-7, 7)])
def test_the_default_is_a_scaled_beta(lower, upper):
    changes = {"demand__std": 1, "demand__support": {"lower": lower, "upper": upper}}
    problem = jo.load_problem(edited(random_document(0), **changes))
    levels = np.linspace(0.02, 0.98, 25)
    z = make_law(problem, "default").factors(jnp.tile(2 * levels - 1, (15, 1)))[0]
    total = (-lower * upper - 1) / (upper - lower)
    beta = stats.beta(-lower * total, upper * total, lower, upper - lower)
    np.testing.assert_allclose(z, beta.ppf(levels), atol=2e-3)


def test_an_impossible_variance_is_owned_up_to():
    with pytest.warns(jo.JaxomniWarning, match="cannot hold"):
        problem = jo.load_problem(edited(random_document(0), demand__std=40))
    z, drawn = draw(problem)
    assert "standard deviations down to" in drawn.description
    assert np.abs(z).max() <= 24
    assert "down to" in draw(random_problem(0), "truncated-normal")[1].description


def test_a_slow_sellers_negative_demand_is_owned_up_to():
    slow = jo.Demand(mean=1.0, std=1.0, channels=("store",))
    problem = jo.Problem(3, jo.LeadTimes(0), jo.Costs(order=1, holding=1, backlog=4), slow)
    assert "16% of a channel's demand is drawn below zero" in draw(problem)[1].description
    assert "below zero" not in draw(problem, "two-point")[1].description


def test_names_of_the_default():
    assert draw(case("paper-20"))[1].description == "uniform"
    assert draw(case("scarf"))[1].description == "normal"


@pytest.mark.parametrize(
    ("sampler", "paths"), [("random", 1000), ("antithetic", 1001), ("sobol", 1000), ("sobol", 1021)]
)
def test_intervals_cover(sampler, paths):
    problem, rule = random_problem(1), wild_rule(random_problem(1), 0)
    truth = jo.simulate(problem, rule, paths=2**20, seed=999, details=False).mean
    runs = [
        jo.simulate(problem, rule, paths=paths, seed=seed, sampler=sampler, details=False)
        for seed in range(300)
    ]
    covered = np.mean([run.interval[0] <= truth <= run.interval[1] for run in runs])
    # Three binomial standard errors about 0.95.
    assert 0.912 <= covered <= 0.988
    assert runs[0].paths == len(runs[0].costs) == paths


def test_sums_stay_accurate_over_many_float32_values():
    block = (160_000 + np.random.default_rng(0).normal(size=10**6)).astype(np.float32)
    accumulator = Accumulator(None)
    for _ in range(100):
        accumulator.add(block)
    result = accumulator.estimate()
    assert result.mean == pytest.approx(block.mean(dtype=float), abs=1e-6)
    assert result.standard_error == pytest.approx(block.std(dtype=float) / 1e4, rel=1e-5)


def test_a_path_does_not_depend_on_devices_or_on_the_number_of_paths():
    problem, rule = random_problem(1), wild_rule(random_problem(1), 0)
    both = jo.simulate(problem, rule, paths=70_000, sampler="random", details=False)
    with jax.default_device(jax.devices()[1]):
        one = jo.simulate(problem, rule, paths=40_000, sampler="random", details=False)
    np.testing.assert_allclose(one.costs, both.costs[:40_000], rtol=1e-6)


@pytest.mark.parametrize("name", ["random", "antithetic", "sobol"])
def test_drawing_raises_no_false_alarm_of_nan(name):
    sampler, paths = make_sampler(name, 9, 2048, 0), jnp.arange(2048, dtype=jnp.uint32)
    with jax.disable_jit(), jax.debug_nans():
        stepwise = sampler.draw(paths)
    np.testing.assert_array_equal(stepwise, jax.jit(lambda: sampler.draw(paths))())


def test_a_seed_is_not_taken_for_a_key():
    with pytest.raises(jo.InputError, match=r"jax\.random\.key"):
        jo.sample_factors(random_problem(0), 0, 8)


def test_factors_are_drawn_for_a_whole_number_of_paths():
    problem, key = random_problem(0), jax.random.key(0)
    assert len(jo.sample_factors(problem, key, 1e1)) == 10
    for paths in (0, -1, 2.5, np.nan):
        with pytest.raises(jo.InputError, match="whole number"):
            jo.sample_factors(problem, key, paths)
