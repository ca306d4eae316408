"""Past sales and their forecast, on real dates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.forecasting.calendars import Calendar
from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.forecasting.outliers import find_outliers
from jaxomni.forecasting.series import Series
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
# A freak is cut off if it is so many times as high as all else in its chart.
_FLATTENS = 2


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
    dates, freaks = outlook.dates, _freaks(outlook)
    if long:
        totals = np.nansum(history.sales, 1)
        grid[0].plot(history.dates, totals, color="grey", linewidth=0.6)
        _cut_off(grid[0], history.dates, totals, freaks.max(1), 0.0)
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
        ahead = max(outlook.high[:, c].max(), outlook.mean[:, c].max())
        _cut_off(axes, history.dates[recent], history.sales[recent, c], freaks[recent, c], ahead)
        _mark(axes, outlook.events, history.dates[recent][0], dates[-1], axes is grid[long * 1])
        axes.set_title(name if count > 1 else "All sales", fontsize=10, loc="left")
    for axes in grid:
        axes.set_ylim(bottom=0)
        tidy(axes, y=f"Units a {unit}")
        date_ticks(axes.xaxis)
    keys = {
        label: line
        for axes in grid[::-1]
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _freaks(outlook: Outlook) -> np.ndarray:
    """(T, 3). A peak that lasts, or that comes every year, is none."""
    history, found = outlook.history, np.zeros(outlook.history.sales.shape, bool)
    dates = np.append(history.dates, outlook.dates)
    series = Series(history.sales, found.copy(), dates, history.frequency, Calendar(), {}, None, 0)
    for period, channel, _ in find_outliers(series):
        found[period, channel] = True
    return found


def _cut_off(
    axes: "Axes", dates: np.ndarray, sales: np.ndarray, freaks: np.ndarray, ahead: float
) -> None:
    """End the axis above all else, and give the size of each freak that runs off it."""
    rest = max(np.nanmax(sales[~freaks], initial=0), ahead)
    cut = freaks & (sales > _FLATTENS * rest)
    if rest <= 0 or not cut.any():
        return
    top = 1.25 * np.nanmax(sales[~cut], initial=rest)
    axes.set_ylim(top=top)
    tops = np.full(cut.sum(), top)
    axes.plot(dates[cut], tops, "^", color=VERMILION, clip_on=False, label="off the scale")
    for day, units in zip(dates[cut], sales[cut], strict=True):
        side = -1 if day - dates[0] > dates[-1] - day else 1
        axes.annotate(
            f"{units:,.0f}",
            (day, top),
            (11 * side, -2),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="top",
            fontsize=8,
            color=VERMILION,
        )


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
