import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import (
    EXPECTED,
    along,
    case,
    edited,
    general_form,
    random_document,
    random_problem,
    solved,
)

import jaxomni as jo
from jaxomni.model.validation import named_leaves

SMALL = (3, {"order": 1, "oshds": 1, "max_delay": 2}, jo.CHANNELS)
TIGHT = edited(random_document(4, shape=SMALL), capacity__store=75, capacity__online=45)
FACETS = {"A": np.random.default_rng(0).normal(size=(4, 9)).tolist(), "b": [20, 25, 30, 22]}
VARIANTS = {
    "box": TIGHT,
    "symmetric": edited(
        TIGHT, demand__support={"lower": -15, "upper": 15}, demand__correlation=None
    ),
    "sets": edited(
        TIGHT, demand__support=TIGHT["demand"]["support"] | FACETS | {"radius": 3.5, "budget": 8}
    ),
    "deviations": edited(
        TIGHT, demand__correlation=None, demand__deviations={"forward": 7.5, "backward": 7}
    ),
    "general": general_form(TIGHT),
}
# The first variant moves every leaf; the others, those that they treat differently.
MOVED = {"box": "", "symmetric": ("demand.support", "demand.corr"), "general": "demand"}
MOVED |= {"sets": ("demand.support", "demand.std"), "deviations": "demand.dev"}


@pytest.mark.parametrize("name", ["mixed", "peak"])
def test_reference_slopes(name):
    slopes = jo.sensitivities(case(name)).slopes
    for parameter, expected in EXPECTED[name]["bound_slopes"].items():
        assert slopes[parameter] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_leaf_against_differences(variant):
    problem, rng = jo.load_problem(VARIANTS[variant]), np.random.default_rng(1)
    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(jo.robust_bound)(problem)
    value, slopes = float(value), named_leaves(gradient)
    for key, leaf in named_leaves(problem).items():
        if leaf.size and key.startswith(MOVED[variant]):
            size = 1.0 if key != "demand.covariance" else 10.0
            direction = rng.normal(size=leaf.shape) * max(np.abs(leaf).mean(), 0.2) / size
            step = 2e-4
            sides = [
                (jo.solve(along(problem, key, direction, h)).bound - value) / h
                for h in (step, -step)
            ]
            slope = (slopes[key] * direction).sum()
            # At a kink, anything between the two sides is right.
            margin = 2e-3 * abs(slope) + 2e-8 * value / step
            assert min(sides) - margin <= slope <= max(sides) + margin, key


@pytest.mark.filterwarnings("ignore:.*slope in")
@pytest.mark.parametrize(
    "changes",
    [
        {"demand__std": 0, "demand__support": None, "capacity": None},
        {"demand__std": {"store": 0, "online": 5}, "demand__support": {"lower": -20}},
        {"demand__correlation": np.ones((3, 3)).tolist()},
    ],
)
def test_no_gradient_is_nan(changes):
    problem = jo.load_problem(edited(random_document(1), **changes))
    gradient = jax.grad(jo.robust_bound)(problem)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert not np.any(gradient.demand.mean[:, 1])
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_it_composes_with_a_problem_built_from_three_numbers():
    def bound(numbers):
        holding, backlog, std = numbers
        costs = jo.Costs(order=0, holding=holding, backlog=backlog)
        demand = jo.Demand(mean={"store": 900}, std=std)
        return 2 * jo.robust_bound(jo.Problem(1, jo.LeadTimes(0), costs, demand))

    numbers = jnp.array([10.1, 15.2, 122.0])
    scarf = jax.grad(lambda x: 2 * x[2] * jnp.sqrt(x[0] * x[1]))
    np.testing.assert_allclose(jax.grad(bound)(numbers), scarf(numbers), rtol=1e-4)
    assert jax.jit(bound)(numbers) == pytest.approx(2 * 122 * np.sqrt(10.1 * 15.2), rel=1e-5)


def test_check_marks_a_kink():
    def sides(capacity):
        demand = jo.Demand(mean={"store": 100}, std=0)
        problem = jo.Problem(1, jo.LeadTimes(0), jo.Costs(1, 1, 5), demand, jo.Capacity(capacity))
        return jo.sensitivities(problem, check=True).sides

    assert sides(100)["order_capacity"] == pytest.approx((-4, 0, True), abs=1e-3)
    assert not any(side.kink for side in sides(120).values())


@pytest.mark.parametrize("name", ["mixed"])
def test_the_bound_of_the_robust_rule_in_jax(name):
    bound, violation = jax.jit(jo.affine_bound)(case(name), solved(name).rule)
    assert bound == pytest.approx(solved(name).bound, rel=1e-5)
    assert violation < 1e-3


def test_the_violation_of_a_careless_rule():
    problem = random_problem(1)
    coefficients = np.zeros((4, 5, 13))
    coefficients[2, 0, :2] = 1.0, 0.5
    violation = jax.jit(lambda rule: jo.affine_bound(problem, rule).violation)
    expected = -1 - 0.5 * problem.demand.support.lower[0]
    assert violation(jo.AffineRule(coefficients)) == pytest.approx(expected, rel=1e-5)
    coefficients[2, 0, :2] = 0
    coefficients[0, 4, 0] = 1000
    coefficients[0, 3, 0] = 1
    room = problem.capacity.order[:3].sum() - problem.initial.booked.sum()
    assert violation(jo.AffineRule(coefficients)) >= 1000 - room - 1e-2


def test_pi_under_vmap_and_grad():
    rng = np.random.default_rng(0)
    root, slopes = rng.normal(size=(4, 4)), rng.normal(size=4)
    inputs = (0.7, slopes, -rng.uniform(2, 4, 4), rng.uniform(2, 5, 4), root @ root.T)
    direction = jax.tree.map(lambda x: rng.normal(size=np.shape(x)), inputs)

    def pi(step):
        return jo.pi_bound(*jax.tree.map(lambda x, d: x + step * d, inputs, direction))

    with jax.enable_x64(True):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(pi)))(np.array([-1e-5, 0, 1e-5]))
        assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2e-5, rel=1e-4)
