"""A trained rule, and how training went."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.learning.training import Training
from jaxomni.model.problem import Problem
from jaxomni.report.simulation import drawn_note
from jaxomni.report.style import ORANGE, SKY, new_figure, tidy
from jaxomni.report.tables import Table, interval, number, percent
from jaxomni.rules.base_stock import BaseStockRule

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def training_tables(result: Training) -> list[Table]:
    simulation = result.simulation
    rows = [
        ["Mean cost on fresh paths", number(result.mean)],
        ["95% interval", interval(simulation)],
        ["Mean of the worst 5% (CVaR)", number(simulation.cvar())],
        *([f"Fill rate, {name}", percent(rate, 2)] for name, rate in simulation.fill_rate.items()),
        ["Periods over a space limit", percent(simulation.overflow_rate, 2)],
        ["Objective at the start", number(result.choosing[0])],
        [
            f"Objective at the best step ({result.best_step:,})",
            number(result.choosing[result.best_step]),
        ],
    ]
    note = f"{drawn_note(simulation)} A trained rule has this simulation, and no guarantee."
    return [Table("Trained rule", ["", "Value"], rows, note)]


def base_stock_table(problem: Problem, rule: BaseStockRule) -> Table:
    def cell(key: str, value: float) -> str:
        if key.endswith("share"):
            return percent(value, 0)
        return (
            str(value) if key == "period" else number(round(value, 2) if "trend" in key else value)
        )

    rows = rule.rows(problem)
    short = {
        "safety stock": "Safety",
        "trend cover": "Trend",
        "oshds share": "OSHDS",
        "delay share": "Delay",
    }
    columns = [key.replace("_", " ") for key in rows[0]]
    for long, name in short.items():
        columns = [column.replace(long, name).replace("period", "Period") for column in columns]
    note = (
        "Each channel orders up to its forecast over the lead time and one period, plus Safety, "
        "plus Trend times the forecast's rise above plan. OSHDS and Delay are the shares of a "
        "shortage served that way."
    )
    return Table(
        "Base-stock rule", columns, [[cell(*item) for item in row.items()] for row in rows], note
    )


def plot_training(result: Training) -> "Figure":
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
