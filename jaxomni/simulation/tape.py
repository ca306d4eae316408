"""A scan whose gradient saves its states in memory that it is given.

On a CPU, JAX's own clears a new block for them in every chunk: up to a tenth of its time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxomni.simulation.slopes import with_slope_of

_put = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def scan_on(tape: Any, body: Callable, carry: tuple, inputs: Any) -> tuple[tuple, Any]:
    """The last carry, and the tape written over. A carry is (state, totals), and the tape is like
    the state with a row for each step. `body` must only add to the totals.
    """
    steps = jnp.arange(len(jax.tree.leaves(inputs)[0]))
    body = eqx.filter_closure_convert(body, carry, jax.tree.map(lambda rows: rows[0], inputs))
    arrays, rest = eqx.partition((body, carry, inputs), eqx.is_array)
    still, start, given = eqx.combine(jax.lax.stop_gradient(arrays), rest)

    def record(so_far: tuple, row: tuple) -> tuple[tuple, None]:
        carry, tape = so_far
        tape = jax.tree.map(lambda rows, new: _put(rows, new, row[0]), tape, carry[0])
        return (still(carry, row[1])[0], tape), None

    # Its values all come from the tape, so only its way back is ever run.
    def replay(carry: tuple, row: tuple) -> tuple[tuple, None]:
        state = jax.tree.map(with_slope_of, row[0], carry[0])
        return body((state, carry[1]), row[1])[0], None

    (last, tape), _ = jax.lax.scan(record, (start, tape), (steps, given))
    moving, _ = jax.lax.scan(jax.checkpoint(replay, prevent_cse=False), carry, (tape, inputs))
    return jax.tree.map(with_slope_of, last, moving), tape
