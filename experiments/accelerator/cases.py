"""The problems and rules that are checked and timed. Nothing here needs a solver or a file."""

import jax
import numpy as np

import jaxomni as jo
from experiments.instances import paper
from jaxomni.rules.affine import visible
from training.own_rule import Smoothed

RULES = ("base-stock", "affine", "piecewise", "neural", "reorder-point", "own")
SHELVES = ("real shelves", "backlog")
_PERIODS = 12


def shop(shelves="backlog"):
    """Correlated, skewed demand and a tight supplier, so that every gate binds on some paths.

    Real shelves have lost sales, goods that spoil and are sold either way, order days and a fee.
    """
    rng = np.random.default_rng(0)
    mean, support = rng.uniform(35, 65, (_PERIODS, 3)), jo.Support([-15, -18, -14], [22, 16, 19])
    demand = jo.Demand(mean, [6, 5, 7], 0.15, 0.3 + 0.7 * np.eye(3), support=support)
    prices = rng.uniform(9, 11, _PERIODS), 1.2, 18, 2.5, 13, 4
    parts = {"initial": jo.Initial(on_order=mean[:1] + 7.3, oshds_in_transit=1.7)}
    costs, capacity = jo.Costs(*prices), jo.Capacity(rng.uniform(150, 210, _PERIODS), 140, 90)
    if shelves != "backlog":
        costs = jo.Costs(*prices, lost={"store": 30}, waste=1.5, fixed=25)
        capacity = jo.Capacity(rng.uniform(200, 330, _PERIODS))
        parts["ordering"] = jo.Ordering(np.arange(_PERIODS) % 3 != 2)
        parts["shelf"] = jo.Shelf(2, {"store": "newest"})
    return jo.Problem(_PERIODS, jo.LeadTimes(1, 1, 2), costs, demand, capacity, **parts)


def without_space_limits(problem):
    """A short training would warn that it has not yet learnt to keep them."""
    return problem.replace(capacity=jo.Capacity(problem.capacity.order))


def rule_for(problem, kind):
    """Its numbers are drawn, so that none is idle and no decision sits exactly on a limit."""
    rng, periods = np.random.default_rng(1), problem.periods
    safety, shares = rng.uniform(0, 8, (periods, 3)), rng.uniform(0.3, 0.9, (2, periods))
    base = jo.BaseStockRule(safety, rng.uniform(0, 0.3, (periods, 3)), *shares)
    if kind == "base-stock":
        return base
    if kind == "own":
        return Smoothed(safety[0], rng.uniform(0.5, 0.9, 3), shares[:, 0])
    if kind == "reorder-point":
        return jo.ReorderPointRule(60 + safety, 150 + safety, *shares)
    if kind == "neural":
        start = jo.NeuralRule.start(problem, base)
        return jax.tree.map(lambda x: np.asarray(x, float) + rng.normal(0, 0.05, x.shape), start)
    known = visible(problem)
    constants = rng.uniform(0, [110, 110, 110, 20, 20], (periods, 5))[..., None]
    affine = jo.AffineRule(np.dstack([constants, rng.normal(0, 0.3, known.shape) * known]))
    if kind == "affine":
        return affine
    hinges = rng.normal(0, 0.3, known.shape) * known
    return jo.PiecewiseRule(affine.coefficients, hinges[:, :, None], np.ones((1, 3 * periods)))


def at_alphas(horizon, count):
    """The paper's instance at that many values of α, stacked for `vmap`."""
    problems = [paper(horizon, alpha) for alpha in np.linspace(0.05, 0.3, count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
