"""How simulated cost moves through the robust rule, when the rule is solved afresh."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.model.parameters import Parameter, as_tangent
from jaxomni.model.problem import Problem
from jaxomni.robust.cone.checks import judge
from jaxomni.robust.cone.data import Data, flatten, program_data
from jaxomni.robust.cone.layer import Layer, solver_settings
from jaxomni.robust.cone.program import RobustProgram
from jaxomni.runtime.compiling import compiled_set_up

REOPTIMISED = (
    "alpha",
    "spread",
    "order_cost",
    "oshds_cost",
    "delay_cost",
    "holding_cost",
    "backlog_cost",
)
NOT_UNIQUE = "several rules share the bound, so the solution is not unique"
KINK = "the rule has a kink here: its two sides disagree"
NOT_CONVERGED = "the adjoint did not converge: it disagrees with differences"

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_TIGHT |= {"iterative_refinement_reltol": 1e-13, "iterative_refinement_abstol": 1e-12}
_TILT = 1e-5
_SLIGHT = 1e-3
_AGREEMENT = 0.02


class Chained(NamedTuple):
    """What the rule's moving adds to a slope, batch by batch; or why that is unknown."""

    by_batch: np.ndarray | None
    reason: str | None = None


def chain_through_rule(
    problem: Problem,
    program: RobustProgram,
    parameters: dict[str, Parameter],
    steps: dict[str, float],
    by_rule: np.ndarray,
    direct: dict[str, float],
    floor: dict[str, float],
) -> dict[str, Chained]:
    """Differentiate the layer's solution, and trust the result only where differences agree.

    `by_rule` is the cost's gradient in the coefficients, a batch per row. Agreement is judged on
    the whole slope, `direct` included; a difference below `floor` is noise.
    """
    base, layout = program.cone.matrices(), program.cone.layout
    mean = by_rule.mean(0)
    pull = program.coefficients_transposed(mean)
    aside = np.random.default_rng(0).normal(size=mean.shape) * np.append(1, program.scales.factors)
    lean = program.coefficients_transposed(aside) / program.scales.quantity
    settings = solver_settings(len(base.b))[0] | _TIGHT
    unit = float(program.scales.quantity * program.scales.price)

    with jax.enable_x64(True):
        moves = [
            flatten(_data_slope(problem, as_tangent(problem, p.direction(problem))))
            for p in parameters.values()
        ]
        slopes = [program.cone.matrices_slope(move) for move in moves]
        slopes.append(base._replace(A=0 * base.A, b=0 * base.b, c=lean))
        layer = Layer(base, layout, slopes)

        def solved(index: int, step: float) -> np.ndarray | None:
            primal, dual = map(
                np.asarray, layer(settings, jnp.zeros(len(slopes)).at[index].set(step))
            )
            moved = jax.tree.map(lambda a, b: a + step * b, base, slopes[index])
            return primal if judge(moved, layout, primal, dual)[0] == "optimal" else None

        def swing(size: float) -> float:
            down, up = solved(-1, size), solved(-1, -size)
            return np.nan if down is None or up is None else float(lean @ (up - down))

        # Lean the objective both ways in a random direction. A unique solution gives way in
        # proportion; among equally good ones the solver jumps, however slight the lean.
        if not swing(_TILT) <= swing(10 * _TILT) / 3 + _SLIGHT:
            return dict.fromkeys(parameters, Chained(None, NOT_UNIQUE))

        adjoint = settings | {"mode": "lpgd", "derivative_kwargs": {"tau": _TILT / unit, "rho": 0}}
        centre, back = jax.vjp(lambda p: layer(adjoint, p)[0], jnp.zeros(len(slopes)))
        through_solution = np.asarray(back(jnp.asarray(pull))[0])

        results = {}
        for index, name in enumerate(parameters):
            through_data = program.coefficients(0 * pull, moves[index])
            slope = through_solution[index] + (mean * through_data).sum()
            tolerance = _AGREEMENT * abs(direct[name] + slope) + floor[name]
            # A kink that is merely near spoils only the longer step.
            for size in (steps[name], steps[name] / 10):
                sides = []
                for step in (size, -size):
                    if (primal := solved(index, step)) is not None:
                        rule = program.coefficients(
                            (primal - np.asarray(centre)) / step, moves[index]
                        )
                        sides.append((by_rule * rule).sum((1, 2, 3)))
                results[name] = _verdict(slope, sides, tolerance)
                if results[name].reason is None:
                    break
    return results


def _verdict(slope: float, sides: list[np.ndarray], tolerance: float) -> Chained:
    if len(sides) < 2 or abs(sides[0].mean() - sides[1].mean()) > 2 * tolerance:
        return Chained(None, KINK)
    central = np.mean(sides, axis=0)
    if not abs(central.mean() - slope) <= tolerance:
        return Chained(None, NOT_CONVERGED)
    # The adjoint gives the mean; the differences lend it their spread over the batches.
    return Chained(slope + central - central.mean())


@compiled_set_up
def _data_slope(problem: Problem, tangent: Problem) -> Data:
    return jax.jvp(lambda p: program_data(p)[0], (problem,), (tangent,))[1]
