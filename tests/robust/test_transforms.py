"""`robust_bound` and `robust_rule` under transforms. One shape, as each is slow to compile."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import along, edited, random_document
from scipy.linalg import block_diag

import jaxomni as jo
from jaxomni.model.parameters import PARAMETERS, as_tangent
from jaxomni.model.validation import named_leaves

SMALL = (3, {"order": 1, "oshds": 1, "max_delay": 2}, jo.CHANNELS)
STEPS = 3e-4, -3e-4


def small(seed=4, **changes):
    tables = edited(random_document(seed, shape=SMALL), capacity__store=75, capacity__online=45)
    return jo.load_problem(edited(tables, **changes))


def stacked(*problems):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *problems)


batch_slopes = jax.jit(jax.vmap(jax.value_and_grad(jo.robust_bound)))


@pytest.mark.slow
def test_jit_vmap_and_grad_give_the_cone_methods_bounds_and_slopes():
    problems = [small(4), small(6), small(8)]
    bounds, gradients = batch_slopes(stacked(*problems))
    assert bounds.dtype == jnp.float32
    for index, problem in enumerate(problems):
        bound, gradient = jax.value_and_grad(jo.robust_bound)(problem, method="cone")
        assert bounds[index] == pytest.approx(float(bound), rel=1e-5)
        for key, expected in named_leaves(gradient).items():
            margin = 5e-3 * np.abs(expected).max(initial=0) + 1e-3
            found = named_leaves(gradients)[key][index]
            np.testing.assert_allclose(found, expected, atol=margin, err_msg=key)


@pytest.mark.slow
def test_a_failure_is_nan_and_spares_the_rest_of_the_batch():
    negative = along(small(), "demand.std", np.ones(3), -100)
    bounds, gradients = batch_slopes(stacked(small(capacity__store=12), small(), negative))
    assert np.isnan(bounds).tolist() == [True, False, True]
    assert np.isnan(gradients.costs.order).all(1).tolist() == [True, False, True]
    assert np.isfinite(gradients.costs.order[1]).all()


def test_known_numbers_raise_instead():
    for function in (jo.robust_bound, jax.grad(jo.robust_bound)):
        with pytest.raises(jo.SolveError, match="infeasible"):
            function(small(capacity__store=12))


def test_what_is_unsupported_says_so():
    def bound(holding, **options):
        return jo.robust_bound(along(small(), "costs.holding", np.ones((3, 3)), holding), **options)

    with pytest.raises(jo.InputError, match="first derivatives only"):
        jax.grad(jax.grad(bound))(0.0)
    with pytest.raises(jo.InputError, match="cannot run under jit"):
        jax.jit(lambda x: bound(x, method="cone"))(0.0)
    with pytest.raises(jo.InputError, match="box alone"):
        jax.jit(jo.robust_bound)(small(demand__support={"radius": 4}))


@pytest.mark.slow
def test_forward_mode_gives_the_same_slope():
    problem = small()
    with jax.enable_x64(True):
        tangent = as_tangent(problem, PARAMETERS["spread"].direction(problem))
        slope = jax.jit(lambda p, t: jax.jvp(jo.robust_bound, (p,), (t,))[1])(problem, tangent)
    assert float(slope) == pytest.approx(jo.sensitivities(problem).slopes["spread"], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"demand__correlation": np.ones((3, 3)).tolist()}])
def test_the_rule_and_its_slopes_in_both_modes(changes):
    problem, weights = small(**changes), np.random.default_rng(0).normal(size=(3, 5, 10))
    root = problem.demand.std[:, None] * problem.demand.correlation
    possible = block_diag(1, *[root @ np.linalg.pinv(root, 1e-9)] * 3)

    def moved(tangent, step):
        return jax.tree.map(lambda x, d: x + step * d, problem, tangent)

    with jax.enable_x64(True):
        forward = jax.jit(lambda p, t: jax.jvp(jo.robust_rule, (p,), (t,)))
        gradient = jax.jit(jax.grad(lambda p: (weights * jo.robust_rule(p)).sum()))(problem)
        names = "alpha", "spread", "backlog_cost", "mean"
        directions = [PARAMETERS[name].direction(problem) for name in names]
        for direction in (*directions, {"demand.std": np.eye(3)[0]}):
            tangent = as_tangent(problem, direction)
            rule, slope = map(np.asarray, forward(problem, tangent))
            up, down = (np.asarray(forward(moved(tangent, h), tangent)[0]) for h in STEPS)
            # Rules that differ only on surprises that cannot happen may tie.
            found, expected = slope @ possible, (up - down) / (2 * STEPS[0]) @ possible
            np.testing.assert_allclose(found, expected, atol=5e-3 * np.abs(slope).max())
            backward = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, tangent)))
            assert backward == pytest.approx((weights * slope).sum(), rel=1e-3)
        bound = float(jo.affine_bound(problem, jo.AffineRule(rule)).bound)
        assert np.isnan(forward(small(capacity__store=12), tangent)[0]).all()
    assert bound == pytest.approx(jo.solve(problem).bound, rel=1e-6)


@pytest.mark.slow
def test_both_lower_for_cuda_with_no_host_callback():
    def both(problem):
        return jo.robust_bound(problem) + jo.robust_rule(problem).sum()

    problem = jax.tree.map(jnp.asarray, small())
    text = jax.jit(jax.value_and_grad(both)).trace(problem).lower(lowering_platforms=("cuda",))
    text = text.as_text()
    assert "callback" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)


@pytest.mark.filterwarnings("ignore:.*slope in")
@pytest.mark.parametrize("correlation", [np.ones((3, 3)), [[1, 0, -1], [0, 1, 0], [-1, 0, 1]]])
def test_slopes_in_std_at_a_singular_correlation(correlation):
    problem = small(demand__correlation=np.array(correlation).tolist())
    expected = np.asarray(jax.grad(jo.robust_bound)(problem, method="cone").demand.std)
    found = batch_slopes(stacked(*[problem] * 3))[1].demand.std[0]
    np.testing.assert_allclose(found, expected, atol=5e-3 * np.abs(expected).max())


def test_a_huge_cost_that_is_paid_is_no_failure():
    problems = [small(costs__backlog=backlog) for backlog in (1e5, 1e7, 1e9)]
    expected = [jo.solve(problem).bound for problem in problems]
    np.testing.assert_allclose(batch_slopes(stacked(*problems))[0], expected, rtol=1e-5)


def test_slopes_where_opening_stock_just_covers_demand_are_the_middle_of_the_kink():
    demand = small().demand
    cover = dict(
        zip(jo.CHANNELS, (demand.mean[0] + demand.support.upper)[:, None].tolist(), strict=True)
    )
    problem = small(initial={"on_order": cover}, capacity__store=300, capacity__online=200)
    direction = np.eye(3)[1]
    less, here, more = (
        jo.solve(along(problem, "initial.stock", direction, h)).bound for h in (-0.01, 0, 0.01)
    )
    assert (more - here) - (here - less) > 0.01
    found = batch_slopes(stacked(*[problem] * 3))[1].initial.stock[0, 1]
    assert found == pytest.approx((more - less) / 0.02, rel=0.01)
