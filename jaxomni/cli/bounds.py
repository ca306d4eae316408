"""lower-bound and stress."""

from pathlib import Path
from typing import Annotated

from typer import Option

import jaxomni as jo
from jaxomni.cli import options as opt
from jaxomni.cli.output import finish
from jaxomni.cli.runtime import opened, progress_bar
from jaxomni.files.writing import check_output


def lower_bound(
    path: opt.ProblemPath,
    seconds: Annotated[
        float | None, Option(metavar="S", help="How long to work: 30, unless --passes is given.")
    ] = None,
    passes: Annotated[
        int | None, Option(metavar="N", help="Stop after so many, for a repeatable result.")
    ] = None,
    distribution: opt.Distribution = "default",
    seed: opt.Seed = 0,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Find a cost that no rule can beat. Ctrl-C gives the bound so far."""
    with opened(path, device=device) as problem, progress_bar("Raising the bound") as progress:
        result = jo.lower_bound(
            problem,
            seconds=seconds,
            passes=passes,
            seed=seed,
            distribution=distribution,
            progress=progress,
        )
    finish(result, None, as_json)


def stress(
    path: opt.ProblemPath,
    rule: Annotated[Path, Option("--rule", metavar="RULE", help="A rule file.")],
    gates: opt.Gates = True,
    demands: opt.Demands = None,
    radius: opt.Radius = None,
    out: opt.Folder = None,
    paths: Annotated[int, Option(help="How many weighted paths make up the distribution.")] = 512,
    steps: Annotated[int, Option(help="Steps of the search.")] = 1_500,
    seed: opt.Seed = 0,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Find the worst distribution for a rule, among those that fit the problem or are near data."""
    if out:
        check_output(out, folder=True)
        if demands and (out / "worst-demands.csv").exists():
            check_output(out / "worst-demands.csv", demands)
    with opened(path, device=device) as problem, progress_bar("Searching") as progress:
        from jaxomni.files.factors import load_demands

        result = jo.stress(
            problem,
            jo.load_rule(rule, problem),
            gated=gates,
            paths=paths,
            steps=steps,
            demands=load_demands(demands, problem),
            radius=radius,
            seed=seed,
            progress=progress,
        )
    finish(result, out, as_json)
