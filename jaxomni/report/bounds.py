"""How good a rule is, and how bad it can get."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.bounds.lower import HINDSIGHT, LowerBound
from jaxomni.bounds.worst_case import Stress
from jaxomni.report.contents import Contents
from jaxomni.report.simulation import KIND_NAMES
from jaxomni.report.style import (
    BLUE,
    GREEN,
    PURPLE,
    VERMILION,
    literal,
    new_figure,
    tidy,
    whole_ticks,
)
from jaxomni.report.tables import Table, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxomni.analysis.comparison import Comparison
    from jaxomni.analysis.overview import Overview

FOUND = (
    "The worst case found is the mean cost under one distribution that has the problem's moments "
    "and support, or with a radius lies near the given paths. The true worst case may be higher."
)
_SHOWN = 5


def at_most(name: str, mean: float, bound: LowerBound | None) -> str:
    if bound is None or (gap := bound.gap(mean)) is None:
        return ""
    return f"{name} is at most {percent(gap, 2)} above the best possible rule."


def lower_bound_tables(result: LowerBound) -> list[Table]:
    rows = [["Lower bound", number(result.lower_bound)], ["Method", result.method]]
    rows += [["Passes", f"{result.passes:,}"]] * (result.method != HINDSIGHT)
    rows += [["Seconds", f"{result.seconds:.1f}"], ["Distribution", result.distribution]]
    notes = ["Stopped early; the bound holds all the same."] * result.interrupted
    return [Table("What no rule can beat", ["", "Value"], rows, " ".join([*notes, *result.notes]))]


def stress_tables(result: Stress) -> list[Table]:
    rows = [["Ordinary mean", number(result.mean)], ["Worst case found", number(result.worst_case)]]
    if result.bound is not None:
        rows.append(["Guarantee, without gates", number(result.bound)])
    note = " ".join([_meaning(result), _tightness(result), *result.notes]).replace("  ", " ")
    kinds = [
        [KIND_NAMES[row["kind"]], *map(number, (usual, worst, round(worst - usual, 2)))]
        for row in result.rows()
        if (usual := row["ordinary"], worst := row["worst_case"]) != (0, 0)
    ]
    demand, usual_paths = (
        np.asarray(result.trajectories.demand).sum((1, 2)),
        result.ordinary.trajectories,
    )
    assert usual_paths is not None
    paths = [
        [
            _path_name(result, k),
            _weight(result.weights[k]),
            number(result.costs[k]),
            number(demand[k]),
        ]
        for k in _costliest(result)
    ]
    paths.append(
        ["Ordinary", "", number(result.mean), number(float(usual_paths.demand.sum((1, 2)).mean()))]
    )
    return [
        Table(f"Mean cost, {'gated' if result.gated else 'ungated'}", ["", "Cost"], rows, note),
        Table("Where the cost arises", ["Kind", "Ordinary", "Worst case", "Rise"], kinds),
        Table("The costliest paths", ["Path", "Weight", "Cost", "All demand"], paths),
    ]


def _path_name(result: Stress, k: int) -> str:
    row = f"Row {k + 1}"
    return row if result.origins is None else f"{row}, from your row {result.origins[k] + 1}"


def _weight(share: float) -> str:
    return percent(share, 2) if share >= 1e-4 else f"1 in {1 / share:,.0f}"


def _meaning(result: Stress) -> str:
    if result.radius is None:
        return FOUND
    return (
        "The worst case found is the mean cost under one distribution whose paths differ from the "
        f"given ones by at most {number(result.radius)} units on average, summed over a path. "
        "The true worst case may be higher."
    )


def _tightness(result: Stress) -> str:
    if result.bound is None:
        return ""
    if result.gated:
        above = (
            "It is above the guarantee, which"
            if result.worst_case > result.bound
            else "The guarantee"
        )
        return f"{above} does not cover gated cost; --no-gates shows how tight it is."
    slack = max(result.bound - result.worst_case, 0)
    share = f" ({percent(slack / abs(result.bound), 2)})" if result.bound else ""
    return f"The guarantee is at most {number(round(slack, 2))}{share} above the true worst case."


def _costliest(result: Stress) -> np.ndarray:
    """Among those with weight enough to matter. Near given paths, a rare one may matter most."""
    if result.radius is not None:
        return np.argsort(-result.costs)[:_SHOWN]
    weighty = np.flatnonzero(result.weights >= 0.05 / len(result.weights))
    return weighty[np.argsort(-result.costs[weighty])[:_SHOWN]]


def plot_stress(result: Stress) -> "Figure":
    """The costliest paths of the worst distribution, over the range of ordinary ones.

    Args:
        result: Of `stress`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> len(jo.plot_stress(jo.stress(problem, rule)).axes)
        3
    """
    figure, usual = new_figure(height=6), result.ordinary.trajectories
    assert usual is not None
    grid, chosen = figure.subplots(3, sharex=True), _costliest(result)
    periods = np.arange(1, usual.cost.shape[1] + 1)
    for axes, name, words in zip(
        grid,
        ("demand", "stock", "cost"),
        ("Demand (units)", "Net stock (units)", "Cost"),
        strict=True,
    ):
        ordinary, worst = (
            np.atleast_3d(getattr(p, name)).sum(2) for p in (usual, result.trajectories)
        )
        low, high = np.quantile(ordinary, [0.05, 0.95], axis=0)
        edges = np.append(periods, periods[-1] + 1) - 0.5
        axes.stairs(
            high,
            edges,
            baseline=low,
            fill=True,
            color=BLUE,
            alpha=0.25,
            label="90% of ordinary paths",
        )
        lines = axes.plot(periods, worst[chosen].T, color=VERMILION, linewidth=1, marker=".")
        lines[0].set_label(f"the {len(chosen)} costliest paths")
        axes.use_sticky_edges = False
        if 0 < (usual_size := np.abs([low, high]).max()) < np.abs(worst[chosen]).max() / 10:
            axes.set_yscale("symlog", linthresh=usual_size)
        tidy(axes, "Period" * (name == "cost"), words)
    whole_ticks(grid[-1].xaxis, 10)
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def plot_bounds(result: "Comparison | Overview") -> "Figure":
    """For each rule, on one axis: hindsight, the lower bound, its mean, the worst case found and
    its guarantee, as far as they were worked out.

    Args:
        result: Of `run` or `compare`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_bounds(jo.run(problem, train=False)).axes)
        1
    """
    hindsight, rules = result._standings()
    figure = new_figure(height=1.7 + 0.45 * len(rules))
    axes = figure.subplots()
    floor = result.lower_bound.lower_bound if result.lower_bound else None
    for words, value, colour, line in (
        ("Hindsight", hindsight, "grey", ":"),
        ("Lower bound", floor, GREEN, "--"),
    ):
        if value is not None:
            axes.axvline(value, color=colour, linestyle=line, label=f"{words}: {number(value)}")
    marks = (
        ("Mean", "o", BLUE),
        ("Worst case found", ">", VERMILION),
        ("Guarantee, without gates", "|", PURPLE),
    )
    table = np.array(list(rules.values()), float)
    axes.hlines(range(len(table)), table[:, 0], table[:, 1], color=VERMILION, alpha=0.4)
    for (words, marker, colour), values in zip(marks, table.T, strict=True):
        if np.isfinite(values).any():
            size: dict = {"markersize": 18, "markeredgewidth": 2.5} if marker == "|" else {}
            axes.plot(values, range(len(table)), marker, color=colour, label=words, **size)
    axes.set_yticks(range(len(rules)), [literal(name)[:40] for name in rules])
    axes.set_ylim(len(rules) - 0.5, -0.5)
    tidy(axes, "Mean cost (currency)", "", "x")
    axes.locator_params(axis="x", nbins=6)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


STANDINGS = (
    "How good, and how bad",
    "The best possible rule lies between the lower bound and the lowest mean.",
    plot_bounds,
)


def of_stress(result: Stress) -> Contents:
    lead = [
        f"This rule ordinarily costs {number(result.mean)} on average. Under the worst "
        f"distribution found it costs {number(result.worst_case)}.",
        *filter(None, [_tightness(result)]),
    ]
    plot = "The costliest paths", "All channels, or points, are summed.", plot_stress
    paths = "factors.csv" if result.radius is None else "worst-demands.csv"
    notes = [_meaning(result), *result.notes, f"{paths} and weights.csv hold that distribution."]
    sheets = {"costs": result.rows()}
    return Contents(
        "stress", "The worst case found", lead, [plot], notes, result.ordinary.seed, sheets
    )
