"""A user's own paths, of factors or of demand, and the features that they bring."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxomni.model.arrays import Numbers, is_traced, numbers, to_numpy
from jaxomni.model.demand import Demand, FactorDemand
from jaxomni.model.either import AnyProblem
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_whole, warn

# Paths of demand, or a function that draws that many of them with the generator.
Demands = Numbers | Callable[[np.random.Generator, int], Numbers]


def given_factors(
    problem: AnyProblem, factors: Numbers, demands: Demands, paths: int, seed: int
) -> np.ndarray | None:
    """(P, N), from whichever is given."""
    if factors is not None and demands is not None:
        raise InputError("Both factors and demands are given: give one of them.")
    if factors is not None:
        table = _table(factors, "factors", problem.demand.n_factors, "")
        _warn_if_unlike(to_numpy(problem), table)
        return table
    demands = drawn_demands(problem, demands, paths, seed)
    return None if demands is None else _explaining(to_numpy(problem), demands)


def drawn_demands(problem: AnyProblem, demands: Demands, paths: int, seed: int) -> Numbers:
    """What a user's sampler draws. Paths that are given stay as they are."""
    if not callable(demands):
        return demands
    most = limits.DENSE_ENTRIES // max(problem.demand.n_factors, 3 * problem.periods)
    require_whole("paths", paths, 1, most, "Your sampler draws them all at once.")
    require_whole("seed", seed, 0, limits.SEED)
    drawn = demands(np.random.default_rng(seed), paths)
    if np.shape(numbers(drawn, "Your sampler's result"))[:1] != (paths,):
        raise InputError(f"Your sampler gave shape {np.shape(drawn)}: give {paths} paths.")
    return drawn


def given_features(
    problem: AnyProblem, features: Numbers, paths: int | None, name: str = "features"
) -> Numbers:
    """(P, H, F), or None. `paths` is how many are given beside them."""
    if features is None:
        return None
    if paths is None:
        raise InputError(f"{name} belong to paths of your own: give demands beside them.")
    table = numbers(features, name)
    table = table[..., None] if table.ndim == 2 else table
    if table.ndim != 3 or table.shape[:2] != (paths, problem.periods):
        raise InputError(
            f"{name} has shape {np.shape(features)}: give ({paths}, {problem.periods}, F), a row "
            "of F numbers for each of the paths and periods."
        )
    for row, t, k in () if is_traced(table) else np.argwhere(~np.isfinite(table))[:1]:
        raise InputError(
            f"{name} is {table[row, t, k]} in path {row + 1}, period {t + 1}, feature {k + 1}: "
            "give a number."
        )
    return table


def _table(values: Any, name: str, width: int, meaning: str) -> np.ndarray:
    table = np.atleast_2d(numbers(values, name))
    if table.ndim != 2 or table.shape[1] != width or len(table) == 0:
        raise InputError(
            f"{name} has shape {np.shape(values)}: give one path a row, each of {width} "
            f"numbers{meaning}."
        )
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise InputError(
            f"{name} is {table[row, column]} in row {row + 1}, column {column + 1}: give a number."
        )
    return table


def demand_table(problem: AnyProblem, demands: Numbers) -> np.ndarray:
    """A path a row: period by period, the demand of the channels that exist."""
    model, periods, names = problem.demand, problem.periods, problem.channels
    values = numbers(demands, "demands")
    if values.shape[-2:] == model.mean.shape and values.ndim == 3:
        if values[..., ~model.present].any():
            raise InputError(f"demands has demand in a channel other than {', '.join(names)}.")
        values = values[..., model.present]
    if values.shape[1:] == (periods, len(names)):
        values = values.reshape(len(values), -1)
    meaning = f": for each of {periods} periods in turn, the demand of {', '.join(names)}"
    return _table(values, "demands", periods * len(names), meaning)


def factors_by_unit(problem: AnyProblem) -> np.ndarray:
    """For each column of `demand_table`, the factors that add one unit there and none elsewhere.
    The row is zero where no factors can.
    """
    model = problem.demand
    units = np.eye(model.mean.size).reshape(-1, *model.mean.shape)
    invert: Any = _by_recursion if isinstance(model, Demand) else _by_least_squares
    factors, missed = invert(model, units[np.tile(model.present, problem.periods)])
    return factors * (np.abs(missed).max((1, 2)) < 1e-9)[:, None]


