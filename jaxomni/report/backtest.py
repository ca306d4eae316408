"""A backtest."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.planning.backtest_result import Backtest
from jaxomni.report.contents import Contents, counted, shelf_notes
from jaxomni.report.fit import history_table, titled
from jaxomni.report.simulation import shelf_table
from jaxomni.report.style import COLOURS, LINES, date_ticks, new_figure, tidy
from jaxomni.report.tables import Table, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def backtest_tables(result: Backtest) -> list[Table]:
    channels = result._channels
    rows = [
        [
            name,
            number(summary["avoidable_cost"]),
            number(summary["ratio_to_textbook"]),
            number(sum(summary["mean_stock"].values())),
            *(percent(rate) for rate in summary["fill_rate"].values()),
        ]
        for name, summary in result.methods.items()
    ]
    note = (
        "Cost is what could be avoided, per period: holding, waiting customers and services. "
        f"jaxomni follows the {result.kind} rule; textbook uses the last 28 periods' mean and "
        "standard deviation; same_forecast uses jaxomni's forecast with a normal safety stock."
    )
    columns = [
        "Method",
        "Cost",
        "÷ textbook",
        "Mean stock",
        *(f"Fill {c}" if channels == result.history.channels else "Fill" for c in channels),
    ]
    title = f"Backtest, {result.dates[0]} to {result.dates[-1]}"
    shelves = [shelf_table(result.methods, "Method", "In all the periods.")] * result._shelves
    if result._shelves:
        note += " It also counts the margin on lost sales, the goods wasted, and fixed costs."
    return [Table(title, columns, rows, note), *shelves, history_table(result.history)]


def plot_backtest(result: Backtest) -> "Figure":
    """Net stock and cumulative avoidable cost of each method.

    Args:
        result: Of `backtest`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> len(jo.plot_backtest(jo.backtest(*files, last=3)).axes)
        2
    """
    figure = new_figure(height=5.5)
    stock, cost = figure.subplots(2, sharex=True)
    for index, (name, track) in enumerate(result.tracks.items()):
        style = {"color": COLOURS[index], "linestyle": LINES[index], "zorder": 5 - index}
        stock.plot(result.dates, track.stock.sum(1), linewidth=1, **style)
        cost.plot(result.dates, np.cumsum(track.avoidable_cost), label=name, **style)
    stock.axhline(0, color="black", linewidth=0.6)
    tidy(stock, y="Net stock, all channels (units)")
    tidy(cost, "Date", "Avoidable cost so far (currency)")
    date_ticks(cost.xaxis)
    cost.legend(frameon=False)
    return figure


def of_backtest(result: Backtest) -> Contents:
    costs = {name: summary["avoidable_cost"] for name, summary in result.methods.items()}
    unit = PERIOD_NAMES[result.history.frequency]
    causes = (
        "shortages, waste, holding and fees"
        if result._shelves
        else "holding, waiting customers and services"
    )
    lead = [
        f"Over the last {counted(len(result.dates), unit)}, following these plans would have cost "
        f"{number(costs['jaxomni'])} a {unit} in {causes}.",
        f"The textbook rule would have cost {number(costs['textbook'])}, and the same "
        "forecast with a "
        f"textbook safety stock {number(costs['same_forecast'])}.",
    ]
    plot = (
        "The backtest over time",
        "Each period was planned from earlier sales alone.",
        plot_backtest,
    )
    notes = [
        *result.history.notes,
        "Recorded sales stand for demand; unknown sales count as none.",
        *shelf_notes(result._problem),
    ]
    sheets = {
        "backtest": result.rows(),
        "methods": [{"method": n, **s} for n, s in result.methods.items()],
    }
    return Contents(
        "backtest", titled("Backtest", result.history), lead, [plot], notes, sheets=sheets
    )
