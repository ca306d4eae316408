"""The robust rule's derivative by the cone program's layer, for supports that are no box."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxomni.analysis.reoptimised import FAILED, KINK, NOT_CONVERGED, NOT_UNIQUE, Chained
from jaxomni.model.parameters import Parameter, as_tangent
from jaxomni.model.problem import Problem
from jaxomni.robust.cone.checks import judge
from jaxomni.robust.cone.layer import TIGHT, Layer, solver_settings
from jaxomni.robust.cone.program import build_program
from jaxomni.robust.cone.scaling import scaling_of
from jaxomni.robust.cone.solver import coarse_scale
from jaxomni.robust.data import Data, flatten, known_data, program_data
from jaxomni.robust.form import RuleForm
from jaxomni.robust.tuning import first_tuning
from jaxomni.runtime.compiling import compiled_set_up

_TILT = 1e-5
_SLIGHT = 1e-3
_AGREEMENT = 0.02


def chain_through_cone(
    problem: Problem,
    form: RuleForm,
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
    values, scales = known_data(problem)
    tuning = first_tuning(problem, values, scales, scales.quantities)._replace(values=values)
    program = build_program(problem, form, tuning)
    layout = program.cone.layout
    scaling = scaling_of(program.cone.matrices(), layout, *coarse_scale(problem, program, tuning))
    base, unit = scaling.applied(program.cone.matrices()), scaling.unit
    # From here on the rule is on scaled factors, with a row for each delay slot.
    rows = np.minimum(np.arange(4 + problem.lead_times.max_delay), 4)
    by_rule = (by_rule / np.append(1, scales.factors))[:, :, rows]
    mean = by_rule.mean(0)
    pull = program.table_transposed(mean) * scaling.columns
    aside = np.random.default_rng(0).normal(size=mean.shape)[:, rows]
    lean = program.table_transposed(aside) * scaling.columns / scales.quantities.max()
    settings = solver_settings(len(base.b))[0] | TIGHT

    with jax.enable_x64(True):
        moves = [
            flatten(_data_slope(problem, as_tangent(problem, p.direction(problem))))
            for p in parameters.values()
        ]
        slopes = [scaling.applied(program.cone.matrices_slope(move)) for move in moves]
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
        slight, strong = swing(_TILT), swing(10 * _TILT)
        if np.isnan(slight + strong) or solved(0, 0.0) is None:
            return dict.fromkeys(parameters, Chained(None, FAILED))
        if slight > strong / 3 + _SLIGHT:
            return dict.fromkeys(parameters, Chained(None, NOT_UNIQUE))

        adjoint = settings | {"mode": "lpgd", "derivative_kwargs": {"tau": _TILT / unit, "rho": 0}}
        centre, back = jax.vjp(lambda p: layer(adjoint, p)[0], jnp.zeros(len(slopes)))
        through_solution = np.asarray(back(jnp.asarray(pull))[0])

        results = {}
        for index, name in enumerate(parameters):
            through_data = program.table(0 * pull, moves[index])
            slope = through_solution[index] + (mean * through_data).sum()
            tolerance = _AGREEMENT * abs(direct[name] + slope) + floor[name]
            # A kink that is merely near spoils only the longer step.
            for size in (steps[name], steps[name] / 10):
                sides = []
                for step in (size, -size):
                    if (primal := solved(index, step)) is not None:
                        rule = program.table(
                            (primal - np.asarray(centre)) * scaling.columns / step, moves[index]
                        )
                        sides.append((by_rule * rule).sum((1, 2, 3)))
                results[name] = _verdict(slope, sides, tolerance)
                if results[name].reason is None:
                    break
    return results


def _verdict(slope: float, sides: list[np.ndarray], tolerance: float) -> Chained:
    if len(sides) < 2:
        return Chained(None, FAILED)
    if abs(sides[0].mean() - sides[1].mean()) > 2 * tolerance:
        return Chained(None, KINK)
    central = np.mean(sides, axis=0)
    if not abs(central.mean() - slope) <= tolerance:
        return Chained(None, NOT_CONVERGED)
    # The adjoint gives the mean. The differences by batch give only its standard error.
    return Chained(slope + central - central.mean())


@compiled_set_up
def _data_slope(problem: Problem, tangent: Problem) -> Data:
    return jax.jvp(lambda p: program_data(p)[0], (problem,), (tangent,))[1]
