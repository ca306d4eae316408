"""A product's plan in a few plain numbers, as a catalogue keeps it."""

from typing import Any, NamedTuple

import numpy as np

from jaxomni.learning.textbook import cover_std
from jaxomni.planning.durations import DAYS_IN
from jaxomni.planning.planner import Plan
from jaxomni.planning.settings import Settings
from jaxomni.planning.sheet import Line
from jaxomni.rules.reorder_point import planned_cover

# Periods of past sales in a product's chart.
_CHARTED = 56
NO_ORDER_DAY = "No order day; the next is"


class Facts(NamedTuple):
    """What a purchase order and the ranking by risk need, beyond the row."""

    unit_cost: float  # 1 where the row has none
    price: float  # of a unit that is not sold
    packs: list[float]  # by channel
    lead_days: float
    idle: str  # why no order can be placed today, if that is so
    unmet: float  # units expected to be short until the delivery after this one
    doubt: float  # the share of the order that may well prove needless
    demand: float  # units that the row's fill rate is a share of


def row_of(plan: Plan, settings: Settings) -> dict[str, Any]:
    problem, sheet, details = plan.fit.problem, plan._sheet(), plan.simulation.details
    assert plan._decision is not None
    stock = sum(line.stock for line in sheet.values())
    daily = problem.demand.mean.sum(1).mean() / DAYS_IN[plan.fit.history.frequency]
    shelved = ("units_lost", "units_wasted") * bool(problem._beyond_robust)
    return {
        **plan.first_orders,
        "bound": plan.bound,
        "expected_cost": plan.simulation.mean,
        "forecast": float(np.sum(problem.demand.mean)),
        "lowest_fill_rate": min(plan.reachable_fill_rate.values()),
        "outside_support": plan.fit.outside_support["any"],
        "model": plan.fit.model,
        **{name: getattr(details, name) for name in shelved},
        "arrival": next(iter(sheet.values())).arrival,
        **{
            f"{key}_{name}": getattr(sheet[name], key)
            for key in Line._fields[1:-1]
            for name in sheet
        },
        "stock": stock,
        "on_order": sum(line.open_orders for line in sheet.values()) + plan._decision.later.sum(),
        "forecast_until_next": sum(line.forecast_until_next for line in sheet.values()),
        "days_of_cover": max(stock, 0) / daily if daily > 1e-9 else None,
        "apart": None if (own := plan._decision.apart) is None else own.sum(),
        "borrows_from": plan.fit._lender or plan.fit.history._model or "",
        "unit_cost": None if "costs.order" in settings._unstated else problem.costs.order[0],
    }


def facts_of(plan: Plan, settings: Settings) -> Facts:
    problem, paths, decision = plan.fit.problem, plan.simulation.trajectories, plan._decision
    assert paths is not None and decision is not None
    cover, spans = planned_cover(problem)
    short = np.minimum(np.maximum(-paths.stock, 0) + paths.lost, np.maximum(paths.demand, 0))
    unmet = float(short[:, : spans[0]].sum((1, 2)).mean())
    error = np.linalg.norm(cover_std(problem)[0]) / max(cover[0].sum(), 1e-9)
    guessed = plan._headlines or plan.fit.model == "average"
    days = np.flatnonzero(problem._order_days)
    idle = f"{NO_ORDER_DAY} {plan.fit.dates[days[0]]}." if len(days) and days[0] else ""
    cost, lost = float(problem.costs.order[0]), decision.stakes.lost
    return Facts(
        unit_cost=cost,
        price=cost if lost is None else max(cost, float(lost[0].max())),
        packs=[float(decision.problem.ordering._lots(c).pack) for c in range(3)],
        lead_days=settings._lead_days
        or problem.lead_times.order * DAYS_IN[plan.fit.history.frequency],
        idle="Discontinued." if settings.discontinued else idle,
        unmet=0.0 if settings.discontinued else unmet,
        doubt=1.0 if guessed else min(float(error) + plan.fit.outside_support["any"], 1.0),
        demand=float(problem.demand.mean[problem.lead_times.order :].sum()),
    )


def chart_of(plan: Plan) -> dict[str, Any]:
    """Recent sales, and the forecast with an 80% range, of all channels together."""
    assert plan.simulation.trajectories is not None
    history = plan.fit.history._as_one_channel()
    past = history.sales[-_CHARTED:, 0]
    low, high = np.quantile(np.sum(plan.simulation.trajectories.demand, 2), [0.1, 0.9], axis=0)
    series = {"past": past, "mean": plan.fit.problem.demand.mean.sum(1), "low": low, "high": high}
    dates = history.dates[-len(past)], plan.fit.dates[0], plan.fit.dates[-1]
    rounded = {key: np.asarray(x, float).clip(0).round(2) for key, x in series.items()}
    return rounded | {"dates": list(map(str, dates)), "one_shelf": plan.fit._one_shelf}
