"""Asking a solver until its rule is proven good: recomputed from above, and dual values below."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxomni.model.problem import Problem
from jaxomni.model.units import least_price
from jaxomni.robust import diagnosis
from jaxomni.robust.certificate import Certified, certify, improves, stake
from jaxomni.robust.data import Data, Scales, known_data
from jaxomni.robust.tuning import Attempt, Tuning, dearer, first_tuning, frugal, resized
from jaxomni.runtime.errors import SolveError, warn

# The gap between the bound and the lower bound: what is sought, and what will do.
AIM, TOLERANCE = 1e-6, 1e-5
_MOST_ATTEMPTS = 10
# Small extra holding costs, as shares of a price, tried in turn to break ties between rules.
_TIE_BREAKS = (1e-3, 1e-5)
_IMPLAUSIBLE = 30
_TRY_THE_CONE = " The cone method may cope better."


class Solver(NamedTuple):
    # Takes the true data, the floor of `least_stake`, and the problem that it is to solve.
    attempt: Callable[[Data, float, Tuning], Attempt]
    # Raises if it can prove that the space limits cannot hold; says whether it proved they can.
    check_space: Callable[[Data, np.ndarray], bool]
    # A splitting method cannot tell infeasible from slow, and asking it again is of no use.
    exact: bool = True


def least_stake(problem: Problem, scales: Scales) -> Any:
    """A bound of zero can be resolved no further than a small share of this."""
    return 1e-2 * least_price(problem) * scales.noise[problem.demand.present].sum()


class Answer(NamedTuple):
    found: Certified
    gap: float
    dual_residual: float
    scales: Scales
    slopes: Callable[[], Data]  # the bound's derivative in the data
    method: str = "cone"
    warm: Any = None  # where the splitting method ended


def search(problem: Problem, solver: Solver) -> Answer:
    values, scales = known_data(problem)
    overruns = diagnosis.idle_overruns(problem, values)
    diagnosis.refuse_plainly_infeasible(problem, overruns)
    net, room = diagnosis.spare_units(problem)
    sizes = diagnosis.expected_sizes(scales, net, room)

    @functools.cache
    def feasible() -> bool:
        return not overruns.any() or solver.check_space(values, sizes)

    if (endless := diagnosis.plainly_unbounded(problem)) and feasible():
        raise endless
    tuning = first_tuning(problem, values, scales, sizes)
    if not solver.exact:
        feasible()
    floor = least_stake(problem, scales)
    aim = AIM if solver.exact else TOLERANCE
    # Without a salvage value nothing earns, whatever the dual values say.
    least = 0.0 if problem.costs.salvage == 0 else -np.inf
    best: Certified | None = None
    attempts: list[Attempt] = []
    rough = False

    def proof(found: Certified) -> tuple[float, Attempt]:
        """The gap. A lower bound above a proven rule's bound is wrong, and is passed over."""
        gaps = [
            (found.bound - max(one.lower, least)) / max(stake(found), floor) for one in attempts
        ]
        nearest = int(np.argmin([max(gap, 0) if gap > -aim else np.inf for gap in gaps][::-1]))
        return abs(gaps[-1 - nearest]), attempts[-1 - nearest]

    def tried(tuning: Tuning) -> tuple[Attempt, Certified | None]:
        attempt = solver.attempt(values, floor, tuning)
        if attempt.proposal is None:
            return attempt, None
        return attempt, certify(problem, values, sizes, attempt.proposal, AIM / 10)

    for _ in range(_MOST_ATTEMPTS):
        attempt, found = tried(tuning)
        attempts.append(attempt)
        stuck = found is None and len(attempts) == 1 and feasible()
        if stuck and (endless := diagnosis.unbounded_along(problem, values, attempt.ray)):
            raise endless
        if found is not None and (
            best is None
            or improves(found, best, AIM / 10)
            or (rough and not attempt.rough and found.bound < best.bound + AIM * stake(best))
        ):
            best, rough = found, attempt.rough
        if found is not None and (raised := dearer(problem, values, tuning, found)):
            tuning = raised
        elif not solver.exact or (best is not None and proof(best)[0] <= AIM and not rough):
            break
        elif tuning.effort and found is not None and (finer := resized(problem, tuning, found)):
            tuning = finer
        elif tuning.effort == 2:
            break
        else:
            tuning = tuning._replace(effort=tuning.effort + 1)

    final, cheap = None, values.holding[:, problem.demand.present] <= AIM * scales.price
    if (np.any(net == 0) or cheap.any()) and (solver.exact or best is not None):
        for share in _TIE_BREAKS:
            attempt, found = tried(frugal(tuning, share))
            allowed = max(aim, proof(best)[0]) if best is not None else TOLERANCE
            if found is not None and proof(found)[0] <= allowed and attempt.rough <= rough:
                best, final = found, attempt
                break
        else:
            _warn_if_huge(values, sizes, best)

    if best is None or proof(best)[0] > TOLERANCE:
        raise SolveError(
            f"The solver did not reach its tolerance of {TOLERANCE:g}, so there is no rule that "
            "can be vouched for. Look for costs, limits or sides of the support that differ by "
            "many orders of magnitude, or limits that can only just be kept."
            + ("" if solver.exact else _TRY_THE_CONE)
        )
    if rough:
        warn(
            "The bound holds, but one channel costs so much more than another that the smaller "
            "one's rule may not be its best. Solve that channel alone to be sure."
        )
    gap, dual = proof(best)
    slopes = dual.slopes or next(one.slopes for one in attempts if one.slopes)
    return Answer(best, gap, dual.dual_residual, scales, lambda: slopes(final or dual))


def _warn_if_huge(values: Data, sizes: np.ndarray, found: Certified | None) -> None:
    demanded = np.abs(values.drain[..., 0]).max(0) + sizes
    if found is not None and np.any(np.abs(found.stock[..., 0]) > _IMPLAUSIBLE * demanded):
        warn(
            "Extra stock costs next to nothing, so many rules tie, and this one orders far more "
            "than is sold. Give costs.holding a value above 0."
        )
