"""Several rules on the same paths of any model, so that their differences are precise."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxomni.engine.model import Model
from jaxomni.engine.monte_carlo import monte_carlo
from jaxomni.sampling.estimate import Estimate, cvar, estimate
from jaxomni.sampling.paths import Source
from jaxomni.sampling.samplers import Sampler


class Paired(NamedTuple):
    cost: Estimate
    excess: Estimate | None  # over the least that each path could cost
    difference: Estimate  # from the first rule
    cvar: float  # at 95%
    measures: Any  # the model's, on an average path


def on_common_paths(
    model: Model,
    rules: Mapping[str, Any],
    factors: Float[np.ndarray, "P N"],
    sampler: Sampler | None = None,
    least: Float[np.ndarray, " P"] | None = None,
) -> dict[str, Paired]:
    """On up to `KEPT_COSTS` paths. `sampler` drew them, and says which are independent."""
    found, reference = {}, None
    for name, rule in rules.items():
        collector, measures = monte_carlo(model, rule, Source(given=factors), len(factors))
        costs = collector.kept
        reference = costs if reference is None else reference
        found[name] = Paired(
            estimate(costs, sampler),
            None if least is None else estimate(costs - least, sampler),
            estimate(costs - reference, sampler),
            cvar(costs, 0.95),
            measures,
        )
    return found
