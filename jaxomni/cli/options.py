"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProblemPath = Annotated[Path, Argument(metavar="PROBLEM", help="A problem or network file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Paths = Annotated[int, Option(help="Number of simulated demand paths.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Sampler = Annotated[str, Option(help="sobol, antithetic or random.")]
Distribution = Annotated[
    str, Option(help="default, uniform, truncated-normal, two-point, student-t, normal or count.")
]
Demands = Annotated[
    Path | None,
    Option(metavar="CSV", help="Your own demand: a path a row, period by period, no header."),
]
Gates = Annotated[
    bool, Option("--gates/--no-gates", help="Cut decisions to what can really be done.")
]
Reactive = Annotated[
    bool, Option("--reactive", help="Let OSHDS and delay respond to this period's demand.")
]
Memory = Annotated[
    int | None, Option(help="Decide from the last K periods only; 0 is a fixed plan.", metavar="K")
]
Method = Annotated[
    str, Option(help="The robust rule's solver: cone, jax, or auto for whichever is faster.")
]
Float64 = Annotated[bool, Option("--float64", help="Simulate in double precision.")]
Folder = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Write JSON, CSV and an HTML report here.")
]
Device = Annotated[str | None, Option(help="cpu, gpu or tpu; by default the best that JAX finds.")]
LowerBound = Annotated[bool, Option(help="Say how far at most the best possible rule is below.")]
WorstCase = Annotated[bool, Option("--worst-case", help="Search for each rule's worst case too.")]
Radius = Annotated[
    float | None,
    Option(metavar="R", help="The worst case's paths differ from --demands by R units on average."),
]
