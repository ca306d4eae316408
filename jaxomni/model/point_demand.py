"""The usual form of demand, with a factor each period for each point that has demand."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from jaxomni.model.arrays import Numbers, namespace, numbers, series, shaped
from jaxomni.model.demand import Demand
from jaxomni.model.support import Support
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice


class PointDemand(Demand):  # type: ignore[misc]
    """`channels` are those points. Where a shop's arrays have 3 entries, each point has one."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.channels

    @classmethod
    def of(cls, given: Demand, periods: int, points: tuple[str, ...]) -> Self:
        if not given.support.is_box or given.deviations is not None:
            raise InputError("In a network, demand's support is a box, and it has no deviations.")
        if not given.channels and not (isinstance(given.mean, Mapping) and given.mean):
            raise InputError("demand.mean must name its points, as in mean = { north = 30 }.")
        for name in given.channels or given.mean:
            require_choice("point in demand.mean", name, points)
        names = tuple(name for name in points if name in (given.channels or given.mean))
        count = len(names)
        if periods * count > limits.NETWORK_FACTORS:
            raise InputError(
                f"{periods:,} periods of {count:,} points with demand are {periods * count:,} "
                f"factors: give at most {limits.NETWORK_FACTORS:,}. Shorten the horizon."
            )

        def by_point(value: Numbers, key: str, default: float | None, rows: int = 0) -> Numbers:
            return _by_point(value, f"demand.{key}", names, default, rows)

        square = f"one number, or a {count}×{count} matrix, in the order of the points with demand"
        alpha = numbers(given.alpha, "demand.alpha")
        correlation = numbers(
            0.0 if given.correlation is None else given.correlation, "demand.correlation"
        )
        if not correlation.ndim:
            correlation = correlation * (1 - np.eye(count)) + np.eye(count)
        impulse = numbers([] if given.impulse is None else given.impulse, "demand.impulse")
        lags = len(impulse) if impulse.ndim else 1
        return cls(
            mean=by_point(given.mean, "mean", None, periods),
            std=by_point(given.std, "std", None),
            alpha=shaped(alpha, (count, count)[: 2 * bool(alpha.ndim)], "demand.alpha", square),
            correlation=shaped(correlation, (count, count), "demand.correlation", square),
            impulse=shaped(impulse, (lags, count, count), "demand.impulse", "a list of matrices"),
            scale=by_point(given.scale, "scale", 1.0, periods),
            support=Support(
                by_point(given.support.lower, "support.lower", -np.inf),
                by_point(given.support.upper, "support.upper", np.inf),
            ),
            channels=names,
        )


def _by_point(
    value: Numbers, key: str, names: tuple[str, ...], default: float | None, rows: int
) -> Numbers:
    """(rows, points), or with no rows one number for each point."""
    if not isinstance(value, Mapping):
        array = numbers(value, key)
        if array.shape == (rows, len(names))[not rows :]:
            return array
        value = dict.fromkeys(names, array)
    for name in value:
        require_choice(f"point with demand in {key}", name, names)
    if default is None and (missing := [name for name in names if name not in value]):
        raise InputError(f"{key}.{missing[0]} is missing: that point has demand, so give a value.")
    given = [(value.get(name, default), f"{key}.{name}") for name in names]
    columns = [series(x, rows, k) if rows else shaped(x, (), k, "one number") for x, k in given]
    return namespace(columns).stack(columns, axis=-1)
