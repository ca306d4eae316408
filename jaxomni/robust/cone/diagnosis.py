"""Why a problem has no solution, in the problem's own terms."""

import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.robust.cone.checks import TOLERANCE
from jaxomni.robust.cone.optimum import Optimum, optimise
from jaxomni.robust.cone.program import RobustProgram, RuleForm, build_program
from jaxomni.rules.affine import DECISIONS
from jaxomni.runtime.errors import SolveError


def explain(
    problem: Problem, form: RuleForm, program: RobustProgram, result: Optimum
) -> SolveError:
    if result.status == "unbounded":
        return SolveError(_unbounded(problem, program, result), "unbounded")
    # A failure without a certificate is often a problem that is only just infeasible.
    if reason := _overbooked(problem) or _open_ended(problem, program) or _overfull(problem, form):
        return SolveError(f"The problem is infeasible: {reason}", "infeasible")
    return SolveError(
        f"The solver did not reach its tolerance of {TOLERANCE:g}. Look for costs or limits that "
        "differ by many orders of magnitude, or try fewer periods or a shorter memory."
    )


def _overbooked(problem: Problem) -> str | None:
    pairs = zip(problem.initial.booked, problem.capacity.order, strict=False)
    for t, (booked, capacity) in enumerate(pairs):
        if booked > capacity:
            return (
                f"initial.booked is {booked:g} in period {t + 1}, above capacity.order "
                f"({capacity:g}). Lower the one or raise the other."
            )
    return None


def _open_ended(problem: Problem, program: RobustProgram) -> str | None:
    """A space limit cannot hold if a factor that no order can answer may raise stock for ever."""
    demand, live = problem.demand, program.live
    if demand.support.radius is not None or demand.support.budget is not None:
        return None
    lower, upper = (
        np.resize(s, demand.n_factors) for s in (demand.support.lower, demand.support.upper)
    )
    drain = program.values.drain[:, :, 1:]
    for name, total in (("store", drain[:, 0] + drain[:, 1]), ("online", drain[:, 2])):
        unlimited = ((total > 0) & np.isinf(lower)) | ((total < 0) & np.isinf(upper))
        at_fault = unlimited[:, live].any(1) & np.isfinite(getattr(problem.capacity, name))
        if at_fault.any() and demand.support.A is None:
            return (
                f"capacity.{name} cannot be guaranteed in period {at_fault.argmax() + 1}, because "
                "the support lets demand fall without limit. Give demand.support a lower and an "
                "upper side, or remove the limit."
            )
    return None


def _overfull(problem: Problem, form: RuleForm) -> str | None:
    """Find the least overrun of each space alone, then of both together."""
    limited = [n for n in ("store", "online") if np.isfinite(getattr(problem.capacity, n)).any()]
    for names in [(name,) for name in limited] + [tuple(limited)] * (len(limited) == 2):
        program = build_program(problem, form, elastic=names)
        result = optimise(program.cone.matrices(), program.cone.layout)
        if result.status != "optimal":
            continue
        symbols = np.concatenate([program.cone.data, result.primal])
        for name, terms in program.overruns.items():
            overrun = terms.evaluate(symbols)
            if (late := np.flatnonzero(overrun > 10 * TOLERANCE)).size:
                t = late[0]
                return (
                    f"capacity.{name} is {getattr(problem.capacity, name)[t]:g} in period {t + 1}, "
                    "and when demand is at its lowest no rule can keep the stock within it. "
                    "Raise the limit, start with less stock and fewer open orders, or narrow "
                    "demand.support."
                )
    return None


def _unbounded(problem: Problem, program: RobustProgram, result: Optimum) -> str:
    # The certificate is a direction in which the cost falls for ever.
    no_data = np.zeros_like(program.cone.data)
    ray = program.coefficients(result.primal, no_data)[:, :, 0]
    ray[:, 3] = 0
    t, row = np.unravel_index(ray.argmax(), ray.shape)
    cost, limit = "order", "capacity.order"
    if row == 4:
        cost, limit = "delay", "capacity.order; slots after the last period have no limit"
    return (
        f"The problem is unbounded: every further unit of {DECISIONS[row]} in period {t + 1} "
        f"lowers the cost, because costs.salvage ({problem.costs.salvage:g}) is more than "
        f"costs.{cost} ({getattr(problem.costs, cost)[t]:g}) plus holding, and no limit stops it "
        f"(see {limit}). Lower costs.salvage."
    )
