"""Passes: forward along a random path, then backward with a new cut at each state met.

Any dual solution of a stage is a cut under its cost for every state and noise. So only a few
cells are solved, and each of the many others takes the highest of the cuts known so far.
"""

import numpy as np

from jaxomni.bounds.sddp.cells import Cells
from jaxomni.bounds.sddp.programs import StageProgram, at_mean_demand
from jaxomni.bounds.sddp.stages import Chain

# For each new cut: the cells that are solved, and those that choose among the known solutions.
_SOLVED, _SCOUTS = 4, 96
_REMEMBERED = 4_000


class Passes:
    """`bound` is valid at every moment."""

    def __init__(self, chain: Chain, seed: int) -> None:
        self._cells, self._unit = chain.cells, chain.quantity * chain.price
        self._random = np.random.default_rng(seed)
        self._noise = chain.cells[0].points.shape[1]
        means = [np.zeros(self._noise), *(each.points.mean(0) for each in chain.cells)]
        least, cuts = at_mean_demand(chain.stages, means)
        self._programs = list(map(StageProgram, chain.stages, cuts))
        self._known = [np.zeros((0, stage.given)) for stage in chain.stages[1:]]
        self.bound = least * self._unit

    def run(self) -> None:
        states = self.forward([self._random.choice(each.points) for each in self._cells[:-1]])[0]
        for t in range(len(self._cells))[::-1]:
            self._programs[t].add(self._cut(t, states[t]))
        first = self._programs[0].solve(np.zeros(0), np.zeros((1, self._noise)), rounds=20)
        self.bound = max(self.bound, float(first.cuts[0, 0]) * self._unit)

    def forward(self, noises: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
        """The states, and the cost, of deciding by the cuts along one path."""
        states, cost = [np.zeros(0)], 0.0
        for program, noise in zip(self._programs, [np.zeros(self._noise), *noises], strict=False):
            solved = program.solve(states[-1], noise[None], rounds=4)
            states, cost = [*states, solved.states[0]], cost + solved.costs[0]
        return states[1:], cost * self._unit

    def _cut(self, t: int, state: np.ndarray) -> np.ndarray:
        """Under the mean cost from period t on, and as high as is known at this state."""
        points = self._cells[t].points
        fresh = self._programs[t + 1].solve(state, points[self._spread(self._cells[t])]).cuts
        known = self._known[t] = np.vstack([fresh, self._known[t][:_REMEMBERED]])
        # Any choice is valid, so choosing can be rough.
        apart = known - known[0]
        levels, slopes = apart[:, : -self._noise] @ np.append(1, state), apart[:, -self._noise :]
        lines = np.vstack([levels, slopes.T]).astype(np.float32)
        rough = np.hstack([np.ones((len(points), 1)), points]).astype(np.float32)
        kept = np.unique((rough[self._random.integers(len(rough), size=_SCOUTS)] @ lines).argmax(1))
        best = kept[(rough @ lines[:, kept]).argmax(1)]
        cut = np.bincount(best, minlength=len(known)) @ known[:, : -self._noise]
        cut[0] += (known[best, -self._noise :] * points).sum()
        return cut / len(points)

    def _spread(self, cells: Cells) -> np.ndarray:
        """Cells that cover the cube evenly."""
        strata = np.tile(np.arange(_SOLVED if cells.varying else 1)[:, None], cells.varying)
        strata[:, 1:] = self._random.permuted(strata[:, 1:], axis=0)
        aims = (strata + self._random.random(strata.shape)) / _SOLVED
        return (aims * cells.cuts).astype(int) @ cells.cuts ** np.arange(cells.varying)
