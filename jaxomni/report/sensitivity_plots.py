"""Plots of what the parameters do."""

import numpy as np
from matplotlib.figure import Figure

from jaxomni.analysis.overview import Overview
from jaxomni.analysis.sensitivity import Sensitivities
from jaxomni.analysis.sweeping import Sweep
from jaxomni.errors import InputError
from jaxomni.model.parameters import PARAMETERS
from jaxomni.report.style import BLUE, COST, ORANGE, new_figure, tidy
from jaxomni.report.tables import number


def plot_sweep(result: Sweep) -> Figure:
    """The bound with its tangents, and simulated cost, along the parameter."""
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


def plot_tornado(result: Sensitivities | Overview) -> Figure:
    """What 10% more or less of each parameter would do, by its slope."""
    slopes = result.sensitivities if isinstance(result, Overview) else result
    if slopes is None:
        raise InputError("This run left out its sensitivities.")
    names = [name for name in slopes.ranked() if abs(slopes.elasticities[name] or 0) > 1e-7]
    change = np.array([slopes.elasticities[name] for name in names], float) * abs(slopes.value) / 10
    figure = new_figure(height=1.4 + 0.28 * len(names))
    axes, labels = figure.subplots(), [PARAMETERS[name].words for name in names]
    bars = axes.barh(labels, change, color=ORANGE, label="10% more")
    axes.bar_label(bars, [number(value) for value in change], padding=3, fontsize=8)
    axes.barh(labels, -change, color=BLUE, label="10% less")
    axes.invert_yaxis()
    axes.margins(x=0.15)
    tidy(
        axes,
        f"Change in {'the bound' if slopes.of == 'bound' else 'mean cost'} (currency)",
        "Parameter",
        "x",
    )
    axes.legend(frameon=False, loc="lower right")
    return figure