def _explaining(problem: AnyProblem, demands: Numbers) -> np.ndarray:
    """The factors that give this demand."""
    model, periods, table = problem.demand, problem.periods, demand_table(problem, demands)
    if table.min() < 0:
        warn(f"demands goes down to {table.min():g}. Demand below zero counts as goods returned.")
    surprises = np.zeros((len(table), *model.mean.shape))
    surprises[..., model.present] = table.reshape(len(table), periods, -1)
    surprises -= model.mean
    invert: Any = _by_recursion if isinstance(model, Demand) else _by_least_squares
    with np.errstate(over="ignore", invalid="ignore"):
        factors, missed = invert(model, surprises)
    size = np.abs(table).max() + np.abs(model.mean).max()
    for row, t, c in np.argwhere(~(np.abs(missed) <= 1e-6 * size))[:1]:
        raise InputError(
            f"demands has {surprises[row, t, c] + model.mean[t, c]:g} for {model.names[c]} in "
            f"period {t + 1} of row {row + 1}, which the problem's demand cannot take there: no "
            "factor moves it that way. Give it a scale above 0, or loadings of its own."
        )
    if (
        isinstance(model, Demand)
        and np.abs(factors.reshape(surprises.shape) * model.scale).max() > 100 * size
    ):
        raise InputError(
            "With this demand.alpha or demand.impulse, the surprises behind these demands grow "
            "without limit. Use a problem whose alpha is from 0 to 1."
        )
    return factors


def _by_recursion(model: Demand, surprises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lasting = model.alpha if model.alpha.ndim else model.alpha * np.eye(len(model.names))
    factors, level = np.zeros_like(surprises), np.zeros_like(surprises[:, 0])
    for t, scale in enumerate(model.scale):
        recent = factors[:, :t][:, ::-1][:, : len(model.impulse)]
        carried = level + np.einsum("kab,pkb->pa", (model.impulse - lasting)[:t], recent)
        factors[:, t] = np.where(
            scale > 0, surprises[:, t] / np.where(scale > 0, scale, 1) - carried, 0
        )
        level = level + factors[:, t] @ lasting.T
    return factors.reshape(len(factors), -1), surprises * (model.scale == 0)


def _by_least_squares(model: FactorDemand, surprises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Period by period, the likeliest new factors, so that none tells of later demand."""
    factors, missed = np.zeros((len(surprises), model.n_factors)), surprises.copy()
    for t, loadings in enumerate(model.loadings):
        new = slice(*model.known[t : t + 2])
        covariance = model.covariance[new, new]
        covariance = covariance + 1e-9 * (covariance.trace() or 1) * np.eye(len(covariance))
        root = np.linalg.cholesky(covariance)
        rest = surprises[:, t] - factors @ loadings.T
        factors[:, new] = rest @ (root @ np.linalg.pinv(loadings[:, new] @ root)).T
        missed[:, t] -= factors @ loadings.T
    return factors, missed


def _warn_if_unlike(problem: AnyProblem, factors: np.ndarray) -> None:
    model = problem.demand
    if isinstance(model, Demand):
        std = model.std * model.present
    else:
        std = np.sqrt(np.diag(model.covariance))  # type: ignore[attr-defined]
    std, lower, upper = (
        np.resize(x, model.n_factors) for x in (std, model.support.lower, model.support.upper)
    )
    live, sample = std > 0, factors[:4096]
    if not live.any():
        return
    bounded = np.isfinite(upper - lower)
    inside = bounded & (sample >= lower - 1e-3 * std) & (sample <= upper + 1e-3 * std)
    standard = sample[:, live] / std[live]
    centre, typical = standard.mean(), np.median(np.abs(standard))
    shifted = centre > max(0.6, 6 / np.sqrt(standard.size)) and np.mean(standard < 0) < 0.02
    if (shifted or typical > 4) and not inside[:, live].all():
        warn(
            f"The given factors lie far from the problem's moments: their mean is {centre:.3g} "
            f"standard deviations, and a typical one is {typical:.3g} from zero. Factors are "
            "surprises with mean zero. If these are demands, give them as demands (--demands)."
        )
