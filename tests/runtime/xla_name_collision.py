"""XLA's CPU compiler reads one array for another. It needs JAX alone, 0.10.2 to 0.12.1.

The slice of `c.T` is rewritten as `dynamic-slice.1`, and shares a fusion with JAX's
`dynamic_slice.1`. Both names become one symbol, so one of the slices is never read.
"""

import jax
import numpy as np


def total(start, a, b, c):
    corners = [jax.lax.dynamic_slice(x, (start, start), (2, 2)) for x in (a, b, c.T)]
    return sum(corner + corner.T for corner in corners)


arguments = np.uint32(0), *(np.full((3, 3), value, np.float32) for value in (1, 10, 100))
print("eager:", total(*arguments)[0, 0], "jit:", jax.jit(total)(*arguments)[0, 0])
