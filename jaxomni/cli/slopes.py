"""sensitivity and sweep."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import jaxomni as jo
from jaxomni.cli import options as opt
from jaxomni.cli.output import show
from jaxomni.cli.runtime import opened, progress_bar
from jaxomni.files.csv_out import write_csv
from jaxomni.files.writing import check_output
from jaxomni.runtime.errors import InputError

_MOST_POINTS = 1000


def sensitivity(
    path: opt.ProblemPath,
    of: Annotated[
        str | None, Option(help="bound, or simulated (the default given a rule).")
    ] = None,
    rule: Annotated[
        Path | None, Option("--rule", metavar="RULE", help="Simulate this, not the robust rule.")
    ] = None,
    check: Annotated[
        bool, Option("--check", help="Compare with one-sided differences, and mark kinks.")
    ] = False,
    reoptimise: Annotated[
        bool, Option("--reoptimise", help="Let the robust rule follow each parameter.")
    ] = False,
    reactive: opt.Reactive = False,
    memory: opt.Memory = None,
    method: opt.Method = "auto",
    paths: opt.Paths = 16_384,
    seed: opt.Seed = 0,
    sampler: opt.Sampler = "sobol",
    distribution: opt.Distribution = "default",
    gates: opt.Gates = True,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Show what each parameter does to the bound or to simulated cost."""
    with opened(path, device=device) as problem, progress_bar("Differentiating"):
        result = jo.sensitivities(
            problem,
            jo.load_rule(rule, problem) if rule else None,
            of=of,
            check=check,
            reoptimise=reoptimise,
            reactive=reactive,
            memory=memory,
            method=method,
            paths=paths,
            seed=seed,
            sampler=sampler,
            distribution=distribution,
            gated=gates,
        )
    from jaxomni.report.sensitivity import sensitivity_tables

    show(result.to_dict(), sensitivity_tables(result), as_json)


def sweep(
    path: opt.ProblemPath,
    over: Annotated[
        str, Option(metavar="NAME=FIRST:LAST:COUNT", help="Such as alpha=0:0.5:6, or spread=1,2,4.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write sweep.csv and sweep.png here; or name a .csv or .png."),
    ] = None,
    reactive: opt.Reactive = False,
    memory: opt.Memory = None,
    method: opt.Method = "auto",
    paths: opt.Paths = 16_384,
    seed: opt.Seed = 0,
    device: opt.Device = None,
    as_json: opt.Json = False,
) -> None:
    """Solve and simulate along one parameter."""
    name, values = _range(over)
    stem = out and (out if out.suffix in (".csv", ".png") else out / "sweep")
    if stem:
        check_output(stem.with_suffix(".csv"), path)
    with opened(path, device=device) as problem, progress_bar("Sweeping") as progress:
        result = jo.sweep(
            problem,
            name,
            values,
            reactive=reactive,
            memory=memory,
            method=method,
            paths=paths,
            seed=seed,
            progress=progress,
        )
    from jaxomni.report.sweep import sweep_tables

    if stem:
        from jaxomni.report.style import save_figure

        write_csv(stem.with_suffix(".csv"), result.rows())
        save_figure(jo.plot_sweep(result), stem.with_suffix(".png"))
    show(result.to_dict(), sweep_tables(result), as_json)


def _range(text: str) -> tuple[str, list[float]]:
    name, _, spec = text.partition("=")
    try:
        if ":" in spec:
            first, last, count = spec.split(":")
            size = int(count) if int(count) <= _MOST_POINTS else 0
            gap = (float(last) - float(first)) / max(size - 1, 1)
            values = [float(f"{float(first) + i * gap:.12g}") for i in range(size)]
        else:
            values = [float(value) for value in spec.split(",")]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(
            f"--over is '{text}': write NAME=FIRST:LAST:COUNT with a count from 1 to "
            f"{_MOST_POINTS}, such as alpha=0:0.5:6, or list the values, such as spread=1,2,4."
        )
    return name.strip(), values
