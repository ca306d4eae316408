"""Order days on real dates, and a horizon that is long enough for the shelves."""

from dataclasses import replace

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.learning.textbook import order_cycles
from jaxomni.model.demand import Demand
from jaxomni.planning.settings import WEEKDAYS, Settings
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, quietly, require_whole, warn

# In periods: a fixed cost lengthens the horizon no further than this.
_LONGEST_FOR_FIXED = 56
_TERMS, _WAREHOUSE = "the supplier's terms", "the warehouse's next purchase"
# Nor does a supplier's fee or minimum, beyond these.
_LONGEST_CYCLE = {"daily": 91, "weekly": 26, "monthly": 12}


def on_dates(settings: Settings, history: History) -> Settings:
    """With `weekdays` and the supplier's cycle turned into open periods."""
    if settings.weekdays is None and not settings._cycle:
        return settings
    ordering = replace(settings.ordering, open=order_days(settings, history, settings.periods))
    return replace(settings, ordering=ordering, weekdays=None, _cycle=0.0)


def order_days(settings: Settings, history: History, count: int) -> np.ndarray | None:
    """Flags for so many periods after the history, or None if all are open. Of the days on which
    the supplier takes orders, these are the first, and each that is nearest to a cycle later.
    """
    cycle = planned_cycle(settings, history)
    flags = _open_days(settings, history, count + limits.PLAN_PERIODS)
    if flags is None and round(cycle) <= 1:
        return None
    later = np.arange(count + limits.PLAN_PERIODS) if flags is None else np.flatnonzero(flags)
    chosen = np.zeros(count)
    while len(later) and (day := later[0]) < count:
        chosen[day], later = 1, later[1:]
        later = later[np.abs(later - day - cycle).argmin() :] if len(later) else later
    return chosen


def next_order_day(settings: Settings, history: History) -> int:
    """How many periods after today the supplier next takes orders."""
    flags = _open_days(settings, history, limits.PLAN_PERIODS + 1)
    return 1 if flags is None else 1 + int(np.argmax(flags[1:]))


def _open_days(settings: Settings, history: History, count: int) -> np.ndarray | None:
    if settings.weekdays is None:
        flags = settings.ordering.open
        return None if flags is None else np.resize(flags, count)
    if history.frequency != "daily":
        raise InputError(
            f"ordering.weekdays needs daily sales, and these are {history.frequency}. Remove it."
        )
    # 1 January 1970 was a Thursday.
    days = (history.future(count).astype("M8[D]").astype(int) + 3) % 7
    return np.isin(days, [WEEKDAYS.index(name) for name in settings.weekdays])


def planned_cycle(settings: Settings, history: History) -> float:
    return min(settings._cycle, _LONGEST_CYCLE[history.frequency], settings.shelf.life or np.inf)


def after(settings: Settings, periods: int) -> Settings:
    """So many periods later. A list of open periods repeats."""
    flags = settings.ordering.open
    return (
        settings
        if flags is None
        else replace(settings, ordering=replace(settings.ordering, open=np.roll(flags, -periods)))
    )


def long_enough(settings: Settings, history: History) -> Settings:
    """The horizon must hold all that becomes of today's order."""
    if settings.shelf.life is not None:
        remedy = "Leave it out for goods that keep, or plan --weekly and give it in weeks."
        require_whole("shelf.life", settings.shelf.life, 1, limits.LIFE, remedy)
    needs = {"shelf.life": settings.shelf.life or 0, "the order days": longest_wait(settings)}
    needs["costs.fixed"] = _two_cycles(settings, history)
    if round(cycle := planned_cycle(settings, history)) > 1:
        needs[_TERMS] = round(cycle) + needs["the order days"]
    if settings._supplied is not None:
        needs[_WAREHOUSE] = settings._supplied.reach + needs["the order days"]
    cause = max(needs, key=needs.__getitem__)
    periods = settings.lead_times.order + needs[cause]
    chosen = "periods" in settings._unstated
    # An export's lead times differ by product, and `periods` is one figure for all.
    chosen |= settings._from_export and settings.periods <= settings.lead_times.order
    if chosen or cause in (_TERMS, _WAREHOUSE):
        # In whole weeks, so that products share compiled code.
        periods = 7 * (periods // 7 + 1)
    elif not needs[cause]:
        periods = settings.periods
    if periods <= settings.periods:
        settings.require_an_arrival(PERIOD_NAMES[history.frequency])
        return settings
    reason = f"periods is {settings.periods}, too short for the lead time and {cause}"
    longer = replace(settings, periods=periods)
    try:
        with quietly():
            longer.problem(Demand(mean=1.0, std=0.0, channels=settings._stocked(history.channels)))
    except InputError:
        raise InputError(
            f"In the settings, {reason}. Set it to {periods}, and lengthen the lists that have a "
            "value per period."
        ) from None
    if not chosen and cause not in (_TERMS, _WAREHOUSE):
        warn(f"{reason}, so the plan looks {periods} periods ahead.")
    return longer


def longest_wait(settings: Settings) -> int:
    flags = settings.ordering.open
    if settings.weekdays is not None:
        flags = np.isin(WEEKDAYS, settings.weekdays)
    if flags is None or np.ndim(flags) != 1 or not np.any(flags):
        return 0
    return int(np.diff(np.flatnonzero(np.tile(flags, 2))).max())


def _two_cycles(settings: Settings, history: History) -> int:
    """In whole weeks, so that products share compiled code."""
    if settings.costs.fixed is None or not np.any(settings.costs.fixed):
        return 0
    history = history._as_one_channel() if settings._one_shelf else history
    recent = np.ma.masked_invalid(np.maximum(history.sales[-91:], 0))
    mean = dict(
        zip(history.channels, np.ma.filled(recent.mean(0), 0.0)[history.present], strict=True)
    )
    with quietly():
        problem = settings.problem(Demand(mean=mean, std=0.0))
    cycle = order_cycles(problem, np.zeros((settings.periods, 3))).max()
    lead = settings.lead_times.order
    return int(7 * np.ceil((lead + min(2 * cycle, _LONGEST_FOR_FIXED)) / 7)) - lead
