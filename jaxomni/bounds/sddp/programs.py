"""A stage as a warm HiGHS model with cuts under its cost to go."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxomni.bounds.highs import highs_model, solves
from jaxomni.bounds.sddp.stages import Stage
from jaxomni.runtime.errors import SolveError

# A cut that has not bound for this many visits leaves the model, until it is needed again.
_IDLE = 40
_TRACE = 1e-9


class Solved(NamedTuple):
    cuts: np.ndarray  # (solves, given): each is under the stage's cost, and touches it there
    states: np.ndarray  # (solves, next state)
    costs: np.ndarray  # of this stage alone


class StageProgram:
    """Its columns are those of the stage, and then the cost to go."""

    def __init__(self, stage: Stage, first_cut: np.ndarray) -> None:
        self._stage, width = stage, len(stage.cost)
        self._given = np.arange(stage.given, dtype=np.int32)
        # Maps a solution to (1, next state), in which the cuts are linear.
        self._onward = np.vstack([np.eye(1, width), stage.following])
        self._cuts = first_cut[None]
        self._held, self._idle = np.zeros(0, int), np.zeros(0, int)
        columns = np.append(np.zeros(width), -np.inf), np.full(width + 1, np.inf)
        matrix = np.pad(stage.rows, ((0, 0), (0, 1)))
        self._model = highs_model(
            matrix, np.append(stage.cost, 1), columns, (stage.lower, stage.upper)
        )
        self._model.setOptionValue("simplex_scale_strategy", 0)
        self._model.setOptionValue("simplex_dual_edge_weight_strategy", 0)
        self._hold(np.zeros(1, int))

    def add(self, cut: np.ndarray) -> None:
        self._cuts = np.vstack([self._cuts, cut])
        # The first cut keeps the program bounded.
        stale = np.flatnonzero((self._idle > _IDLE) & (self._held > 0))
        if len(stale) > 8:
            self._model.deleteRows(len(stale), (len(self._stage.rows) + stale).astype(np.int32))
            self._held, self._idle = np.delete(self._held, stale), np.delete(self._idle, stale)
        self._hold(np.array([len(self._cuts) - 1]))

    def solve(self, state: np.ndarray, noises: np.ndarray, rounds: int = 1) -> Solved:
        """At one state, for each row of noise. Fewer rounds leave the cuts lower, never wrong."""
        inputs = np.hstack([np.ones((len(noises), 1)), np.tile(state, (len(noises), 1)), noises])
        width, waiting = len(self._stage.cost), np.arange(len(noises))
        primal, cuts = np.zeros((len(noises), width + 1)), np.zeros(inputs.shape)
        self._idle += 1
        for left in range(rounds)[::-1]:
            for index in waiting:
                primal[index], cuts[index] = self._at(inputs[index])
            heights = primal[waiting, :-1] @ self._onward.T @ self._cuts.T
            passed = heights.max(1) - primal[waiting, -1] > 1e-5
            wanted = np.array(
                sorted({*heights.argmax(1)[passed].tolist()} - {*self._held.tolist()})
            )
            if not len(wanted):
                break
            self._hold(wanted)
            waiting = waiting[passed] if left else waiting
        decided = primal[:, :-1]
        return Solved(cuts, decided @ self._stage.following.T, decided @ self._stage.cost)

    def _at(self, inputs: np.ndarray) -> tuple[Any, Any]:
        model = self._model
        model.changeColsBounds(len(inputs), self._given, inputs, inputs)
        if not solves(model):
            raise SolveError(f"HiGHS reports {model.getModelStatus().name}.")
        solution = model.getSolution()
        self._idle[np.flatnonzero(solution.row_dual[len(self._stage.rows) :])] = 0
        # Every right-hand side is zero, so the value is the inputs times their reduced costs.
        return solution.col_value, solution.col_dual[: len(inputs)]

    def _hold(self, chosen: np.ndarray) -> None:
        rows = np.hstack([-self._cuts[chosen] @ self._onward, np.ones((len(chosen), 1))])
        row, column = np.nonzero(np.abs(rows) > _TRACE)
        starts = np.searchsorted(row, np.arange(len(rows))).astype(np.int32)
        sides = np.zeros(len(rows)), np.full(len(rows), np.inf)
        self._model.addRows(
            len(rows), *sides, len(row), starts, column.astype(np.int32), rows[row, column]
        )
        self._held, self._idle = np.append(self._held, chosen), np.append(self._idle, 0 * chosen)


def at_mean_demand(stages: list[Stage], noises: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """The least cost, and for each stage a cut under its cost to go that keeps it bounded."""
    blocks: list[list[Any]] = [[None] * len(stages) for _ in range(2 * len(stages) - 1)]
    low, high = [], []
    for t, (stage, noise) in enumerate(zip(stages, noises, strict=True)):
        blocks[t][t], size = sparse.csr_array(stage.rows), stage.given - 1 - len(noise)
        if t:
            link = blocks[len(stages) + t - 1]
            link[t - 1] = sparse.csr_array(-stages[t - 1].following)
            link[t] = sparse.eye_array(size, len(stage.cost), k=1)
        free = np.full(len(stage.cost) - stage.given, np.inf)
        low.append(np.concatenate([[1], np.full(size, -np.inf), noise, np.zeros(len(free))]))
        high.append(np.concatenate([[1], np.full(size, np.inf), noise, free]))
    matrix, cost = sparse.block_array(blocks), np.concatenate([stage.cost for stage in stages])
    lower = np.concatenate([stage.lower for stage in stages])
    rows = np.pad(lower, (0, matrix.shape[0] - len(lower))), np.zeros(matrix.shape[0])
    model = highs_model(matrix, cost, (np.concatenate(low), np.concatenate(high)), rows)
    if not solves(model):
        status = model.getModelStatus().name
        raise SolveError(
            f"HiGHS reports {status}.", "unbounded" if status == "kUnbounded" else "failed"
        )
    solution = model.getSolution()
    values = np.split(np.array(solution.col_value), np.cumsum([len(x) for x in low])[:-1])
    sizes = np.cumsum([len(stage.following) for stage in stages])
    slopes = np.split(np.array(solution.row_dual)[len(lower) :], sizes[:-1])
    to_go = np.cumsum([0, *(s.cost @ v for s, v in zip(stages[::-1], values[::-1], strict=True))])[
        ::-1
    ]
    return float(to_go[0]), [
        np.append(rest - slope @ stage.following @ value, slope)
        for stage, value, slope, rest in zip(stages, values, slopes, to_go[1:], strict=True)
    ]
