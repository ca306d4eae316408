"""Each workaround changes no value. Where a test finds XLA mended, that workaround can go."""

import re
from importlib import metadata

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxomni.runtime.xla import options
from jaxomni.runtime.xla.fusion import end_of, has_whole_kernels, in_one_kernel, together
from jaxomni.runtime.xla.small_products import weighted_sums
from jaxomni.runtime.xla.tables import Row

ROW = np.arange(256, dtype=np.float32)


def compiled(function, *arguments, tuned=True):
    given = options.compiler_options("cpu") if tuned else {}
    return jax.jit(function, compiler_options=given).lower(*arguments).compile().as_text()


def times(operation, program):
    return len(re.findall(rf"= \S.* {operation}\(", program))


def two_results(mark):
    return lambda x: (lambda shared: (shared + 1, shared - 2))(mark(x * x))


def test_one_unknown_option_does_not_drop_the_rest(monkeypatch):
    known = options.compiler_options("cpu")
    monkeypatch.setitem(options._FOR_PATHS, "xla_cpu_no_such_option", True)
    assert options.compiler_options.__wrapped__("cpu") == known != {}


def test_xla_still_repeats_work_that_has_no_mark():
    assert times("multiply", compiled(two_results(lambda x: x), ROW)) == 2, "marks can go"
    assert times("multiply", compiled(two_results(lambda x: end_of("stage", x)), ROW)) == 1


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="the option is there for JAX 0.10")
def test_xla_still_drops_a_mark_unless_it_is_told_not_to():
    program = compiled(two_results(lambda x: end_of("stage", x)), ROW, tuned=False)
    assert times("multiply", program) == 2, "the barrier's pass need not be disabled"


def test_xla_still_gives_each_result_a_loop_of_its_own():
    numbers, apart = ROW.astype(np.uint32), two_results(lambda x: x)
    assert times("multiply", compiled(apart, numbers)) == 2, "`together` can go"
    assert times("multiply", compiled(lambda x: together(*apart(x)), numbers)) == 1
    np.testing.assert_array_equal(together(*apart(numbers)), apart(numbers))


def test_a_gradient_still_adds_up_a_whole_table_for_each_read():
    def whole_additions(read):
        def total(table):
            @jax.checkpoint
            def period(_, given):
                seen, t = read(table, *given), given[0]
                return None, seen[t, 1] ** 2 + seen[t, 3] ** 2

            return jax.lax.scan(period, None, (jnp.arange(64), table))[1].sum()

        np.testing.assert_array_equal(jax.grad(total)(table), 2 * table * (np.arange(4) % 2))
        return len(re.findall(r"f32\[64,4\]\S* add\(", compiled(jax.grad(total), table)))

    table = jnp.reshape(ROW, (64, 4))
    assert whole_additions(lambda table, t, row: table) > 0, "`Row` can go"
    assert whole_additions(lambda table, t, row: Row(row)) == 0


def test_xla_still_calls_a_library_for_a_small_product():
    def products(multiply):
        return times("dot", compiled(jax.vmap(multiply, (None, 1), 1), np.eye(4), values))

    values = ROW.reshape(4, 64)
    assert products(jnp.matmul) == 1, "`weighted_sums` can go"
    assert products(weighted_sums) == 0


@pytest.mark.parametrize(
    ("last_faulty", "workaround"),
    [
        ((0, 11, 2), "with_own_empties"),
        ((0, 12, 1), "spell_as_xla_does"),
        # Later ones do as well by their pass for small loops, if `options` leaves it on.
        ((0, 12, 1), "in_one_kernel"),
    ],
)
def test_a_faulty_jax_is_still_allowed(last_faulty, workaround):
    lowest = re.search(r"^jax>=([\d.]+)$", "\n".join(metadata.requires("jaxomni")), re.M)[1]
    assert tuple(map(int, lowest.split("."))) <= last_faulty, f"`{workaround}` can go"


def test_vmap_still_puts_the_paths_of_a_short_array_first():
    def short(a, b):
        return jnp.stack([a, b, a]).cumsum()

    assert "f32[256,3]" in compiled(jax.vmap(short), ROW, ROW), "`entry_by_entry` can go"


@pytest.mark.parametrize("wrapped", [lambda f: f, in_one_kernel])
def test_products_keep_their_precision(wrapped):
    rng = np.random.default_rng(0)
    weights, values = (rng.normal(size=s).astype(np.float32) for s in [(3, 40, 40), (40, 2080)])

    def products(weights, values):
        return jax.lax.scan(lambda x, w: (jnp.matmul(w, x), None), values, weights)[0]

    expected = np.linalg.multi_dot([*weights[::-1].astype(float), values])
    found = jax.jit(wrapped(products), compiler_options=options.compiler_options("cpu"))
    np.testing.assert_allclose(found(weights, values), expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.skipif(not has_whole_kernels(), reason="this JAX cannot")
def test_a_loop_is_one_kernel_only_if_it_asks_to_be():
    def periods(x):
        return jax.lax.scan(lambda x, _: (jnp.sin(x) + x.sum(), None), x, length=49)[0]

    assert "xla_cpu_small_call" not in compiled(periods, ROW), "`in_one_kernel` can go"
    assert "xla_cpu_small_call" in compiled(in_one_kernel(periods), ROW)
