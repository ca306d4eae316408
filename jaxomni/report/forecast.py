"""Past sales and their forecast, on real dates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.outlook import Outlook
from jaxomni.report.style import COLOURS, VERMILION, date_ticks, literal, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxomni.planning.planner import Plan

_RECENT = {"daily": 56, "weekly": 52, "monthly": 36}
CAPTION = (
    "If the past looks wrong here, the file was misread. Eight times in ten, sales should fall in "
    "the shaded range."
)

# The width of a letter in an event's name, as a share of the chart's.
_LETTER = 0.01


def plot_forecast(result: "Plan") -> "Figure":
    """By channel: recent sales, and the forecast with its range. Above them, the whole history.

    Args:
        result: Of `plan`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> len(jo.plot_forecast(jo.plan(*files)).axes)
        4
    """
    return draw_outlook(result._outlook())


def draw_outlook(outlook: Outlook) -> "Figure":
    history, unit = outlook.history, PERIOD_NAMES[outlook.history.frequency]
    recent, count = slice(-_RECENT[history.frequency], None), len(history.channels)
    long = len(history) > 1.5 * _RECENT[history.frequency]
    figure = new_figure(height=0.9 + 1.6 * count + 1.3 * long)
    grid = figure.subplots(count + long, squeeze=False, height_ratios=[0.7] * long + [1] * count)[
        :, 0
    ]
    dates = outlook.dates
    if long:
        grid[0].plot(history.dates, np.nansum(history.sales, 1), color="grey", linewidth=0.6)
        grid[0].set_title("All channels, the whole history", fontsize=10, loc="left")
    for axes, name in zip(grid[long:], history.channels, strict=True):
        c = CHANNELS.index(name)
        axes.plot(
            history.dates[recent],
            history.sales[recent, c],
            ".-",
            color="#444",
            linewidth=0.8,
            markersize=4,
            label="sold",
        )
        axes.plot(dates, outlook.mean[:, c], ".-", color=COLOURS[0], label="forecast")
        axes.fill_between(
            dates, outlook.low[:, c], outlook.high[:, c], color=COLOURS[0], alpha=0.25, linewidth=0
        )
        if history.sold_out is not None and history.sold_out[recent].any():
            flagged = np.where(history.sold_out, history.sales, np.nan)[recent, c]
            axes.plot(history.dates[recent], flagged, "x", color=VERMILION, label="sold out")
        _mark(axes, outlook.events, history.dates[recent][0], dates[-1], axes is grid[long * 1])
        axes.set_title(name if count > 1 else "All sales", fontsize=10, loc="left")
    for axes in grid:
        axes.set_ylim(bottom=0)
        tidy(axes, y=f"Units a {unit}")
        date_ticks(axes.xaxis)
    figure.legend(
        *grid[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _mark(
    axes: "Axes", events: dict[str, str], first: np.datetime64, last: np.datetime64, named: bool
) -> None:
    # Names go above the chart, in two rows, and the latest have first claim on the room.
    free = [2.0, 2.0]
    for text, name in sorted(events.items(), reverse=True):
        if not first <= (day := np.datetime64(text)) <= last:
            continue
        axes.axvline(day, color=COLOURS[1], linewidth=1, linestyle=":")  # type: ignore[arg-type]
        name, at = name[:22], (day - first) / (last - first)
        half = _LETTER * (len(name) + 2) / 2
        rows = [row for row, edge in enumerate(free) if at + half <= edge]
        if named and rows:
            free[rows[0]] = at - half
            axes.annotate(
                literal(name),
                (day, 1),  # type: ignore[arg-type]
                (0, 2 + 8 * (rows[0] if at - half > 6 * _LETTER else 2)),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                ha="center",
                fontsize=7,
                color="#8a5a00",
            )
