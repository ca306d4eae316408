"""How much each period counts: nothing in a warm-up, and less and less under a discount."""

import numbers

import jax
import numpy as np

from jaxomni.runtime.errors import InputError, require_whole

FREE_GOODS = (
    "what is bought during warm_up costs nothing, and costs.salvage pays more for it than holding "
    "it costs. Lower costs.salvage, or remove warm_up."
)


def require_long_run(periods: int, warm_up: int, discount: float) -> None:
    if isinstance(warm_up, jax.core.Tracer) or isinstance(discount, jax.core.Tracer):
        raise InputError("warm_up and discount are plain numbers, like periods: none is traced.")
    remedy = f"There are {periods:,} periods, and at least one must count."
    require_whole("warm_up", warm_up, 0, periods - 1, remedy)
    if isinstance(discount, bool) or not (isinstance(discount, numbers.Real) and 0 < discount <= 1):
        raise InputError(
            f"discount is {discount!r}: give a number above 0 and up to 1, such as 0.99 if each "
            "period counts 1% less than the last."
        )


def period_weights(periods: int, warm_up: int, discount: float) -> np.ndarray | None:
    """(H,): how much each period's costs count; None if all count in full."""
    if not warm_up and discount == 1:
        return None
    t = np.arange(periods)
    return np.where(t < warm_up, 0.0, discount**t)
