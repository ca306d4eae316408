import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxomni.runtime import compiling
from jaxomni.simulation.loops import in_one_kernel


def test_one_unknown_option_does_not_drop_the_rest(monkeypatch):
    known = compiling.compiler_options("cpu")
    monkeypatch.setitem(compiling._FOR_LOOPS, "xla_cpu_no_such_option", True)
    assert compiling.compiler_options.__wrapped__("cpu") == known != {}


@pytest.mark.parametrize("intel", [False, True])
def test_products_keep_their_precision_on_either_make_of_processor(monkeypatch, intel):
    monkeypatch.setattr(compiling, "is_intel", lambda: intel)
    rng = np.random.default_rng(0)
    weights, values = (rng.normal(size=s).astype(np.float32) for s in [(3, 40, 40), (40, 2080)])

    def products(weights, values):
        return jax.lax.scan(lambda x, w: (jnp.matmul(w, x), None), values, weights)[0]

    options = compiling.compiler_options.__wrapped__("cpu")
    expected = np.linalg.multi_dot([*weights[::-1].astype(float), values])
    for work in (products, in_one_kernel(products)):
        found = jax.jit(work, compiler_options=options)(weights, values)
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
