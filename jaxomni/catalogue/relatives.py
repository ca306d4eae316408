"""What a catalogue's products can tell each other: their seasons, and who lends to whom."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxomni.catalogue.job import Job
from jaxomni.catalogue.newcomers import GROUP, LIKE, group_in, recent_sales
from jaxomni.files.stock.labels import Part, loosely
from jaxomni.forecasting.borrowing import borrowed_from
from jaxomni.forecasting.history import Borrowed, History
from jaxomni.forecasting.sales import Sales
from jaxomni.forecasting.seasons import PERIODS_PER_YEAR
from jaxomni.forecasting.series import Series
from jaxomni.planning.known_ahead import series_of
from jaxomni.planning.screening import screened
from jaxomni.pooling.seasons import Seasons
from jaxomni.runtime import limits
from jaxomni.runtime.cores import one_blas_thread
from jaxomni.runtime.errors import InputError, quietly

# A product is young until it has sold for two years, or for this share of the whole history.
_GROWN = 0.75
_MOST_LENDERS = 40


class Member(NamedTuple):
    """As it was before the first period that is planned."""

    group: str
    age: int  # periods since its first sale
    size: float


class Relatives:
    """Of the whole catalogue, whichever product is asked for."""

    def __init__(self, job: Job) -> None:
        assert isinstance(job.sales, Sales)
        self.job = replace(job, product=None, location=None)
        self.whole = job.today.reached_by(job.sales.total())
        self.periods = len(self.whole) - (job.last or 0)  # that may be learnt from
        self._seasons = Seasons(len(self.whole), self.whole.frequency)
        self.members: dict[Part, Member] = {}
        self._borrowed: dict[tuple[str, str], Borrowed | None] = {}
        for part in job.sales._parts(None, None):
            with contextlib.suppress(InputError):
                history = job.today.reached_by(job.sales.of(*part))
                self._seasons.add(self._group_key(part), _demand(history))
                past = self.past_of(history)
                if age := _age(past):
                    self.members[part] = Member(self._group_key(part), age, recent_sales(past))
        year = PERIODS_PER_YEAR[self.whole.frequency]
        self._grown = min(2 * year, _GROWN * self.periods)

    def seasons_of(self, part: Part) -> np.ndarray:
        return self._seasons.of(self._group_key(part))

    def _group_key(self, part: Part) -> str:
        return group_in(self.job.stocks.table.changes(*part))

    def past_of(self, history: History) -> History:
        return history.head(max(len(history) - (self.job.last or 0), 0))

    def lent_to(self, part: Part, history: History) -> History:
        """The history, with what it borrows if it is young."""
        row = self.job.stocks.table.changes(*part)
        like = row.get(LIKE, "")
        if history._model and not like:
            # Only its level is to come from one product of the group.
            history = history._tail(round(self._grown / 2))
        if _age(self.past_of(history)) >= self._grown:
            return history
        if (key := (like, row.get(GROUP, ""))) not in self._borrowed:
            self._borrowed[key] = self._pattern(*key)
        return replace(history, _borrowed=self._borrowed[key])

    @one_blas_thread()
    def _pattern(self, like: str, group: str) -> Borrowed | None:
        grown = {part: one for part, one in self.members.items() if one.age >= self._grown}
        lenders = [part for part in grown if like and loosely(part[0] or "") == loosely(like)]
        source = like if lenders else f"the group {group}" if group else "the whole catalogue"
        lenders = lenders or [p for p, one in grown.items() if loosely(group) in ("", one.group)]
        lenders = sorted(lenders, key=lambda part: -grown[part].size)[:_MOST_LENDERS]
        if not lenders:
            return None
        ahead = (self.job.last or 0) + limits.PLAN_PERIODS
        whole = self._series(replace(self.whole, drivers={}, sold_out=None))
        with quietly():
            own = [self._series(self.job.today.reached_by(self.job.sales.of(*p))) for p in lenders]  # type: ignore[union-attr]
            return borrowed_from(own, whole.padded(ahead), source)

    def _series(self, history: History) -> Series:
        """Without freak sales and stock-outs, and with one period to come."""
        past = self.past_of(history)._with_drivers_held(1)
        settings = replace(self.job.settings, periods=1, silence="sold-out")
        with quietly():
            return screened(series_of(past, settings, None), past, settings).series


def _demand(history: History) -> np.ndarray:
    """(T,) of all channels; NaN before the first sale, and where there was nothing to sell."""
    history = history._as_one_channel()
    sales = np.maximum(history.sales[:, 0], 0)
    empty = False if history.sold_out is None else history.sold_out[:, 0] & (sales == 0)
    return np.where(empty | (np.nancumsum(sales) == 0), np.nan, sales)


def _age(history: History) -> int:
    return int(np.count_nonzero(np.nansum(np.maximum(history.sales, 0), 1).cumsum()))
