"""Which date a plan is for."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from jaxomni.forecasting.history import DAY, PERIOD_NAMES, History, periods_of
from jaxomni.runtime import clock, limits
from jaxomni.runtime.errors import InputError

# A history that ends so many days before the clock's date is no record of the present,
# unless no later period is over yet.
_STALE = 14


class Today(NamedTuple):
    """`periods` lie between the history's last and today's. Below 0, the history runs past it."""

    periods: int
    headlines: tuple[str, ...] = ()

    def reached_by(self, history: History) -> History:
        """The history up to the period before today's."""
        if self.periods > 0:
            return history._followed_by_unknown(self.periods)
        if len(history) + self.periods < 1:
            raise InputError(f"Its sales begin on {history.dates[0]}, which is not before today.")
        return history.head(len(history) + self.periods)


def date_of(today: Any) -> np.datetime64 | None:
    if today is None:
        return None
    try:
        return np.datetime64(dt.date.fromisoformat(str(today)[:10]), "D")
    except ValueError:
        raise InputError(f"today is '{today}': give a date such as 2025-07-01.") from None


def today_for(history: History, pinned: np.datetime64 | None) -> Today:
    today, following = clock.today() if pinned is None else pinned, history.future(1)[0]
    begins = following - history._days_before * DAY
    if history.frequency == "monthly":
        begins = following.astype("M8[M]").astype("M8[D]")
    last, unit = begins - DAY, PERIOD_NAMES[history.frequency]
    age = int((today - last) / DAY)
    periods = int(periods_of(np.array(today), begins, history.frequency))
    if pinned is None and (periods < 0 or (periods > 0 and age >= _STALE)):
        when = f"{age:,} days ago" if periods >= 0 else "which is not yet past"
        said = f"The history ends on {last}, {when}, so this plan is for {following}."
        return Today(0, (f"{said} For another date, export it again or give --today.",))
    if periods > limits.PLAN_PERIODS or periods <= -len(history):
        raise InputError(
            f"today is {today}, and the history runs from {history.dates[0]} to {last}. Give a "
            f"date after its start, and at most {limits.PLAN_PERIODS} {unit}s after its end."
        )
    said = f"The history ends on {last}, and sales in the {periods:,} {unit}(s) since are unknown."
    return Today(periods, (f"{said} The stock must be today's.",) * (periods > 0))


def order_date(history: History, pinned: np.datetime64 | None) -> np.datetime64:
    """Today, if the period after the history holds it, and else that period's date."""
    today, following = clock.today() if pinned is None else pinned, history.future(1)[0]
    begins = following - history._days_before * DAY
    return following if periods_of(np.array(today), begins, history.frequency) else today
