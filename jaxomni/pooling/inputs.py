"""What the rule is told about a shelf, apart from its goods. Arrays have a row for each origin."""

from typing import NamedTuple

import numpy as np

from jaxomni.model.arrays import Numbers
from jaxomni.pooling.seasons import YEAR, means
from jaxomni.pooling.shelf import Terms

# The periods over which recent sales are averaged. The sixth is about two months.
_RECENT = {
    "daily": (1, 2, 3, 7, 21, 56, 91, 182),
    "weekly": (1, 2, 3, 4, 5, 8, 13, 26),
    "monthly": (1, 2, 3, 4, 5, 6, 8, 10),
}


class Forecasts(NamedTuple):
    """A product's own, for one shelf. Tables are (origins, periods ahead)."""

    fitted: np.ndarray  # for each past period, from those before it
    mean: np.ndarray
    scale: np.ndarray
    lift: np.ndarray  # the factor of events and drivers, which is in the mean
    errors: np.ndarray  # of past forecasts until an order has arrived and served, over the scale
    waits: np.ndarray  # (origins,): the periods that an order has to serve
    level: float  # the textbook's chance with which it should


class Outlook(NamedTuple):
    inputs: Numbers  # of order 1
    level: Numbers  # a period's mean sales in the last year
    wait: Numbers
    lift: Numbers
    anchor: Numbers  # the last year's sales over their forecasts
    coming: Numbers  # the own forecast, by period of the lead time
    served: Numbers  # and after it
    spread: Numbers  # its error over both
    onward: Numbers  # the logarithm of its change by the period after, in which leftovers sell
    safety: Numbers

    @property
    def unit(self) -> Numbers:
        """The usual sales in the periods that an order serves."""
        return self.level * self.wait


def outlook_of(
    sales: np.ndarray,
    seasons: np.ndarray,
    origins: np.ndarray,
    own: Forecasts,
    terms: Terms,
    frequency: str,
) -> Outlook:
    """The sales, seasons and fitted values begin with the catalogue's first period. An origin sees
    those before it.
    """
    lead, ahead = int(terms.lead), np.arange(own.mean.shape[1])
    covered = ahead < lead + own.waits[:, None]
    serving = covered & (ahead >= lead)
    served, lift = (own.mean * serving).sum(1), (own.lift * serving).sum(1) / own.waits
    width = np.sqrt((own.scale**2 * covered).sum(1) / (lead + 1))
    spread, safety = width * own.errors.std(), width * np.quantile(own.errors, _chance(own, terms))
    year, rate = YEAR[frequency], (own.mean * covered).sum(1) / (lead + own.waits)
    level = np.nan_to_num(means(sales, origins - year, origins))
    # One sale in two months is the least, unless the goods come by weight.
    level = np.maximum(level, np.minimum(1 / _RECENT[frequency][5], rate) + 0.1 * rate + 1e-6)
    unit = level * own.waits
    after = (own.mean * (ahead == np.minimum(lead + own.waits, ahead[-1])[:, None])).sum(1)
    onward = np.log((after + 0.1 * level) / (served / own.waits + 0.1 * level))
    # A year ago: the lead time, the periods served, and as many after them.
    first, end = origins - year + lead, origins - year + lead + own.waits
    spans = (origins - year - (not lead), first), (first, end), (end, end + own.waits + 1)
    windows = tuple((start, np.minimum(stop, origins)) for start, stop in spans)
    # In the periods that it was fitted on, a forecast's level knows of later sales, and the rule
    # would learn to trust it too far. Tied to the sales so far, only its shape is left.
    pair = (np.where(np.isfinite(sales + own.fitted), x, np.nan) for x in (sales, own.fitted))
    sold, expected = (means(x, origins - year, origins) + 0.02 * level for x in pair)
    anchor = np.nan_to_num(sold / expected, nan=1.0)
    amounts = [anchor * served / unit, anchor * rate / level]
    amounts += [*_sales(sales, origins, windows, frequency) / level]
    columns = [
        *(np.log1p(np.nan_to_num(x, nan=1.0)) - 0.7 for x in amounts),
        *_gaps(sales, origins, windows[1], frequency),
        *(x for index in seasons for x in _moves(index, origins, windows, frequency)),
        np.log(level) / 2,
        np.log(lift + 0.01),
        onward,
        np.log(own.waits),
        np.log1p(terms.smallest / unit),
        *(lead**0.5 / 2, terms.loses, 1 / terms.life, terms.newest),
        np.log(own.level / (1 - own.level)) / 2,
    ]
    inputs = np.stack(np.broadcast_arrays(*columns), axis=1)
    coming = own.mean[:, :lead]
    return Outlook(inputs, level, own.waits, lift, anchor, coming, served, spread, onward, safety)


def _chance(own: Forecasts, terms: Terms) -> float:
    """Where sales are lost, what is short during the lead time need not be made up."""
    periods = 1 + terms.loses * terms.lead / own.waits.mean()
    return float(own.level / (own.level + (1 - own.level) * periods))


def _sales(sales: np.ndarray, t: np.ndarray, windows: tuple, frequency: str) -> np.ndarray:
    recent, then = _RECENT[frequency], t - YEAR[frequency]
    spans = [*((t - k, t) for k in recent), *windows, (then - recent[5], then)]
    mean, square = (means(x, t - recent[6], t) for x in (sales, sales**2))
    return np.array([*(means(sales, *s) for s in spans), np.maximum(square - mean**2, 0) ** 0.5])


def _gaps(sales: np.ndarray, t: np.ndarray, a_year_ago: tuple, frequency: str) -> list[np.ndarray]:
    """The shares of periods without a sale, and unknown."""
    unknown, start = np.isnan(sales) * 1.0, t - _RECENT[frequency][6]
    idle = means(np.where(unknown, np.nan, sales == 0), start, t)
    spans = (start, t), (t - 1, t), a_year_ago
    return [np.nan_to_num(x, nan=1.0) for x in (idle, *(means(unknown, *s) for s in spans))]


def _moves(index: np.ndarray, t: np.ndarray, windows: tuple, frequency: str) -> list[np.ndarray]:
    """Last year's rise into each window, and the latest moves."""
    recent, then = _RECENT[frequency], t - YEAR[frequency]
    pairs = [(window, (then - recent[5], then)) for window in windows]
    pairs.append(((t - 1, t), (t - 1 - recent[5], t - 1)))
    pairs.append(((t - recent[3], t), (t - recent[7], t)))
    return [
        np.nan_to_num(np.log((means(index, *one) + 0.05) / (means(index, *other) + 0.05)))
        for one, other in pairs
    ]
