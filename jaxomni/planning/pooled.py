"""A product's part in its catalogue's rule: the past that it is trained on, and today's order."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxomni.forecasting.choosing import forecaster_at
from jaxomni.forecasting.forecaster import Forecaster
from jaxomni.forecasting.history import History
from jaxomni.forecasting.newcomers import since_first_sale
from jaxomni.learning.textbook import service_levels, unit_costs
from jaxomni.model.arrays import replace
from jaxomni.model.demand import Demand
from jaxomni.model.parts import Initial
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering
from jaxomni.planning.demand_model import known_mean
from jaxomni.planning.fitting import Fit, Seen, aim_of
from jaxomni.planning.horizon import long_enough, on_dates, order_days
from jaxomni.planning.known_ahead import LEAST_PERIODS, series_of
from jaxomni.planning.packs import InPacks, todays_orders, with_lots, without_lots
from jaxomni.planning.screening import screened
from jaxomni.planning.settings import Settings
from jaxomni.planning.stock import with_its_shelf
from jaxomni.pooling.inputs import Forecasts, Outlook, outlook_of
from jaxomni.pooling.lesson import Lesson
from jaxomni.pooling.replay import Past
from jaxomni.pooling.shelf import Goods, Terms
from jaxomni.rules.base import AbstractRule
from jaxomni.rules.reorder_point import planned_cover
from jaxomni.runtime import limits
from jaxomni.runtime.cores import one_blas_thread
from jaxomni.runtime.errors import quietly

# The longest lead time and life that the pooled rule takes, in periods.
_LONGEST = 32
# A smallest order of several units that lasts more than so many deliveries is a matter of timing,
# which the product's own plan works out.
_COARSE = 2
# The most that a forecast is revised by, and the share of that which lasts for another cover.
_MOST_REVISED, _FADING = 5, 0.5


def may_take_part(settings: Settings) -> bool:
    """As far as the settings show."""
    chosen = settings.rule != "auto" or settings.service is not None
    return not (chosen or settings.discontinued or settings.costs.fixed is not None)


def _is_plain(problem: Problem) -> bool:
    """Whether each channel is a shelf of its own, with the same costs for ever."""
    costs, (holding, shortage, _) = problem.costs, unit_costs(problem)
    steady = not any(np.ptp(x, axis=0).any() for x in (costs.order, holding, shortage))
    weighed = np.all((shortage * (holding + bool(problem._ages)))[0, problem.demand.present] > 0)
    short = max(problem.lead_times.order, problem.shelf.life or 0) <= _LONGEST
    helped = problem.services.oshds or problem.services.delay
    return bool(steady and weighed and short and costs.salvage == costs.order[0]) and not (
        problem._has_limits or helped
    )


def _terms(problem: Problem, c: int) -> Terms:
    life = problem.shelf.life
    return Terms(
        float(problem.lead_times.order),
        float(life or np.inf),
        float(bool(life) and problem.shelf.issue[c] == "newest"),
        float(problem._loses[c]),
        *(float(table[0, min(c, table.shape[1] - 1)]) for table in unit_costs(problem)),
        *map(float, problem.ordering._lots(c)),
    )


def _levels(problem: Problem, seen: Seen) -> np.ndarray:
    """(3,). From the sales alone, so that it is the same in training and today."""
    mean = known_mean(seen.sales)
    std = np.sqrt(known_mean((seen.sales - mean) ** 2) * planned_cover(problem)[1][:, None])
    steady = replace(problem.demand, mean=np.tile(mean, (problem.periods, 1)))
    return service_levels(replace(problem, demand=steady), std)[problem._order_days.argmax()]


def _is_coarse(terms: Terms, unit: np.ndarray) -> bool:
    return bool(terms.smallest > max(_COARSE * unit[-1], 1))


def _totals(runs: np.ndarray) -> np.ndarray:
    known = np.isfinite(runs).any(1)
    return np.nansum(runs[known], axis=1) if known.any() else np.zeros(1)


def _from_the_start(history: History, seen: Seen) -> np.ndarray:
    """(2, the file's periods, 3): the sales, and their forecasts."""
    before = 0 if history.earlier is None else len(history.earlier)
    return np.pad(seen[:2], ((0, 0), (before, 0), (0, 0)), constant_values=np.nan)


@one_blas_thread()
def past_of(
    history: History, settings: Settings, seasons: np.ndarray, kept: int, judged: int
) -> list[tuple[Terms, Past]]:
    """Of each shelf that takes part, for up to `kept` periods. The product's own forecast is
    fitted without the last `judged`.
    """
    used, least = len(history) - judged, LEAST_PERIODS[history.frequency]
    if used < least or len(since_first_sale(history.head(used))) < least:
        return []
    history = history._with_drivers_held(limits.PLAN_PERIODS)
    with quietly():
        settings = long_enough(with_its_shelf(settings, history), history)
        settings, stocked = replace(settings, _never_asks=True), settings._stocked(history.channels)
        blank = Demand(mean=1.0, std=0.0, channels=stocked)
        problem = on_dates(settings, history).problem(blank, Initial())
        if not _is_plain(problem):
            return []
        series = screened(series_of(history, settings, None), history, settings).series
        model = forecaster_at(series, used, aim_of(settings, history.channels))
    problem = with_lots(problem, settings)
    t = np.arange(max(least // 2, len(history) - kept), len(history))
    lead, count = problem.lead_times.order, len(t) + problem.periods
    days = Ordering(order_days(settings, history.head(t[0]), count))
    longest = min(problem.periods - lead, problem.shelf.life or np.inf)
    waits = np.minimum(days._waits(count)[: len(t)], longest).astype(int)

    means, scales, runs = _rolled(model, t, used, lead, settings._one_shelf)
    seen = Seen.of(model, series, used, settings._one_shelf)
    lifts, sales = seen.lift[t[:, None] + np.arange(problem.periods)], seen.sales[t]
    (whole, fitted), levels, found = _from_the_start(history, seen), _levels(problem, seen), []
    origins = t + len(whole) - len(history)
    selling = problem.demand.present & (np.nansum(seen.sales[:used], 0) > 0)
    for c in np.flatnonzero(selling).tolist():
        tables = means[..., c], scales[..., c], lifts[..., c]
        own = Forecasts(fitted[:, c], *tables, _totals(runs[..., c]), waits, levels[c])
        terms = _terms(problem, c)
        outlook = outlook_of(whole[:, c], seasons, origins, own, terms, history.frequency)
        known = np.isfinite(sales[:, c])
        demand = np.where(known, sales[:, c], means[:, 0, c])
        past = Past(outlook, demand, known, days._flags(count)[: len(t)])
        if not _is_coarse(terms, outlook.unit):
            found.append((terms, jax.tree.map(lambda x: x.astype(np.float32), past)))
    return found


def _rolled(
    model: Forecaster, t: np.ndarray, used: int, lead: int, one_shelf: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The forecasts made before each period `t`, their scales, and the first `used` periods' runs
    of errors over them. As in a plan, the mean error is moved into the forecast.
    """
    bias, scales = known_mean(model.errors(1)[:used, 0]), model.scales[t]
    means = np.maximum(model.forecasts[t] + bias * scales, 0)
    runs = model.errors(lead + 1)[: max(used - lead, 0)] - bias
    if not one_shelf:
        return means, scales, runs
    shares = scales.mean((0, 1)) / (scales.mean((0, 1)).sum() or 1)
    total = np.where(np.isnan(runs).all(2), np.nan, np.nansum(runs * shares, 2))
    return means.sum(2, keepdims=True), scales.sum(2, keepdims=True), total[..., None]


class Pooled(NamedTuple):
    """By channel."""

    orders: np.ndarray  # in whole packs; NaN for a channel that keeps its own
    factors: np.ndarray  # on the forecast, at which its own rule would order about as much


def pooled_orders(
    fit: Fit, problem: Problem, rule: AbstractRule, history: History, lesson: Lesson
) -> Pooled:
    """Today's, blended with those of the product's own `rule`. `problem` is the fit's, with its
    packs.
    """
    found, seen, start = Pooled(np.full(3, np.nan), np.ones(3)), fit._seen, problem.initial
    if seen is None or not _is_plain(problem) or not problem._order_days[0]:
        return found
    own = todays_orders(without_lots(problem), rule)
    (whole, fitted), levels = _from_the_start(history, seen), _levels(problem, seen)
    waits = planned_cover(problem)[1][:1] - problem.lead_times.order
    tables = problem.demand.mean, problem.demand.scale, seen.lift[len(seen.sales) :]  # type: ignore[attr-defined]
    for c in np.flatnonzero(problem.demand.present).tolist():
        errors, terms = _totals(fit.past_runs[..., c]), _terms(problem, c)
        mean, scale, lift = (x[None, :, c] for x in tables)
        forecasts = Forecasts(fitted[:, c], mean, scale, lift, errors, waits, levels[c])
        today = np.array([len(whole)])
        outlook = outlook_of(
            whole[:, c], lesson.seasons, today, forecasts, terms, history.frequency
        )
        # Without a forecast the shop is shut, or the product has stopped selling.
        if not outlook.served[0] or _is_coarse(terms, outlook.unit):
            continue
        goods = Goods(start.stock[c], start.on_order[:, c], _ages(problem, c))
        if (learnt := lesson.order(terms, outlook, goods)) is not None:
            blend = lesson.share * learnt + (1 - lesson.share) * float(own[c])
            found.orders[c] = problem.ordering._lots(c).nearest(np.array(blend))
            found.factors[c] = _implied_factor(terms, outlook, goods, own[c], blend)
    return found


def _implied_factor(
    terms: Terms, outlook: Outlook, goods: Goods, own: float, order: float
) -> float:
    """A base-stock rule orders up to a level that is in proportion to the forecast."""
    position, coming = goods.stock + goods.pipeline.sum(), outlook.coming.sum()
    left = max(position - coming, 0) if terms.loses else position - coming
    level = own + left if own else min(left, (outlook.served + outlook.safety)[0])
    if level <= 0 or not (own or order):
        return 1.0
    factor = max((order + position) / (level + coming), terms.loses * order / level)
    return float(np.clip(factor, 1 / _MOST_REVISED, _MOST_REVISED))


def revised(problem: Problem, factors: np.ndarray, *rules: AbstractRule) -> tuple:
    """The problem and its base-stock rules with demand times `factors`, until today's order has
    served. So what is said of the order, and what a budget weighs, agrees with it.
    """
    span, demand = planned_cover(problem)[1][0], problem.demand
    later = np.maximum(np.arange(problem.periods) + 1 - span, 0)
    times = factors**_FADING ** (later / span)[:, None]
    demand = replace(demand, mean=demand.mean * times, scale=demand.scale * times)  # type: ignore[attr-defined]
    return replace(problem, demand=demand), *(_scaled(rule, times) for rule in rules)


def _scaled(rule: Any, times: np.ndarray) -> AbstractRule:
    if isinstance(rule, InPacks):
        return replace(rule, rule=_scaled(rule.rule, times))
    cap = None if rule.order_cap is None else rule.order_cap * times
    return replace(rule, safety_stock=rule.safety_stock * times, order_cap=cap)


def _ages(problem: Problem, c: int) -> np.ndarray:
    start, life = problem.initial, problem.shelf.life
    if start.ages is not None:
        return start.ages[:, c].cumsum()
    return max(start.stock[c], 0) * (np.arange(life) == life - 1) if life else np.zeros(1)
