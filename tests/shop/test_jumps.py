import jax
import jax.numpy as jnp
import pytest
from own_rules import Packs, Threshold, UpTo, Whole, store

from jaxomni.simulation.jumps import has_jumps

slow = pytest.mark.slow
LEVEL = 26.0


class Kinked(UpTo):
    def amount(self, gap):
        return jnp.where(gap > 20, 20 + 100 * (gap - 20), jnp.abs(gap))


class WholeLevel(UpTo):
    def orders(self, problem, seen):
        return UpTo(jnp.round(self.level)).orders(problem, seen)


class Float32(UpTo):
    def amount(self, gap):
        return jax.lax.cond(gap > 5, lambda: gap, lambda: jnp.float32(0))


@pytest.mark.parametrize("kind", [Whole, pytest.param(Packs, marks=slow), Float32])
def test_jumps_are_found(kind):
    assert has_jumps(store(), kind(jnp.array(LEVEL)))


def test_a_steep_kink_is_no_jump():
    assert not has_jumps(store(), Kinked(jnp.array(LEVEL)), in_arrays=True)


@slow
@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_a_threshold_is_found_in_any_units(unit):
    problem, level = store(2, 20 * unit, 5 * unit), jnp.array(LEVEL * unit)
    assert has_jumps(problem, Threshold(level, jnp.array(18.0 * unit)))
    assert not has_jumps(problem, UpTo(level), in_arrays=True)


@slow
def test_a_rounded_array_jumps_only_as_it_is_trained():
    rule = WholeLevel(jnp.array(LEVEL))
    assert has_jumps(store(), rule, in_arrays=True)
    assert not has_jumps(store(), rule)
