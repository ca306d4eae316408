"""run, solve and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import jaxomni as jo
from jaxomni.cli import options as opt
from jaxomni.cli.output import finish, show
from jaxomni.cli.runtime import opened, progress_bar
from jaxomni.files.writing import check_output
from jaxomni.runtime.errors import warn

if TYPE_CHECKING:
    pass


def run(
    path: opt.ProblemPath,
    out: opt.Folder = None,
    paths: opt.Paths = 65_536,
    seed: opt.Seed = 0,
    reactive: opt.Reactive = False,
    memory: opt.Memory = None,
    method: opt.Method = "auto",
    distribution: opt.Distribution = "default",
    hindsight: Annotated[bool, Option(help="Judge the rules against hindsight.")] = True,
    sensitivities: Annotated[bool, Option(help="Differentiate the bound.")] = True,
    train: Annotated[bool, Option(help="Train a base-stock or reorder-point rule too.")] = True,
    lower_bound: opt.LowerBound = True,
    worst_case: opt.WorstCase = False,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Do the whole job: solve, simulate, hindsight, sensitivities and a trained rule."""
    if out:
        check_output(out, folder=True)
    with opened(path, device=device) as problem, progress_bar("Solving, simulating and training"):
        overview = jo.run(
            problem,
            paths=paths,
            seed=seed,
            reactive=reactive,
            memory=memory,
            method=method,
            distribution=distribution,
            hindsight=hindsight,
            sensitivities=sensitivities,
            train=train,
            lower_bound=lower_bound,
            worst_case=worst_case,
            trajectories=512 if out else 0,
        )
    finish(overview, out, as_json)


def solve(
    path: opt.ProblemPath,
    out: Annotated[Path | None, Option(metavar="RULE", help="Save the rule here.")] = None,
    reactive: opt.Reactive = False,
    memory: opt.Memory = None,
    method: opt.Method = "auto",
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Find the robust linear order policy and its bound on expected cost."""
    if out:
        check_output(out, path)
    with opened(path, device=device) as problem, progress_bar("Solving") as progress:
        from jaxomni.robust.form import RuleForm
        from jaxomni.robust.methods import Approach
        from jaxomni.robust.solving import solve_by

        approach = Approach(method, progress=progress)
        solution = solve_by(problem, RuleForm(reactive, memory), approach)
    from jaxomni.report.solution import solution_tables

    if out:
        jo.save_rule(solution.rule, out, problem)
    names = problem.lanes if isinstance(problem, jo.Network) else problem.channels
    show(solution.to_dict(), solution_tables(solution, names), as_json)


def simulate(
    path: opt.ProblemPath,
    rule: Annotated[Path, Option("--rule", metavar="RULE", help="A rule file.")],
    paths: opt.Paths = 65_536,
    seed: opt.Seed = 0,
    gates: opt.Gates = True,
    sampler: opt.Sampler = "sobol",
    distribution: opt.Distribution = "default",
    factors: Annotated[
        Path | None, Option(metavar="CSV", help="Your own surprises: a path a row, no header.")
    ] = None,
    demands: opt.Demands = None,
    hindsight: Annotated[
        bool, Option("--hindsight", help="Also solve each path with hindsight.")
    ] = False,
    details: Annotated[
        bool, Option(help="Also give cost by kind, fill rates and cuts, which takes longer.")
    ] = True,
    float64: opt.Float64 = False,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Estimate a rule's cost and service by Monte Carlo."""
    if (factors or demands) and (distribution, sampler, paths) != ("default", "sobol", 65_536):
        warn("--paths, --sampler and --distribution are not used with paths of your own.")
    with opened(path, float64, device) as problem:
        from jaxomni.files.factors import load_demands, load_factors
        from jaxomni.report.simulation import simulation_tables
        from jaxomni.report.tables import Table, interval, number

        given = load_factors(factors, problem.demand.n_factors) if factors else None
        draws: dict = {"paths": paths, "seed": seed, "sampler": sampler, "factors": given}
        draws |= {"distribution": distribution, "demands": load_demands(demands, problem)}
        decisions = jo.load_rule(rule, problem)
        if hindsight:
            with progress_bar("Hindsight") as progress:
                best = jo.hindsight(problem, **draws, progress=progress)
        with progress_bar("Simulating") as progress:
            result = jo.simulate(
                problem, decisions, **draws, gated=gates, details=details, progress=progress
            )

    numbers, tables = result.to_dict(), simulation_tables(result)
    if factors or demands:
        numbers["costs"] = result.costs
    if hindsight:
        excess = best.excess(result)
        numbers |= {"hindsight": best.mean, "excess_over_hindsight": excess.to_dict()}
        numbers |= {"notes": list(best.notes)} if best.notes else {}
        rows = [[n, number(e.mean), interval(e)] for n, e in (("Cost", best), ("Excess", excess))]
        tables.append(
            Table("With hindsight", ["", "Mean", "95% interval"], rows, " ".join(best.notes))
        )
        if factors or demands:
            numbers["hindsight_costs"] = best.costs
    show(numbers, tables, as_json)
