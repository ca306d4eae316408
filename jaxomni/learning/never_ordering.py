"""Where customers leave, a fixed cost can outweigh all that an order earns. A search in small
steps never gets from ordering to not ordering, so that is tried apart.
"""

import jax
import numpy as np

from jaxomni.engine.chunks import replicated
from jaxomni.learning.descent.loop import Trained, scored
from jaxomni.learning.descent.scoring import best_of
from jaxomni.learning.textbook import cover_std
from jaxomni.model.arrays import replace
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.reorder_point import ReorderPointRule
from jaxomni.runtime.errors import warn


def or_never_ordering(problem: AnyProblem, trained: Trained, batches: int) -> AbstractRule:
    """The rule, or the same with reorder points out of reach, whichever does better."""
    rule, run = trained.rule, trained.run
    if isinstance(problem, Network):
        return rule
    all_leave = set(problem.lost_channels) >= set(problem.channels)
    if not isinstance(rule, ReorderPointRule) or problem.costs.fixed is None or not all_leave:
        return rule
    far = np.ceil(10 * (np.abs(problem.demand.mean) + cover_std(problem)).sum() + 1)
    never = replace(rule, reorder_point=0 * rule.reorder_point - float(far))
    unmoved = replicated(jax.tree.map(np.zeros_like, rule), run.method.mesh)

    def score(candidate: AbstractRule) -> np.ndarray:
        setting = run.validation._replace(start=replicated(candidate, run.method.mesh))
        return scored(run, setting, unmoved, batches)[0]

    if not best_of(np.stack([score(rule), score(never)]), run.job.allowances):
        return rule
    warn(
        "With costs.fixed, every way of ordering that was found costs more than the sales it "
        "saves over the horizon, so this rule never orders. If the fee is shared by products, give "
        "only this one's share."
    )
    return never
