"""A problem as a Gymnasium environment."""

from typing import Any

import jax
import numpy as np

from jaxomni.distributions.sources import make_source
from jaxomni.distributions.user_paths import Demands, drawn_demands, given_features
from jaxomni.model.arrays import Numbers, numbers, to_numpy
from jaxomni.model.problem import Problem
from jaxomni.model.units import known_units
from jaxomni.model.validation import check_usable
from jaxomni.rules.policy import as_vector, observed
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import InputError
from jaxomni.sampling.paths import Source
from jaxomni.sampling.samplers import make_sampler
from jaxomni.shop import stepping

try:
    from gymnasium import Env, spaces
except ImportError:
    # So that `from jaxomni import *` and `help` work without the extra.
    Env, spaces = object, None  # type: ignore[assignment, misc]

# In standard deviations: how far above a cycle's demand the action space reaches.
_REACH = 4


class Environment(Env):
    """An episode is the problem's horizon, and the reward is minus each period's cost.

    An action is as for `step`, in units, and may lie beyond `action_space`. An observation is a
    vector, whose parts `layout` names. Demand is drawn from `distribution`, or each episode is one
    of your `demands`, with its `features`. It needs the extra `jaxomni[rl]`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        distribution: str = "default",
        demands: Demands = None,
        features: Numbers = None,
    ) -> None:
        if spaces is None:
            raise ImportError("Environment needs Gymnasium: pip install 'jaxomni[rl]'.")
        check_usable(problem)
        self.problem, demands = to_numpy(problem), drawn_demands(problem, demands, 4_096, 0)
        self._source, count = make_source(problem, 1, 0, "random", distribution, None, demands)
        self._features = given_features(problem, features, None if demands is None else count)
        width = 0 if self._features is None else self._features.shape[2]
        self._state, seen = stepping.reset(self.problem)
        parts = observed(problem, seen._replace(features=np.zeros(width)))  # type: ignore[arg-type]
        ends = np.cumsum([len(part) for part in parts.values()]).tolist()
        self.layout = dict(zip(parts, map(slice, [0, *ends], ends), strict=False))
        most = float(np.finfo(np.float32).max)
        self.observation_space = spaces.Box(-most, most, (ends[-1],), np.float32)
        self.action_space = spaces.Box(np.zeros(5, np.float32), _largest_actions(self.problem))
        self._period, self._arrays = problem.periods, jax.device_put(self.problem)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        source, path = self._source, 0
        if source.given is None:
            key = int(self.np_random.integers(2**32))
            source = Source(
                make_sampler("random", self.problem.demand.n_factors, 1, key), source.law
            )
        else:
            path = int(self.np_random.integers(len(source.given)))
            source = Source(given=source.given[path : path + 1])
        self._period, self._path = 0, path
        self._demand = np.asarray(_first_demand(self.problem, source))
        self._state, seen = stepping.reset(self.problem)
        return self._with_features(as_vector(self.problem, seen)), {}

    def step(self, action: Numbers) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._period >= self.problem.periods:
            raise InputError("No episode is under way: call reset.")
        action = numbers(action, "action")
        found = _stepped(self._arrays, self._state, action, self._demand[self._period])
        if not np.isfinite(cost := float(found[2])):
            raise InputError(f"action is {action.tolist()}: give finite orders, and no NaN.")
        self._state, self._period = found[0], self._period + 1
        return self._with_features(found[1]), -cost, self._period == self.problem.periods, False, {}

    def _with_features(self, vector: jax.Array) -> np.ndarray:
        last = min(self._period, self.problem.periods - 1)
        row = () if self._features is None else self._features[self._path, last]
        return np.append(vector, row).astype(np.float32)


def _largest_actions(problem: Problem) -> np.ndarray:
    typical, lead = known_units(problem), problem.lead_times.order
    wait = problem.ordering._waits(problem.periods).max()
    most = np.maximum(problem.demand.mean.max(0), typical.flows) * wait
    most += _REACH * typical.noise * np.sqrt(lead + wait)
    most = np.maximum(most, [2 * problem.ordering._lots(c).smallest for c in range(3)])
    return np.append(most, most[::2]).astype(np.float32)


@compiled_set_up
def _first_demand(problem: Problem, source: Source) -> jax.Array:
    return problem.demand.realise(source.first(1).factors())[..., 0]


@jax.jit
def _stepped(problem: Problem, state: stepping.Episode, action: Any, demand: Any) -> tuple:
    state, seen, cost = stepping.step(problem, state, action, demand)
    return state, as_vector(problem, seen), cost
