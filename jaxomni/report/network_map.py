"""A network drawn, with mean flows on its lanes and service at its points."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxomni.model.graph import SUPPLIER, Graph
from jaxomni.model.network import Network
from jaxomni.network.echelons import echelons_of
from jaxomni.report.style import BLUE, VERMILION, literal, new_figure
from jaxomni.report.tables import number, percent
from jaxomni.runtime.errors import InputError
from jaxomni.shop.result import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.transforms import Transform

    from jaxomni.analysis.overview import Overview

# With more lanes, only their widths show the flows.
_MOST_LABELS = 16
# With more points in a column, each takes one line, and arrows end at its left.
_MOST_BOXES = 8


def plot_network(network: Network, simulation: Simulation) -> "Figure":
    """A network, with the units that its lanes send in a period and the service at its points.

    Args:
        network: As from `load_problem`.
        simulation: Of a rule on it.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> network = jo.load_problem(jo.example("warehouse"))
        >>> found = jo.simulate(network, jo.EchelonRule.start(network), paths=256)
        >>> len(jo.plot_network(network, found).axes)
        1
    """
    if (
        not isinstance(network, Network)
        or tuple(getattr(simulation, "by_lane", ())) != network.lanes
    ):
        raise InputError("Give a network, and a simulation of that network.")
    graph, places = network.graph, _places(network.graph)
    rows = np.unique(places[:, 0], return_counts=True)[1].max()
    figure = new_figure(height=max(3.0, 0.9 + rows * (1.0 if rows <= _MOST_BOXES else 0.3)))
    axes, boxes = figure.subplots(), []
    axes.set(xlim=(-0.3, places[:, 0].max() + 0.6 + 0.6 * (rows > _MOST_BOXES)), ylim=(1, 0))
    axes.set_axis_off()
    labels = [_label(name, x, rows > _MOST_BOXES) for name, x in simulation.by_point.items()]
    side = "left" if rows > _MOST_BOXES else "center"
    for (x, y), label in zip(places, [*labels, "Suppliers"], strict=True):
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "grey"}
        drawn = label != "Suppliers" or SUPPLIER in graph.sender
        text = axes.text(x, y, label, ha=side, va="center", fontsize=8, bbox=box, visible=drawn)
        boxes.append(text.get_bbox_patch())
    flows = np.array([lane["units_per_period"] for lane in simulation.by_lane.values()])
    _draw_lanes(axes, graph, places, boxes, flows)
    axes.plot([], [], color=BLUE, label="Lane")
    axes.plot([], [], color=VERMILION, linestyle="--", label="Rescue lane")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _places(graph: Graph) -> np.ndarray:
    """Each point's, and last the suppliers'. A column holds those equally many hops from them."""
    depths = np.append(np.bincount(np.concatenate(echelons_of(graph).members)), 0)
    heights = np.zeros(len(depths))
    for depth in np.unique(depths):
        count = np.sum(depths == depth)
        heights[depths == depth] = (np.arange(count) + 0.5) / count
    return np.column_stack([depths, heights])


def _label(name: str, point: dict, one_line: bool) -> str:
    lines = [literal(name[:24]) + "…" * (len(name) > 24), f"holds {number(point['mean_stock'])}"]
    if point["fill_rate"] is not None:
        lines.append(f"{percent(point['fill_rate'])} met")
    return (", " if one_line else "\n").join(lines)


def _draw_lanes(
    axes: "Axes", graph: Graph, places: np.ndarray, boxes: list, flows: np.ndarray
) -> None:
    from matplotlib.patches import FancyArrowPatch

    seen: list[tuple[int, int]] = []
    for route, flow in zip(graph.routes, flows, strict=True):
        ends = route.sender, route.receiver
        start, end = places[list(ends)]
        # Lanes with the same ends bend apart, and one within a column bends round its points.
        bend = 0.25 * seen.count(ends) + 0.6 * (start[0] == end[0])
        seen.append(ends)
        if len(flows) > _MOST_LABELS:
            # To the left, away from the points' labels.
            bend *= -0.25 if start[0] == end[0] and end[1] < start[1] else 0.25
        colour = VERMILION if route.rescue else BLUE
        arrow = FancyArrowPatch(
            start,
            end,
            patchA=boxes[route.sender],
            patchB=boxes[route.receiver],
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=10,
            color=colour,
            linestyle="--" if route.rescue else "-",
            linewidth=0.5 + 3 * np.sqrt(max(flow, 0) / (flows.max() or 1)),
            zorder=4,
        )
        axes.add_patch(arrow)
        if len(flows) <= _MOST_LABELS:
            axes.annotate(
                number(flow),
                (0, 0),
                xycoords=partial(_middle, axes, arrow),
                ha="center",
                va="center",
                fontsize=8,
                color=colour,
                bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"},
                zorder=5,
            )


def _middle(axes: "Axes", arrow: "Patch", _: object) -> "Transform":
    """To the middle of its curve, which is known only when it is drawn."""
    from matplotlib.transforms import Affine2D

    start, control, end = axes.transData.transform(np.asarray(arrow.get_path().vertices)[:3])
    return Affine2D().translate(*(start + 2 * control + end) / 4)


def _of_run(result: "Overview") -> "Figure":
    return plot_network(result.problem, result.simulation)  # type: ignore[arg-type]


MAP = (
    "The network",
    "Under the rule named at the top. Lanes show the units sent in an average period; points, "
    "their mean stock and the demand met on time.",
    _of_run,
)
