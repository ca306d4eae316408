"""A sweep along one parameter."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.analysis.sweeping import Sweep
from jaxomni.model.parameters import PARAMETERS
from jaxomni.report.style import BLUE, COST, ORANGE, new_figure, tidy
from jaxomni.report.tables import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sweep_tables(result: Sweep) -> list[Table]:
    rows = [
        [f"{p.value:g}", *map(number, (p.bound, p.slope, p.simulated, p.standard_error))]
        if p.status == "optimal"
        else [f"{p.value:g}", p.status, "", "", ""]
        for p in result.points
    ]
    columns = [result.parameter, "Bound", "Its slope", "Simulated, gated", "Standard error"]
    return [Table(PARAMETERS[result.parameter].words, columns, rows)]


def plot_sweep(result: Sweep) -> "Figure":
    """The bound with its tangents, and simulated cost, along the parameter.

    Args:
        result: Of `sweep`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_sweep(jo.sweep(problem, "std", [1, 2])).axes)
        1
    """
    figure = new_figure()
    axes = figure.subplots()
    solved = [point for point in result.points if point.status == "optimal"]
    x, bound, slope, simulated = np.array(
        [(p.value, p.bound, p.slope, p.simulated) for p in solved]
    ).T
    reach = 0.4 * (np.ptp(x) / (len(x) - 1) if len(x) > 1 else 0.1 * abs(x[0]) or 0.1)
    ends = np.array([[-reach], [reach]])
    tangents = axes.plot(x + ends, bound + slope * ends, color="black", linewidth=1)
    tangents[0].set_label("Tangent from the gradient")
    axes.plot(x, bound, "o", color=BLUE, label="Robust bound")
    axes.plot(x, simulated, "s--", color=ORANGE, label="Simulated cost, gated")
    failed = [point.value for point in result.points if point.status != "optimal"]
    for index, value in enumerate(failed):
        axes.axvline(value, color="grey", linestyle=":", label=None if index else "No solution")
    parameter = PARAMETERS[result.parameter]
    unit = "currency per unit" if result.parameter.endswith("_cost") else "units"
    unit = "factor" if parameter.key is None else "α" if result.parameter == "alpha" else unit
    tidy(axes, f"{parameter.words} ({unit})", COST)
    axes.legend(frameon=False)
    return figure
