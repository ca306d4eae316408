"""A simulation: its cost, its service, and its paths."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.network.measures import NetworkDetails
from jaxomni.report.contents import counted
from jaxomni.report.network import network_tables
from jaxomni.report.style import (
    BLUE,
    COLOURS,
    COST,
    GREEN,
    SKY,
    VERMILION,
    new_figure,
    tidy,
    whole_ticks,
)
from jaxomni.report.tables import Table, interval, number, percent
from jaxomni.runtime.errors import InputError
from jaxomni.shop.result import Simulation
from jaxomni.shop.state import Trajectories

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxomni.analysis.overview import Overview
    from jaxomni.learning.result import Training
    from jaxomni.planning.planner import Plan

    Simulated = Simulation | Overview | Plan | Training


KIND_NAMES = {
    "order": "Purchases",
    "transfer": "Transfers",
    "rescue": "Rescues",
    "oshds": "OSHDS shipments",
    "delay": "Delayed deliveries",
    "holding": "Holding",
    "backlog": "Backlog",
    "salvage": "Salvage",
    "lost": "Lost sales",
    "waste": "Waste",
    "fixed": "Fixed costs",
}
_SHELF_NAMES = {
    "units_lost": "Units lost",
    "units_wasted": "Units wasted",
    "orders_placed": "Orders placed",
}


def _simulation(result: "Simulated") -> Simulation:
    return result if isinstance(result, Simulation) else result.simulation


def drawn_note(result: Simulation) -> str:
    world = "gated" if result.gated else "ungated"
    if result.sampler == "given":
        return f"{counted(result.paths, 'given path')}, {world}."
    return (
        f"{counted(result.paths, 'path')}, {world}, {result.sampler} sampler, seed {result.seed}. "
        f"Drawn: {result.distribution}."
    )


def simulation_tables(result: Simulation) -> list[Table]:
    rows = [
        ["Mean", number(result.mean)],
        ["95% interval of the mean", interval(result)],
        ["Mean per period", number(result.mean_per_period)],
        ["Minimum", number(result.minimum)],
        *([f"{level:.0%} quantile", number(result.quantile(level))] for level in (0.05, 0.5, 0.95)),
        ["Mean of the worst 5% (CVaR)", number(result.cvar())],
        ["Maximum", number(result.maximum)],
    ]
    return [Table("Simulated cost", ["", "Cost"], rows, drawn_note(result)), *detail_tables(result)]


def detail_tables(result: Simulation) -> list[Table]:
    if (details := result.details) is None:
        return []
    spent = sum(cost for cost in details.cost_by_kind.values() if cost > 0)
    kinds = [
        [KIND_NAMES[kind], number(cost), percent(cost / spent if spent else None)]
        for kind, cost in details.cost_by_kind.items()
        if cost
    ]
    by_kind = Table("Where the cost comes from", ["Kind", "Cost", "Share of spending"], kinds)
    if isinstance(details, NetworkDetails):
        return [by_kind, *network_tables(details)]
    cuts = details.gate_cuts
    service = [
        *([f"Fill rate, {name}", percent(rate, 2)] for name, rate in details.fill_rate.items()),
        ["Units shipped by OSHDS", number(details.units_shipped)],
        ["Units delayed", number(details.units_delayed)],
        *(
            [words, number(n)]
            for key, words in _SHELF_NAMES.items()
            if (n := getattr(details, key))
        ),
        ["Periods with an order cut", percent(cuts["order"])],
        ["Periods with OSHDS cut", percent(cuts["oshds"])],
        ["Periods with a delay cut", percent(cuts["delay"])],
        ["Periods over a space limit", percent(details.overflow_rate, 2)],
    ]
    return [by_kind, Table("Service", ["", "Mean"], service)]


def shelf_table(results: dict[str, dict], heading: str, note: str) -> Table:
    rows = [[name, *(number(row[key]) for key in _SHELF_NAMES)] for name, row in results.items()]
    return Table("On the shelves", [heading, *_SHELF_NAMES.values()], rows, note)


def plot_fans(result: "Simulated") -> "Figure":
    """Demand, orders and stock by channel: the median, and where 50% and 90% of paths lie.

    Args:
        result: Of `run`, `plan`, or `simulate` with `trajectories`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> len(jo.plot_fans(jo.simulate(problem, rule, trajectories=99)).axes)
        3
    """
    paths = _simulation(result).trajectories
    if paths is None:
        raise InputError("This result kept no trajectories: simulate with trajectories=500.")
    if not isinstance(paths, Trajectories):
        raise InputError("This plot is of a shop's channels, and not a network's points.")
    channels = np.flatnonzero(np.any(paths.demand, axis=(0, 1)) | np.any(paths.stock, axis=(0, 1)))
    channels = channels if len(channels) else np.arange(1)
    figure = new_figure(height=6)
    grid = figure.subplots(3, len(channels), sharex=True, sharey="row", squeeze=False)
    periods = paths.demand.shape[1]
    edges = np.arange(periods + 1) + 0.5
    for row, (name, values) in enumerate(
        [("Demand", paths.demand), ("Orders", paths.orders), ("Net stock", paths.stock)]
    ):
        for column, channel in enumerate(channels):
            axes, colour = grid[row, column], COLOURS[channel]
            levels = np.quantile(values[..., channel], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
            for k, share in enumerate(("90% of paths", "50% of paths")):
                axes.stairs(
                    levels[4 - k],
                    edges,
                    baseline=levels[k],
                    fill=True,
                    color=colour,
                    alpha=0.25 + 0.2 * k,
                    label=share,
                )
            axes.stairs(levels[2], edges, baseline=None, color="black", linewidth=1, label="median")
            axes.use_sticky_edges = False
            tidy(axes, "Period" * (row == 2), f"{name} (units)" * (column == 0))
            whole_ticks(axes.xaxis, 5)
            axes.set_title(CHANNELS[channel] * (row == 0))
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_cost_distribution(result: "Simulated") -> "Figure":
    """The cost of a path, with its mean, the mean with hindsight and the bound where known.

    Args:
        result: Of `run`, `plan`, `simulate` or `train`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> len(jo.plot_cost_distribution(jo.simulate(problem, rule)).axes)
        1
    """
    simulation, figure = _simulation(result), new_figure()
    marks: list[tuple[str, float, str, str]] = [("Simulated mean", simulation.mean, BLUE, "-")]
    if hindsight := getattr(result, "hindsight", None):
        marks.append(("Mean with hindsight", hindsight.mean, GREEN, ":"))
    if solution := getattr(result, "solution", None):
        marks.append(("Robust bound on the ungated mean", solution.bound, VERMILION, "--"))
    axes = figure.subplots()
    low, high = np.quantile(simulation.costs, [0.0005, 0.9995])
    margin = max(0.02 * (high - low), 1e-4 * abs(high), 1e-9)
    weights = np.full(len(simulation.costs), 100 / len(simulation.costs))
    axes.hist(
        simulation.costs,
        40,
        range=(low - margin, high + margin),
        weights=weights,
        color=SKY,
        alpha=0.6,
    )
    for name, value, colour, line in marks:
        axes.axvline(
            value, color=colour, linestyle=line, linewidth=2, label=f"{name}: {number(value)}"
        )
    tidy(axes, COST, "Share of paths (%)", "x")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_cost_by_kind(result: "Simulated") -> "Figure":
    """Mean cost by kind.

    Args:
        result: Of `run`, `plan`, `simulate` or `train`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> len(jo.plot_cost_by_kind(jo.simulate(problem, rule)).axes)
        1
    """
    costs = {KIND_NAMES[k]: cost for k, cost in _simulation(result).cost_by_kind.items() if cost}
    figure = new_figure(height=1.2 + 0.35 * len(costs))
    axes = figure.subplots()
    bars = axes.barh(list(costs), list(costs.values()), color=BLUE)
    axes.bar_label(bars, [number(cost) for cost in costs.values()], padding=3)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.18)
    tidy(axes, "Mean cost (currency)", "Kind", "x")
    return figure


FANS = (
    "Demand, orders and stock",
    "Net stock below zero is customers waiting.",
    plot_fans,
)


SPREAD = (
    "How much the cost can vary",
    "A single run of periods can cost more than the bound, which is on the mean.",
    plot_cost_distribution,
)


KINDS = (
    "Where the cost comes from",
    "Salvage is the worth of what is left at the end.",
    plot_cost_by_kind,
)
