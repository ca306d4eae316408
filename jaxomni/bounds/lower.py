"""`lower_bound`: what no rule that does not see the future can beat."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from jaxomni.bounds.perfect_information import affordable_paths, hindsight, left_out
from jaxomni.bounds.sddp.network_stages import network_chain, why_no_cuts
from jaxomni.bounds.sddp.passes import Passes
from jaxomni.bounds.sddp.stages import chain_of, state_size
from jaxomni.distributions.laws import make_law
from jaxomni.engine.long_run import FREE_GOODS
from jaxomni.engine.monte_carlo import Progress
from jaxomni.model.arrays import replace, to_numpy
from jaxomni.model.demand import Demand
from jaxomni.model.either import AnyProblem, check_either
from jaxomni.model.network import Network
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, SolveError, require_whole, warn
from jaxomni.runtime.results import Shown
from jaxomni.sampling.paths import AnyLaw

PLANES, HINDSIGHT = "cutting-planes", "hindsight"
_SECONDS = 30.0
# Passes × periods of a quick bound, which takes a few seconds.
_QUICK = 2_500


@dataclass(frozen=True)
class LowerBound(Shown):
    """No rule has a lower mean cost under that distribution. `notes` say which rules, and why."""

    lower_bound: float
    method: str  # "cutting-planes", or "hindsight" where those do not apply
    passes: int
    seconds: float
    distribution: str
    interrupted: bool
    notes: tuple[str, ...]

    def gap(self, mean: float) -> float | None:
        """The share by which a rule with this mean cost is at most above the best possible rule.

        None unless the bound is above zero. A mean below the bound gives 0: beyond sampling error,
        it belongs to another problem or distribution.
        """
        return max(mean / self.lower_bound - 1, 0.0) if self.lower_bound > 0 else None

    def to_dict(self) -> dict:
        return {**vars(self), "notes": list(self.notes)}


def lower_bound(
    problem: AnyProblem,
    *,
    seconds: float | None = None,
    passes: int | None = None,
    seed: int = 0,
    distribution: str = "default",
    progress: Progress | None = None,
) -> LowerBound:
    r"""A mean cost that no rule which does not see the future can beat, by cutting planes.

    The cost to go obeys $V_t(s) = E \min_x \left[c_t(s, z, x) + V_{t+1}(s')\right]$, with gates and
    space limits relaxed, and planes are laid under each $V_t$. The bound is valid whenever it
    stops, and Ctrl-C gives the bound so far.

    Args:
        problem: What is to be decided, as from `load_problem`.
        seconds: How long to work; 30, unless `passes` is given.
        passes: Stop after so many. With a seed, that always gives the same bound.
        seed: The same seed gives the same result.
        distribution: One of `DISTRIBUTIONS`, or "count".
        progress: Called now and then with the work done and its total.

    Returns:
        The `lower_bound`, its `method`, and `gap(mean)`.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("shop"))
        >>> round(jo.lower_bound(problem, passes=20).lower_bound, -2)
        35500.0
    """
    check_either(problem)
    problem, start = to_numpy(problem), time.monotonic()
    require_whole("seed", seed, 0, limits.SEED)
    if passes is not None:
        require_whole("passes", passes, 0, limits.PASSES)
    if seconds is not None and not (isinstance(seconds, int | float) and 0 <= seconds < math.inf):
        raise InputError(f"seconds is {seconds!r}: give a number of 0 or more.")
    if reason := too_large(problem):
        raise InputError(reason)
    law = make_law(problem, distribution)
    if reason := _why_hindsight(problem, law):
        return _by_hindsight(problem, reason, seed, distribution, progress, start)
    allowed = seconds if seconds is not None else _SECONDS if passes is None else math.inf
    most = limits.PASSES if passes is None else passes
    try:
        search = Passes(
            network_chain(problem, law) if isinstance(problem, Network) else chain_of(problem, law),
            seed,
        )
    except SolveError as error:
        reason = str(error)
        if error.status == "unbounded":
            reason = "with this costs.salvage, buying pays without limit, space aside. Lower it."
            reason = FREE_GOODS if problem.warm_up else reason
        raise SolveError(f"There is no lower bound: {reason}", error.status) from None
    done, interrupted = 0, False
    try:
        while done < most and (spent := time.monotonic() - start) < allowed:
            share = max(spent / allowed, done / most)
            if progress:
                progress(int(1000 * share), 1000)
            # If HiGHS gives up on a pass, the SDDP cuts found so far still hold.
            with contextlib.suppress(SolveError):
                search.run()
            done += 1
    except KeyboardInterrupt:
        interrupted = True
    notes = ["It bounds the mean cost of every rule that does not see the future, gated or not."]
    if isinstance(problem, Network):
        notes = ["It bounds the gated mean cost of every rule that does not see the future."]
    if problem._limits_space:
        notes.append(
            "It leaves the space limits out, so it also bounds rules that overflow. For rules that "
            "keep them, hindsight may be the higher bound."
        )
    spent = time.monotonic() - start
    notes += left_out(problem)
    found = LowerBound(search.bound, PLANES, done, spent, distribution, interrupted, tuple(notes))
    if isinstance(problem, Network) and not interrupted:
        # With few passes or many points, cuts on coarse cells can stay below it.
        with contextlib.suppress(SolveError):
            reason = f"Cutting planes reached only {search.bound:,.6g} in {done:,} passes."
            other = _by_hindsight(problem, reason, seed, distribution, None, start)
            return max(found, other, key=lambda one: one.lower_bound)
    return found


def quick_bound(problem: AnyProblem, seed: int, distribution: str | None) -> LowerBound | None:
    """On a small budget, for other commands. None where there is none to be had."""
    reason = too_large(problem)
    if reason or distribution is None:
        reason = reason or "it needs a distribution, and given paths of demand are none."
        warn(f"There is no lower bound: {reason}")
        return None
    passes = min(max(_QUICK // problem.periods, 5), 150)
    try:
        found = lower_bound(problem, passes=passes, seed=seed, distribution=distribution)
    except SolveError as error:
        warn(str(error))
        return None
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def judged(bound: LowerBound | None, mean: float) -> dict:
    """The keys that a result with this mean gains from a bound."""
    return (
        {} if bound is None else {"lower_bound": bound.lower_bound, "gap_to_best": bound.gap(mean)}
    )


def too_large(problem: AnyProblem) -> str | None:
    if isinstance(problem, Network):
        return None
    if problem.periods > limits.BOUND_PERIODS:
        return (
            f"periods is {problem.periods}, and the lower bound takes at most "
            f"{limits.BOUND_PERIODS}. Shorten the horizon, or use hindsight."
        )
    if isinstance(problem.demand, Demand) and state_size(problem) > limits.BOUND_STATE:
        return (
            f"A period hands {state_size(problem)} numbers on to the next, and the lower bound "
            f"takes at most {limits.BOUND_STATE}. Shorten the lead times, shelf.life or "
            "demand.impulse, or use hindsight."
        )
    return None


def _why_hindsight(problem: AnyProblem, law: AnyLaw) -> str | None:
    if isinstance(problem, Network):
        return why_no_cuts(problem)
    needed = "Cutting planes need periods that are drawn independently, but"
    if not isinstance(problem.demand, Demand):
        return f"{needed} demand is in the general form."
    tied = getattr(law, "outline", None) is not None
    return f"{needed} the support ties them together." if tied else None


def _by_hindsight(
    problem: AnyProblem,
    reason: str,
    seed: int,
    distribution: str,
    progress: Progress | None,
    start: float,
) -> LowerBound:
    draws: dict = {"paths": affordable_paths(problem), "seed": seed, "distribution": distribution}
    rules = "every rule that keeps the space limits"
    if isinstance(problem, Network):
        # Overflow costs nothing, so a trained rule could beat a bound that kept those limits.
        capacity = replace(problem.capacity, points=problem.capacity.points + np.inf)
        problem, rules = replace(problem, capacity=capacity), "every gated rule"
    best = hindsight(problem, **draws, progress=progress)
    notes = (
        f"{reason} So this is the low end of hindsight's 95% interval.",
        f"It bounds the mean cost of {rules}.",
        *best.notes,
    )
    spent = time.monotonic() - start
    return LowerBound(best.interval[0], HINDSIGHT, 0, spent, distribution, False, notes)
