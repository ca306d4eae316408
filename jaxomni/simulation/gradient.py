"""The gradient of simulated cost, through the gates and the sampler, with standard errors."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxomni.distributions.counts import COUNT
from jaxomni.distributions.discrete import DISCRETE, moves_chances
from jaxomni.distributions.laws import Law, general_law, gradient_law
from jaxomni.engine.gradient import BATCHES, Batches, batch_gradients
from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.boundary import with_one_sided_slopes
from jaxomni.model.demand import AbstractDemand
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.network.model import NetworkModel
from jaxomni.rules.base import AbstractRule, check_rule
from jaxomni.runtime import limits
from jaxomni.runtime.compiling import compiled_set_up
from jaxomni.runtime.errors import require_whole
from jaxomni.runtime.memory import explains_memory
from jaxomni.sampling.estimate import Estimate, estimate
from jaxomni.shop.model import Shop
from jaxomni.simulation.models import model_of


@dataclass(frozen=True)
class CostGradient:
    """Results of independent batches, whose spread gives every standard error."""

    values: np.ndarray
    by_problem: list[AnyProblem]
    by_rule: list[AbstractRule | None]

    @property
    def value(self) -> Estimate:
        return estimate(self.values, None)

    @property
    def gradient(self) -> AnyProblem:
        return jax.tree.map(lambda *g: np.mean(g, axis=0), *self.by_problem)

    @property
    def standard_error(self) -> AnyProblem:
        return jax.tree.map(lambda *g: np.std(g, axis=0, ddof=1) / len(g) ** 0.5, *self.by_problem)


@explains_memory
def cost_gradient(
    problem: AnyProblem,
    rule: AbstractRule,
    *,
    paths: int = 16_384,
    seed: int = 0,
    sampler: str = "sobol",
    distribution: str = "default",
    gated: bool = True,
    with_rule: bool = False,
) -> CostGradient:
    """Differentiate mean cost in every array of the problem, holding the rule's parameters fixed.

    `paths` is rounded up to a multiple of 16. With `with_rule`, also differentiate in the rule.
    The slope is NaN in a number that moves the chances of counts or of two points. Jumps of
    decisions are missed: `sensitivities` allows for both.
    """
    check_either(problem)
    check_rule(problem, rule)
    require_whole("paths", paths, 1, limits.PATHS)
    problem, batches = to_numpy(problem), Batches(-(-paths // BATCHES), seed, sampler)

    def at(where: AnyProblem) -> CostGradient:
        return _in_batches(model_of(where, gated), rule, distribution, batches, with_rule)

    found = at(problem)
    gradients = found.by_problem
    if distribution != COUNT:
        gradients = with_one_sided_slopes(problem, gradients, lambda p: at(p).by_problem)
    if distribution in DISCRETE:
        flags = moves_chances(problem.demand, distribution)
        gradients = [
            replace(g, demand=jax.tree.map(lambda f, x: np.where(f, np.nan, x), flags, g.demand))
            for g in gradients
        ]
    return CostGradient(found.values, gradients, found.by_rule)


def _in_batches(
    model: Shop | NetworkModel,
    rule: AbstractRule,
    distribution: str,
    batches: Batches,
    with_rule: bool,
) -> CostGradient:
    law, distribution = gradient_law(model.problem, distribution)
    found = batch_gradients(model, rule, law, batches, with_rule)
    total = found.model.problem
    if isinstance(law, Law):
        with jax.enable_x64(True):
            drawn = to_numpy(_through_law(model.problem.demand, distribution, law, found.law))
        total = replace(total, demand=jax.tree.map(np.add, total.demand, drawn))

    def by_batch(tree: Any) -> list:
        leaves, structure = jax.tree.flatten(tree)
        return [jax.tree.unflatten(structure, [leaf[k] for leaf in leaves]) for k in range(BATCHES)]

    return CostGradient(found.costs, by_batch(total), by_batch(found.rule))


@compiled_set_up
def _through_law(
    demand: AbstractDemand, distribution: str, law: Law, slopes: Law
) -> AbstractDemand:
    """`slopes` has a batch in each row."""
    pull_back = jax.vjp(lambda d: general_law(d, distribution, True, law), demand)[1]
    return jax.vmap(pull_back)(slopes)[0]
