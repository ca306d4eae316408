"""The cone program as a solver for `search`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.robust.cone.cones import Matrices
from jaxomni.robust.cone.optimum import Optimum, least_value, optimise
from jaxomni.robust.cone.program import RobustProgram, build_program
from jaxomni.robust.cone.scaling import close_up
from jaxomni.robust.data import Data, flatten, unflatten
from jaxomni.robust.diagnosis import overfull
from jaxomni.robust.form import LIMITS, RuleForm
from jaxomni.robust.search import Solver
from jaxomni.robust.tuning import Attempt, Tuning

# A channel this many times smaller than the largest is solved again at its own scale.
_DWARFED = 100
# In a channel's size: an overrun below this is the solver's noise.
_NOISE = 1e-9


def cone_solver(problem: Problem, form: RuleForm, for_gradient: bool = False) -> Solver:
    return Solver(
        lambda _, __, tuning: _attempt(problem, form, tuning, for_gradient),
        lambda values, sizes: _check_space(problem, form, values, sizes),
    )


def _attempt(problem: Problem, form: RuleForm, tuning: Tuning, for_gradient: bool) -> Attempt:
    program = build_program(problem, form, tuning, for_gradient)
    cone, matrices = program.cone, program.cone.matrices()
    columns, unit = coarse_scale(problem, program, tuning)
    result = optimise(matrices, cone.layout, columns, unit, tuning.effort)
    if result.status == "unbounded":
        ray = program.table(result.primal, np.zeros_like(cone.data))[..., 0]
        return Attempt(None, ray=ray)
    if result.status == "infeasible" or not np.isfinite(result.residuals).all():
        return Attempt(None)
    # The margins are no part of the problem, and the dual values are valid without them.
    plain = replace(cone, data=flatten(tuning.values._replace(margin=0 * tuning.values.margin)))
    lower = least_value(
        plain.matrices() if tuning.values.margin.any() else matrices, result, columns
    )
    near = _in_close_up(problem, program, tuning, matrices, result)
    return Attempt(
        program.proposal((near or result).primal),
        lower,
        result.residuals.dual,
        lambda at: _slopes(program, near or result, at),
        (near or result).primal,
        rough=near is None,
    )


def coarse_scale(
    problem: Problem, program: RobustProgram, tuning: Tuning
) -> tuple[np.ndarray, float]:
    """The sizes of the variables and of the objective, when all channels are solved together."""
    sizes = tuning.sizes.copy()
    if problem.services.oshds:
        # OSHDS moves goods between the store and online, so both take the larger size.
        sizes[::2] = sizes[::2].max()
    return program.cone.columns(sizes), float((sizes * tuning.prices)[problem.demand.present].max())


def _in_close_up(
    problem: Problem, program: RobustProgram, tuning: Tuning, matrices: Matrices, result: Optimum
) -> Optimum | None:
    """The solution refined for each channel that is dwarfed; None if that fails."""
    present, sizes, stakes = problem.demand.present, tuning.sizes, tuning.sizes * tuning.prices
    own, seen = program.cone.columns(sizes), sizes[present].max()
    for size in np.sort(sizes[present])[::-1]:
        if size * _DWARFED > seen:
            continue
        seen, small = size, program.cone.columns(np.minimum(sizes, size))
        near = close_up(matrices, program.cone.layout, result.primal, result.dual, own, small)
        unit = stakes[present & (sizes <= size)].max()
        step = optimise(near.program, near.layout, near.columns, unit, max(tuning.effort, 1))
        if step.status != "optimal":
            return None
        result = step._replace(
            primal=result.primal + step.primal, dual=near.selection.T @ step.dual
        )
    return result


def _slopes(program: RobustProgram, result: Optimum, at: Attempt) -> Data:
    """By the envelope theorem. Any optimal primal values go with any optimal dual ones."""
    primal = at.primal
    if primal is None or primal.shape != result.primal.shape:
        primal = result.primal
    return data_slopes(program, primal, result.dual)


def data_slopes(program: Any, primal: np.ndarray, dual: np.ndarray) -> Data:
    """Of a program with a `cone`, its `values` and its `uncertainty`."""
    slopes = unflatten(program.cone.value_gradient(primal, dual), program.values)
    slopes.centre[program.uncertainty.live] += _centre_slopes(program, primal, dual)
    return slopes


def _centre_slopes(
    program: RobustProgram, primal: np.ndarray, dual: np.ndarray
) -> np.ndarray | float:
    """What moving the box's centre does through π1 and π2, which a symmetric box merges.

    The merged part (y0, y) is the same as giving λy to π1 and the rest to π2, with
    y0 = (1 - 2λ) Σ r|y|. The centre then adds (2λ - 1) y to the sum that the dual prices.
    """
    if (merged := program.uncertainty.merged) is None:
        return 0.0
    symbols, live = np.concatenate([program.cone.data, primal]), program.uncertainty.live
    constant = merged.part.constant.evaluate(symbols)
    slopes = merged.part.slopes.evaluate(symbols).reshape(len(constant), len(live))
    reach = np.abs(slopes) @ program.values.half_width[live]
    lean = np.clip(-constant / np.maximum(reach, 1e-300), -1, 1)
    return (dual[program.cone.layout.zero + merged.rows] / 2 * lean) @ slopes


def _check_space(problem: Problem, form: RuleForm, values: Data, sizes: np.ndarray) -> bool:
    """Find the least overrun of each space alone, then of both together."""
    limited = [n for n in LIMITS[1:] if np.isfinite(getattr(problem.capacity, n)).any()]
    ones, feasible = np.ones((problem.periods, 3)), False
    tuning = Tuning(values, sizes, np.ones(3), ones, ones)
    for names in [(name,) for name in limited] + [tuple(limited)] * (len(limited) == 2):
        program = build_program(problem, form, tuning, elastic=names)
        matrices, columns = program.cone.matrices(), program.cone.columns(sizes)
        unit = columns[matrices.c != 0].min()
        result = optimise(matrices, program.cone.layout, columns, unit, 1)
        symbols = np.concatenate([program.cone.data, result.primal])
        feasible = result.status == "optimal" and matrices.c @ result.primal < 100 * _NOISE * unit
        if result.status == "optimal" and least_value(matrices, result, columns) > _NOISE * unit:
            overruns = np.stack([terms.evaluate(symbols) for terms in program.overruns.values()])
            t, which = np.argwhere(0.01 * overruns.max() < overruns.T)[0]
            raise overfull(problem, names[which], t, overruns[which, t])
    return bool(feasible)
