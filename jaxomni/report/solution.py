"""The robust rule: its orders, its bound and its weights."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.report.style import new_figure, whole_ticks
from jaxomni.report.tables import Table, number
from jaxomni.robust.solving import Solution
from jaxomni.rules.affine import DECISIONS, AffineRule
from jaxomni.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    # These load pandas and the optimisers, which printing a solution should not wait for.
    from jaxomni.analysis.overview import Overview
    from jaxomni.planning.planner import Plan


GUARANTEE = (
    "The bound is a guarantee on the rule's ungated mean cost, for every distribution with the "
    "problem's moments and support. Gated cost can exceed it."
)


def orders_table(orders: dict[str, float], channels: Sequence[str], title: str) -> Table:
    heading = "Channel" if tuple(orders) == CHANNELS else "Lane"
    return Table(title, [heading, "Units"], [[name, number(orders[name])] for name in channels])


def solution_tables(solution: Solution, channels: Sequence[str]) -> list[Table]:
    rows = [
        ["Robust bound", number(solution.bound)],
        ["Status", solution.status],
        ["Method", solution.method],
    ]
    return [
        orders_table(solution.first_orders, channels, "First period's orders"),
        Table("Expected cost", ["", "Value"], rows, GUARANTEE),
    ]


def plot_rule(result: "AffineRule | Solution | Overview | Plan") -> "Figure":
    """The weight of each factor in each decision of an affine rule.

    Args:
        result: An affine rule; or of `run`, `plan` or `solve`, for its robust rule.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_rule(jo.solve(problem)).axes)
        2
    """
    source = getattr(result, "solution", result)
    rule = source.rule if isinstance(source, Solution) else source
    if not isinstance(rule, AffineRule):
        raise InputError("Only an affine rule has coefficients to plot.")
    weights = np.asarray(rule.coefficients)[:, :, 1:]
    lanes = tuple(source.first_orders) if isinstance(source, Solution) else CHANNELS
    if lanes != CHANNELS or weights.shape[1] != len(DECISIONS):
        raise InputError("This plot is of a shop's rule, and not a network's.")
    size = np.abs(weights).max() or 1.0
    rows = [row for row in range(5) if np.abs(weights[:, row]).max() > 1e-3 * size] or [0]
    figure = new_figure(height=1.1 + 1.25 * len(rows))
    grid = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    extent = (0.5, weights.shape[2] + 0.5, len(weights) + 0.5, 0.5)
    for axes, row in zip(grid, rows, strict=True):
        image = axes.imshow(
            weights[:, row], "RdBu", vmin=-size, vmax=size, aspect="auto", extent=extent
        )
        axes.set_title(DECISIONS[row], fontsize=10, loc="left")
        axes.set_ylabel("Period")
        whole_ticks(axes.yaxis, 3)
    grid[-1].set_xlabel("Demand surprise (factor number, in the order revealed)")
    whole_ticks(grid[-1].xaxis, 10)
    figure.colorbar(image, ax=grid, label="Units per unit of surprise")
    return figure


RULE = (
    "How the robust rule answers surprises",
    "Blue: more demand then means a larger decision now.",
    plot_rule,
)
