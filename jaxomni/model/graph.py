"""How a network's points, lanes and limits hang together: all that is no array of numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

SUPPLIER = -1


@dataclass(frozen=True)
class Route:
    """A lane's place. Points are given by their numbers."""

    sender: int
    receiver: int
    lead_time: int
    priority: int
    rescue: bool
    before_own_demand: bool


@dataclass(frozen=True)
class Graph:
    points: tuple[str, ...]
    lanes: tuple[str, ...]
    routes: tuple[Route, ...]
    lane_limits: tuple[tuple[str, tuple[int, ...]], ...]  # each one's name and lanes
    point_limits: tuple[tuple[str, tuple[int, ...]], ...]
    with_demand: tuple[int, ...]
    losing: tuple[int, ...]

    def _column(self, name: str) -> np.ndarray:
        # JAX remembers a kept array's precision, and int32 is the same under `enable_x64`.
        return np.array([getattr(route, name) for route in self.routes], np.int32)

    @cached_property
    def sender(self) -> np.ndarray:
        return self._column("sender")

    @cached_property
    def receiver(self) -> np.ndarray:
        return self._column("receiver")

    @cached_property
    def lead_time(self) -> np.ndarray:
        return self._column("lead_time")

    @cached_property
    def rescue(self) -> np.ndarray:
        return self._column("rescue") > 0

    @cached_property
    def has_demand(self) -> np.ndarray:
        return np.isin(np.arange(len(self.points)), self.with_demand)

    @cached_property
    def loses(self) -> np.ndarray:
        return np.isin(np.arange(len(self.points)), self.losing)

    def of_step(self, rescue: bool) -> np.ndarray:
        """The numbers of the rescue lanes, or of the ordinary ones."""
        return np.flatnonzero(self.rescue == rescue)

    def longest(self, rescue: bool) -> int:
        return int(self.lead_time[self.rescue == rescue].max(initial=0))

    def reached_from(self, sources: np.ndarray) -> np.ndarray:
        """Which points goods can get to, from suppliers and from those points."""
        reached = np.append(sources, True)
        while (new := self.receiver[reached[self.sender] & ~reached[self.receiver]]).size:
            reached[new] = True
        return reached[:-1]
