"""What in a history is no guide to demand, and what becomes of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.forecasting.outliers import Outlier, find_outliers
from jaxomni.forecasting.series import Series
from jaxomni.forecasting.silences import Silence, find_silences
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import in_stock
from jaxomni.runtime.errors import NeedsAnswer, warn

# Half a year without a sale is no stock-out.
_LONGEST_STOCK_OUT = {"daily": 182, "weekly": 26, "monthly": 6}
# A silence that ended longer ago than this is not worth a warning.
_RECENT = 14
# How a warning names a row of the file.
ROW = " (row "


class Screened(NamedTuple):
    series: Series  # unknown where sales are no guide
    stopped: np.ndarray  # (3,): the channels whose demand has stopped
    headlines: list[str]


def screened(series: Series, history: History, settings: Settings) -> Screened:
    outliers = find_outliers(series) if settings.outliers == "ignore" else []
    sales = without_outliers(history, outliers)
    stopped, headlines = np.zeros(3, bool), []
    silences = find_silences(replace(series, sales=sales))
    for silence in silences:
        cause, words = _cause(silence, silences, history, settings), _in_words(silence, history)
        if cause == "slump":
            warn(f"{words} with stock on the shelf, which lowers the forecast.")
        elif cause == "stopped" and series.given is None:
            stopped[silence.channel] = True
            headlines.append(
                f"{words}, so demand is taken to have stopped, and nothing is stocked for it. If "
                "it was sold out or the shop was shut, give --silence sold-out."
            )
        elif cause == "sold-out" and not silence.lasts and silence.end > len(sales) - _RECENT:
            warn(f"{words} and then came back. That is taken for a stock-out, and left out.")
        if cause == "sold-out" or (cause == "stopped" and series.given is None):
            sales[silence.start : silence.end, silence.channel] = np.nan
    return Screened(replace(series, sales=sales), stopped, headlines)


def without_outliers(history: History, outliers: list[Outlier]) -> np.ndarray:
    """The sales, unknown in their place. Each is named."""
    sales, unit = history.sales.copy(), PERIOD_NAMES[history.frequency]
    for t, c, usual in outliers:
        row = "" if history._file_rows is None else f"{ROW}{history._file_rows[t, c]})"
        warn(
            f"On {history.dates[t]}, {CHANNELS[c]} sales were {sales[t, c]:,.10g}{row}, where "
            f"{usual:,.3g} is usual. Nothing like it recurs, so that {unit} is left out; "
            "--outliers keep counts it."
        )
        sales[t, c] = np.nan
    return sales


def _cause(silence: Silence, every: list[Silence], history: History, settings: Settings) -> str:
    """ "sold-out", "stopped", "slump" for a trickle that is demand, or "chance"."""
    c, flagged = silence.channel, history._flagged
    was_stocked = flagged is not None and flagged[silence.start : silence.end, c].mean() > 0.5
    if not silence.lasts:
        return "chance" if was_stocked else "sold-out"
    if settings.silence != "auto":
        return settings.silence
    selling = np.nansum(history.sales[silence.start :], axis=0) > 0
    selling[[other.channel for other in every if other.lasts]] = False
    stock = in_stock(settings, history.channels)
    # What another channel sells from a shared shelf shows that it was not empty.
    stocked = stock.sum() > 0 or selling.any() if settings._one_shelf else stock[c] > 0
    long = silence.end - silence.start > _LONGEST_STOCK_OUT[history.frequency]
    if was_stocked or stocked or long or settings._never_asks:
        return "slump" if silence.trickle else "stopped"
    raise NeedsAnswer(
        f"{_in_words(silence, history)}, and there is no stock on the shelf. If it sold out and is "
        "to be ordered again, give --silence sold-out; if it is discontinued, --silence stopped. "
        "In the product table, that is a column named silence."
    )


def _in_words(silence: Silence, history: History) -> str:
    length, unit = silence.end - silence.start, PERIOD_NAMES[history.frequency]
    amount = "near zero" if silence.trickle else "zero"
    return (
        f"From {history.dates[silence.start]}, {CHANNELS[silence.channel]} sales were {amount} "
        f"for {length} {unit}s"
    )
