"""train and compare."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxomni as jo
from jaxomni.cli import options as opt
from jaxomni.cli.output import finish, show
from jaxomni.cli.runtime import opened, progress_bar
from jaxomni.files.writing import check_output, is_stream
from jaxomni.runtime.errors import InputError

Distributions = Annotated[
    list[str] | None, Option("--distribution", help="Repeat it, or separate names by commas.")
]


def train(
    files: Annotated[
        list[Path], Argument(metavar="PROBLEM...", help="Problem files; several share one rule.")
    ],
    out: Annotated[Path, Option(metavar="RULE", help="Save the rule here.")],
    kind: Annotated[
        str, Option(help="affine, base-stock, piecewise, neural or reorder-point.")
    ] = "base-stock",
    stationary: Annotated[
        bool, Option("--stationary", help="The same numbers in every period, for any horizon.")
    ] = False,
    start: Annotated[
        Path | None, Option(metavar="RULE", help="Go on from this rule, whatever its kind.")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Optimiser steps: 1,200 to 6,000, by what is trained.")
    ] = None,
    batch: Annotated[
        int | None, Option(help="Paths per step: 256, or 4,096 for base-stock's worst case.")
    ] = None,
    cvar: Annotated[
        float | None, Option(metavar="LEVEL", help="Minimise CVaR at this level, such as 0.95.")
    ] = None,
    distribution: Distributions = None,
    alphas: Annotated[
        str | None, Option(metavar="A,B,..", help="Minimise the worst over these values of alpha.")
    ] = None,
    fill_rate: Annotated[
        str | None, Option(metavar="TARGET", help="Such as 0.98, or store=0.99,online=0.95.")
    ] = None,
    breakpoints: Annotated[
        str | None, Option(metavar="A,B,..", help="For piecewise: more, in standard deviations.")
    ] = None,
    worst_case: Annotated[
        bool, Option("--worst-case", help="Train against the worst distribution that fits.")
    ] = False,
    lower_bound: opt.LowerBound = False,
    resume: Annotated[
        bool, Option("--resume", help="Continue from RULE.checkpoint after an interrupt.")
    ] = False,
    demands: opt.Demands = None,
    validation: Annotated[
        Path | None, Option(metavar="CSV", help="Paths to choose by, not a fifth of --demands.")
    ] = None,
    test: Annotated[
        Path | None, Option(metavar="CSV", help="Paths to report on, not a fifth of --demands.")
    ] = None,
    radius: opt.Radius = None,
    paths: opt.Paths = 65_536,
    seed: opt.Seed = 0,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Train a rule through the gated simulator. With several distributions, the worst counts."""
    check_output(out, *files, demands, validation, test)
    saved = out.with_name(f"{out.name}.checkpoint")
    if is_stream(out) and resume:
        raise InputError(f"--resume needs --out to be a file, and {out} is a stream.")
    if saved.exists() and not resume:
        raise InputError(
            f"{saved}: is from training that did not finish. Add --resume to continue from it. To "
            "start afresh, remove it or give another --out."
        )
    with (
        _saying_how_to_resume(saved),
        opened(files[0], device=device) as problem,
        progress_bar("Training") as progress,
    ):
        from jaxomni.files.factors import load_demands
        from jaxomni.learning.baselines import starting_rule

        objective = jo.Objective(
            cvar,
            _names(distribution) or ("default",),
            _numbers("--alphas", alphas),
            _targets(fill_rate),
        )
        levels = _numbers("--breakpoints", breakpoints)
        rule: jo.AbstractRule | str = (
            jo.load_rule(start, None if stationary else problem) if start else kind
        )
        if levels and not start:
            rule = starting_rule(problem, kind, breakpoints=levels)
        result = jo.train(
            [problem, *map(jo.load_problem, files[1:])] if files[1:] else problem,
            rule,
            stationary=stationary,
            objective=objective,
            steps=steps,
            batch=batch,
            seed=seed,
            paths=paths,
            demands=load_demands(demands, problem),
            validation=load_demands(validation, problem),
            test=load_demands(test, problem),
            worst_case=worst_case,
            radius=radius,
            lower_bound=lower_bound,
            checkpoint=None if is_stream(out) else jo.CheckpointFile(saved, resume),
            progress=progress,
        )
    from jaxomni.report.network import echelon_table
    from jaxomni.report.training import rule_table, training_tables

    jo.save_rule(result.rule, out, problem)
    if not is_stream(out):
        saved.unlink(missing_ok=True)
    tables = training_tables(result, [str(file) for file in files])
    if isinstance(result.rule, jo.BaseStockRule | jo.ReorderPointRule):
        tables.append(rule_table(problem, result.rule))
    if isinstance(result.rule, jo.EchelonRule):
        tables.append(echelon_table(problem, result.rule))
    show(result.to_dict(), tables, as_json)


@contextlib.contextmanager
def _saying_how_to_resume(saved: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if saved.exists():
            print(f"Interrupted. Add --resume to continue from {saved}.", file=sys.stderr)
        raise


def compare(
    path: opt.ProblemPath,
    rules: Annotated[list[Path] | None, Argument(metavar="[RULE]...", help="Rule files.")] = None,
    distribution: Distributions = None,
    out: opt.Folder = None,
    baselines: Annotated[bool, Option(help="Include the untrained baselines.")] = True,
    worst_case: opt.WorstCase = False,
    radius: opt.Radius = None,
    lower_bound: opt.LowerBound = False,
    demands: opt.Demands = None,
    paths: opt.Paths = 4_096,
    seed: opt.Seed = 0,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Run rules and the robust rule on common paths, under several distributions."""
    if out:
        check_output(out, folder=True)
    files = rules or []
    stems = [file.stem for file in files]
    with opened(path, device=device) as problem, progress_bar("Comparing") as progress:
        from jaxomni.analysis.comparison import USUAL_DISTRIBUTIONS
        from jaxomni.files.factors import load_demands

        result = jo.compare(
            problem,
            {
                f.stem if stems.count(f.stem) == 1 else str(f): jo.load_rule(f, problem)
                for f in files
            },
            distributions=_names(distribution) or USUAL_DISTRIBUTIONS,
            baselines=baselines,
            paths=paths,
            demands=load_demands(demands, problem),
            worst_case=worst_case,
            radius=radius,
            lower_bound=lower_bound,
            seed=seed,
            progress=progress,
        )
    finish(result, out, as_json)


def _names(values: list[str] | None) -> tuple[str, ...]:
    return tuple(name.strip() for value in values or () for name in value.split(","))


def _numbers(option: str, text: str | None) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(",")) if text else ()
    except ValueError:
        raise InputError(f"{option} is '{text}': give numbers, separated by commas.") from None


def _targets(text: str | None) -> float | dict[str, float] | None:
    try:
        if text and "=" in text:
            pairs = (part.split("=") for part in text.split(","))
            return {name.strip(): float(value) for name, value in pairs}
        return float(text) if text else None
    except ValueError:
        raise InputError(
            f"--fill-rate is '{text}': write 0.98, or store=0.99,online=0.95."
        ) from None
