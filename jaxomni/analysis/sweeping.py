"""`sweep`: the bound, simulated cost and the bound's slope along one parameter."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from jaxomni.engine.monte_carlo import Progress
from jaxomni.model.either import AnyProblem, validate_either
from jaxomni.model.parameters import parameter_named
from jaxomni.robust.envelope import solve_with_gradient
from jaxomni.robust.form import RuleForm
from jaxomni.robust.solving import following
from jaxomni.runtime.errors import InputError, SolveError
from jaxomni.runtime.results import Shown
from jaxomni.simulation.monte_carlo import simulate


class SweepPoint(NamedTuple):
    """Unless the status is "optimal", there are no numbers."""

    value: float
    status: str
    bound: float | None = None
    slope: float | None = None
    simulated: float | None = None
    standard_error: float | None = None


@dataclass(frozen=True)
class Sweep(Shown):
    """A point for each value of the parameter, in the order given."""

    parameter: str
    points: list[SweepPoint]

    def to_dict(self) -> dict:
        return {"parameter": self.parameter, "points": self.rows()}

    def rows(self) -> list[dict]:
        return [point._asdict() for point in self.points]


def sweep(
    problem: AnyProblem,
    parameter: str,
    values: Iterable[float],
    *,
    reactive: bool = False,
    memory: int | None = None,
    paths: int = 16_384,
    seed: int = 0,
    progress: Progress | None = None,
    method: str = "auto",
) -> Sweep:
    """Solve and simulate along one parameter. By the jax method, each solve starts from the last.

    Args:
        problem: What is to be decided, as from `load_problem`.
        parameter: A name among the slopes of `sensitivities`, such as "alpha".
        values: For support, std and spread, factors. For the others, average levels, reached by
            shifting every period and channel alike.
        reactive: Let OSHDS and delay respond to their own period's demand.
        memory: Decide from this many past periods only; 0 is a fixed plan.
        paths: How many paths of demand to draw.
        seed: The same seed gives the same result.
        progress: Called now and then with the work done and its total.
        method: "cone", "jax", or "auto" for whichever should be faster.

    Returns:
        A point for each value, with its bound, slope and simulated cost.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> [round(point.bound) for point in jo.sweep(problem, "std", [1, 2]).points]
        [40, 80]
    """
    moving = parameter_named(problem, parameter)
    variants = [(float(value), moving.at(problem, value)) for value in values]
    if not variants:
        raise InputError("values is empty: give at least one.")
    for value, variant in variants:
        try:
            validate_either(variant)
        except InputError as error:
            raise InputError(f"With {parameter} at {value:g}, {error}") from None
    form, centred = RuleForm(reactive, memory), parameter in ("mean", "support", "spread")
    points, failures, solution = [], [], None
    for value, variant in variants:
        try:
            approach = following(solution, method, len(variants))
            solution, gradient = solve_with_gradient(variant, form, approach, centred)
        except SolveError as error:
            points.append(SweepPoint(value, error.status))
            failures.append(error)
        else:
            slope = moving.slope(variant, gradient) / (1 if moving.key else value)
            cost = simulate(variant, solution.rule, paths=paths, seed=seed, details=False)
            numbers = solution.bound, slope, cost.mean, cost.standard_error
            points.append(SweepPoint(value, solution.status, *numbers))
        if progress:
            progress(len(points), len(variants))
    if len(failures) == len(points):
        raise failures[0]
    return Sweep(parameter, points)
