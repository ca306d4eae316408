"""The backtest over time."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from jaxomni.planning.backtesting import Backtest
from jaxomni.report.style import COLOURS, LINES, new_figure, tidy


def plot_backtest(result: Backtest) -> Figure:
    """Net stock and cumulative avoidable cost of each method."""
    figure = new_figure(height=5.5)
    stock, cost = figure.subplots(2, sharex=True)
    for index, (name, track) in enumerate(result.tracks.items()):
        style = {"color": COLOURS[index], "linestyle": LINES[index], "zorder": 5 - index}
        stock.plot(result.dates, track.stock.sum(1), linewidth=1, **style)
        cost.plot(result.dates, np.cumsum(track.avoidable_cost), label=name, **style)
    stock.axhline(0, color="black", linewidth=0.6)
    tidy(stock, y="Net stock, all channels (units)")
    tidy(cost, "Date", "Avoidable cost so far (currency)")
    cost.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))
    cost.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    cost.legend(frameon=False)
    return figure
