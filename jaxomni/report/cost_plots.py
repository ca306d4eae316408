"""Plots of a simulation, of a rule, and of rules side by side."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxomni.analysis.comparison import Comparison
from jaxomni.analysis.overview import Overview
from jaxomni.analysis.training import Training
from jaxomni.errors import InputError
from jaxomni.exact.robust import Solution
from jaxomni.model.arrays import CHANNELS
from jaxomni.planning.planner import Plan
from jaxomni.report.style import (
    BLUE,
    COLOURS,
    COST,
    GREEN,
    ORANGE,
    SKY,
    VERMILION,
    literal,
    new_figure,
    tidy,
)
from jaxomni.report.tables import KIND_NAMES, number
from jaxomni.rules.affine import DECISIONS, AffineRule
from jaxomni.simulation.result import Simulation

Simulated = Simulation | Overview | Plan | Training


def _simulation(result: Simulated) -> Simulation:
    return result if isinstance(result, Simulation) else result.simulation


def plot_fans(result: Simulated) -> Figure:
    """Demand, orders and stock by channel: the median, and where 50% and 90% of paths lie."""
    paths = _simulation(result).trajectories
    if paths is None:
        raise InputError("This result kept no trajectories: simulate with trajectories=500.")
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
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.set_title(CHANNELS[channel] * (row == 0))
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_cost_distribution(result: Simulated) -> Figure:
    """The cost of a path, with its mean, the mean with hindsight and the bound where known."""
    simulation, figure = _simulation(result), new_figure()
    marks: list[tuple[str, float, str, str]] = [("Simulated mean", simulation.mean, BLUE, "-")]
    if isinstance(result, Overview) and result.hindsight:
        marks.append(("Mean with hindsight", result.hindsight.mean, GREEN, ":"))
    if isinstance(result, Overview | Plan) and result.solution:
        marks.append(("Robust bound on the ungated mean", result.solution.bound, VERMILION, "--"))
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


def plot_cost_by_kind(result: Simulated) -> Figure:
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


def plot_rule(result: AffineRule | Solution | Overview | Plan) -> Figure:
    """The weight of each factor in each decision of an affine rule; of a result, its robust
    rule.
    """
    source = result.solution if isinstance(result, Overview | Plan) else result
    rule = source.rule if isinstance(source, Solution) else source
    if not isinstance(rule, AffineRule):
        raise InputError("Only an affine rule has coefficients to plot.")
    weights = np.asarray(rule.coefficients)[:, :, 1:]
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
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    grid[-1].set_xlabel("Demand surprise (factor number, in the order revealed)")
    grid[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, ax=grid, label="Units per unit of surprise")
    return figure


def plot_comparison(result: Comparison | Overview) -> Figure:
    """Each rule's mean cost above hindsight; without hindsight, above the cheapest rule's."""
    if isinstance(result, Overview):
        costs = {"robust": result.simulation.mean}
        costs |= {"trained base-stock": result.training.mean} if result.training else {}
        trials = {"default": (result.hindsight.mean if result.hindsight else None, costs)}
    else:
        trials = {
            name: (trial.hindsight, {rule: score.cost.mean for rule, score in trial.rules.items()})
            for name, trial in result.trials.items()
        }
    known = all(best is not None for best, _ in trials.values())
    names = list(next(iter(trials.values()))[1])
    figure = new_figure(height=1.4 + len(names) * (0.25 + 0.14 * len(trials)))
    axes, thickness = figure.subplots(), 0.8 / len(trials)
    for index, (distribution, (best, costs)) in enumerate(trials.items()):
        excess = np.array(list(costs.values())) - (
            best if known and best is not None else min(costs.values())
        )
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * thickness
        bars = axes.barh(places, excess, thickness, color=COLOURS[index % 6], label=distribution)
        axes.bar_label(bars, [number(value) for value in excess], padding=3, fontsize=8)
    axes.set_yticks(range(len(names)), [literal(name)[:40] for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    tidy(
        axes,
        f"Mean cost above {'hindsight' if known else 'the cheapest rule'} (currency)",
        "Rule",
        "x",
    )
    if len(trials) > 1:
        figure.legend(title="Distribution", loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_training(result: Training) -> Figure:
    """The objective on each training batch, and on the choosing paths."""
    figure = new_figure()
    axes = figure.subplots()
    axes.plot(
        np.arange(len(result.losses)),
        result.losses,
        color=SKY,
        linewidth=0.6,
        label="Training batch",
    )
    axes.plot(
        list(result.choosing), list(result.choosing.values()), color=ORANGE, label="Choosing paths"
    )
    tidy(axes, "Step", "Objective (currency)")
    axes.legend(frameon=False)
    return figure
