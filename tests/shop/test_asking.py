"""Mistakes in a rule of one's own get an error that says what to do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rules import UpTo, store
from problems import random_problem

import jaxomni as jo


class Returning(jo.AbstractRule):
    decisions: object

    def orders(self, problem, seen):
        return self.decisions

    def services(self, problem, seen):
        return [0, 0]


class Filtered(Returning):
    shape: tuple = ()

    def filters(self, problem):
        return jo.Filters(jnp.ones(self.shape), jnp.ones(self.shape), jnp.zeros((0, 15)))


@pytest.mark.parametrize("decisions", [None, {"store": 1.0}, [1.0, [2.0, 3.0]], [1.0, 2.0]])
def test_orders_that_are_not_three_numbers(decisions):
    with pytest.raises(jo.InputError, match=r"orders\(\) returned .* return 3 numbers"):
        jo.path_costs(random_problem(0), Returning(decisions), np.zeros(15))


@pytest.mark.parametrize("shape", [(5, 3, 15), (4, 3, 1, 15), (5, 3, 2, 15), (5, 3, 1, 12)])
def test_filters_of_the_wrong_shape(shape):
    with pytest.raises(jo.InputError, match=r"needs \(5, any, 1, 15\)"):
        jo.path_costs(random_problem(0), Filtered([0, 0, 0], shape), np.zeros(15))


def test_filters_may_be_shared_by_the_periods_and_the_factors():
    class Following(Filtered):
        def orders(self, problem, seen):
            return seen.signals

    shapes, factors = [(1, 3, 1, 1), (5, 3, 1, 15)], np.ones(15)
    shared, full = (jo.path_costs(random_problem(0), Following(None, s), factors) for s in shapes)
    np.testing.assert_allclose(shared, full, rtol=1e-6)


@pytest.mark.parametrize(
    "verb",
    [
        *(jo.simulate, jo.train, jo.sensitivities, jo.stress, jo.affine_bound),
        lambda problem, rule: jo.path_costs(problem, rule, np.zeros(15)),
        lambda problem, rule: jo.compare(problem, {"mine": rule}),
        lambda problem, rule: jo.save_rule(rule, "unwritten.json"),
    ],
)
def test_something_else_in_the_place_of_a_rule(verb):
    with pytest.raises(jo.InputError, match="the class Returning: give an instance"):
        verb(random_problem(0), Returning)
    with pytest.raises(jo.InputError, match="of type list: give a rule"):
        verb(random_problem(0), [1.0])


def test_rules_to_compare_need_names():
    for rules in (Returning(None), [Returning(None)], "rule.json"):
        with pytest.raises(jo.InputError, match="by name"):
            jo.compare(random_problem(0), rules)


@pytest.mark.parametrize("first_in_float64", [False, True])
def test_a_numpy_constant_serves_both_precisions(first_in_float64):
    constant = np.array([1.0, 0, 0])

    class Scaling(UpTo):
        def orders(self, problem, seen):
            return constant * self.level - constant * seen.stock[0]

    with jax.enable_x64(first_in_float64):
        held = jax.make_jaxpr(lambda x: constant * x)(1.0)
    with jax.enable_x64(not first_in_float64):
        assert jo.path_costs(store(), Scaling(jnp.array(21.0)), np.zeros(6)) == 2
    assert held.consts
