"""A network's points, lanes and limits, as people write them, and the arrays that they become."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import equinox as eqx

from jaxomni.model.arrays import Numbers


@dataclass(frozen=True)
class Point:
    """A place with stock. With demand it needs `backlog`, or `lost` if its customers leave."""

    holding: Numbers
    _: KW_ONLY
    backlog: Numbers = None
    lost: Numbers = None
    stock: Numbers = 0.0
    salvage: Numbers = 0.0


@dataclass(frozen=True)
class Lane:
    """A way for goods to reach a point, from the point `source` or else from a supplier.

    A `rescue` lane is decided after demand, and only for a shortage. With `before_own_demand` it
    may take what the sender's own customers wanted. The lowest `priority` is served first.
    """

    to: str
    _: KW_ONLY
    source: str | None = None
    lead_time: int = 0
    cost: Numbers = 0.0
    under_way: Numbers = 0.0  # arriving in periods 1..lead_time
    open: Numbers = True
    priority: int = 0
    rescue: bool = False
    before_own_demand: bool = False


@dataclass(frozen=True)
class Limit:
    """On the units that `lanes` send in a period, or on the closing net stock of `points`."""

    most: Numbers
    _: KW_ONLY
    lanes: Sequence[str] = ()
    points: Sequence[str] = ()


class NetworkCosts(eqx.Module):
    order: Numbers  # (H, lanes): of a unit sent
    holding: Numbers  # (H, points)
    backlog: Numbers  # (H, points)
    salvage: Numbers  # (points,)
    lost: Numbers = None  # (H, points); None if no point loses sales
    fixed: None = None  # a network has none

    @property
    def _shortage(self) -> Numbers:
        return self.backlog if self.lost is None else self.backlog + self.lost


class NetworkCapacity(eqx.Module):
    lanes: Numbers  # (H, limits on lanes)
    points: Numbers  # (H, limits on points)


class NetworkStart(eqx.Module):
    stock: Numbers  # (points,)
    under_way: Numbers  # (the longest lead time, lanes), the next to arrive first
