"""The splitting method as a solver for `search`: in short runs, so that it can be stopped."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.robust.data import Data
from jaxomni.robust.form import RuleForm
from jaxomni.robust.splitting import iteration, proof
from jaxomni.robust.splitting.float64 import precisely
from jaxomni.robust.splitting.program import build, proposal
from jaxomni.robust.splitting.shape import Shape
from jaxomni.robust.tuning import Attempt, Tuning
from jaxomni.runtime.compiling import compiled, compiled_set_up

MOST_STEPS = 20_000
GAP, MISS = 3e-6, 1e-4
# Entries updated between two returns to Python, which take about a fifth of a second.
_ENTRIES_PER_RUN = 2e7
Progress = Callable[[int, int], None]


class Warm(NamedTuple):
    """Where a solve ended. One of the same shape may start there."""

    shape: Shape
    start: iteration.Start


class Splitting:
    """Each attempt starts where the last one ended."""

    def __init__(
        self,
        problem: Problem,
        form: RuleForm,
        warm: Warm | None,
        most_steps: int,
        progress: Progress | None,
    ) -> None:
        self._problem, self._shape = problem, Shape.of(problem, form)
        self._most_steps, self._progress = most_steps, progress
        self.warm = warm if warm is not None and warm.shape == self._shape else None
        self.steps = 0

    @precisely
    def attempt(self, values: Data, floor: float, tuning: Tuning) -> Attempt:
        shape, aims = self._shape, (floor, GAP, MISS)
        task = proof.Task(self._problem, values, tuning._replace(effort=0), *map(jnp.float64, aims))
        state = _begun(shape, task, self.warm.start if self.warm else None)
        rounds = max(int(_ENTRIES_PER_RUN / shape.entries / iteration.STEPS), 1)
        while True:
            until = min(int(state.steps) + rounds * iteration.STEPS, self._most_steps - self.steps)
            state, standing = _run(shape, task, state, np.array(until, np.int32))
            status, miss = int(standing.status), float(standing.miss)
            if status != proof.RUNNING or np.isnan(miss) or until == self._most_steps - self.steps:
                break
            if self._progress:
                # The error falls geometrically, so its logarithm measures progress.
                self._progress(int(np.clip(-20 * np.log10(miss), 0, 99)), 100)
        self.steps += int(state.steps)
        if status == proof.RUNNING:
            return Attempt(None)
        self.warm = Warm(shape, state.at)

        def slopes(_: Attempt) -> Data:
            return jax.tree.map(np.asarray, precisely(_slopes)(shape, task, state))

        offered = jax.tree.map(np.asarray, _proposal(self._problem, shape, task.tuning, state.rows))
        return Attempt(offered, float(standing.lower), miss, slopes)


@compiled_set_up
def _begun(shape: Shape, task: proof.Task, start: iteration.Start | None) -> iteration.State:
    cold = iteration.cold(shape, build(task.problem, shape, task.tuning))
    return jax.tree.map(jnp.copy, iteration.begun(cold if start is None else start))


_run = compiled(proof.run, "solving")
_slopes, _proposal = compiled_set_up(proof.data_slopes), compiled_set_up(proposal)
