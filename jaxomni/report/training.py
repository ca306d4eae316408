"""A trained rule, and how training went."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxomni.learning.result import Training
from jaxomni.model.problem import Problem
from jaxomni.report.bounds import at_most
from jaxomni.report.simulation import drawn_note
from jaxomni.report.style import ORANGE, SKY, new_figure, tidy
from jaxomni.report.tables import Table, interval, number, percent
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.reorder_point import ReorderPointRule
from jaxomni.rules.tables import is_stationary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def training_tables(result: Training, names: Sequence[str] = ()) -> list[Table]:
    """`names` are those of several problems."""
    if result.simulations:
        return [_by_problem(result, names)]
    simulation = result.simulation
    rows = [
        ["Mean cost on fresh paths", number(result.mean)],
        ["95% interval", interval(simulation)],
        ["Mean per period", number(result.mean_per_period)],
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
    if result.worst_case is not None:
        rows.insert(0, ["Worst case found by a fresh search", number(result.worst_case)])
        del rows[-2:]
    if result.lower_bound:
        rows.append(["Lower bound on any rule", number(result.lower_bound.lower_bound)])
        note = f"{at_most('It', result.mean, result.lower_bound)} {note}".strip()
    return [Table("Trained rule", ["", "Value"], rows, note)]


def _by_problem(result: Training, names: Sequence[str]) -> Table:
    rows = [
        [
            names[k] if names else str(k + 1),
            number(one.mean),
            interval(one),
            number(one.mean_per_period),
            percent(min(one.fill_rate.values()), 2),
        ]
        for k, one in enumerate(result.simulations)
    ]
    rows.append(["Mean", number(result.mean), "", number(result.mean_per_period), ""])
    columns = ["Problem", "Mean cost", "95% interval", "Per period", "Lowest fill rate"]
    note = f"Each on fresh paths, at the best step ({result.best_step:,}). There is no guarantee."
    return Table("One rule for them all", columns, rows, note)


_COLUMNS = {
    "period": "Period",
    "safety stock": "Safety",
    "trend cover": "Trend",
    "order cap": "Cap",
    "reorder point": "s",
    "order up to": "S",
    "loss cover": "Loss",
    "oshds share": "OSHDS",
    "delay share": "Delay",
}


def rule_table(problem: Problem, rule: BaseStockRule | ReorderPointRule) -> Table:
    def cell(key: str, value: float) -> str:
        if key.endswith("share"):
            return percent(value, 0)
        if key == "period" or np.isnan(value):
            return str(value) * (key == "period")
        return f"{value:z.2f}" if "cover" in key else number(value)

    rows = rule.rows(problem)
    columns = [key.replace("_", " ") for key in rows[0]]
    for long, name in _COLUMNS.items():
        columns = [column.replace(long, name) for column in columns]
    if isinstance(rule, ReorderPointRule):
        title = "Reorder-point rule"
        note = (
            "When any channel's position is at or below its s, each that is below its S orders up "
            "to it. A position is stock and open orders, less the forecast's rise above plan"
        )
        if problem.lost_channels or problem.shelf.life:
            note += ", less what should spoil and plus what should be lost before the order arrives"
        note += "."
    else:
        title = "Base-stock rule"
        note = (
            "Each channel orders up to its forecast until the following delivery, plus Safety, "
            "plus Trend times the forecast's rise above plan."
        )
        if rule.loss_cover is not None:
            note += " It adds Loss times the demand that should be lost before the order arrives."
        if rule.order_cap is not None:
            note += " An order exceeds the forecast that it is to serve by at most Cap."
    if problem.services.oshds or problem.services.delay:
        note += " OSHDS and Delay are the shares of a shortage served that way."
    if not is_stationary(rule) and not problem._order_days.all():
        note += " Nothing is ordered where a row is blank."
    cells = [[cell(*item) for item in row.items()] for row in rows]
    if is_stationary(rule):
        lines = [list(pair) for pair in zip(columns, *cells, strict=True)]
        return Table(title, ["", "In every period"], lines[1:], note)
    return Table(title, columns, cells, note)


def plot_training(result: Training) -> "Figure":
    """The objective on each training batch, and on the validation paths.

    Args:
        result: Of `train`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_training(jo.train(problem, "base-stock", steps=100)).axes)
        1
    """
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
        list(result.choosing),
        list(result.choosing.values()),
        color=ORANGE,
        label="Validation paths",
    )
    tidy(axes, "Step", "Objective (currency)")
    axes.legend(frameon=False)
    return figure
